//! The fields of a stream or a source, and their types.

mod type_text;
mod types;

pub(crate) use type_text::Declared;
pub use types::{Column, FieldType, TypeKind, UNBOUNDED};
