//! Finds the mapping sources that cannot give what their author wants. An absent source writes nothing, so the
//! request would just go without the field.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::Resource;
use crate::expr::{Path, Segment, SyntaxError};
use crate::source::{Node, Problems, Severity, Span, Spelling, one_of};

const NEVER: &str = "never has a value";
const PROJECT_FIELDS: [&str; 2] = ["projectId", "projectName"];
const ASSET_FIELDS: [&str; 8] =
    ["assetId", "assetName", "projectId", "templateId", "createdAt", "updatedAt", "files", "derivedFiles"];
const FILE_FIELDS: [&str; 17] = [
    "fileId",
    "assetId",
    "projectId",
    "path",
    "name",
    "size",
    "mtime",
    "type",
    "hash",
    "contentUrl",
    "presignedUrl",
    "s3Uri",
    "objectKey",
    "changeState",
    "preview",
    "derivedFrom",
    "derivedFromId",
];
/// What a project, an asset and a file all have. These alone hold further fields.
pub(crate) const OBJECT_FIELDS: [&str; 3] = ["metadataAttributes", "geoLocation", "connectedResource"];

/// What the trigger that is being read gives its steps, and which sources no trigger so far has given anything.
#[derive(Default)]
pub(crate) struct Supply {
    pub(super) resources: Vec<Resource>,
    /// How many loops the step is in.
    pub loops: usize,
    pub is_on_failure: bool,
    /// Names under `$state`, over all the connector's triggers.
    pub state_written: BTreeSet<String>,
    pub(super) state_reads: Vec<(String, Span)>,
    fans_out: bool,
    parameters: Vec<String>,
    /// The names under `$temp` that earlier steps write. One with a `${}` in it is empty.
    captured: BTreeSet<String>,
    read: HashSet<(usize, String)>,
    /// By place and path. A mapping that triggers share may be meant for only some of them.
    lacks: BTreeMap<(usize, usize, String), Option<SyntaxError>>,
}

impl Supply {
    pub fn start_trigger(&mut self, trigger: &Node, resources: &[Resource]) {
        let declared = trigger.get("parameterDefinitions").map_or(&[][..], Node::members);
        self.parameters = declared.iter().map(|member| member.key.clone()).collect();
        self.resources = resources.to_vec();
        self.fans_out = trigger.get("applyTo").is_some_and(|node| node.get("source").is_none());
        self.captured.clear();
    }

    pub fn is_by_time_or_webhook(&self) -> bool {
        self.resources.iter().any(|resource| matches!(resource, Resource::Schedule | Resource::Webhook))
    }

    pub fn capture(&mut self, target: &Path) {
        self.captured.insert(target.root().to_owned());
    }

    /// Gives what is captured so far, since what an item's steps capture is theirs alone.
    pub fn enter_loop(&mut self, alias: Option<&str>) -> BTreeSet<String> {
        let outside = self.captured.clone();
        self.captured.extend(alias.map(str::to_owned));
        self.loops += 1;
        outside
    }

    pub fn leave_loop(&mut self, outside: BTreeSet<String>, collect: Option<&str>) {
        self.captured = outside;
        self.captured.extend(collect.map(str::to_owned));
        self.loops -= 1;
    }

    /// A mapping is read again for each step that inherits it, and its fields need checking only once.
    pub fn is_first_reading(&mut self, node: &Node, path: &Path) -> bool {
        self.read.insert((node.span.start, path.text.clone()))
    }

    pub fn note_use(&mut self, node: &Node, path: &Path) {
        let (place, lack) = ((node.span.start, node.span.end, path.text.clone()), self.lack(path));
        if lack.is_none() || !self.lacks.contains_key(&place) {
            self.lacks.insert(place, lack);
        }
    }

    pub fn warn_of_lacks(&self, problems: &mut Problems) {
        for ((start, end, source), lack) in &self.lacks {
            if let Some(SyntaxError { message, help }) = lack {
                problems.warning(*start..*end, format!("`{source:.100}` never has a value: {message}"), help);
            }
        }
    }

    pub(super) fn lack(&self, path: &Path) -> Option<SyntaxError> {
        use Resource::{Asset, DerivedFile, File, Project, Stream};
        let (root, name) = (path.root(), path.key_at(1));
        let given_by: &[Resource] = match root {
            "$temp" => {
                let name = name.filter(|name| !self.captured.contains(*name) && !self.captured.contains(""))?;
                let help = match self.captured.is_empty() {
                    true => "capture it with an earlier step's `responseFieldMapping`".to_owned(),
                    false => one_of(name, self.captured.iter().map(String::as_str)),
                };
                return Some(SyntaxError::new("no earlier step captures it", help));
            }
            // A trigger that declares no parameters takes any.
            "parameters" if !self.parameters.is_empty() => {
                let known = self.parameters.iter().map(String::as_str).chain(["connectorInvocationId"]);
                let name = name.filter(|name| !known.clone().any(|each| each == *name))?;
                return Some(SyntaxError::new("its trigger declares no such parameter", one_of(name, known)));
            }
            "file" | "derivedFile" | "derivedfile" | "files" | "derivedFiles" if self.fans_out => return None,
            "files" | "derivedFiles" => {
                return Some(SyntaxError::new("only a batch of `applyTo` has it", format!("write `asset.{root}`")));
            }
            "project" => &[Project, Asset, File, DerivedFile],
            "asset" => &[Asset, File, DerivedFile],
            "file" => &[File, DerivedFile],
            "derivedFile" | "derivedfile" => &[DerivedFile],
            "stream" | "record" => &[Stream],
            _ => return None,
        };
        if self.resources.is_empty() || self.resources.iter().any(|resource| given_by.contains(resource)) {
            return None;
        }
        let help = match root {
            "project" | "asset" if self.is_by_time_or_webhook() => {
                format!("give the trigger a `bind` that names the {root}")
            }
            "file" => "use a trigger on `file`, or write `asset.files[*]` for each of an asset's files".to_owned(),
            _ => format!("use a trigger on `{}`", given_by[0].name()),
        };
        Some(SyntaxError::new(format!("its trigger's events have no `{root}`"), help))
    }
}

/// Warns of a path that no trigger could give a value, or that reads an attribute where a field seems meant.
pub(crate) fn check_fields(node: &Node, path: &Path, problems: &mut Problems) {
    check_fields_as(Severity::Warning, node, path, problems);
}

/// `of_no_value` is for a path that no trigger could give a value.
pub(super) fn check_fields_as(of_no_value: Severity, node: &Node, path: &Path, problems: &mut Problems) {
    let rest = path.segments.get(1..).unwrap_or_default();
    let slip = match path.root() {
        "system" => not_among(rest, &["timestamp", "event"]),
        "invocation" => not_among(rest, &["id", "callbackUrl"]),
        "stream" => not_among(rest, &["streamId", "streamName", "offset"]),
        "project" => slip_in("project", &PROJECT_FIELDS, rest),
        "asset" => slip_in("asset", &ASSET_FIELDS, rest),
        "file" | "derivedFile" | "derivedfile" => slip_in("file", &FILE_FIELDS, rest),
        list @ ("files" | "derivedFiles") => slip_in_files(list, rest),
        _ => None,
    };
    if let Some(SyntaxError { message, help }) = slip {
        let severity = if message.starts_with(NEVER) { of_no_value } else { Severity::Warning };
        problems.add(severity, node.span.clone(), format!("`{:.100}` {message}", path.text), help);
    }
}

fn never(cause: &str, help: impl Into<String>) -> Option<SyntaxError> {
    Some(SyntaxError::new(format!("{NEVER}: {cause}"), help))
}

fn not_among(segments: &[Segment], fields: &[&str]) -> Option<SyntaxError> {
    match segments.first()? {
        Segment::Key(key) if !fields.contains(&key.as_str()) => {
            never("there is no such field", one_of(key, fields.iter().copied()))
        }
        _ => None,
    }
}

fn slip_in_files(list: &str, segments: &[Segment]) -> Option<SyntaxError> {
    match segments.split_first()? {
        (Segment::Key(_), _) => never(&format!("`{list}` is a list"), format!("write `{list}[*]` or `{list}[0]`")),
        (_, rest) => slip_in("file", &FILE_FIELDS, rest),
    }
}

fn slip_in(owner: &str, fields: &[&str], segments: &[Segment]) -> Option<SyntaxError> {
    let (Segment::Key(key), rest) = segments.split_first()? else { return None };
    let key = key.as_str();
    if OBJECT_FIELDS.contains(&key) {
        return None;
    }
    if fields.contains(&key) {
        return match key {
            "files" | "derivedFiles" => slip_in_files(key, rest),
            _ if rest.is_empty() => None,
            _ => never(&format!("`{key}` has no parts"), format!("end the path at `{key}`")),
        };
    }
    if let Some((field, _)) = key.split_once(':').filter(|(field, _)| fields.contains(field)) {
        return never("a source takes no transform", format!("end the path at `{field}`"));
    }
    // `asset.name` for `asset.assetName`, and `file.fileSize` for `file.size`.
    let (written, with_owner) = (Spelling::of(key), Spelling::of(&format!("{owner}{key:.64}")));
    let is_meant = |field: &&str| {
        let spelling = Spelling::of(field);
        let most_typos = usize::from(field.len() > 6);
        written.typos_from(&spelling).is_some_and(|typos| typos <= most_typos)
            || with_owner == spelling
            || written == Spelling::of(&format!("{owner}{field}"))
            || *field == "metadataAttributes" && matches!(key, "metadata" | "attributes")
    };
    let meant = fields.iter().copied().chain(OBJECT_FIELDS).find(is_meant)?;
    Some(SyntaxError::new(
        format!("reads an attribute, since the {owner} has no field `{key:.80}`, and gives nothing without one"),
        format!("did you mean `{meant}`? For the attribute, write `metadataAttributes.{key:.80}` in its place"),
    ))
}
