//! Guesses a stream's fields from some of its records, for a source's `discover`.

use serde_json::{Map, Value};

use crate::StreamField;

/// A value that is nested deeper is read as text.
const DEEPEST_TYPE: usize = 8;

/// Each member of any of these objects, with a type that all its values fit.
pub fn fields_of(records: &[Value]) -> Vec<StreamField> {
    fields_at(&records.iter().collect::<Vec<_>>(), 0)
}

fn fields_at(objects: &[&Value], depth: usize) -> Vec<StreamField> {
    let names: Map<String, Value> = objects
        .iter()
        .filter_map(|each| each.as_object())
        .flatten()
        .map(|(name, _)| (name.clone(), Value::Null))
        .collect();
    let field = |name: &String| StreamField {
        name: name.clone(),
        data_type: type_of(objects.iter().map(|object| &object[name]).collect(), depth),
    };
    names.keys().map(field).collect()
}

/// The type that all the values fit.
fn type_of(mut values: Vec<&Value>, depth: usize) -> String {
    values.retain(|value| !value.is_null());
    let are_all = |is: fn(&Value) -> bool| !values.is_empty() && values.iter().all(|value| is(value));
    if are_all(Value::is_boolean) {
        "BOOLEAN".into()
    } else if are_all(Value::is_i64) {
        "BIGINT".into()
    } else if are_all(Value::is_number) {
        "DOUBLE".into()
    } else if depth < DEEPEST_TYPE && are_all(Value::is_array) {
        format!("ARRAY<{}>", type_of(values.iter().filter_map(|value| value.as_array()).flatten().collect(), depth + 1))
    } else if depth < DEEPEST_TYPE && are_all(Value::is_object) {
        let quoted = |field: &StreamField| format!("`{}` {}", field.name.replace('`', "``"), field.data_type);
        let fields: Vec<String> = fields_at(&values, depth + 1).iter().map(quoted).collect();
        if fields.is_empty() { "STRING".into() } else { format!("ROW<{}>", fields.join(", ")) }
    } else {
        "STRING".into()
    }
}
