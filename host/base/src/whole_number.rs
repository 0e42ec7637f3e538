//! JSON Schema counts `3.0` as an integer, and some languages write every number so.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::error::Result;

pub fn read<'de, D: Deserializer<'de>, T: TryFrom<i64>>(from: D) -> Result<Option<T>, D::Error> {
    let Some(number) = Option::<serde_json::Number>::deserialize(from)? else { return Ok(None) };
    let float = number.as_f64().filter(|float| float.fract() == 0.0 && float.abs() <= i64::MAX as f64);
    let whole = number.as_i64().or(float.map(|float| float as i64)).and_then(|whole| whole.try_into().ok());
    whole.map(Some).ok_or_else(|| D::Error::custom(format!("{number} is not a whole number in this field's range")))
}
