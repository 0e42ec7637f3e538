//! Turns the values of a message in JSON into those that the stream's fields take.

use serde_json::Value;
use stepwell_config::streams::{DebeziumOptions, TypeKind};

use super::json_schema::Node;
use crate::datum::Flaw;
use crate::logical::Logical;
use crate::scalars::scaled;
use crate::wanted::Wanted;

#[derive(Clone, Copy, Default)]
pub struct Rules {
    /// A field of text takes a value as it is written, which is what `json` and `debezium-json` promise.
    pub keeps_text: bool,
    /// Present for a message of Debezium's that has no schema, whose fields' types then say what its values mean.
    pub without_schema: Option<DebeziumOptions>,
}

/// What Debezium writes for a column of this type, with its default `time.precision.mode`.
fn usual_meaning(kind: &TypeKind, value: &Value, options: DebeziumOptions) -> Result<Option<Logical>, Flaw> {
    Ok(Some(match (kind, value) {
        (TypeKind::Date, Value::Number(_)) => Logical::Date,
        (TypeKind::Time(digits), Value::Number(_)) => Logical::Time(*digits),
        (&TypeKind::Timestamp { digits, is_instant }, Value::Number(_)) => Logical::Timestamp { digits, is_instant },
        (TypeKind::Date | TypeKind::Time(_), Value::String(_)) => Logical::ZonedTime,
        (TypeKind::Decimal { .. } | TypeKind::Double, Value::Object(_)) => Logical::VariableScaleDecimal,
        (&TypeKind::Decimal { scale, .. }, Value::String(_)) if options.has_base64_decimals => {
            Logical::Decimal { precision: None, scale: scale.into() }
        }
        (TypeKind::Decimal { .. }, Value::String(text)) if scaled(text.trim(), 0).is_none() => {
            let fix =
                "if it is base64, give the field its column's scale and set `debezium.decimal.handling.mode: precise`";
            return Err(Flaw::new(format!("{text:.60?} is not a number; {fix}")));
        }
        _ => return Ok(None),
    }))
}

/// Kafka Connect writes a map whose keys are not text as an array of pairs.
fn as_map(pairs: &[Value]) -> Option<Value> {
    let entry = |pair: &Value| {
        let (key, value) = (pair.get(0).or(pair.get("key"))?, pair.get(1).or(pair.get("value"))?);
        Some((key.as_str().map_or_else(|| key.to_string(), str::to_owned), value.clone()))
    };
    pairs.iter().map(entry).collect()
}

impl Rules {
    pub fn convert(self, value: &mut Value, node: Node, wanted: Wanted) -> Result<(), Flaw> {
        let meaning = match (wanted, self.without_schema) {
            _ if value.is_null() => return Ok(()),
            (Wanted::Nothing | Wanted::Anything, _) => return Ok(()),
            (Wanted::Field(TypeKind::Text(_)), _) if self.keeps_text => return Ok(()),
            (Wanted::Field(TypeKind::Array(_) | TypeKind::Map(..)) | Wanted::Row(_), Some(_)) => {
                value.is_string().then_some(Logical::Json)
            }
            (Wanted::Field(kind), Some(options)) => usual_meaning(kind, value, options)?,
            _ => node.meaning(),
        };
        if let Some(meaning) = meaning {
            *value = meaning.convert(value.take(), wanted)?;
            return Ok(());
        }
        if let (Wanted::Field(TypeKind::Map(..)), Value::Array(pairs)) = (wanted, &*value)
            && let Some(map) = as_map(pairs)
        {
            *value = map;
        }
        match value {
            Value::Object(members) => {
                for (index, (name, member)) in members.iter_mut().enumerate() {
                    let wanted = wanted.member(name, index);
                    self.convert(member, node.member(name, index), wanted).map_err(|flaw| flaw.inside(name))?;
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.convert(item, node.item(), wanted.item())?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Gives each field that a message leaves out its default. One that is null stays null.
pub fn add_defaults(value: &mut Value, node: Node, wanted: Wanted) -> Result<(), Flaw> {
    match (value, wanted) {
        (Value::Object(members), Wanted::Row(_) | Wanted::Field(TypeKind::Map(..))) => {
            for (index, (name, member)) in members.iter_mut().enumerate() {
                if member.is_object() || member.is_array() {
                    add_defaults(member, node.member(name, index), wanted.member(name, index))?;
                }
            }
            for column in wanted.columns() {
                if members.contains_key(&column.name) {
                    continue;
                }
                let field = node.member(&column.name, 0);
                let Some(mut default) = field.default().cloned() else { continue };
                let converted = Rules::default().convert(&mut default, field, Wanted::of(&column.data_type));
                converted.map_err(|flaw| flaw.inside(&column.name))?;
                members.insert(column.name.clone(), default);
            }
        }
        // An old row may have only its key.
        (Value::Object(sides), Wanted::Envelope(columns)) => {
            if let Some(after) = sides.get_mut("after") {
                add_defaults(after, node.member("after", 0), Wanted::Row(columns))?;
            }
        }
        (Value::Array(items), Wanted::Field(TypeKind::Array(_))) => {
            for item in items {
                add_defaults(item, node.item(), wanted.item())?;
            }
        }
        _ => {}
    }
    Ok(())
}
