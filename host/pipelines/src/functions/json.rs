//! Reading and making JSON text.

use std::collections::BTreeMap;

use arrow::datatypes::DataType::{self, Boolean, Utf8};
use base64::Engine;
use datafusion_expr::Expr;
use serde_json::Value;
use stepwell_config::streams::FieldType;

use super::call::{Call, Table};
use super::cast::{Mode, convert, rendered};
use super::kernel::called;
use super::limits::{self, check_text, document};
use crate::Result;
use crate::problem::{problem, unsupported};
use crate::scalar::Scalar;
use crate::types::{engine_type, parts_of};

pub const ALL: Table = &[
    ("JSON_VALUE", value),
    ("JSON_QUERY", |call| {
        call.takes("ss")?.compiles(1, Path::parse, Utf8, |path, args| {
            Ok(path.find(document(args[0].text())?).filter(is_container).map(|found| found.to_string()).into())
        })
    }),
    ("JSON_EXISTS", |call| {
        call.takes("ss")?.compiles(1, Path::parse, Boolean, |path, args| {
            Ok(path.find(document(args[0].text())?).is_some_and(|found| !found.is_null()).into())
        })
    }),
    ("$IS_JSON", |call| {
        call.takes("ss")?.with_nulls(Boolean, |args| {
            let is_such = |value: Value| match args[1].text() {
                "OBJECT" => value.is_object(),
                "ARRAY" => value.is_array(),
                "SCALAR" => !is_container(&value),
                _ => true,
            };
            Ok(serde_json::from_str(document(args[0].text())?).is_ok_and(is_such).into())
        })
    }),
    ("JSON_STRING", |call| {
        let data_type = call.clone().takes("a")?.arg(0).1;
        call.tries(Utf8, move |args| Ok(json_of(&args[0], &data_type)?.into()))
    }),
    ("JSON_OBJECT JSON_ARRAY", build),
];

fn is_container(value: &Value) -> bool {
    value.is_object() || value.is_array()
}

struct Path {
    is_lax: bool,
    /// Each a key, or an index from either end.
    steps: Vec<Result<String, i64>>,
}

impl Path {
    fn parse(text: &str) -> Result<Self> {
        let read = || {
            let (mode, mut rest) = text.trim().split_once('$')?;
            let (is_lax, mut steps) = (
                ["", "strict", "lax"].iter().position(|known| mode.trim().eq_ignore_ascii_case(known))? == 2,
                Vec::new(),
            );
            while !rest.is_empty() {
                let (step, after) = match rest.strip_prefix(".[").or(rest.strip_prefix('[')) {
                    Some(inside) if let Some(quote @ ('\'' | '"')) = inside.chars().next() => inside[1..]
                        .split_once(&format!("{quote}]"))
                        .filter(|(key, _)| !key.contains(quote))
                        .map(|(key, after)| (Ok(key.to_owned()), after))?,
                    Some(inside) => inside
                        .split_once(']')
                        .and_then(|(index, after)| Some((Err(index.trim().parse().ok()?), after)))?,
                    None => {
                        let named = rest.strip_prefix('.')?;
                        let (key, after) = named.split_at(named.find(['.', '[']).unwrap_or(named.len()));
                        (!key.is_empty() && !key.contains(['*', '(', ' '])).then(|| (Ok(key.to_owned()), after))?
                    }
                };
                steps.push(step);
                rest = after;
            }
            Some(Self { is_lax, steps })
        };
        read().ok_or_else(|| {
            unsupported(
                &format!("the JSON path '{text:.60}'"),
                "write one like '$.items[0].name', with no wildcard or filter",
            )
        })
    }

    fn find(&self, json: &str) -> Option<Value> {
        self.steps.iter().try_fold(serde_json::from_str::<Value>(json).ok()?, |mut value, step| match step {
            Ok(key) => value.get_mut(key).map(Value::take),
            Err(index) => {
                let from_start = if *index < 0 { value.as_array()?.len() as i64 + index } else { *index };
                value.get_mut(usize::try_from(from_start).ok()?).map(Value::take)
            }
        })
    }
}

/// The text, the path, the type, and for each of an empty result and an error whether to fail and what to give.
fn value(mut call: Call) -> Result<Expr> {
    call = call.takes("sssbaba")?;
    let (path, kind) = (
        Path::parse(call.text_at(1)?)?,
        call.text_at(2)?.parse::<FieldType>().map_err(|told| problem(told, "correct the type"))?.kind,
    );
    let returns = engine_type(&kind);
    if !matches!(returns, Utf8 | Boolean | DataType::Int32 | DataType::Float64) {
        return Err(unsupported(&format!("RETURNING {kind}"), "return STRING, BOOLEAN, INT or DOUBLE, and CAST that"));
    }
    [4, 6].into_iter().try_for_each(|index| call.convert(index, &returns))?;
    let is_text = returns == Utf8;
    call.with_nulls(returns, move |args| {
        let found = path.find(document(args[0].text())?).filter(|found| !is_container(found));
        let fallback = match &found {
            _ if args[0].is_null() => return Ok(Scalar::Null),
            Some(Value::Null) => 3,
            Some(Value::String(text)) if is_text => return Ok(text.clone().into()),
            Some(found) if is_text => return Ok(found.to_string().into()),
            Some(found) => match convert(&Scalar::Text(&found.to_string()), &Utf8, &kind, Mode::Null) {
                Some(Scalar::Whole(whole)) => return Ok(whole.into()),
                Some(Scalar::Real(real)) => return Ok(real.into()),
                _ => 5,
            },
            None => {
                if path.is_lax {
                    3
                } else {
                    5
                }
            }
        };
        let fails = args[fallback].whole() != 0;
        if fails {
            Err(problem(format!("JSON_VALUE found no {kind} at {}", args[1].text()), "give it a DEFAULT"))
        } else {
            Ok(args[fallback + 1].clone())
        }
    })
}

fn quoted(text: String) -> String {
    Value::String(text).to_string()
}

/// With its keys in order, as Flink has them.
fn object(entries: impl Iterator<Item = (String, Result<String>)>) -> Result<String> {
    let (mut sorted, mut bytes) = (BTreeMap::new(), 0);
    for (key, value) in entries {
        let value = value?;
        bytes += key.len() + value.len();
        check_text(bytes)?;
        sorted.insert(key, value);
    }
    let members = sorted.into_iter().map(|(key, value)| Ok(format!("{}:{value}", quoted(key))));
    Ok(format!("{{{}}}", limits::joined(members, ",")?))
}

fn array(items: impl Iterator<Item = Result<String>>) -> Result<String> {
    Ok(format!("[{}]", limits::joined(items, ",")?))
}

/// As Java's `BigDecimal` writes it, which has an exponent for fewer numbers than a double has.
fn number(text: String) -> String {
    let Ok(exact) = text.parse::<bigdecimal::BigDecimal>() else { return quoted(text) };
    match text.split_once('E') {
        Some((digits, exponent)) if exact.fractional_digit_count() < 0 => format!("{digits}E+{exponent}"),
        Some((_, exponent)) if exponent.parse().is_ok_and(|exponent: i32| exponent >= -6) => exact.to_plain_string(),
        _ => text,
    }
}

fn json_of(value: &Scalar, data_type: &DataType) -> Result<String> {
    let (text, parts) = (|| rendered(value, data_type), parts_of(data_type));
    Ok(match data_type {
        _ if value.is_null() => "null".into(),
        Boolean => (value.whole() != 0).to_string(),
        DataType::Binary => quoted(base64::engine::general_purpose::STANDARD.encode(value.bytes())),
        DataType::Timestamp(_, zone) => {
            let iso = text().replace(' ', "T");
            let short = if iso.contains('.') { iso.trim_end_matches('0').trim_end_matches('.') } else { &iso };
            quoted(format!("{short}{}", if zone.is_some() { "Z" } else { "" }))
        }
        DataType::List(_) => array(value.items().iter().map(|item| json_of(item, parts[0])))?,
        DataType::Map(..) => object(
            value
                .items()
                .iter()
                .map(|entry| (rendered(&entry.items()[0], parts[0]), json_of(&entry.items()[1], parts[1]))),
        )?,
        DataType::Struct(fields) => object(
            fields
                .iter()
                .zip(value.items())
                .map(|(field, item)| (field.name().clone(), json_of(item, field.data_type()))),
        )?,
        numeric if numeric.is_numeric() => number(text()),
        _ => quoted(text()),
    })
}

/// Whether nulls are kept, and then the items, or keys and values by turns.
fn build(call: Call) -> Result<Expr> {
    let (is_object, types) = (call.name == "JSON_OBJECT", call.types.clone());
    let is_json: Vec<bool> =
        call.args.iter().map(|arg| matches!(called(arg), Some(("JSON_OBJECT" | "JSON_ARRAY", _)))).collect();
    call.with_nulls(Utf8, move |args| {
        let json = |index: usize| {
            if is_json[index] { Ok(args[index].text().to_owned()) } else { json_of(&args[index], &types[index]) }
        };
        let is_kept = |index: &usize| args[0].whole() != 0 || !args[*index].is_null();
        Ok(Scalar::Made(match is_object {
            true => object(
                (2..args.len())
                    .step_by(2)
                    .filter(is_kept)
                    .map(|index| (rendered(&args[index - 1], &types[index - 1]), json(index))),
            )?,
            false => array((1..args.len()).filter(is_kept).map(json))?,
        }))
    })
}
