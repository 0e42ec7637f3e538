//! A `schema_v2`.

use std::collections::HashSet;

use super::{Column, TypeKind};
use crate::columns::Declared;
use crate::source::{Node, Problems, one_of};

/// With those inside rows, arrays and maps.
const MAX_FIELDS: usize = 2000;
/// The metadata that every record has: when it arrived.
pub const TIME_KEY: &str = "timestamp";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    /// The fields that are stored: all but the computed ones.
    pub columns: Vec<Column>,
    /// Names and SQL expressions.
    pub computed: Vec<(String, String)>,
    pub primary_key: Vec<String>,
    /// Of all the fields, in order.
    pub names: Vec<String>,
    /// A field's name, and a SQL expression.
    pub watermark: Option<(String, String)>,
}

impl Schema {
    pub(super) fn read(node: &Node, problems: &mut Problems) -> Self {
        let (mut schema, mut names, mut width) = (Self::default(), HashSet::new(), 0);
        for field in node.list("fields") {
            let (Some(name), Some(named)) = (field.text("name"), field.get("name")) else { continue };
            if !names.insert(name) {
                problems.error(
                    named.span.clone(),
                    format!("there are two fields named `{name}`"),
                    "rename one of them",
                );
            }
            schema.names.push(name.to_owned());
            width += schema.add(name, field, problems);
            if width > MAX_FIELDS {
                let message = format!("a schema may have {MAX_FIELDS} fields, with those inside others");
                problems.error(named.span.clone(), message, "split the stream");
                return schema;
            }
        }
        if schema.columns.is_empty() && names.len() == schema.computed.len() && !names.is_empty() {
            problems.error(node.span.clone(), "every field is computed", "add a physical one");
        }
        // A field whose type is wrong has been reported already.
        if schema.columns.len() + schema.computed.len() == names.len() {
            let key = node.get("constraints").map_or(&[][..], |constraints| constraints.list("primary_key"));
            let listed = schema.key(key, true, problems);
            schema.primary_key.retain(|name| !listed.contains(name));
            schema.primary_key.extend(listed);
            node.list("watermarks").iter().for_each(|watermark| schema.read_watermark(watermark, problems));
        }
        schema
    }

    /// Gives the field's width.
    fn add(&mut self, name: &str, field: &Node, problems: &mut Problems) -> usize {
        let kind = field.text("kind").unwrap_or("physical");
        let (written, place) = (field.text("type").map(str::trim), field.get("type").unwrap_or(field).span.clone());
        let after_as = written.and_then(|text| text.split_once(char::is_whitespace));
        let after_as = after_as.filter(|(first, _)| first.eq_ignore_ascii_case("as")).map(|(_, rest)| rest);
        if kind == "computed" || after_as.is_some() {
            match field.text("expression").or(after_as).filter(|text| !text.trim().is_empty()) {
                Some(expression) => self.computed.push((name.to_owned(), expression.to_owned())),
                None => problems.error(place, "a computed field needs `expression`", "add one, such as PROCTIME()"),
            }
            return 1;
        }
        let untyped = || (format!("the field `{name}` needs `type`"), "add one, such as STRING".to_owned());
        match written.ok_or_else(untyped).and_then(Declared::parse) {
            Ok(Declared { data_type, is_primary_key, metadata }) => {
                self.primary_key.extend(is_primary_key.then(|| name.to_owned()));
                let is_metadata = kind == "metadata" || metadata.is_some();
                let key = || metadata.flatten().unwrap_or_else(|| field.text("key").unwrap_or(name).to_owned());
                let width = data_type.width();
                self.columns.push(Column { metadata_key: is_metadata.then(key), ..Column::new(name, data_type) });
                width
            }
            Err((cause, fix)) => {
                problems.error(place, cause, fix);
                1
            }
        }
    }

    pub(super) fn key(&self, names: &[Node], is_primary: bool, problems: &mut Problems) -> Vec<String> {
        let mut key = Vec::new();
        for (name, span) in names.iter().filter_map(|node| Some((node.as_str()?, node.span.clone()))) {
            match self.column(name) {
                None => problems.error(span, format!("there is no physical field `{name:.60}`"), self.help(name)),
                Some(column) if is_primary && column.data_type.is_nullable => problems.error(
                    span,
                    format!("`{name}` is in the primary key, so it must always have a value"),
                    format!("make its type {} NOT NULL", column.data_type),
                ),
                Some(_) if key.iter().any(|earlier| earlier == name) => {
                    problems.error(span, format!("`{name}` is in the key twice"), "remove one of the two")
                }
                Some(_) => key.push(name.to_owned()),
            }
        }
        key
    }

    fn read_watermark(&mut self, watermark: &Node, problems: &mut Problems) {
        let (Some(name), Some(named)) = (watermark.text("name"), watermark.get("name")) else { return };
        let span = named.span.clone();
        self.watermark = watermark.text("expression").map(|expression| (name.to_owned(), expression.to_owned()));
        match self.column(name).map(|column| &column.data_type.kind) {
            Some(TypeKind::Timestamp { digits: 0..=3, .. }) => {}
            Some(other) => problems.error(
                span,
                format!("a watermark cannot be on `{name}`, which is {other}"),
                "make it TIMESTAMP(3) or TIMESTAMP_LTZ(3), or compute such a field from it",
            ),
            None if self.computed.iter().any(|(computed, _)| computed == name) => {}
            None => problems.error(span, format!("there is no field `{name:.60}`"), self.help(name)),
        }
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    fn help(&self, name: &str) -> String {
        one_of(name, self.columns.iter().map(|column| column.name.as_str()).take(50))
    }
}
