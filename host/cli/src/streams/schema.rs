//! The flags that make a `schema_v2`.

use clap::Args;
use serde_json::{Value, json};

use super::pair;

#[derive(Args)]
pub struct SchemaFlags {
    /// A field, such as id='BIGINT NOT NULL' or seen='AS PROCTIME()'. An update gives all of them again.
    #[arg(long = "field", value_name = "NAME=TYPE", value_parser = pair)]
    pub fields: Vec<(String, String)>,
    /// A field of the primary key, which makes a change stream. '' removes the key.
    #[arg(long, value_name = "NAME")]
    primary_key: Vec<String>,
    /// Such as "time AS time - INTERVAL '5' SECOND". '' removes it.
    #[arg(long, value_name = "'NAME AS EXPRESSION'", value_parser = watermark)]
    watermark: Option<Value>,
}

/// What follows `AS` and a space at the start.
fn after_as(text: &str) -> Option<&str> {
    let (first, rest) = text.trim().split_once(char::is_whitespace)?;
    first.eq_ignore_ascii_case("as").then(|| rest.trim())
}

fn watermark(text: &str) -> Result<Value, &'static str> {
    if text.trim().is_empty() {
        return Ok(json!([]));
    }
    let parts = text
        .trim()
        .split_once(char::is_whitespace)
        .and_then(|(name, rest)| Some((name.trim_matches('`'), after_as(rest)?)));
    parts
        .map(|(name, expression)| json!([{ "name": name, "expression": expression }]))
        .ok_or("write it as NAME AS EXPRESSION")
}

/// With no empty one.
pub fn names(given: &[String]) -> Value {
    given.iter().filter(|name| !name.is_empty()).cloned().collect()
}

impl SchemaFlags {
    /// Leaves alone what no flag is given for.
    pub fn write_to(&self, spec: &mut Value) {
        let field = |(name, declared): &(String, String)| match after_as(declared) {
            Some(expression) => json!({ "kind": "computed", "name": name, "expression": expression }),
            None if declared.split_whitespace().any(|word| word.eq_ignore_ascii_case("metadata"))
                && !declared.contains('<') =>
            {
                json!({ "kind": "metadata", "name": name, "type": declared })
            }
            None => json!({ "kind": "physical", "name": name, "type": declared }),
        };
        if !self.fields.is_empty() {
            spec["schema_v2"]["fields"] = self.fields.iter().map(field).collect();
        }
        if !self.primary_key.is_empty() {
            spec["schema_v2"]["constraints"]["primary_key"] = names(&self.primary_key);
        }
        self.watermark.iter().for_each(|watermarks| spec["schema_v2"]["watermarks"] = watermarks.clone());
    }
}
