//! Tables' columns: as the server's catalog has them now, and as the statements in the log change them.

mod alter;
mod catalog;
mod shape;
mod statement;
mod tokens;

pub use alter::altered;
pub use catalog::{Described, Details, describe};
pub use shape::{BINARY, Column, Kind, Shape};
pub use statement::{Statement, TableName, statement};
pub use tokens::{Cursor, Token, tokens};
