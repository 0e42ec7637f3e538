//! Reads users' files into trees that remember where each value stood, and reports on them.

mod json;
mod mask;
mod node;
mod pointer;
mod problems;
mod structure;
mod text;
mod yaml;

pub use json::parse_json;
pub use node::{Kind, Member, Node, Span};
pub use pointer::Finding;
pub use problems::{Located, Problem, Problems, Severity, nearest, one_of};
pub use structure::{Shape, warn_of_unknown_keys};
pub(crate) use structure::{branches, child_schema, keyword};
pub use text::{decode, longest_encoding_of};
pub use yaml::parse_yaml;

/// How deep objects and arrays may nest in a user's file.
pub const MAX_NESTING: usize = 64;
