//! The grammar of paths, such as `assets[${file.path}].href`, and of text with `${}` in it. Each may hold the other.

use std::fmt;

use serde_json::Value;
use stepwell_contract::Result;

use super::calls::{self, Argument, Call};
use super::function::{Function, wrong_arguments};
use super::{SyntaxError, ValueType};
use crate::source::Severity;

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
        if let Some(opened) = text[at..].strip_prefix("${") {
            resume_at = text.len() - Variable::parse(opened, text)?.1.len();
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
    /// The suffix directly after the path.
    pub as_type: Option<ValueType>,
    pub(super) pipeline: Option<Box<Pipeline>>,
    /// It is read as a name with a `|` in it, but functions may have been meant.
    pub(crate) doubt: Option<Box<(Severity, SyntaxError)>>,
}

/// A variable's functions.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pipeline {
    /// All that is in the `${}`.
    text: String,
    pub stages: Vec<Stage>,
    /// The suffix after the last function.
    pub as_type: Option<ValueType>,
    as_one_name: Option<(Path, Option<ValueType>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Stage {
    Default(Fallback),
    Function(Function),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Fallback {
    Literal(Value),
    Path(Path, Option<ValueType>),
}

fn unclosed(text: &str) -> SyntaxError {
    SyntaxError::new(format!("a `${{` is not closed in `{text:.100}`"), "end the variable with `}`")
}

fn typed_path(text: &str) -> Result<(Path, Option<ValueType>), SyntaxError> {
    if text.trim().is_empty() {
        return Err(SyntaxError::new("`${}` names no variable", "write one, such as `${asset.assetId}`"));
    }
    let (path, as_type) = ValueType::split_suffix(text.trim());
    Ok((Path::parse(path)?, as_type))
}

impl Stage {
    fn new(Call { name, arguments }: Call, counts_microseconds: bool) -> Result<Self, SyntaxError> {
        match (name, arguments.as_slice()) {
            ("default", [Argument::Literal(value)]) => Ok(Self::Default(Fallback::Literal(value.clone()))),
            ("default", [Argument::Path(text)]) => {
                let (path, as_type) = typed_path(text)?;
                Ok(Self::Default(Fallback::Path(path, as_type)))
            }
            _ => {
                let literal = |argument| if let Argument::Literal(value) = argument { Some(value) } else { None };
                let literals: Option<Vec<Value>> = arguments.into_iter().map(literal).collect();
                let literals = literals.ok_or_else(|| wrong_arguments(name))?;
                Function::new(name, &literals, counts_microseconds).map(Self::Function)
            }
        }
    }
}

impl Variable {
    /// Reads from after a `${` in `whole`, and gives the text after its `}`.
    fn parse<'a>(opened: &'a str, whole: &str) -> Result<(Self, &'a str), SyntaxError> {
        let (inner, after) = opened.split_once('}').ok_or_else(|| unclosed(whole))?;
        let as_one_name = if inner.contains("${") { Err(unclosed(whole)) } else { typed_path(inner) };
        let Some(bar) = calls::first_bar(inner).filter(|bar| !inner[..*bar].contains("${")) else {
            let (path, as_type) = as_one_name?;
            return Ok((Self { path, as_type, pipeline: None, doubt: None }, after));
        };
        let mut error = match Self::parse_with_functions(opened, bar, as_one_name.as_ref().ok()) {
            Ok(parsed) => return Ok(parsed),
            Err(error) => error,
        };
        // No prefix has a `|` in it.
        let Some((path, as_type)) = as_one_name.ok().filter(|(path, _)| !path.root().contains('|')) else {
            return Err(error);
        };
        let severity = calls::doubt(inner[..bar].trim_start(), &inner[bar + 1..]);
        let last_dot = path.text.split('|').next().and_then(|head| head.rfind('.'));
        if let (Some(Severity::Warning), Some(dot)) = (severity, last_dot) {
            let (holder, name) = (&path.text[..dot], &path.text[dot + 1..]);
            error.message += &format!(", so `{name:.100}` is read as one name");
            error.help = format!("for that name, write `{holder:.100}['{name:.100}']`; for a function, {}", error.help);
        }
        let doubt = severity.map(|severity| Box::new((severity, error)));
        Ok((Self { path, as_type, pipeline: None, doubt }, after))
    }

    fn parse_with_functions<'a>(
        opened: &'a str,
        bar: usize,
        as_one_name: Option<&(Path, Option<ValueType>)>,
    ) -> Result<(Self, &'a str), SyntaxError> {
        let (path, as_type) = typed_path(&opened[..bar])?;
        let (calls, last_type, after) = calls::read(&opened[bar..])?;
        let is_mtime = path.text.ends_with(".mtime")
            && ["file", "derived", "asset.files[", "asset.derivedFiles["]
                .iter()
                .any(|start| path.text.starts_with(start));
        let text = &opened[..opened.len() - after.len() - 1];
        let pipeline = Pipeline {
            text: text.trim().to_owned(),
            stages: calls.into_iter().map(|call| Stage::new(call, is_mtime)).collect::<Result<_, _>>()?,
            as_type: last_type,
            as_one_name: as_one_name.filter(|_| !text.contains('}')).cloned(),
        };
        let variable = Self { path, as_type, pipeline: Some(Box::new(pipeline)), doubt: None };
        if variable.paths().any(|path| path.root() == "secret") {
            return Err(SyntaxError::new(
                "functions cannot work on a secret, whose value is put in only as the request leaves",
                "store it in the form that is needed, or use a `securityConfig` type such as BasicAuth",
            ));
        }
        Ok((variable, after))
    }

    pub(super) fn stages(&self) -> &[Stage] {
        self.pipeline.as_ref().map_or(&[], |pipeline| &pipeline.stages)
    }

    pub fn has_functions(&self) -> bool {
        self.pipeline.is_some()
    }

    pub fn has_default(&self) -> bool {
        self.stages().iter().any(|stage| matches!(stage, Stage::Default(_)))
    }

    /// Whether its only functions are `default`, so that a value which is there comes out as it is.
    pub fn only_defaults(&self) -> bool {
        self.stages().iter().all(|stage| matches!(stage, Stage::Default(_)))
    }

    /// The suffix after its functions, or else the one after its path.
    pub fn last_type(&self) -> Option<ValueType> {
        self.pipeline.as_ref().and_then(|pipeline| pipeline.as_type).or(self.as_type)
    }

    /// Its own path, and those that `default` falls back on.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let fallbacks = self.stages().iter().filter_map(|stage| match stage {
            Stage::Default(Fallback::Path(path, _)) => Some(path),
            _ => None,
        });
        std::iter::once(&self.path).chain(fallbacks)
    }

    /// What it meant before there were functions: an attribute named, say, `bound | lower`. That wins if it is there.
    pub fn as_one_name(&self) -> Option<(&Path, Option<ValueType>)> {
        self.pipeline.as_ref()?.as_one_name.as_ref().map(|(path, as_type)| (path, *as_type))
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "${{{}}}", self.pipeline.as_ref().map_or(&self.path.text, |pipeline| &pipeline.text))
    }
}

impl Template {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let mut parts = Vec::new();
        let mut rest = text;
        while let Some((before, opened)) = rest.split_once("${") {
            let (variable, after) = Variable::parse(opened, text)?;
            parts.extend((!before.is_empty()).then(|| Part::Text(before.to_owned())));
            parts.push(Part::Variable(variable));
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
