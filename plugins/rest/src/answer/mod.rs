//! Makes the step's response from an answer.

mod csv;
mod file;
mod xml;

use std::collections::BTreeMap;

use rest_common::body::{essence_of, is_xml};
use rest_common::paging::Page;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use stepwell_sdk::prelude::*;

use crate::config::{Format, Reading};

/// Where an answer's id is looked for, in SDMA's order.
const ID_FIELDS: [&str; 7] = ["id", "_id", "projectId", "assetId", "fileId", "externalId", "resourceId"];

/// The failure is permanent, since the server has taken the request.
fn unreadable(cause: impl std::fmt::Display) -> Failure {
    Failure::permanent(http::UNREADABLE, format!("the answer cannot be read: {cause}"))
}

/// What the `Content-Type` says, unless the body is JSON all the same.
fn declared_reading(response: &http::Response, bytes: &[u8]) -> Option<Reading> {
    let format = match essence_of(&response.header("content-type")?).as_str() {
        "application/xhtml+xml" => return None,
        "text/csv" | "application/csv" | "text/tab-separated-values" => Format::Csv,
        other if is_xml(other) => Format::Xml,
        _ => return None,
    };
    let is_json =
        matches!(bytes.trim_ascii_start(), [b'{' | b'[', ..]) && serde_json::from_slice::<IgnoredAny>(bytes).is_ok();
    (!is_json).then(|| Reading { format, ..Reading::default() })
}

/// Gives JSON text.
fn read_as(bytes: &[u8], reading: &Reading) -> Result<String> {
    let text = std::str::from_utf8(bytes).map_err(|error| {
        let fix = "have the server name its charset, or set `responseFormat`";
        unreadable(format!("it is not UTF-8 at byte {}; {fix}", error.valid_up_to()))
    })?;
    let text = text.trim_start_matches('\u{feff}');
    let start = format!("{:.14}", text.trim_start()).to_ascii_lowercase();
    let read = match reading.format {
        Format::Text => return Ok(Value::from(text).to_string()),
        _ if start.is_empty() => return Ok("null".to_owned()),
        _ if start == "<!doctype html" || start.starts_with("<html") => {
            Err("it is a web page; check that the address is the API's and needs no signing in".to_owned())
        }
        Format::Xml => xml::read(text, &reading.lists).map(|value| value.to_string()),
        Format::Csv => csv::read(text, reading.delimiter.as_deref()),
        Format::Json | Format::Binary | Format::File => match serde_json::from_str::<IgnoredAny>(text) {
            Ok(_) => Ok(text.to_owned()),
            Err(error) => Err(format!("it is not JSON ({error}); check the address, or change `responseFormat`")),
        },
    };
    read.map_err(unreadable)
}

/// For a 2xx answer.
pub fn report(response: &http::Response, reading: Option<&Reading>, may_give_id: bool) -> Result<()> {
    call::set_response_head(response.status(), &response.headers());
    let Some(reading) = reading else { return report_as_declared(response, may_give_id) };
    let json = match reading.format {
        Format::File => file::offer(response, reading).to_string(),
        Format::Binary => file::in_base64(response, reading)?,
        _ => read_as(&response.body().read_to_end()?, reading)?,
    };
    call::set_response(&json);
    if may_give_id && reading.format == Format::Json {
        report_external_id(json.as_bytes());
    }
    Ok(())
}

/// For a status in `acceptStatus`. An error's body is often in another format, and its id is that of the error.
pub fn report_accepted(response: &http::Response, reading: Option<&Reading>) -> Result<()> {
    call::set_response_head(response.status(), &response.headers());
    let Some(reading) = reading.filter(|reading| !matches!(reading.format, Format::Binary | Format::File)) else {
        return report_as_declared(response, false);
    };
    let bytes = response.body().read_to_end()?;
    match read_as(&bytes, reading) {
        Ok(json) => call::set_response(&json),
        Err(_) => call::set_response_bytes(&bytes),
    }
    Ok(())
}

/// What cannot be read gives only a warning here. The host fails the step if its config maps something from it.
fn report_as_declared(response: &http::Response, may_give_id: bool) -> Result<()> {
    let bytes = match response.body().read_to_end() {
        Err(failure) if failure.code == http::UNREADABLE => {
            log::warn(failure.message);
            return Ok(());
        }
        read => read?,
    };
    // A config that takes the answer whole gets its text.
    let reading = declared_reading(response, &bytes).filter(|_| call::reads_response_fields());
    match reading.map(|reading| read_as(&bytes, &reading)) {
        Some(Ok(json)) => call::set_response(&json),
        Some(Err(failure)) => {
            log::warn(failure.message);
            call::set_response_bytes(&bytes);
        }
        None => call::set_response_bytes(&bytes),
    }
    if may_give_id {
        report_external_id(&bytes);
    }
    Ok(())
}

pub fn page_of(response: &http::Response, reading: Option<&Reading>) -> Result<Page> {
    let bytes = response.body().read_to_end()?;
    let reading = reading.cloned().or_else(|| declared_reading(response, &bytes)).unwrap_or_default();
    let body: Value = serde_json::from_str(&read_as(&bytes, &reading)?)?;
    let is_empty_on_purpose = body.is_null() && (response.status() == 204 || reading.format == Format::Csv);
    if !body.is_object() && !body.is_array() && !is_empty_on_purpose {
        return Err(unreadable("a page must be an object or a list; check the address"));
    }
    Ok(Page { body, headers: response.headers(), url: response.url(), has_bare_items: reading.format == Format::Xml })
}

fn report_external_id(answer: &[u8]) {
    let Ok(fields) = serde_json::from_slice::<BTreeMap<String, &RawValue>>(answer) else { return };
    let is_id = |value: &&&RawValue| value.get().starts_with(|first: char| first == '"' || first.is_ascii_digit());
    if let Some((name, id)) = ID_FIELDS.iter().find_map(|name| Some((name, fields.get(*name).filter(is_id)?))) {
        call::set_external_id(name, id.get());
    }
}
