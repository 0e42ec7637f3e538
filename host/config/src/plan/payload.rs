//! `fieldMappings` and `payload.fields`: from the record to the object that a step sends.

use std::borrow::Cow;

use serde_json::{Map, Value};
use stepwell_contract::{Failure, Result};

use super::reader::Reader;
use super::reader::source_check::OBJECT_FIELDS;
use super::source_value::Source;
use crate::expr::{Allowance, Mode, Path, Phase, Scope, Segment};
use crate::source::{Node, Spelling, one_of};

/// How many empty places one payload's arrays may be padded with, over all its files.
const MAX_PADDING: usize = 1_000_000;

const MOST_GAPS: usize = 10;
/// Fields that only some files have.
const OPTIONAL_FIELDS: [&str; 4] = ["changeState", "preview", "derivedFrom", "derivedFromId"];

pub(super) struct Payload {
    mappings: Vec<Mapping>,
    /// A target keyed by `${file.x}` is then written for the event's file alone.
    is_about_one_file: bool,
}

struct Mapping {
    source: Source,
    target: Path,
}

impl Mapping {
    fn iterates(&self) -> bool {
        self.source.path().is_some_and(Path::iterates)
    }

    fn has_target_for_each_file(&self) -> bool {
        self.target.variables().any(|variable| variable.path.root() == "file")
    }
}

impl Payload {
    pub fn read(settings: &Node, reader: &mut Reader) -> Self {
        let read = |node: &Node| {
            let source = node.get("source").and_then(|source| Source::read(source, Phase::Request, reader));
            let target = reader.path(node.get("target")?, node.text("target")?.trim(), Phase::Request)?;
            let mapping = Mapping { source: source?, target };
            // Such a target brings each file into scope.
            if let Some(path) = mapping.source.path().filter(|_| !mapping.has_target_for_each_file()) {
                reader.supply.note_use(node.get("source")?, path);
            }
            Some(mapping)
        };
        let written = settings.list("fieldMappings");
        let mut mappings: Vec<Mapping> = written.iter().filter_map(read).collect();

        if let Some(fields) = settings.get("payload").and_then(|payload| payload.get("fields")) {
            if mappings.len() == written.len() {
                warn_of_unmapped(fields, &mappings, reader);
            }
            // Dropped here, so that a field that is not sent cannot fail the step.
            let is_kept = |root: &str| fields.items().iter().any(|field| field.as_str() == Some(root));
            mappings.retain(|mapping| is_kept(mapping.target.key_at(0).unwrap_or(&mapping.target.text)));
        }
        let reads_event_file = |mapping: &Mapping| {
            mapping.has_target_for_each_file() && mapping.source.path().is_some_and(|path| path.root() == "file")
        };
        let is_about_one_file = mappings.iter().any(reads_event_file) && !mappings.iter().any(Mapping::iterates);
        if mappings.iter().any(Mapping::has_target_for_each_file) {
            reader.mentions.insert("files".to_owned());
        }
        Self { mappings, is_about_one_file }
    }

    pub fn build(&self, scope: Scope) -> Result<Value> {
        let mut allowance = Allowance::default();
        let mut tree = Tree { root: Value::Null, padding: 0, allowance: &mut allowance };
        for mapping in &self.mappings {
            for scope in self.scopes(mapping, scope) {
                self.write(mapping, scope, &mut tree)?;
            }
        }
        Ok(if tree.root.is_null() { Map::new().into() } else { tree.root })
    }

    /// A warning for each mapping that gives nothing where a value seems to be expected.
    pub fn gaps(&self, scope: Scope) -> Vec<String> {
        let gap = |mapping: &Mapping| {
            let path = mapping.source.path()?;
            let mut last = None;
            for scope in self.scopes(mapping, scope) {
                for (value, scope) in mapping.source.items(scope).ok()? {
                    if value.is_some() {
                        return None;
                    }
                    last = Some(scope);
                }
            }
            let cause = unexpected_absence(path, last?)?;
            Some(format!("`{:.100}` is left out, as `{:.100}` gave nothing: {cause}", mapping.target.text, path.text))
        };
        self.mappings.iter().filter_map(gap).take(MOST_GAPS).collect()
    }

    /// One for each file, if the mapping is written for each.
    fn scopes<'a>(&self, mapping: &Mapping, scope: Scope<'a>) -> Vec<Scope<'a>> {
        let for_each_file = mapping.has_target_for_each_file() && !mapping.iterates();
        let files = scope.record["asset"]["files"].as_array();
        match files.filter(|_| !(self.is_about_one_file && scope.root("file").is_some())) {
            Some(files) if for_each_file => files.iter().map(|file| scope.with_file(file)).collect(),
            None if for_each_file && scope.root("file").is_none() => Vec::new(),
            _ => vec![scope],
        }
    }

    fn write<'a>(&self, mapping: &'a Mapping, scope: Scope<'a>, tree: &mut Tree) -> Result<()> {
        let items = mapping.source.items(scope)?;
        let target = &mapping.target;
        if mapping.iterates() && !target.iterates() && target.variables().next().is_none() {
            let values: Vec<Value> = items.into_iter().filter_map(|(value, _)| value).map(Cow::into_owned).collect();
            return if values.is_empty() { Ok(()) } else { tree.set(target, scope, None, values.into()) };
        }
        for (position, (value, scope)) in items.into_iter().enumerate() {
            if let Some(value) = value {
                tree.set(target, scope, mapping.iterates().then_some(position), value.into_owned())?;
            }
        }
        Ok(())
    }
}

/// Why a path gave nothing, unless it names something that records may well lack.
fn unexpected_absence(path: &Path, scope: Scope) -> Option<String> {
    // A mapping that triggers share may be meant for another one's resource.
    let root = scope.root(path.root())?;
    if scope.value(path).ok()?.is_some_and(|location| !location.is_null()) {
        return Some("it holds no coordinates".to_owned());
    }
    match (path.root(), path.key_at(1), path.key_at(2)) {
        (_, Some("metadataAttributes"), Some(name)) => {
            let written = Spelling::of(name);
            let mut present = root["metadataAttributes"].as_object()?.keys();
            let meant = present.find(|other| *other != name && Spelling::of(other) == written)?;
            Some(format!("there is no `{name:.100}`; did you mean `{meant:.100}`?"))
        }
        ("record", Some(field), _) if root.get(field).is_some() => None,
        ("$temp" | "parameters" | "record", ..) => Some(scope.why_absent(path)),
        _ => {
            let mut keys = (1..path.segments.len()).filter_map(|position| path.key_at(position));
            let is_optional = keys.any(|key| OBJECT_FIELDS.contains(&key) || OPTIONAL_FIELDS.contains(&key));
            (!is_optional).then(|| scope.why_absent(path))
        }
    }
}

fn warn_of_unmapped(fields: &Node, mappings: &[Mapping], reader: &mut Reader) {
    let mapped: std::collections::BTreeSet<&str> =
        mappings.iter().filter_map(|mapping| mapping.target.key_at(0)).collect();
    for (node, field) in fields.items().iter().filter_map(|node| Some((node, node.as_str()?))) {
        if !mapped.contains(field) {
            let help = if mapped.is_empty() {
                "add it to `fieldMappings`".into()
            } else {
                one_of(field, mapped.iter().copied().take(100))
            };
            reader.problems.warning(
                node.span.clone(),
                format!("no mapping writes the top-level field `{field:.80}`"),
                help,
            );
        }
    }
}

/// A JSON value that grows the objects and arrays that its targets pass through.
pub(super) struct Tree<'a> {
    pub root: Value,
    pub padding: usize,
    pub allowance: &'a mut Allowance,
}

impl Tree<'_> {
    /// `position` fills the target's `[*]`. Without it, the value goes to every item that is there.
    pub fn set(&mut self, target: &Path, scope: Scope, position: Option<usize>, value: Value) -> Result<()> {
        let mut place = Place { target, scope, position, padding: &mut self.padding, allowance: self.allowance };
        place.set(&mut self.root, &target.segments, value)
    }
}

struct Place<'a> {
    target: &'a Path,
    scope: Scope<'a>,
    position: Option<usize>,
    padding: &'a mut usize,
    allowance: &'a mut Allowance,
}

impl Place<'_> {
    fn set(&mut self, holder: &mut Value, segments: &[Segment], value: Value) -> Result<()> {
        let Some((segment, rest)) = segments.split_first() else {
            self.allowance.spend_on("", &value)?;
            match (holder, value) {
                // So that `properties.title` and a whole `properties` can both be mapped.
                (Value::Object(earlier), Value::Object(later)) => earlier.extend(later),
                (holder, value) => *holder = value,
            }
            return Ok(());
        };
        let child = match (segment, self.position) {
            (Segment::Key(key), _) => self.member(holder, key.clone())?,
            (Segment::Computed(key), _) => self.member(holder, key.render(self.scope, Mode::Text)?)?,
            (&Segment::Index(index), _) | (Segment::Each, Some(index)) => self.item(holder, index)?,
            (Segment::Each, None) => {
                let mut items = holder.as_array_mut().into_iter().flatten();
                return items.try_for_each(|item| self.set(item, rest, value.clone()));
            }
        };
        self.set(child, rest, value)
    }

    fn member<'v>(&mut self, holder: &'v mut Value, key: String) -> Result<&'v mut Value> {
        self.allowance.spend(key.len())?;
        if holder.is_null() {
            *holder = Map::new().into();
        }
        Ok(holder.as_object_mut().ok_or_else(|| self.conflict("an object"))?.entry(key).or_insert(Value::Null))
    }

    fn item<'v>(&mut self, holder: &'v mut Value, index: usize) -> Result<&'v mut Value> {
        if holder.is_null() {
            *holder = Value::Array(Vec::new());
        }
        let items = holder.as_array_mut().ok_or_else(|| self.conflict("a list"))?;
        *self.padding += index.saturating_sub(items.len());
        if *self.padding > MAX_PADDING {
            let message = format!(
                "the target `{}` pads lists with over {MAX_PADDING} nulls; use a lower index",
                self.target.text
            );
            return Err(Failure::invalid_config("PayloadTooSparse", message));
        }
        items.resize(items.len().max(index + 1), Value::Null);
        Ok(&mut items[index])
    }

    fn conflict(&self, wanted: &str) -> Failure {
        let target = &self.target.text;
        let message = format!(
            "the target `{target}` needs {wanted} where an earlier mapping wrote something else; change one of the two"
        );
        Failure::invalid_config("TargetConflict", message)
    }
}
