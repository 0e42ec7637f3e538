//! Conversions to and from text.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use jaq_core::native::{bome, v};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use stepwell_sdk::log;

use super::Native;
use crate::value::{Error, Number, Val, ValR, excerpt};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const HTML: [(&str, &str); 5] = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("'", "&#39;"), ("\"", "&quot;")];
const TSV: [(&str, &str); 4] = [("\\", "\\\\"), ("\t", "\\t"), ("\r", "\\r"), ("\n", "\\n")];

pub fn all() -> Vec<Native> {
    vec![
        ("tojson", v(0), |call| bome(Ok(call.1.to_string().into()))),
        ("fromjson", v(0), |call| bome(from_json(&call.1))),
        ("tonumber", v(0), |call| bome(to_number(call.1))),
        ("toboolean", v(0), |call| {
            bome(call.1.text().parse::<bool>().map(Val::Bool).map_err(|_| call.1.is_not("true or false")))
        }),
        ("@html", v(0), |call| bome(Ok(escaped(&call.1.text(), &HTML).into()))),
        ("@uri", v(0), |call| bome(Ok(utf8_percent_encode(&call.1.text(), RESERVED).to_string().into()))),
        ("@urid", v(0), |call| bome(Ok(percent_decode_str(&call.1.text()).decode_utf8_lossy().into_owned().into()))),
        ("@base64", v(0), |call| bome(Ok(STANDARD.encode(call.1.text().as_bytes()).into()))),
        ("@base64d", v(0), |call| bome(from_base64(&call.1))),
        ("@csv", v(0), |call| bome(row(&call.1, ",", "", |text| format!("\"{}\"", text.replace('"', "\"\""))))),
        ("@tsv", v(0), |call| bome(row(&call.1, "\t", "", |text| escaped(text, &TSV)))),
        ("@sh", v(0), |call| {
            let words = if let Val::Array(_) = call.1 { call.1 } else { Val::from_iter([call.1]) };
            bome(row(&words, " ", "null", |text| format!("'{}'", text.replace('\'', "'\\''"))))
        }),
        ("debug", v(0), |call| {
            log::info(excerpt(&call.1.to_string(), 1000));
            bome(Ok(call.1))
        }),
    ]
}

fn escaped(text: &str, escapes: &[(&str, &str)]) -> String {
    escapes.iter().fold(text.to_owned(), |text, (plain, escape)| text.replace(plain, escape))
}

fn from_json(text: &Val) -> ValR {
    let parsed = serde_json::from_str::<serde_json::Value>(text.as_str()?);
    parsed.map(Val::from).map_err(|error| Error::str(format_args!("{} is not JSON: {error}", text.described())))
}

fn to_number(value: Val) -> ValR {
    match &value {
        Val::Number(_) => Ok(value),
        Val::String(text) if let Some(number) = Number::parse(text.trim()) => Ok(Val::Number(number)),
        _ => Err(Error::str(format_args!("{} cannot be read as a number", value.described()))),
    }
}

/// With or without padding, and in the alphabet for URLs too, as the parts of a JWT are.
fn from_base64(value: &Val) -> ValR {
    let text = value.text().trim_end_matches('=').replace('-', "+").replace('_', "/");
    let bytes = STANDARD_NO_PAD.decode(text).map_err(|_| value.is_not("base64"))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned().into())
}

fn row(cells: &Val, separator: &str, null: &str, quote: fn(&str) -> String) -> ValR {
    let cell = |cell: &Val| match cell {
        Val::Null => Ok(null.to_owned()),
        Val::String(text) => Ok(quote(text)),
        Val::Array(_) | Val::Object(_) => Err(cell.is_not("a string or a number for a cell")),
        Val::Bool(_) | Val::Number(_) => Ok(cell.to_string()),
    };
    Ok(cells.as_array()?.iter().map(cell).collect::<ValR<Vec<_>>>()?.join(separator).into())
}
