//! What the `mqtt` source and sink share: the packets of MQTT 3.1.1 that follow the login, topics, and a client.

mod client;
pub mod packet;
mod reader;
pub mod topic;

pub use client::{Broker, BrokerProperties, Client};

/// FNV-1a of the parts and their lengths. Stored states and client ids depend on it, so it must never change.
pub fn digest(parts: &[&[u8]]) -> u64 {
    let mut hash = 0xcbf2_9ce4_8422_2325_u64;
    for part in parts {
        for byte in (part.len() as u32).to_le_bytes().iter().chain(*part) {
            hash = (hash ^ u64::from(*byte)).wrapping_mul(0x0100_0000_01b3);
        }
    }
    hash
}
