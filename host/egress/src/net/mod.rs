//! Connections to servers: TLS, the login, and reuse.
//!
//! The password must stay out of the guest's reach. So the host runs each login to its end before the guest can write a
//! byte, picks every nonce itself, and never writes a credential again where the guest may have left a command
//! unfinished. A failure quotes no reply that could repeat what the host has sent.

mod gathering;
pub(crate) mod logins;
mod pool;
mod socket;
mod target;
mod tls;
mod wire;

pub(crate) use pool::{LoggedIn, Pool};
pub(crate) use socket::{OpenSocket, Reuse};
pub(crate) use target::Target;
pub(crate) use tls::TlsConfigs;
pub(crate) use wire::{Wire, broken};
