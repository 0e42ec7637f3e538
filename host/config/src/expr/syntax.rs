//! The grammar of paths, such as `assets[${file.path}].href`, and of text with `${}` in it. Each may hold the other.

use stepwell_contract::Result;

use super::{SyntaxError, ValueType};

/// The highest array index that a path may name, since a target fills the array up to it.
const MAX_INDEX: usize = 9_999;
const MAX_SEGMENTS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    pub text: String,
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Segment {
    Key(String),
    Index(usize),
    /// `[*]` or `[]`.
    Each,
    /// One key with `${}` in it, whatever dots or brackets its value has.
    Computed(Template),
}

impl Path {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let malformed = |cause: &str| {
            SyntaxError::new(
                format!("`{text:.100}` is not a path: {cause}"),
                "write names joined by dots, such as `a.b[0].c`",
            )
        };
        let mut segments = Vec::new();
        let mut rest = text;
        loop {
            let (name, after) = rest.split_at(find_outside_variables(rest, &['.', '[', ']'])?.unwrap_or(rest.len()));
            if !name.is_empty() {
                segments.push(key(name)?);
            } else if !after.starts_with('[') {
                return Err(malformed("a name is missing"));
            }
            rest = after;
            while let Some(opened) = rest.strip_prefix('[') {
                let close = find_outside_variables(opened, &[']'])?.ok_or_else(|| malformed("a `[` is not closed"))?;
                segments.push(bracketed(&opened[..close])?);
                rest = &opened[close + 1..];
            }
            if segments.len() > MAX_SEGMENTS {
                return Err(malformed(&format!("it has more than {MAX_SEGMENTS} parts")));
            }
            if rest.is_empty() {
                return Ok(Self { text: text.to_owned(), segments });
            }
            rest = rest.strip_prefix('.').ok_or_else(|| malformed("a `]` is stray, or not followed by a dot"))?;
        }
    }

    /// The first name, such as `asset`.
    pub fn root(&self) -> &str {
        self.key_at(0).unwrap_or_default()
    }

    pub fn key_at(&self, position: usize) -> Option<&str> {
        if let Segment::Key(key) = self.segments.get(position)? { Some(key) } else { None }
    }

    pub fn iterates(&self) -> bool {
        self.segments.contains(&Segment::Each)
    }

    /// The `${}` in its keys.
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        let templates =
            self.segments.iter().filter_map(|each| if let Segment::Computed(key) = each { Some(key) } else { None });
        templates.flat_map(Template::variables)
    }
}

fn find_outside_variables(text: &str, wanted: &[char]) -> Result<Option<usize>, SyntaxError> {
    let mut resume_at = 0;
    for (at, found) in text.char_indices() {
        if at < resume_at {
            continue;
        }
        if text[at..].starts_with("${") {
            resume_at = at + text[at..].find('}').ok_or_else(|| unclosed(text))?;
        } else if wanted.contains(&found) {
            return Ok(Some(at));
        }
    }
    Ok(None)
}

fn key(name: &str) -> Result<Segment, SyntaxError> {
    Ok(if name.contains("${") { Segment::Computed(Template::parse(name)?) } else { Segment::Key(name.to_owned()) })
}

fn bracketed(inner: &str) -> Result<Segment, SyntaxError> {
    if matches!(inner, "" | "*") {
        return Ok(Segment::Each);
    }
    if inner.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()) {
        return inner.parse().ok().filter(|index| *index <= MAX_INDEX).map(Segment::Index).ok_or_else(|| {
            SyntaxError::new(
                format!("the index {inner:.40} is out of range"),
                format!("use an index from 0 to {MAX_INDEX}"),
            )
        });
    }
    key(['"', '\''].into_iter().find_map(|quote| inner.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(inner))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Template(pub(super) Vec<Part>);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Part {
    Text(String),
    Variable(Variable),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub path: Path,
    pub as_type: Option<ValueType>,
}

fn unclosed(text: &str) -> SyntaxError {
    SyntaxError::new(format!("a `${{` is not closed in `{text:.100}`"), "end the variable with `}`")
}

impl Template {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let mut parts = Vec::new();
        let mut rest = text;
        while let Some((before, opened)) = rest.split_once("${") {
            let (inner, after) = opened.split_once('}').ok_or_else(|| unclosed(text))?;
            if inner.contains("${") {
                return Err(unclosed(text));
            }
            if inner.trim().is_empty() {
                return Err(SyntaxError::new("`${}` names no variable", "write one, such as `${asset.assetId}`"));
            }
            let (path, as_type) = ValueType::split_suffix(inner.trim());
            parts.extend((!before.is_empty()).then(|| Part::Text(before.to_owned())));
            parts.push(Part::Variable(Variable { path: Path::parse(path)?, as_type }));
            rest = after;
        }
        parts.extend((!rest.is_empty()).then(|| Part::Text(rest.to_owned())));
        Ok(Self(parts))
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter_map(|part| if let Part::Variable(variable) = part { Some(variable) } else { None })
    }

    /// The text, if it has no `${}`.
    pub fn fixed_text(&self) -> Option<String> {
        if let [Part::Text(text)] = self.0.as_slice() { Some(text.clone()) } else { None }
    }

    /// The variable, if the text is one `${}` and nothing else.
    pub fn lone_variable(&self) -> Option<&Variable> {
        if let [Part::Variable(variable)] = self.0.as_slice() { Some(variable) } else { None }
    }
}
