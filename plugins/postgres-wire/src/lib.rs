//! A PostgreSQL client on a socket that the host has logged in.
//!
//! Values travel in PostgreSQL's text form, which every type has, and which logical replication uses too.

mod array;
mod client;
mod error;
mod parameter;
mod simple;
mod statement;
mod types;

pub use array::{push_element, write_array};
pub use client::{Client, Login};
pub use error::{has_sqlstate, unreadable};
pub use simple::Frame;
pub use statement::{Answer, Column, Limits};
pub use types::Type;

/// A name as SQL writes it, whatever characters it has.
pub fn quoted_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Text as SQL writes it, for the few statements that take no parameters.
pub fn quoted_text(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}
