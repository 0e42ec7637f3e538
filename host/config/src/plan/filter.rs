//! Which files and which metadata a trigger or an output entry matches.

use fancy_regex::Regex;
use serde_json::Value;
use stepwell_contract::composed;

use super::Resource;
use super::condition::{Condition, all_hold, regex};
use crate::format;
use crate::source::{Guards, KeyCheck, Kind, Node, Problems, Severity, one_of};

const MB: f64 = 1024.0 * 1024.0;

#[derive(Default)]
pub struct FileFilter {
    /// In lower case, each with its dot.
    extensions: Vec<String>,
    name: Option<Regex>,
    path: Option<Regex>,
    min_bytes: Option<f64>,
    max_bytes: Option<f64>,
}

impl FileFilter {
    pub fn read(node: &Node, problems: &mut Problems) -> Self {
        let listed = node.get("fileExtensionFilter").map_or(&[][..], Node::one_or_many).iter().filter_map(Node::as_str);
        let bare = listed.flat_map(|text| text.split(',')).map(|each| each.trim().trim_start_matches(['*', '.']));
        let bytes = |key: &str| node.number(key).map(|megabytes| megabytes * MB);
        let filter = Self {
            extensions: bare
                .filter(|each| !each.is_empty())
                .map(|each| format!(".{}", composed(each).to_lowercase()))
                .collect(),
            name: node.get("fileNameRegex").and_then(|pattern| path_regex(pattern, problems)),
            path: node.get("pathRegex").and_then(|pattern| path_regex(pattern, problems)),
            min_bytes: bytes("minFileSizeMB"),
            max_bytes: bytes("maxFileSizeMB"),
        };
        if let Some(min) =
            node.get("minFileSizeMB").filter(|_| filter.max_bytes.is_some() && filter.min_bytes > filter.max_bytes)
        {
            problems.error(
                min.span.clone(),
                "`minFileSizeMB` is above `maxFileSizeMB`, so nothing can match",
                "swap them",
            );
        }
        filter
    }

    /// For one that an answer holds, which no check of a config has seen. Null takes every file.
    pub fn read_alone(node: &Node, problems: &mut Problems) -> Self {
        if !matches!(node.kind, Kind::Null) {
            let schema = &format::SHARED["$defs"]["fileFilter"];
            if !node.is_object() {
                problems.error(node.span.clone(), "a filter must be an object", "put its conditions in { }");
            }
            KeyCheck::new(&format::SHARED, &Guards::CONNECTOR).check_filter(node, schema, problems);
        }
        Self::read(node, problems)
    }

    fn is_empty(&self) -> bool {
        self.extensions.is_empty()
            && self.name.is_none()
            && self.path.is_none()
            && self.min_bytes.or(self.max_bytes).is_none()
    }

    /// A file of unknown size fails a filter on size.
    pub fn matches(&self, path: &str, size: Option<u64>) -> bool {
        let path = &*composed(path);
        let name = path.rsplit('/').next().unwrap_or(path);
        // The leftmost match starts at 0 whenever any match does.
        let starts = |regex: &Option<Regex>, text: &str| {
            regex
                .as_ref()
                .is_none_or(|regex| regex.find(text).is_ok_and(|found| found.is_some_and(|found| found.start() == 0)))
        };
        let lower_name = name.to_lowercase();
        (self.extensions.is_empty() || self.extensions.iter().any(|extension| lower_name.ends_with(extension)))
            && self.min_bytes.is_none_or(|min| size.is_some_and(|size| size as f64 >= min))
            && self.max_bytes.is_none_or(|max| size.is_some_and(|size| size as f64 <= max))
            && starts(&self.name, name)
            && starts(&self.path, path)
    }

    pub fn matches_file(&self, file: &Value) -> bool {
        self.matches(file["path"].as_str().unwrap_or_default(), file["size"].as_f64().map(|size| size as u64))
    }
}

/// In NFC, as the paths that it is tried on are.
fn path_regex(node: &Node, problems: &mut Problems) -> Option<Regex> {
    regex(&Node::made(&Value::from(&*composed(node.as_str()?)), &node.span), problems)
}

#[derive(Default)]
pub struct Filter {
    files: FileFilter,
    change_states: Vec<String>,
    project: Vec<Condition>,
    asset: Vec<Condition>,
    file: Vec<Condition>,
    record: Vec<Condition>,
    webhook: Vec<Condition>,
}

impl Filter {
    /// What `applyTo.filter` asks of the project and the asset is the same for each file, so the trigger asks it.
    pub(super) fn of_trigger(trigger: &Node, problems: &mut Problems) -> Self {
        let mut read = |holder: Option<&Node>| Some(Self::read(holder?.get("filter")?, problems));
        let mut filter = read(Some(trigger)).unwrap_or_default();
        if let Some(of_files) = read(trigger.get("applyTo")) {
            filter.project.extend(of_files.project);
            filter.asset.extend(of_files.asset);
        }
        filter
    }

    pub(super) fn read(node: &Node, problems: &mut Problems) -> Self {
        let mut conditions = |owner: &str| -> Vec<Condition> {
            let attributes =
                node.get(owner).and_then(|owner| owner.get("metadataAttributes")).map_or(&[][..], Node::members);
            attributes.iter().flat_map(|attribute| Condition::read(attribute, problems)).collect()
        };
        let (project, asset, file) = (conditions("project"), conditions("asset"), conditions("file"));
        let states = node.get("changeState").map_or(&[][..], Node::one_or_many);
        let change_states = states.iter().filter_map(Node::as_str).map(str::to_owned).collect();
        let [record, webhook] = ["record", "webhook"].map(|key| {
            let fields = node.get(key).map_or(&[][..], Node::members);
            fields.iter().flat_map(|field| Condition::read(field, problems)).collect()
        });
        Self { files: FileFilter::read(node, problems), change_states, project, asset, file, record, webhook }
    }

    /// Reports the keys that a schedule or a webhook has nothing for, and `webhook` on any other trigger.
    pub(super) fn check_applies(
        trigger: &Node,
        resources: &[Resource],
        bound: Option<Resource>,
        problems: &mut Problems,
    ) {
        let is_webhook = resources.contains(&Resource::Webhook);
        let is_from_outside = is_webhook || resources.contains(&Resource::Schedule);
        for member in trigger.get("filter").map_or(&[][..], Node::members) {
            let applies = match member.key.as_str() {
                "webhook" => is_webhook,
                "project" if bound.is_some() => true,
                "asset" if bound == Some(Resource::Asset) => true,
                _ => !is_from_outside,
            };
            if !applies {
                let message = format!("this trigger has nothing for `{:.80}` to test", member.key);
                let help = "remove it; `webhook` is for a webhook, and `project` and `asset` there need `bind`";
                problems.hazard(Severity::Error, member.key_span.clone(), message, help);
            }
        }
        let of_webhook = trigger.get("filter").and_then(|filter| filter.get("webhook"));
        for member in of_webhook.map_or(&[][..], Node::members) {
            const PARTS: [&str; 3] = ["body", "headers", "query"];
            let part = member.key.split('.').next().unwrap_or_default();
            if !PARTS.contains(&part) {
                let message = format!("`{:.80}` is not a part of a webhook", member.key);
                problems.hazard(Severity::Error, member.key_span.clone(), message, one_of(part, PARTS));
            }
        }
    }

    /// Tests a stream's record or a webhook's delivery, which is all that a run has before it is bound.
    pub fn passes_message(&self, record: &Value) -> bool {
        let holds = |key: &str, condition: &Condition| condition.holds(field_at(&record[key], &condition.attribute));
        self.record.iter().all(|condition| holds("record", condition))
            && self.webhook.iter().all(|condition| holds("webhook", condition))
    }

    /// Whether the filter asks anything of files.
    pub fn tests_files(&self) -> bool {
        !(self.files.is_empty() && self.change_states.is_empty() && self.file.is_empty())
    }

    pub(super) fn passes_file(&self, file: &Value, change_of: &dyn Fn(&Value) -> Option<String>) -> bool {
        self.files.matches_file(file)
            && (self.change_states.is_empty()
                || change_of(file).is_some_and(|state| self.change_states.contains(&state)))
            && all_hold(&self.file, file)
    }

    /// Tests the event's file, or on an asset's event asks that one of its files passes.
    /// `change_of` says whether the event `added` or `modified` a file.
    pub fn matches(&self, record: &Value, change_of: &dyn Fn(&Value) -> Option<String>) -> bool {
        let passes = |file: &Value| self.passes_file(file, change_of);
        let files_pass = || match record.get("derivedFile").or(record.get("file")) {
            Some(file) => passes(file),
            None => record["asset"]["files"].as_array().is_some_and(|files| files.iter().any(passes)),
        };
        all_hold(&self.project, &record["project"])
            && all_hold(&self.asset, &record["asset"])
            && self.passes_message(record)
            && (!self.tests_files() || files_pass())
    }
}

fn field_at<'a>(record: &'a Value, path: &str) -> Option<&'a Value> {
    record.get(path).or_else(|| path.split('.').try_fold(record, |row, name| row.get(name)))
}
