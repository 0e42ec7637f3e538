//! Fills in `${}`. A value is put in once, encoded for its place, and never scanned again.

mod body;

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::syntax::{Part, Stage, Template, Variable};
use super::{Allowance, Scope, text_of};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Percent-encodes text as one path segment or query value.
pub fn encode_segment(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// The items of a list that holds no list or object. A query has no agreed way to nest, so those go as JSON text.
fn plain_items(value: &Value) -> Option<&[Value]> {
    value.as_array().map(Vec::as_slice).filter(|items| !items.iter().any(|item| item.is_object() || item.is_array()))
}

/// Where the text goes, which decides what a value may hold. A schema's `x-substitute` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Into a JSON tree: a lone `${}` keeps an object, a list or the type of its suffix.
    Json,
    /// Data for the plugin to compute with: a lone `${}` keeps its type, whatever that is.
    Value,
    Text,
    /// No value may be blank.
    Required,
    /// No value may hold a line break.
    Header,
    /// Each value is percent-encoded, and may be neither blank nor a dot segment.
    Url,
    /// As `Url`, but a `${}` at the start is a URL itself, and stays as it is.
    WholeUrl,
    /// As `Required`, but a lone `${}` keeps an object or a list, which may not be empty.
    Query,
    /// A whole body, whose values are encoded for the request's `Content-Type`.
    Body,
}

impl Mode {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "value" => Self::Value,
            "text" => Self::Text,
            "required" => Self::Required,
            "header" => Self::Header,
            "url" => Self::Url,
            "whole-url" => Self::WholeUrl,
            "query" => Self::Query,
            "body" => Self::Body,
            _ => return None,
        })
    }
}

impl Template {
    pub fn render_value(&self, scope: Scope, mode: Mode) -> Result<Value> {
        match self.lone_variable().filter(|_| matches!(mode, Mode::Json | Mode::Value | Mode::Query)) {
            Some(variable) if mode == Mode::Query => {
                let value = variable.require(scope)?;
                variable.check_filled(&value)?;
                Ok(value.into_owned())
            }
            Some(variable) => {
                let value = variable.require(scope)?;
                let keeps_type = mode == Mode::Value
                    || variable.last_type().is_some()
                    || value.is_object()
                    || value.is_array()
                    || value.is_null();
                Ok(if keeps_type { value.into_owned() } else { text_of(&value).into() })
            }
            None => self.render(scope, mode).map(Value::String),
        }
    }

    pub fn render(&self, scope: Scope, mode: Mode) -> Result<String> {
        let mut rendered = String::new();
        for part in &self.0 {
            match part {
                Part::Text(text) => rendered.push_str(text),
                Part::Variable(variable) => {
                    let mode = match mode {
                        Mode::WholeUrl if rendered.is_empty() => Mode::Required,
                        Mode::WholeUrl => Mode::Url,
                        other => other,
                    };
                    let in_query = mode == Mode::Url && rendered.contains('?');
                    let value = variable.require(scope)?;
                    // In a query, a list repeats the name before it.
                    if in_query
                        && rendered.ends_with('=')
                        && let Some(items) = plain_items(&value)
                        && let Some(name) = rendered.rsplit(['?', '&']).next()
                    {
                        variable.check_filled(&value)?;
                        let items: Vec<String> = items.iter().map(|item| encode_segment(&text_of(item))).collect();
                        Allowance::check(items.len().saturating_mul(name.len()))?;
                        let repeated = items.join(&format!("&{name}"));
                        rendered.push_str(&repeated);
                    } else {
                        rendered.push_str(&variable.encode(&text_of(&value), mode, in_query)?);
                    }
                    Allowance::check(rendered.len())?;
                }
            }
        }
        Ok(rendered)
    }
}

impl Variable {
    /// An empty list would leave its parameter out of a query, which is as bad as a blank one.
    fn check_filled(&self, value: &Value) -> Result<()> {
        let texts: Vec<_> = match plain_items(value) {
            Some([]) => vec![Cow::Borrowed("")],
            Some(items) => items.iter().map(|item| if item.is_null() { "".into() } else { text_of(item) }).collect(),
            None => vec![text_of(value)],
        };
        texts.iter().try_for_each(|text| self.encode(text, Mode::Required, true).map(drop))
    }

    fn encode<'t>(&self, text: &'t str, mode: Mode, in_query: bool) -> Result<Cow<'t, str>> {
        let refuse = |code: &str, cause: &str| Err(Failure::permanent(code, format!("`{self}` {cause}")));
        match mode {
            Mode::Required | Mode::Query | Mode::Url if text.trim().is_empty() => {
                refuse("BlankVariable", "is empty, which would aim the call at something else; give it a value")
            }
            Mode::Header if text.contains(|found: char| found.is_control() && found != '\t') => refuse(
                "InvalidHeader",
                "holds a line break or control character, which a header cannot carry; send it in the body",
            ),
            Mode::Url if in_query => Ok(encode_segment(text).into()),
            Mode::Url => {
                let keeps_slashes =
                    (matches!(self.path.text.as_str(), "file.path" | "derivedFile.path" | "derivedfile.path")
                        || self.path.text.starts_with("parameters.params."))
                        && self
                            .stages()
                            .iter()
                            .all(|stage| matches!(stage, Stage::Function(each) if each.keeps_a_path()));
                let segments: Vec<&str> = if keeps_slashes { text.split('/').collect() } else { vec![text] };
                if segments.iter().any(|segment| matches!(*segment, "." | "..")) {
                    return refuse(
                        "DotSegment",
                        "has a `.` or `..` segment, which would change the URL's path; rename it",
                    );
                }
                Ok(segments.into_iter().map(encode_segment).collect::<Vec<_>>().join("/").into())
            }
            _ => Ok(text.into()),
        }
    }
}
