//! Reads the `| f | g(1)` of a `${}`.
//!
//! A name may have a `|` in it too, as in `${asset.size | m}`, and configs from before there were functions must go on
//! reading it. So text that is not calls of known functions is a name, and [`doubt`] says how likely that was meant.

use serde_json::Value;

use super::function::FUNCTIONS;
use super::{SyntaxError, ValueType};
use crate::source::{Severity, one_of};

const MOST_CALLS: usize = 16;

/// What other template languages call our functions.
const SYNONYMS: [(&str, &str); 9] = [
    ("lower", "lowercase downcase tolower tolowercase lowercased"),
    ("upper", "uppercase upcase toupper touppercase uppercased"),
    ("trim", "strip"),
    ("slug", "slugify"),
    ("truncate", "trunc substring substr"),
    ("date", "strftime dateformat formatdate todate"),
    ("base64", "b64 b64enc b64encode base64encode"),
    ("sha256", "sha256sum"),
    ("json", "tojson jsonify stringify"),
];
/// Fields that nobody would start an attribute's name with.
const FIXED_FIELDS: [&str; 5] =
    ["asset.assetName", "asset.assetId", "project.projectName", "project.projectId", "file.path"];

pub(super) struct Call<'a> {
    pub name: &'a str,
    pub arguments: Vec<Argument<'a>>,
}

pub(super) enum Argument<'a> {
    Literal(Value),
    Path(&'a str),
}

/// Where the first `|` outside `[ ]` is.
pub(super) fn first_bar(text: &str) -> Option<usize> {
    end_of_path(text, &['|'])
}

fn end_of_path(text: &str, ends: &[char]) -> Option<usize> {
    let mut is_in_brackets = false;
    text.find(|found: char| {
        is_in_brackets = found == '[' || is_in_brackets && found != ']';
        !is_in_brackets && ends.contains(&found)
    })
}

fn split_word(text: &str) -> (&str, &str) {
    text.split_at(text.find(|found: char| !found.is_ascii_alphanumeric() && found != '_').unwrap_or(text.len()))
}

fn is_function(name: &str) -> bool {
    FUNCTIONS.iter().any(|(known, _)| *known == name)
}

/// Reads from the first `|`. Gives the calls, the type suffix after them, and the text after the closing `}`.
pub(super) fn read(text: &str) -> Result<(Vec<Call<'_>>, Option<ValueType>, &str), SyntaxError> {
    let (mut calls, mut rest) = (Vec::new(), text);
    while let Some(after_bar) = rest.strip_prefix('|') {
        if calls.len() == MOST_CALLS {
            let message = format!("one `${{}}` may have at most {MOST_CALLS} functions");
            return Err(SyntaxError::new(message, "do the work in a step that runs jq"));
        }
        let (name, after_name) = split_word(after_bar.trim_start());
        if !is_function(name) {
            return Err(unknown_function(name));
        }
        let (arguments, after_call) = match after_name.trim_start().strip_prefix('(') {
            Some(opened) => read_arguments(name, opened)?,
            None => (Vec::new(), after_name),
        };
        calls.push(Call { name, arguments });
        rest = after_call.trim_start();
    }
    let (suffix, after_suffix) = rest.strip_prefix(':').map_or(("", rest), split_word);
    let as_type = ValueType::named(suffix);
    if as_type.is_none() && suffix.starts_with(char::is_alphabetic) {
        let help = one_of(suffix, ValueType::ALL.map(ValueType::name));
        return Err(SyntaxError::new(format!("`:{suffix:.40}` is not a type suffix"), help));
    }
    match if as_type.is_some() { after_suffix.trim_start() } else { rest }.strip_prefix('}') {
        Some(after) => Ok((calls, as_type, after)),
        None => Err(SyntaxError::new(
            format!("`{rest:.20}` cannot follow `{}`", calls.last().map_or("", |call| call.name)),
            "put arguments in ( ), join functions with `|`, and end with a type suffix or `}`",
        )),
    }
}

fn unknown_function(name: &str) -> SyntaxError {
    if name.is_empty() {
        return SyntaxError::new("a function's name must follow `|`", "for a fallback, write `| default('none')`");
    }
    let help = match meant_by(name) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("use one of: {}", FUNCTIONS.map(|(known, _)| known).join(", ")),
    };
    SyntaxError::new(format!("there is no function `{name:.40}`"), help)
}

/// Stricter than [`crate::source::nearest`], since a match refuses what might be a name, such as `high|low`.
fn meant_by(name: &str) -> Option<&'static str> {
    let name = name.get(..32).unwrap_or(name).to_ascii_lowercase().replace('_', "");
    let is_slip_for = |known: &&str| {
        let most_typos = if known.len() > 6 { 2 } else { 1 };
        known.get(..1) == name.get(..1) && strsim::damerau_levenshtein(known, &name) <= most_typos
    };
    let by_synonym = SYNONYMS.iter().find(|(_, others)| others.split(' ').any(|other| other == name));
    by_synonym.map(|(known, _)| *known).or_else(|| FUNCTIONS.iter().map(|(known, _)| *known).find(is_slip_for))
}

/// Reads from after the `(`, and gives the text after the `)`.
fn read_arguments<'a>(name: &str, opened: &'a str) -> Result<(Vec<Argument<'a>>, &'a str), SyntaxError> {
    let malformed = || {
        SyntaxError::new(
            format!("the arguments of `{name}` cannot be read"),
            "put commas between them and `)` after them; text goes in '…', with '' for a quote",
        )
    };
    let (mut arguments, mut rest) = (Vec::new(), opened.trim_start());
    if let Some(after) = rest.strip_prefix(')') {
        return Ok((arguments, after));
    }
    loop {
        let (argument, after) = read_argument(rest).ok_or_else(malformed)?;
        arguments.push(argument);
        let after = after.trim_start();
        match after.strip_prefix(',') {
            Some(next) => rest = next.trim_start(),
            None => return Ok((arguments, after.strip_prefix(')').ok_or_else(malformed)?)),
        }
    }
}

fn read_argument(text: &str) -> Option<(Argument<'_>, &str)> {
    // No backslash escapes, since these stand in JSON strings, which have their own.
    if let Some(mut rest) = text.strip_prefix('\'') {
        let mut quoted = String::new();
        loop {
            let (part, after) = rest.split_once('\'')?;
            quoted.push_str(part);
            let Some(more) = after.strip_prefix('\'') else { return Some((Argument::Literal(quoted.into()), after)) };
            quoted.push('\'');
            rest = more;
        }
    }
    if text.starts_with(['"', '[', '{']) {
        let mut values = serde_json::Deserializer::from_str(text).into_iter();
        let value = values.next()?.ok()?;
        return Some((Argument::Literal(value), &text[values.byte_offset()..]));
    }
    let (bare, after) = text.split_at(end_of_path(&text[..text.find('}')?], &[',', ')'])?);
    let bare = Some(bare.trim_end()).filter(|bare| !bare.is_empty() && !bare.contains("${"))?;
    Some((serde_json::from_str(bare).map_or(Argument::Path(bare), Argument::Literal), after))
}

/// How to report a `${}` that is read as a name because `tail`, which follows its first `|`, is not valid as calls.
pub(super) fn doubt(head: &str, tail: &str) -> Option<Severity> {
    let has_spaces = head.ends_with(char::is_whitespace) || tail.starts_with(char::is_whitespace);
    let starts_an_argument =
        |text: &str| text.starts_with(|first: char| "'\")".contains(first) || first.is_ascii_digit());
    let seems_a_call = |part: &str| match split_word(part.trim()) {
        ("", after) => after.is_empty() && has_spaces,
        (name, after) if is_function(name) && starts_an_argument(after.trim_start()) => true,
        (name, after) if after.is_empty() || after.starts_with([':', '(']) => {
            meant_by(name).is_some() || after.strip_prefix('(').is_some_and(starts_an_argument)
        }
        _ => false,
    };
    let is_fixed =
        FIXED_FIELDS.contains(&head.trim()) || head.starts_with("system.") || head.starts_with("invocation.");
    if is_fixed || tail.split('|').any(seems_a_call) {
        Some(Severity::Error)
    } else {
        has_spaces.then_some(Severity::Warning)
    }
}
