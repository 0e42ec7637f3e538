//! A MySQL and MariaDB client on a socket that the host has logged in.
//!
//! Values travel in the text protocol. It has no bound parameters, so write them with [`quoted_text`] and its kin.

mod client;
mod error;
mod packets;
mod query;
mod quote;
mod row;

pub use client::{Client, Login};
pub use error::{error_number, unreadable};
pub use packets::MAX_PACKET_BYTES;
pub use query::{Answer, Head};
pub use quote::{push_bytes, push_text, quoted_bytes, quoted_name, quoted_text};
pub use row::{Column, Row, take_bytes, take_length};
