//! Reads users' files into trees that remember where each value stood, and reports on them.

mod guards;
mod jq;
mod json;
mod keys;
mod mask;
mod node;
mod pointer;
mod problem;
mod problems;
mod render;
mod repeats;
mod structure;
mod text;
mod yaml;

pub(crate) use guards::{Guards, Spelling};
pub(crate) use jq::JqNames;
pub use json::parse_json;
pub(crate) use keys::KeyCheck;
pub use keys::warn_of_unknown_keys;
pub use node::{Kind, Member, Node};
pub use pointer::Finding;
pub use problem::{Problem, Severity, Span};
pub use problems::{Located, Problems, nearest, one_of};
pub use repeats::refuse_repeated_guards;
pub use structure::Shape;
pub(crate) use structure::{branches, child_schema, keyword};
pub use text::{decode, longest_encoding_of};
pub use yaml::parse_yaml;

/// How deep objects and arrays may nest in a user's file.
pub const MAX_NESTING: usize = 64;
