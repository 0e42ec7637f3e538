//! The small language inside a config's strings: paths, `${}`, type suffixes and functions.

mod allowance;
mod calls;
mod coerce;
mod function;
mod number;
mod scope;
mod stand_in;
mod syntax;
mod template;
mod variable;

pub use allowance::Allowance;
pub use coerce::ValueType;
pub(crate) use coerce::text_of;
pub use number::compare_numbers;
pub(crate) use number::parse_number;
pub(crate) use scope::{Found, Phase, SYSTEM_ROOTS, check_root, is_beside_body};
pub use scope::{Response, Scope};
pub(crate) use stand_in::is_stand_in;
pub use stand_in::{holds_stand_in, stand_in};
pub(crate) use syntax::{Path, Segment, Template, Variable};
pub(crate) use template::Mode;
pub use template::encode_segment;

/// Why a path or a template cannot be read, and what to write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SyntaxError {
    pub message: String,
    pub help: String,
}

impl SyntaxError {
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: help.into() }
    }
}
