//! Metadata attributes as users write them.

use serde_json::Value;

use crate::ValueType;

pub const MAX_ATTRIBUTE_NAME_BYTES: usize = 256;
pub const MAX_ATTRIBUTE_BYTES: usize = 64 * 1024;

type TypedValue = (Value, ValueType);

/// An attribute's name, and its value with its type unless it is null. The value's own type counts unless the
/// key ends in a suffix, as `surveyed:date` does.
pub fn read_attribute<'a>(key: &'a str, value: &Value) -> Result<(&'a str, Option<TypedValue>), String> {
    let (name, declared) = ValueType::split_suffix(key);
    if name.is_empty() || name.len() > MAX_ATTRIBUTE_NAME_BYTES || name.contains(char::is_control) {
        return Err(format!(
            "`{name:.60}` cannot name an attribute; use 1 to {MAX_ATTRIBUTE_NAME_BYTES} bytes with no control character"
        ));
    }
    if value.is_null() {
        return Ok((name, None));
    }
    let unfit =
        || format!("the attribute `{name}` must be text, a number, true or false, or a list of texts or of numbers");
    let value_type = declared.or_else(|| ValueType::of(value)).ok_or_else(unfit)?;
    let value = value_type.coerce(value, name).map_err(|failure| failure.message)?;
    if value.to_string().len() > MAX_ATTRIBUTE_BYTES {
        return Err(format!("the attribute `{name}` is larger than the limit of 64 KiB; keep it in a file"));
    }
    Ok((name, Some((value, value_type))))
}
