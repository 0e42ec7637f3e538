//! Which files and which metadata a trigger or an output entry matches.

use std::cmp::Ordering;

use fancy_regex::{Regex, RegexBuilder};
use serde_json::Value;
use stepwell_contract::composed;

use crate::expr::{compare_numbers, parse_number, text_of};
use crate::format;
use crate::source::{Guards, KeyCheck, Kind, Member, Node, Problems, Severity, one_of};

const MB: f64 = 1024.0 * 1024.0;
const MAX_REGEX_CHARS: usize = 512;
const OPERATORS: [&str; 10] = ["$eq", "$ne", "$in", "$contains", "$gt", "$gte", "$lt", "$lte", "$exists", "$regex"];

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

/// SDMA's patterns are Python's, so look-around must work; a backtracking limit bounds its cost.
fn regex(node: &Node, problems: &mut Problems) -> Option<Regex> {
    let pattern = node.as_str()?;
    const SIMPLIFY: &str = "simplify it, or use several triggers";
    let build = || RegexBuilder::new(pattern).backtrack_limit(100_000).delegate_size_limit(2 << 20).build();
    let (cause, help) = match (pattern.chars().count() <= MAX_REGEX_CHARS).then(build) {
        Some(Ok(regex)) => return Some(regex),
        None => (format!("it is longer than {MAX_REGEX_CHARS} characters"), SIMPLIFY),
        // The library says no more of a pattern that has passed the limit on size.
        Some(Err(error)) if error.to_string().contains("building NFA") => {
            ("it is larger than 2 MiB once compiled".into(), SIMPLIFY)
        }
        Some(Err(error)) if pattern.starts_with('*') => (error.to_string(), "this is no glob: write `.*` for any text"),
        Some(Err(error)) => (error.to_string(), "in JSON, write a backslash as \\\\"),
    };
    problems.error(node.span.clone(), format!("this regular expression is not valid: {cause}"), help);
    None
}

#[derive(Default)]
pub struct Filter {
    files: FileFilter,
    change_states: Vec<String>,
    project: Vec<Condition>,
    asset: Vec<Condition>,
    file: Vec<Condition>,
    record: Vec<Condition>,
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
        let fields = node.get("record").map_or(&[][..], Node::members);
        let record = fields.iter().flat_map(|field| Condition::read(field, problems)).collect();
        Self { files: FileFilter::read(node, problems), change_states, project, asset, file, record }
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
            && self.record.iter().all(|condition| condition.holds(field_at(&record["record"], &condition.attribute)))
            && (!self.tests_files() || files_pass())
    }
}

fn all_hold(conditions: &[Condition], owner: &Value) -> bool {
    conditions.iter().all(|condition| condition.holds(owner["metadataAttributes"].get(&condition.attribute)))
}

fn field_at<'a>(record: &'a Value, path: &str) -> Option<&'a Value> {
    record.get(path).or_else(|| path.split('.').try_fold(record, |row, name| row.get(name)))
}

struct Condition {
    attribute: String,
    test: Test,
}

enum Test {
    OneOf(Vec<Value>),
    Not(Value),
    Contains(Vec<Value>),
    Compare(Value, fn(Ordering) -> bool),
    Exists(bool),
    Matches(Regex),
}

impl Condition {
    fn read(attribute: &Member, problems: &mut Problems) -> Vec<Self> {
        let tests = match &attribute.value.kind {
            Kind::Object(operators) if operators.is_empty() => {
                let message = format!("the condition on `{:.80}` is empty, so everything passes it", attribute.key);
                let help = "give it a value, or an operator such as `$exists`";
                problems.hazard(Severity::Error, attribute.value.span.clone(), message, help);
                Vec::new()
            }
            Kind::Object(operators) => operators.iter().filter_map(|operator| Test::read(operator, problems)).collect(),
            _ => vec![Test::OneOf(vec![attribute.value.to_value()])],
        };
        tests.into_iter().map(|test| Self { attribute: attribute.key.clone(), test }).collect()
    }

    fn holds(&self, value: Option<&Value>) -> bool {
        let is_among =
            |value: &Value, wanted: &[Value]| wanted.iter().any(|each| order(value, each) == Some(Ordering::Equal));
        match (&self.test, value.filter(|value| !value.is_null())) {
            (Test::Exists(wanted), value) => value.is_some() == *wanted,
            (Test::Not(other), value) => value.is_none_or(|value| order(value, other) != Some(Ordering::Equal)),
            (_, None) => false,
            (Test::OneOf(wanted), Some(value)) => is_among(value, wanted),
            (Test::Contains(wanted), Some(value)) => {
                value.as_array().into_iter().flatten().any(|item| is_among(item, wanted))
            }
            (Test::Compare(bound, accepts), Some(value)) => order(value, bound).is_some_and(accepts),
            (Test::Matches(regex), Some(value)) => regex.is_match(&*text_of(value)).unwrap_or(false),
        }
    }
}

impl Test {
    fn read(operator: &Member, problems: &mut Problems) -> Option<Self> {
        let operand = &operator.value;
        let values = || operand.one_or_many().iter().map(Node::to_value).collect();
        let is_ordered = matches!(operand.kind, Kind::Number(_) | Kind::String(_));
        let wanted = match (operator.key.as_str(), &operand.kind) {
            ("$eq", _) => return Some(Self::OneOf(vec![operand.to_value()])),
            ("$ne", _) => return Some(Self::Not(operand.to_value())),
            ("$in", Kind::Array(_)) => return Some(Self::OneOf(values())),
            ("$contains", _) => return Some(Self::Contains(values())),
            ("$gt", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_gt)),
            ("$gte", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_ge)),
            ("$lt", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_lt)),
            ("$lte", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_le)),
            ("$exists", Kind::Bool(wanted)) => return Some(Self::Exists(*wanted)),
            ("$regex", Kind::String(_)) => return regex(operand, problems).map(Self::Matches),
            ("$in", _) => "a list",
            ("$exists", _) => "true or false",
            ("$regex", _) => "text",
            ("$gt" | "$gte" | "$lt" | "$lte", _) => "a number or text",
            // An error and no warning: ignoring it would widen the filter.
            (unknown, _) => {
                problems.error(
                    operator.key_span.clone(),
                    format!("`{unknown:.40}` is not an operator"),
                    one_of(unknown, OPERATORS),
                );
                return None;
            }
        };
        problems.error(
            operand.span.clone(),
            format!("`{}` has the wrong kind of value", operator.key),
            format!("give it {wanted}"),
        );
        None
    }
}

/// Attributes are text unless a suffix typed them, so the filter's own type decides how to compare.
fn order(value: &Value, operand: &Value) -> Option<Ordering> {
    let number = |value: &Value| value.as_number().cloned().or_else(|| parse_number(value.as_str()?));
    match (value, operand) {
        (Value::Number(_), _) | (_, Value::Number(_)) => Some(compare_numbers(&number(value)?, &number(operand)?)),
        (Value::String(a), Value::String(b)) => match (a.parse::<jiff::Timestamp>(), b.parse::<jiff::Timestamp>()) {
            (Ok(a), Ok(b)) => Some(a.cmp(&b)),
            _ => Some(a.cmp(b)),
        },
        (Value::Bool(_), _) | (_, Value::Bool(_)) => {
            text_of(value).eq_ignore_ascii_case(&text_of(operand)).then_some(Ordering::Equal)
        }
        _ => (value == operand).then_some(Ordering::Equal),
    }
}
