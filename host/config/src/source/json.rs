//! JSON as people write it: comments and trailing commas are accepted.

use jsonc_parser::common::Ranged;
use jsonc_parser::errors::{ParseError, ParseErrorKind};
use jsonc_parser::{CollectOptions, ParseOptions, ast, parse_to_ast};

use super::{Kind, MAX_NESTING, Member, Node, Problems, Span};

const OPTIONS: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub fn parse_json(text: &str, problems: &mut Problems) -> Option<Node> {
    match parse_to_ast(text, &CollectOptions::default(), &OPTIONS) {
        Ok(parsed) => match parsed.value {
            Some(value) => convert(value, 1, problems),
            None => {
                problems.error(0..0, "the file is empty", "it should hold one JSON object");
                None
            }
        },
        Err(error) => {
            report(&error, text, problems);
            None
        }
    }
}

pub(super) fn too_deep(span: Span, problems: &mut Problems) {
    problems.error(span, format!("the nesting here passes the limit of {MAX_NESTING} levels"), "flatten the structure");
}

/// The schema checker needs each number to have a float near it. The digits are kept all the same.
pub(super) fn finite_number(text: &str) -> Option<serde_json::Number> {
    text.parse().ok().filter(|number: &serde_json::Number| number.as_f64().is_some())
}

fn report(error: &ParseError, text: &str, problems: &mut Problems) {
    let span = error.range().start..error.range().end;
    let found = text.get(span.start..).unwrap_or_default();
    let help = match error.kind() {
        ParseErrorKind::NestingDepthExceeded => return too_deep(span, problems),
        _ if found.starts_with(['“', '”', '„', '‘', '’']) => {
            "replace the curly quotes with straight ones: \""
        }
        _ if found.starts_with('`') => "remove the ``` lines that came with the pasted text",
        _ if ["NaN", "Infinity", "-Infinity"].iter().any(|word| found.starts_with(word)) => {
            "JSON has no NaN or Infinity; write a number or null"
        }
        ParseErrorKind::String(_) => "close the string with \", and write a backslash as \\\\",
        ParseErrorKind::ExpectedComma => "add a comma after the value",
        ParseErrorKind::MultipleRootJsonValues => "a file holds one JSON value: look for a stray bracket before this",
        ParseErrorKind::UnterminatedArray => "add the missing ]",
        ParseErrorKind::UnterminatedObject => "add the missing }",
        _ => "keys and text take double quotes; look for a missing or stray quote, comma or bracket",
    };
    problems.error(span, format!("this is not valid JSON: {}", error.kind().to_string().to_lowercase()), help);
}

fn convert(value: ast::Value, depth: usize, problems: &mut Problems) -> Option<Node> {
    let span = value.start()..value.end();
    let kind = match value {
        ast::Value::Array(_) | ast::Value::Object(_) if depth > MAX_NESTING => {
            too_deep(span.start..span.start + 1, problems);
            return None;
        }
        ast::Value::NullKeyword(_) => Kind::Null,
        ast::Value::BooleanLit(literal) => Kind::Bool(literal.value),
        ast::Value::StringLit(literal) => Kind::String(literal.value.into_owned()),
        ast::Value::NumberLit(literal) => match finite_number(literal.value) {
            Some(number) => Kind::Number(number),
            None => {
                problems.error(span, "this is not a JSON number within range", "put it in quotes if it is text");
                return None;
            }
        },
        ast::Value::Array(array) => Kind::Array(
            array.elements.into_iter().map(|item| convert(item, depth + 1, problems)).collect::<Option<_>>()?,
        ),
        ast::Value::Object(object) => {
            let member = |property: ast::ObjectProp| {
                let key_span = property.name.start()..property.name.end();
                let value = convert(property.value, depth + 1, problems)?;
                Some(Member::new(property.name.into_string(), key_span, value))
            };
            let members = object.properties.into_iter().map(member).collect::<Option<_>>()?;
            return Some(Node::object(span, members, problems));
        }
    };
    Some(Node { span, kind })
}
