//! The `spec` of a `kind: stream`.

use super::properties::{POLICY, check_policy, ignores_misfits, read_properties};
use super::{Column, FieldType, Schema, TypeKind};
use crate::source::{Node, Problems};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StreamSpec {
    pub schema: Schema,
    pub is_change: bool,
    /// The primary key, or else the partition key.
    pub key: Vec<String>,
    /// Negative for no limit.
    pub retention_ms: Option<i64>,
    pub retention_bytes: Option<i64>,
    /// Of its topic, if it is kept in Kafka.
    pub partitions: Option<i64>,
    /// For records that are put on it directly.
    pub ignores_misfits: bool,
}

impl StreamSpec {
    /// For a node that fits the schema.
    pub fn read(spec: &Node, problems: &mut Problems) -> Option<Self> {
        let schema = Schema::read(spec.get("schema_v2")?, problems);
        let mut refuse_type = |cause: &str, fix: &str| {
            problems.error(spec.get("type").unwrap_or(spec).span.clone(), cause, fix);
            false
        };
        let lists_key =
            spec.get("schema_v2")?.get("constraints").is_some_and(|all| !all.list("primary_key").is_empty());
        let has_key = lists_key || !schema.primary_key.is_empty();
        let is_change = match spec.text("type").map(str::to_ascii_uppercase).as_deref() {
            None => has_key,
            Some("APPEND") => false,
            Some("CHANGE") if has_key => true,
            Some("CHANGE") => refuse_type("a change stream needs a primary key", "add `constraints.primary_key`"),
            Some(_) => refuse_type("there is no such type of stream", "write APPEND or CHANGE"),
        };
        let partition_key = schema.key(spec.get("partition_key").map_or(&[], Node::one_or_many), false, problems);
        check_policy(spec.get("properties").and_then(|all| all.get(POLICY)), problems);

        let properties = read_properties(spec.get("properties"));
        let mut limit = |name: &str| {
            // Decodable passes Kafka's own settings on under this prefix.
            let name =
                [name.to_owned(), format!("properties.{name}")].into_iter().find(|key| properties.contains_key(key))?;
            let number = properties[&name].trim().parse().ok();
            if number.is_none() {
                let span = spec.get("properties")?.get(&name)?.span.clone();
                problems.error(
                    span,
                    format!("`{name}` must be a whole number"),
                    "write digits alone, or -1 for no limit",
                );
            }
            number
        };
        let (retention_ms, retention_bytes, partitions) =
            (limit("retention.ms"), limit("retention.bytes"), limit("partition.count"));
        if partitions.is_some_and(|count| !(1..=256).contains(&count)) {
            problems.error(spec.get("properties")?.span.clone(), "`partition.count` is out of range", "write 1 to 256");
        }
        Some(Self {
            key: if has_key { schema.primary_key.clone() } else { partition_key },
            retention_ms,
            retention_bytes,
            partitions,
            ignores_misfits: ignores_misfits(&properties),
            is_change,
            schema,
        })
    }

    /// The fields of a record as it is stored and read: for a change stream, Debezium's envelope around `columns`.
    pub fn envelope(&self, columns: &[Column]) -> Vec<Column> {
        if !self.is_change {
            return columns.to_vec();
        }
        // A database often sends only the key of the old row.
        let as_old = |column: &Column| {
            let data_type = FieldType { is_nullable: !self.key.contains(&column.name), ..column.data_type.clone() };
            Column::new(&column.name, data_type)
        };
        vec![
            Column::new("op", TypeKind::Text(1).required()),
            Column::new("before", TypeKind::Row(columns.iter().map(as_old).collect()).nullable()),
            Column::new("after", TypeKind::Row(columns.to_vec()).nullable()),
        ]
    }

    /// Says why the records of `earlier` could not all be read, whole, as this stream's.
    pub fn misfit_of(&self, earlier: &Self) -> Option<String> {
        let (own, given) = (&self.schema.columns, &earlier.schema.columns);
        if self.is_change != earlier.is_change || (self.is_change && self.key != earlier.key) {
            return Some("its type or its primary key would change".into());
        }
        Column::left_out(own, given)
            .map(|name| format!("`{name}` would be lost"))
            .or_else(|| Column::misfit(own, given))
    }
}
