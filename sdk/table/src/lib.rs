//! Answers a lookup's [`Query`] from records that stream past, keeping only the ones that it asks for.
//!
//! A plugin makes a [`Join`], feeds it, and returns its [`Answer`] as the step's response. Nothing here
//! calls the host, so the same code runs natively.

mod dates;
mod join;
mod numbers;
mod protocol;
#[cfg(feature = "text-files")]
pub mod read;
mod records;
mod spelling;

pub use join::{Cell, Join, Row};
pub use protocol::{Answer, Field, Match, Query, Record};
pub use records::Records;
pub use spelling::{DateOrder, DecimalSeparator, Spelling};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a table cannot be used as it is.
#[derive(Debug)]
pub struct Error {
    /// Stable, in PascalCase.
    pub code: &'static str,
    /// The place, the cause and the fix.
    pub message: String,
}

impl Error {
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }
}

/// A name as it is compared when it does not match exactly.
fn loose(name: &str) -> String {
    use unicode_normalization::UnicodeNormalization;
    name.trim_matches(is_padding).nfc().flat_map(char::to_lowercase).collect()
}

/// Spaces of any width, even none.
fn is_padding(found: char) -> bool {
    found.is_whitespace() || matches!(found, '\u{200b}' | '\u{feff}')
}

fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let names: Vec<String> = names
        .into_iter()
        .filter(|name| !name.as_ref().is_empty())
        .take(50)
        .map(|name| format!("`{:.60}`", name.as_ref()))
        .collect();
    if names.is_empty() { "none".into() } else { names.join(", ") }
}
