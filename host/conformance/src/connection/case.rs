//! One run of a source or a sink to make.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde_json::{Map, Value, json};
use stepwell_config::source::{Node, Problems, one_of};
use stepwell_config::streams::{Column, ConnectionSpec, Properties, Schema, StreamSpec, TypeKind, UNBOUNDED};
use stepwell_config::{Catalog, Feature, Role, StepType};
use stepwell_engine::Attachment;

use crate::answer::Answer;
use crate::case::expects_failure;

/// A connection's offsets seldom start at 0.
pub(crate) const FIRST_OFFSET: u64 = 100;
const SAMPLE_RECORDS: u64 = 6;
const USUAL_POLLS: usize = 10;

#[derive(Clone, Copy)]
pub(crate) enum Question {
    Check,
    Discover,
    Forget,
}

/// What requests mean to a sink's far side, as patterns.
#[derive(Clone, Default)]
pub(crate) struct Meanings {
    pub commit: Option<String>,
    pub abort: Option<String>,
    pub replaces: Option<String>,
}

#[derive(Clone)]
pub(crate) struct ConnectionCase {
    pub name: String,
    /// `FILE:LINE`.
    pub place: String,
    /// The harness has made it, so it expects nothing and whatever it asks for is answered.
    pub is_example: bool,
    pub attachments: Vec<Attachment>,
    /// Of each attachment.
    pub streams: Vec<StreamSpec>,
    pub secrets: Map<String, Value>,
    pub answers: Vec<Answer>,
    /// Without it, a source is also stopped once it asks for more than the answers have.
    pub polls: Option<usize>,
    /// What a sink is given.
    pub records: Vec<Value>,
    pub batch_size: usize,
    pub question: Option<Question>,
    pub meanings: Meanings,
    pub expect: Value,
}

fn id_of(mapping: usize) -> String {
    format!("00000000-0000-4000-8000-{:012}", mapping + 1)
}

fn sample_stream() -> StreamSpec {
    let columns = vec![
        Column::new("id", TypeKind::Integer(64).required()),
        Column::new("message", TypeKind::Text(UNBOUNDED).nullable()),
        Column::new("time", TypeKind::Timestamp { digits: 3, is_instant: false }.nullable()),
    ];
    StreamSpec { schema: Schema { columns, ..Schema::default() }, ..StreamSpec::default() }
}

/// `mapping`'s keys take the place of `case`'s.
fn read_stream(case: &Node, mapping: &Node, problems: &mut Problems) -> Option<StreamSpec> {
    let given = |key: &str| mapping.get(key).or(case.get(key));
    let field = |(name, data_type): (&str, String)| {
        let kind = if data_type.to_ascii_uppercase().contains(" METADATA") { "metadata" } else { "physical" };
        json!({ "kind": kind, "name": name, "type": data_type })
    };
    let fields: Value = match given("fields") {
        Some(own) => own
            .members()
            .iter()
            .map(|each| field((&each.key, each.value.as_str().unwrap_or_default().into())))
            .collect(),
        None => {
            sample_stream().schema.columns.iter().map(|each| field((&each.name, each.data_type.to_string()))).collect()
        }
    };
    let key = given("primaryKey").map_or(json!([]), Node::to_value);
    let mut spec = json!({ "schema_v2": { "fields": fields, "constraints": { "primary_key": key } } });
    if let Some(flag) = given("isChangeStream") {
        spec["type"] = if flag.to_value() == true { "CHANGE" } else { "APPEND" }.into();
    }
    let place = given("fields").or(given("primaryKey")).unwrap_or(case);
    StreamSpec::read(&Node::made(&spec, &place.span), problems)
}

/// `own` are those of the plugin under test. A source and a sink may share a name, and only a sink is given `records`.
fn find_connector<'a>(
    node: &Node,
    own: &'a [Arc<StepType>],
    catalog: &'a Catalog,
) -> Result<&'a Arc<StepType>, String> {
    let role = if node.get("records").is_some() { Role::Sink } else { Role::Source };
    let own = own.iter().filter(|each| each.role != Role::Step);
    let all =
        || own.clone().chain(catalog.connectors().filter(move |each| each.role == role)).chain(catalog.connectors());
    match (node.text("type"), own.clone().collect::<Vec<_>>().as_slice()) {
        (None, [only]) => Ok(only),
        (None, several @ [_, ..]) => {
            Err(format!("give `type`; {}", one_of("", several.iter().map(|each| each.name.as_str()))))
        }
        (name, _) => all().find(|each| Some(each.name.as_str()) == name).ok_or_else(|| {
            let names: BTreeSet<&str> = all().map(|each| each.name.as_str()).collect();
            format!("give `type`; {}", one_of(name.unwrap_or_default(), names.iter().copied()))
        }),
    }
}

/// Refuses a case that would pass with a part of it unread, or with nothing done.
fn check_fit(node: &Node, connector: &StepType, problems: &mut Problems) {
    let (name, role, call) = (&connector.name, connector.role.name(), node.text("call"));
    let expected = |key: &str| node.get("expect")?.member(key);
    let (keys, expectations) = match connector.role {
        Role::Sink => (&["polls"][..], &["records", "lag", "mappings"][..]),
        _ => (&["records", "batchSize", "farSide"][..], &[][..]),
    };
    let foreign =
        keys.iter().filter_map(|key| node.member(key)).chain(expectations.iter().filter_map(|key| expected(key)));
    for member in foreign {
        let fix = match (member.key.as_str(), connector.role) {
            ("records", Role::Sink) => "put what it is given in the case's `records`, and expect its `requests`",
            ("records", _) => "put the records that it must give under `expect`",
            _ => "remove it",
        };
        problems.error(
            member.key_span.clone(),
            format!("`{name}` is a {role}, so `{}` has no meaning here", member.key),
            fix,
        );
    }
    for (key, needed) in [("problems", "check"), ("resources", "discover")] {
        if let Some(member) = expected(key).filter(|_| call != Some(needed)) {
            let fix = format!("add `call: {needed}` to the case");
            problems.error(member.key_span.clone(), format!("only `{needed}` gives `{key}`"), fix);
        }
    }
    // One that expects a failure may be about the properties alone.
    if call.is_some() || node.get("expect").is_some_and(|expect| expects_failure(&expect.to_value())) {
        return;
    }
    if connector.receives {
        let cause = format!("`{name}` receives requests and is never polled, so this case would try nothing");
        problems.error(node.span.clone(), cause, "remove the case; the rules send it requests of their own");
    } else if connector.role == Role::Sink && node.get("records").is_none() {
        problems.error(node.span.clone(), "this case gives the sink nothing to do", "add `records`, or a `call`");
    }
}

impl ConnectionCase {
    pub fn connector(&self) -> &Arc<StepType> {
        &self.attachments[0].connector
    }

    pub fn most_polls(&self) -> usize {
        self.polls.unwrap_or(USUAL_POLLS)
    }

    pub fn end_offset(&self) -> u64 {
        FIRST_OFFSET + self.records.len() as u64
    }

    fn new(name: String, attachments: Vec<Attachment>, streams: Vec<StreamSpec>) -> Self {
        Self {
            name,
            place: String::new(),
            is_example: false,
            attachments,
            streams,
            secrets: Map::new(),
            answers: Vec::new(),
            polls: None,
            records: Vec::new(),
            batch_size: 2,
            question: None,
            meanings: Meanings::default(),
            expect: json!({}),
        }
    }

    /// On a sample stream, each of whose records has a text that no other has.
    pub fn of_example(name: String, connector: &Arc<StepType>, properties: Properties) -> Self {
        let stream = sample_stream();
        let attachment = Attachment {
            connector: connector.clone(),
            name: "sample".into(),
            id: id_of(0),
            stream: "sample".into(),
            properties,
            columns: Some(stream.schema.columns.clone()),
            is_change_stream: false,
            primary_key: Vec::new(),
        };
        let record =
            |offset| json!({ "id": offset, "message": format!("sample{offset}"), "time": "2026-01-01 12:00:00" });
        Self {
            is_example: true,
            polls: Some(2),
            records: (FIRST_OFFSET..FIRST_OFFSET + SAMPLE_RECORDS).map(record).collect(),
            ..Self::new(name, vec![attachment], vec![stream])
        }
    }

    /// The same example, for a source that fills only change streams.
    pub fn on_change_stream(mut self) -> Self {
        let key = vec!["id".to_owned()];
        (self.attachments[0].is_change_stream, self.attachments[0].primary_key) = (true, key.clone());
        (self.streams[0].is_change, self.streams[0].key) = (true, key);
        self
    }

    /// For a node that fits the schema. The caller adds what the cases of steps have too.
    pub fn read(node: &Node, own: &[Arc<StepType>], catalog: &Catalog, problems: &mut Problems) -> Option<Self> {
        let found = find_connector(node, own, catalog);
        let place = node.get("type").unwrap_or(node).span.clone();
        let connector = found.map_err(|fix| problems.error(place, "this case names no source or sink", fix)).ok()?;
        check_fit(node, connector, problems);
        let mappings =
            if node.list("mappings").is_empty() { std::slice::from_ref(node) } else { node.list("mappings") };
        if mappings.len() > 1 && !connector.has(Feature::SharedInstance) {
            problems.error(
                node.span.clone(),
                "only a `shared-instance` serves several streams",
                "write a case for each",
            );
        }
        let stream_name = |index: usize| if index == 0 { "sample".to_owned() } else { format!("sample{}", index + 1) };
        let mapped = |(index, mapping): (usize, &Node)| {
            let specifier = mapping.get("properties").map_or(json!({}), Node::to_value);
            json!({ "stream_name": stream_name(index), "external_resource_specifier": specifier })
        };
        let spec = json!({
            "connector": connector.name,
            "type": connector.role.name(),
            "properties": node.get("properties")?.to_value(),
            "stream_mappings": mappings.iter().enumerate().map(mapped).collect::<Value>(),
        });
        let spec = ConnectionSpec::read(&Node::made(&spec, &node.get("properties")?.span), catalog, problems)?;
        let streams: Vec<StreamSpec> =
            mappings.iter().map(|each| read_stream(node, each, problems)).collect::<Option<_>>()?;
        let attach = |(index, (mapping, stream))| Attachment {
            id: id_of(index),
            ..Attachment::new("sample", &spec, mapping, Some(stream))
        };
        let attachments = spec.mappings.iter().zip(&streams).enumerate().map(attach).collect();

        let question = match node.text("call") {
            None => None,
            Some("check") => Some((Question::Check, Feature::Check)),
            Some("discover") => Some((Question::Discover, Feature::Discover)),
            Some(_) => Some((Question::Forget, Feature::Forget)),
        };
        if let Some((_, feature)) = question.filter(|(_, feature)| !connector.has(*feature)) {
            let cause =
                format!("`{}` does not list the feature `{}`, so that is never called", connector.name, feature.name());
            problems.error(node.get("call")?.span.clone(), cause, "add it to its features");
        }
        let meaning = |key: &str| Some(node.get("farSide")?.text(key)?.to_owned());
        Some(Self {
            polls: node.number("polls").map(|count| count as usize),
            records: node.list("records").iter().map(Node::to_value).collect(),
            batch_size: node.number("batchSize").map_or(2, |size| size as usize),
            question: question.map(|(question, _)| question),
            meanings: Meanings { commit: meaning("commit"), abort: meaning("abort"), replaces: meaning("replaces") },
            ..Self::new(node.text("name")?.to_owned(), attachments, streams)
        })
    }
}
