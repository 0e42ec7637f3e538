//! What paths are looked up in.

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::Value;
use stepwell_contract::Result;

use super::syntax::Part;
use super::{Allowance, Path, Segment, SyntaxError, Template, is_stand_in, text_of};
use crate::source::{nearest, one_of};

const RECORD_ROOTS: [&str; 8] =
    ["project", "asset", "file", "derivedFile", "files", "derivedFiles", "stream", "record"];
const RUN_ROOTS: [&str; 5] = ["system", "parameters", "invocation", "eventName", "$temp"];
/// Published configs write these with a colon too.
pub(crate) const SYSTEM_ROOTS: [&str; 2] = ["system:event", "system:timestamp"];
const RESPONSE_ROOTS: [&str; 2] = ["response", "responseHeaders"];
/// Only some steps have these. In a response mapping's source, an answer's field of the same name comes first.
const FLOW_ROOTS: [&str; 6] = ["item", "itemIndex", "failure", "webhook", "schedule", "$state"];
/// Like those, it gives way to an answer's field.
const STATUS_ROOT: &str = "responseStatus";
const FIRST_RUN: &str = "no run has stored it yet; give the first run a value, as in `${$state.cursor | default('0')}`";

/// What a step answered.
#[derive(Clone, Debug, Default)]
pub struct Response {
    pub body: Value,
    pub status: Option<u16>,
    /// An object, with names in lower case.
    pub headers: Value,
}

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// An object with `project`, `asset`, `file` and `derivedFile`.
    pub record: &'a Value,
    /// An object with `system`, `parameters`, `invocation`, `eventName`, `$temp` and `secret`.
    pub run: &'a Value,
    pub response: Option<&'a Response>,
    /// Objects that make up `$temp`, after any in `run`. The first that has a value gives it.
    pub temp: &'a [Arc<Value>],
    pub item: Option<&'a Value>,
    /// In a dry run `$temp` holds stand-ins, which need not fit a type.
    pub is_dry_run: bool,
    /// The file that a `[*]` has come to, in place of the event's.
    file: Option<&'a Value>,
    derived_file: Option<&'a Value>,
}

/// One value of a path, and the scope in which `file` is the file that it came from.
pub(crate) struct Found<'a> {
    pub value: Option<&'a Value>,
    pub scope: Scope<'a>,
}

/// Whether an expression is evaluated before its step's call or after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Request,
    Response,
}

/// Whether a response mapping's source with this first name reads something other than the answer's body.
pub(crate) fn is_beside_body(root: &str) -> bool {
    root == "responseHeaders" || root == STATUS_ROOT || RUN_ROOTS.contains(&root) || SYSTEM_ROOTS.contains(&root)
}

/// AWS's pages spell this root both ways.
fn canonical(root: &str) -> &str {
    if root == "derivedfile" { "derivedFile" } else { root }
}

pub(crate) fn check_root(path: &Path, phase: Phase) -> Result<(), SyntaxError> {
    let own: &[&str] =
        if phase == Phase::Request { &["secret"] } else { &["response", "responseHeaders", STATUS_ROOT] };
    let known = RECORD_ROOTS.iter().chain(&RUN_ROOTS).chain(own).chain(&FLOW_ROOTS).copied();
    let root = canonical(path.root());
    if known.clone().chain(SYSTEM_ROOTS).any(|each| each == root) {
        return Ok(());
    }
    let owner = RECORD_ROOTS.into_iter().find(|each| root.starts_with(each)).unwrap_or("asset");
    let help = match root {
        "secret" => "a secret can go into a request only".to_owned(),
        "params" => "only a `discover` has `params`; a trigger's own are `parameters`".to_owned(),
        _ if root.starts_with("system:") => format!("use one of: {}", SYSTEM_ROOTS.join(", ")),
        _ if RESPONSE_ROOTS.contains(&root) || root == STATUS_ROOT => {
            "capture it into `$temp` with an earlier step's `responseFieldMapping`".to_owned()
        }
        _ if let Some(meant) = nearest(root, ["itemIndex", STATUS_ROOT]) => format!("did you mean `{meant}`?"),
        _ if path.segments.len() == 1 => format!("say whose field it is, such as `{owner}.{root:.60}`"),
        _ => one_of(root, known),
    };
    Err(SyntaxError::new(format!("`{:.100}` does not start with a prefix that is known here", path.text), help))
}

impl<'a> Scope<'a> {
    pub fn new(record: &'a Value, run: &'a Value) -> Self {
        Self { record, run, response: None, temp: &[], item: None, is_dry_run: false, file: None, derived_file: None }
    }

    pub fn with_response(self, response: &'a Response) -> Self {
        Self { response: Some(response), ..self }
    }

    pub(crate) fn with_file(self, file: &'a Value) -> Self {
        Self { file: Some(file), ..self }
    }

    pub(crate) fn with_derived_file(self, file: &'a Value) -> Self {
        Self { derived_file: Some(file), ..self }
    }

    pub(crate) fn root(&self, name: &str) -> Option<&'a Value> {
        match canonical(name) {
            "file" if self.file.is_some() => self.file,
            "derivedFile" if self.derived_file.is_some() => self.derived_file,
            "response" => self.response.map(|response| &response.body),
            "responseHeaders" => self.response.map(|response| &response.headers),
            "item" => self.item,
            "$temp" => self.run.get("$temp").or(self.temp.first().map(Arc::as_ref)),
            "system:event" => self.run.get("eventName"),
            "system:timestamp" => self.run["system"].get("timestamp"),
            name => self.record.get(name).or_else(|| self.run.get(name)),
        }
    }

    /// The path's value. A path with `[*]` gives a list of the values that are there.
    pub(crate) fn value(self, path: &Path) -> Result<Option<Cow<'a, Value>>> {
        match (path.root(), path.segments.len()) {
            (STATUS_ROOT, 1) => {
                return Ok(self.response.and_then(|response| response.status).map(|status| Cow::Owned(status.into())));
            }
            ("$temp", 1) if self.temp.len() > 1 => return Ok(Some(Cow::Owned(self.whole_temp()))),
            _ => {}
        }
        Ok(collect(self.find(path)?, path))
    }

    fn whole_temp(self) -> Value {
        let layers = self.temp.iter().rev().map(Arc::as_ref).chain(self.run.get("$temp"));
        layers.filter_map(Value::as_object).flatten().map(|(name, value)| (name.clone(), value.clone())).collect()
    }

    /// One entry for each item that the path's `[*]` go over, or just one if it has none.
    pub(crate) fn find(self, path: &Path) -> Result<Vec<Found<'a>>> {
        let mut found = Vec::new();
        let is_record = RECORD_ROOTS.contains(&canonical(path.root()));
        let rest = path.segments.get(1..).unwrap_or_default();
        self.walk(self.root(path.root()), rest, is_record, path.root(), &mut found)?;
        if path.root() == "$temp" {
            let has_name = |layer: &Value| path.key_at(1).is_some_and(|name| layer.get(name).is_some());
            let mut last = self.root("$temp");
            for layer in self.temp {
                if last.is_some_and(has_name) || found.iter().any(|each| each.value.is_some()) {
                    break;
                }
                last = Some(layer);
                found.clear();
                self.walk(last, rest, false, "", &mut found)?;
            }
        }
        let (other_root, rest) = match (canonical(path.root()), path.key_at(1)) {
            // SDMA's configs say `project.` also for an id that was captured for the asset.
            ("project", Some("connectedResource")) => ("asset", rest),
            ("file" | "derivedFile", Some("assetId")) if self.root(path.root()).is_some() => ("asset", rest),
            ("asset" | "file" | "derivedFile", Some("projectId")) if self.root(path.root()).is_some() => {
                ("project", rest)
            }
            ("system", Some("event")) => ("eventName", &rest[1..]),
            _ => return Ok(found),
        };
        if found.iter().all(|each| each.value.is_none()) {
            found.clear();
            self.walk(self.root(other_root), rest, is_record, "", &mut found)?;
        }
        Ok(found)
    }

    /// The value of a response mapping's source, which may start with `response.` or not.
    pub(crate) fn response_value(self, path: &Path) -> Result<Option<Cow<'a, Value>>> {
        let root = path.root();
        if RESPONSE_ROOTS.contains(&root)
            && let Some(value) = self.value(path)?
        {
            return Ok(Some(value));
        }
        let mut found = Vec::new();
        self.walk(self.root("response"), &path.segments, false, "", &mut found)?;
        match collect(found, path) {
            None if is_beside_body(root) || FLOW_ROOTS.contains(&root) => self.value(path),
            value => Ok(value),
        }
    }

    fn walk(
        self,
        value: Option<&'a Value>,
        segments: &[Segment],
        is_record: bool,
        list_name: &str,
        found: &mut Vec<Found<'a>>,
    ) -> Result<()> {
        // A stand-in stands for its parts too.
        let is_unknown = self.is_dry_run && value.is_some_and(is_stand_in);
        let Some((segment, rest)) = segments.split_first().filter(|_| !is_unknown) else {
            found.push(Found { value, scope: self });
            return Ok(());
        };
        let member = |key: &str| {
            let direct = value?.get(key);
            // `asset.score` is short for `asset.metadataAttributes.score`.
            direct.or_else(|| value?.get("metadataAttributes").filter(|_| is_record)?.get(key))
        };
        match segment {
            Segment::Key(key) => match (member(key), dotted_key(segments)) {
                (None, Some(whole)) if member(&whole).is_some() => {
                    self.walk(member(&whole), &[], is_record, key, found)
                }
                (child, _) => self.walk(child, rest, is_record, key, found),
            },
            Segment::Computed(key) => {
                let key = self.computed_key(key)?;
                let child = member(&key).or_else(|| value?.get(key.parse::<usize>().ok()?));
                self.walk(child, rest, is_record, "", found)
            }
            Segment::Index(index) => self.walk(value.and_then(|list| list.get(index)), rest, is_record, "", found),
            Segment::Each => value.and_then(Value::as_array).into_iter().flatten().try_for_each(|item| {
                let scope = match list_name {
                    "files" if is_record => self.with_file(item),
                    "derivedFiles" if is_record => self.with_derived_file(item),
                    _ => self,
                };
                scope.walk(Some(item), rest, is_record, "", found)
            }),
        }
    }

    fn computed_key(self, template: &Template) -> Result<String> {
        let mut key = String::new();
        for part in &template.0 {
            match part {
                Part::Text(text) => key.push_str(text),
                Part::Variable(variable) => {
                    let value = variable.require(self)?;
                    key.push_str(&text_of(&value));
                    Allowance::check(key.len())?;
                }
            }
        }
        Ok(key)
    }

    /// Says which part of a path is missing, and what stands there in its place.
    pub(crate) fn why_absent(self, path: &Path) -> String {
        let mut holder = match (self.root(path.root()), canonical(path.root())) {
            (Some(root), _) => root,
            (None, root @ ("files" | "derivedFiles")) => {
                return format!("only a batch of `applyTo` has it; write `asset.{root}`");
            }
            (None, "$state") => return FIRST_RUN.to_owned(),
            (None, root) => return format!("this event has no {root}; use a trigger on that resource"),
        };
        for key in (1..path.segments.len()).map_while(|position| path.key_at(position)) {
            if let Some(child) = holder.get(key) {
                holder = child;
                continue;
            }
            let present = holder.as_object().into_iter().flatten().map(|(name, _)| name.as_str());
            return match (nearest(key, present), path.root()) {
                (Some(nearest), _) => format!("there is no `{key}`; did you mean `{nearest}`?"),
                (None, "$temp") => {
                    "no earlier step has captured it; check that step's `responseFieldMapping`".to_owned()
                }
                (None, "$state") => FIRST_RUN.to_owned(),
                (None, "item" | "webhook") => {
                    format!("there is no `{key}`; test for it with `when`, or give it a `default`")
                }
                (None, "invocation") if key == "callbackUrl" => "only `stepwell serve` can be called back".to_owned(),
                (None, "parameters") => "pass that parameter, or give it a `default`".to_owned(),
                (None, _) => format!("there is no `{key}`; set it, or filter the trigger on it"),
            };
        }
        "it is absent or null; set it, or filter the trigger on it".to_owned()
    }
}

/// The rest of a path as one key, since attribute and header names may hold dots.
fn dotted_key(segments: &[Segment]) -> Option<String> {
    let keys = segments.iter().map(|segment| if let Segment::Key(key) = segment { Some(key.as_str()) } else { None });
    (segments.len() > 1).then(|| keys.collect::<Option<Vec<_>>>()).flatten().map(|keys| keys.join("."))
}

fn collect<'a>(found: Vec<Found<'a>>, path: &Path) -> Option<Cow<'a, Value>> {
    if !path.iterates() {
        return found.first()?.value.map(Cow::Borrowed);
    }
    let values: Vec<Value> = found.iter().filter_map(|each| each.value.cloned()).collect();
    (!values.is_empty()).then_some(Cow::Owned(values.into()))
}
