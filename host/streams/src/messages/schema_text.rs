//! A registry's schema before it is parsed.

#[derive(Clone, Debug, PartialEq)]
pub enum SchemaKind {
    Avro,
    Json,
    /// As the registry names it.
    Other(String),
}

/// A schema as a registry holds it.
pub struct SchemaText {
    pub kind: SchemaKind,
    pub text: String,
    /// The name and the text of all that it refers to, each after those that it refers to itself.
    pub references: Vec<(String, String)>,
}
