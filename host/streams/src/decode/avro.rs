//! Avro messages that have no schema of their own.

use serde_json::Value;
use stepwell_config::streams::Column;
use stepwell_contract::PropertyProblem;

use crate::avro_datum::{Reader, read_row};
pub(super) use crate::avro_schema::Schema;

/// How a message, which has no schema of its own, is read.
pub(super) enum Messages {
    Written(Schema),
    /// As the `kafka` connector writes these fields.
    Derived(Vec<Column>),
}

impl Messages {
    pub fn new(schema: Option<&String>, columns: Vec<Column>) -> Result<Self, PropertyProblem> {
        let Some(text) = schema.filter(|text| !text.trim().is_empty()) else { return Ok(Self::Derived(columns)) };
        let problem =
            || PropertyProblem::new("avro.schema", "this is not an Avro schema", "give the writer's, as JSON");
        Schema::parse(text.as_bytes()).map(Self::Written).ok_or_else(problem)
    }

    pub fn read(&self, bytes: &[u8]) -> Result<Vec<u8>, String> {
        let mut reader = Reader(bytes);
        let json = match self {
            Self::Written(schema) => schema.read(&mut reader).filter(|_| reader.0.is_empty()),
            Self::Derived(columns) => read_row(columns, bytes).map(|row| Value::from(row).to_string().into()),
        };
        json.ok_or_else(|| {
            "it is not Avro of this schema; set `avro.schema` to the one that it was written with".into()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(schema: &str, bytes: &[u8]) -> Option<String> {
        String::from_utf8(Schema::parse(schema.as_bytes()).unwrap().read(&mut Reader(bytes))?).ok()
    }

    #[test]
    fn a_record_that_holds_itself_is_read_to_a_bounded_depth() {
        let list = r#"{"type": "record", "name": "a.N", "fields": [{"name": "next", "type": ["null", "N"]}]}"#;
        assert_eq!(read(list, &[2, 0]).unwrap(), r#"{"next":{"next":null}}"#);
        assert_eq!(read(list, &[vec![2; 100_000], vec![0]].concat()), None);
        assert_eq!(read(r#"{"type": "record", "name": "N", "fields": [{"name": "own", "type": "N"}]}"#, &[]), None);
    }

    #[test]
    fn a_small_schema_cannot_make_a_huge_record_of_no_bytes() {
        let mut schema = r#"{"type": "record", "name": "R0", "fields": []}"#.to_owned();
        for level in 1..32 {
            let fields = format!(r#"[{{"name": "a", "type": {schema}}}, {{"name": "b", "type": "R{}"}}]"#, level - 1);
            schema = format!(r#"{{"type": "record", "name": "R{level}", "fields": {fields}}}"#);
        }
        assert_eq!(read(&schema, &[]), None);
    }
}
