//! Bearer tokens and their scopes. It owns the table `tokens`, which has only their hashes.

mod table;
mod tokens;

pub use tokens::{Caller, NewToken, Scope, Token, Tokens};
