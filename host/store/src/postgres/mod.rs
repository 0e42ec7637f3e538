//! PostgreSQL, which any number of hosts may share.

mod concurrent;
mod connection;
mod habits;
mod link;
mod listener;
mod server;
mod session;
mod side;
mod statements;
mod values;

pub(crate) use connection::ServerConnection;
pub use listener::tell_hosts;
pub use server::Postgres;
pub use side::SideConnection;
pub use statements::MAY_BE_STALE;
