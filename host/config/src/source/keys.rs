//! Finds the keys that a schema does not list, and tells those that may be ignored from those that may not.

use serde_json::Value;

use super::guards::{Guards, Spelling};
use super::structure::{branches, member_schema};
use super::{Kind, Member, Node, Problems, Severity, nearest, one_of};

/// Past this many problems no more are shown, so none needs a suggestion.
const MOST_SUGGESTIONS: usize = 1000;
/// What other tools call `apiBase`.
const NAMES_FOR_API_BASE: [&str; 6] = ["url", "baseUrl", "apiUrl", "endpoint", "host", "uri"];

/// Warns of each key that `schema`, a part of `root`, does not list. An object with no listed keys takes any.
pub fn warn_of_unknown_keys(node: &Node, schema: &Value, root: &Value, problems: &mut Problems) {
    KeyCheck::new(root, &Guards::NONE).check(node, schema, problems);
}

pub(crate) struct KeyCheck<'a> {
    /// What the schemas' `$ref` point into.
    pub root: &'a Value,
    pub guards: &'a Guards,
    /// Whether a key that the schema lists for this object would have an effect there.
    pub is_of_use: &'a dyn Fn(&Node, &str) -> bool,
}

/// What an object is a part of.
#[derive(Clone, Copy)]
enum Within {
    Plain,
    Guarding,
    Conditions(&'static str),
    Closed(&'static str),
}

impl<'a> KeyCheck<'a> {
    pub fn new(root: &'a Value, guards: &'a Guards) -> Self {
        Self { root, guards, is_of_use: &|_, _| true }
    }

    pub fn check(&self, node: &Node, schema: &Value, problems: &mut Problems) {
        self.walk(node, schema, Within::Plain, problems);
    }

    /// For a node that is a `filter` by itself.
    pub fn check_filter(&self, node: &Node, schema: &Value, problems: &mut Problems) {
        self.walk(node, schema, Within::Conditions("filter"), problems);
    }

    /// For the value of `key`, if that is a closed object. Its schema is the root's definition of the same name.
    pub fn check_block(&self, node: &Node, key: &str, problems: &mut Problems) {
        if let within @ Within::Closed(_) = self.enter(key, Within::Plain) {
            self.walk(node, &self.root["$defs"][key], within, problems);
        }
    }

    fn walk(&self, node: &Node, schema: &Value, within: Within, problems: &mut Problems) {
        if node.items().is_empty() && node.members().is_empty() {
            return;
        }
        let branches = branches(schema, self.root);
        if let Some(item_schema) = branches.iter().find_map(|branch| branch.get("items")) {
            node.items().iter().for_each(|item| self.walk(item, item_schema, within, problems));
        }
        let listed = branches.iter().filter_map(|branch| branch["properties"].as_object()).flatten();
        let mut known: Vec<&str> = listed.map(|(key, _)| key.as_str()).collect();
        let mut unknown = Vec::new();
        for member in node.members() {
            match member_schema(&branches, &member.key) {
                Some(schema) if known.contains(&member.key.as_str()) => {
                    self.walk(&member.value, schema, self.enter(&member.key, within), problems);
                }
                Some(schema) => self.walk(&member.value, schema, within, problems),
                None => unknown.push(member),
            }
        }
        if known.is_empty() || unknown.is_empty() {
            return;
        }
        if let Within::Conditions(holder) = within {
            return unknown.into_iter().for_each(|member| refuse_condition(member, holder, &known, problems));
        }
        let holder = if let Within::Closed(holder) = within { format!(" in `{holder}`") } else { String::new() };
        if !holder.is_empty() || branches.iter().any(|branch| branch["x-closed"] == true) {
            for member in unknown {
                let message = format!("unknown key `{:.80}`{holder}", member.key);
                let help = one_of(&member.key, known.iter().copied());
                problems.hazard(Severity::Error, member.key_span.clone(), message, help);
            }
            return;
        }
        known.retain(|key| (self.is_of_use)(node, key));
        let names = self.names(&known, within);
        for member in unknown {
            match guard_meant_by(member, &names) {
                Some(guard) => refuse_slip(member, guard, problems),
                None => warn(member, &known, problems),
            }
        }
    }

    fn enter(&self, key: &str, within: Within) -> Within {
        match (within, self.guards.conditions.iter().find(|name| **name == key)) {
            (_, Some(name)) => Within::Conditions(name),
            (Within::Plain, None) if let Some(name) = self.guards.closed.iter().find(|name| **name == key) => {
                Within::Closed(name)
            }
            (Within::Plain, None) if self.guards.objects.contains(&key) => Within::Guarding,
            _ => within,
        }
    }

    /// All that an unknown key could be a slip for. Those that the object takes come first.
    fn names<'k>(&self, known: &[&'k str], within: Within) -> Vec<Name<'k>> {
        let mut names = Vec::new();
        for &key in known {
            let is_guard = self.guards.has(key) || matches!(within, Within::Guarding) && key != "description";
            names.push(Name { key, spelling: Spelling::of(key), is_guard, belongs: None });
        }
        for &(key, place) in self.guards.anywhere.iter().filter(|(key, _)| !known.contains(key)) {
            names.push(Name { key, spelling: Spelling::of(key), is_guard: true, belongs: Some(place) });
        }
        names
    }
}

struct Name<'a> {
    key: &'a str,
    spelling: Spelling,
    is_guard: bool,
    /// Where it belongs, if that is not here.
    belongs: Option<&'static str>,
}

fn guard_meant_by<'n, 'k>(member: &Member, names: &'n [Name<'k>]) -> Option<&'n Name<'k>> {
    // In the wrong place, it asks for no more than happens anyway.
    if member.key == "enabled" && matches!(member.value.kind, Kind::Bool(true)) {
        return None;
    }
    let written = Spelling::of(&member.key);
    let guards = names.iter().filter(|name| name.is_guard);
    let (distance, guard) = guards
        .filter_map(|guard| Some((written.distance_from(&guard.spelling)?, guard)))
        .min_by_key(|(distance, _)| *distance)?;
    let is_nearer = |name: &Name| written.typos_from(&name.spelling).is_some_and(|typos| typos < distance);
    (!names.iter().any(is_nearer)).then_some(guard)
}

fn refuse_slip(member: &Member, guard: &Name, problems: &mut Problems) {
    let (written, meant) = (&member.key, guard.key);
    let message = match written == meant {
        true => format!("`{meant}` has no effect here, so what it guards is left open"),
        false => {
            format!("unknown key `{written:.80}` does not do the work of `{meant}`, so what it guards is left open")
        }
    };
    let help = match guard.belongs {
        None => format!("did you mean `{meant}`?"),
        Some(place) => format!("`{meant}` belongs {place}"),
    };
    problems.hazard(Severity::Error, member.key_span.clone(), message, help);
}

fn refuse_condition(member: &Member, holder: &str, known: &[&str], problems: &mut Problems) {
    let key = &member.key;
    let help = match known {
        _ if problems.count(Severity::Error) > MOST_SUGGESTIONS => "remove it".to_owned(),
        [only @ "metadataAttributes"] if !member.value.is_object() || nearest(key, [*only]).is_none() => {
            format!("to test an attribute, write \"{only}\": {{ \"{key:.80}\": ... }}")
        }
        _ => one_of(key, known.iter().copied()),
    };
    let message = format!("unknown key `{key:.80}` in `{holder}` tests nothing, so more would pass than is meant");
    problems.hazard(Severity::Error, member.key_span.clone(), message, help);
}

fn warn(member: &Member, known: &[&str], problems: &mut Problems) {
    let key = member.key.as_str();
    let meant = if problems.count(Severity::Warning) > MOST_SUGGESTIONS {
        None
    } else if known.contains(&"apiBase") && NAMES_FOR_API_BASE.iter().any(|name| name.eq_ignore_ascii_case(key)) {
        Some("apiBase")
    } else {
        nearest(key, known.iter().copied())
    };
    let help = match meant {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => "remove it, or move it to where it belongs".to_owned(),
    };
    problems.warning(member.key_span.clone(), format!("unknown key `{key:.80}` is ignored"), help);
}
