//! A body that is written as one string. Each value is encoded for the body's type, and for its place in it.

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::{Mode, encode_segment};
use crate::expr::syntax::{Part, Template, Variable};
use crate::expr::{Allowance, Scope, text_of};

#[derive(Clone, Copy, PartialEq)]
enum Syntax<'a> {
    Json,
    JsonLines,
    Xml,
    Html,
    Form,
    Csv,
    Multipart { boundary: &'a str },
    Other,
}

impl<'a> Syntax<'a> {
    fn of(content_type: &'a str) -> Self {
        let essence = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        match essence.as_str() {
            _ if essence.ends_with("ndjson") || essence.ends_with("jsonl") || essence.ends_with("jsonlines") => {
                Self::JsonLines
            }
            _ if essence.contains("json") => Self::Json,
            _ if essence.ends_with("/xml") || essence.ends_with("+xml") => Self::Xml,
            // The names of `bodyFormat`.
            "xml" => Self::Xml,
            "form" => Self::Form,
            "text/html" => Self::Html,
            "text/csv" => Self::Csv,
            "application/x-www-form-urlencoded" => Self::Form,
            _ => match content_type.split(';').find_map(|parameter| parameter.trim().strip_prefix("boundary=")) {
                Some(boundary) => Self::Multipart { boundary: boundary.trim_matches('"') },
                None => Self::Other,
            },
        }
    }
}

/// Where the text that the config has written so far ends.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Open,
    /// In JSON's or CSV's quotes, or in those of an attribute.
    Quoted(char),
    Tag,
    Comment,
    CData,
}

impl Place {
    fn after(mut self, text: &str, syntax: Syntax) -> Self {
        let is_markup = matches!(syntax, Syntax::Xml | Syntax::Html);
        let mut characters = text.char_indices();
        while let Some((at, found)) = characters.next() {
            let rest = &text[at..];
            self = match (self, found) {
                (Self::Quoted(_), '\\') if matches!(syntax, Syntax::Json | Syntax::JsonLines) => {
                    characters.next();
                    self
                }
                (Self::Quoted(quote), _) if found == quote && is_markup => Self::Tag,
                (Self::Quoted(quote), _) if found == quote => Self::Open,
                (Self::Open, '"') if !is_markup => Self::Quoted(found),
                (Self::Open, '<') if syntax == Syntax::Xml && rest.starts_with("<![CDATA[") => Self::CData,
                (Self::Open, '<') if is_markup && rest.starts_with("<!--") => Self::Comment,
                (Self::Open, '<') if is_markup => Self::Tag,
                (Self::Tag, '"' | '\'') => Self::Quoted(found),
                (Self::Tag, '>') => Self::Open,
                (Self::Comment, '-') if rest.starts_with("-->") => Self::Open,
                (Self::CData, ']') if rest.starts_with("]]>") => Self::Open,
                _ => self,
            };
        }
        self
    }
}

impl Template {
    /// Without a `content_type`, the body is JSON.
    pub fn render_body(&self, scope: Scope, content_type: Option<&str>) -> Result<Value> {
        let syntax = content_type.map_or(Syntax::Json, Syntax::of);
        // A lone `${}` is the whole body, and other text under JSON's type is a JSON string.
        if self.lone_variable().is_some() || syntax == Syntax::Json && !self.is_json_document() {
            return self.render_value(scope, Mode::Json);
        }
        let (mut body, mut place) = (String::new(), Place::Open);
        for (index, part) in self.0.iter().enumerate() {
            match part {
                Part::Text(text) => {
                    body.push_str(text);
                    place = place.after(text, syntax);
                }
                Part::Variable(variable) => {
                    let value = variable.require(scope)?;
                    let encoded = encode(variable, &value, syntax, place, self.fills_a_cell(index));
                    body.push_str(
                        &encoded.map_err(|cause| Failure::permanent("InvalidBody", format!("`{variable}` {cause}")))?,
                    );
                    Allowance::check(body.len())?;
                }
            }
        }
        if syntax != Syntax::Json {
            return Ok(body.into());
        }
        serde_json::from_str(&body).map_err(|error| {
            Failure::permanent("InvalidBody", format!("it is not JSON ({error}); write it as an object"))
        })
    }

    /// Whether the text is a JSON object or list, whatever its `${}` hold.
    fn is_json_document(&self) -> bool {
        let (mut sample, mut place) = (String::new(), Place::Open);
        for part in &self.0 {
            match part {
                Part::Text(text) => {
                    sample.push_str(text);
                    place = place.after(text, Syntax::Json);
                }
                Part::Variable(_) => sample.push_str(if place == Place::Open { "\"\"" } else { "x" }),
            }
        }
        matches!(serde_json::from_str(&sample), Ok(Value::Object(_) | Value::Array(_)))
    }

    /// Whether the part has a CSV cell to itself.
    fn fills_a_cell(&self, index: usize) -> bool {
        const ENDS: [char; 5] = [',', ';', '\t', '\r', '\n'];
        let before = index.checked_sub(1).and_then(|before| self.0.get(before));
        before.is_none_or(|part| matches!(part, Part::Text(text) if text.ends_with(ENDS)))
            && self.0.get(index + 1).is_none_or(|part| matches!(part, Part::Text(text) if text.starts_with(ENDS)))
    }
}

/// An `Err` is the cause and the fix.
fn encode(
    variable: &Variable,
    value: &Value,
    syntax: Syntax,
    place: Place,
    fills_a_cell: bool,
) -> Result<String, String> {
    let text = text_of(value);
    Ok(match syntax {
        Syntax::Json | Syntax::JsonLines if place == Place::Open => value.to_string(),
        Syntax::Json | Syntax::JsonLines => {
            let quoted = Value::from(text).to_string();
            quoted[1..quoted.len() - 1].to_owned()
        }
        Syntax::Xml | Syntax::Html => {
            let is_allowed = |found: &char| matches!(found, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..);
            if let Some(found) = text.chars().find(|found| !is_allowed(found)) {
                return Err(format!("holds U+{:04X}, which XML and HTML cannot carry; remove it", u32::from(found)));
            }
            match place {
                // A secret is escaped as the request leaves, so it has to stand outside the section.
                Place::CData if variable.path.root() == "secret" => format!("]]>{text}<![CDATA["),
                Place::CData => {
                    let split = text.replace("]]>", "]]]]><![CDATA[>");
                    // Brackets at its edge could end the section together with what stands beside it.
                    let edge = |is_risky: bool| if is_risky { "]]><![CDATA[" } else { "" };
                    format!("{}{split}{}", edge(text.starts_with([']', '>'])), edge(text.ends_with(']')))
                }
                _ => escape_markup(&text, place),
            }
        }
        Syntax::Form => encode_segment(&text),
        Syntax::Csv if place != Place::Open => text.replace('"', "\"\""),
        Syntax::Csv if text.contains([',', ';', '\t', '"', '\r', '\n']) => {
            if !fills_a_cell {
                return Err("holds a delimiter, a quote or a line break; put quotes around its cell".into());
            }
            format!("\"{}\"", text.replace('"', "\"\""))
        }
        Syntax::Multipart { boundary } if text.contains(&format!("--{boundary}")) => {
            return Err("holds the body's boundary; write the body as an object, and leave the boundary out".into());
        }
        Syntax::Csv | Syntax::Multipart { .. } | Syntax::Other => text.into_owned(),
    })
}

fn escape_markup(text: &str, place: Place) -> String {
    let mut escaped = String::with_capacity(text.len());
    for found in text.chars() {
        // A parser would turn these into something else, or take them for the end of the place.
        let needs_number = match place {
            Place::Tag => found.is_ascii() && !found.is_ascii_alphanumeric() && !"-_.:".contains(found),
            Place::Quoted(_) => matches!(found, '\t' | '\n'),
            Place::Comment => found == '-',
            Place::Open | Place::CData => false,
        };
        match found {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            _ if needs_number || matches!(found, '\'' | '\r') => escaped.push_str(&format!("&#{};", u32::from(found))),
            _ => escaped.push(found),
        }
    }
    escaped
}
