//! Has a source discover what it could read, and writes the documents that would read it.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use regex_lite::Regex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stepwell_config::Feature;
use stepwell_config::source::{Node, Problems, Severity, one_of};
use stepwell_config::streams::{ConnectionSpec, Properties, is_kafka};
use stepwell_contract::FailureKind;
use stepwell_engine::{Attachment, Discovered, Opening};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};

use crate::kafka_connector;
use crate::log::StreamLog;

const MAX_MAPPINGS: usize = 256;
const MAX_NAME_CHARACTERS: usize = 200;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ScanRequest {
    /// Of the connection to write.
    name: String,
    /// A source that has the feature `discover`.
    connector: String,
    #[serde(default)]
    #[schema(value_type = std::collections::HashMap<String, String>)]
    properties: Properties,
    /// For keys of the specifier, a regular expression that must match all of the value.
    #[serde(default)]
    include_patterns: BTreeMap<String, String>,
    /// A resource is left out if any of these matches.
    #[serde(default)]
    exclude_patterns: BTreeMap<String, String>,
    /// With `{KEY}` for a value of the specifier. The default is all its values, with `__` between them.
    stream_name_template: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Scanned {
    /// A stream for each resource, and then the connection. None is saved.
    #[schema(value_type = Vec<Object>)]
    documents: Vec<Value>,
}

fn compiled(patterns: &BTreeMap<String, String>) -> Result<Vec<(&String, Regex)>> {
    let mut all = Vec::new();
    for (key, pattern) in patterns {
        let invalid = |error| Error::invalid(format!("the pattern for `{key:.80}` is not valid: {error}; correct it"));
        Regex::new(pattern).map_err(invalid)?;
        all.push((key, Regex::new(&format!("^(?:{pattern})$")).map_err(invalid)?));
    }
    Ok(all)
}

fn matches(resource: &Discovered, (key, pattern): &(&String, Regex)) -> bool {
    resource.specifier.get(*key).is_some_and(|value| pattern.is_match(value))
}

impl ScanRequest {
    fn select(&self, mut found: Vec<Discovered>) -> Result<Vec<Discovered>> {
        let (included, excluded) = (compiled(&self.include_patterns)?, compiled(&self.exclude_patterns)?);
        let known: BTreeSet<&str> = found.iter().flat_map(|each| each.specifier.keys()).map(String::as_str).collect();
        let mut keys = included.iter().chain(&excluded).map(|(key, _)| key);
        if let Some(key) = keys.find(|key| !found.is_empty() && !known.contains(key.as_str())) {
            let fix = one_of(key, known.iter().copied());
            return Err(Error::invalid(format!("nothing that was found has a `{key:.80}`; {fix}")));
        }
        found.retain(|each| {
            included.iter().all(|rule| matches(each, rule)) && !excluded.iter().any(|rule| matches(each, rule))
        });
        match found.len() {
            0 => Err(Error::invalid("the source has found nothing to read; check the properties and the patterns")),
            1..=MAX_MAPPINGS => Ok(found),
            count => Err(Error::invalid(format!(
                "the source has found {count} resources, and a connection may have {MAX_MAPPINGS}; narrow them with patterns"
            ))),
        }
    }

    fn stream_name(&self, resource: &Discovered, taken: &mut HashSet<String>) -> String {
        let values: Vec<&str> =
            resource.specifier.values().map(String::as_str).filter(|text| !text.is_empty()).collect();
        let written = match &self.stream_name_template {
            Some(template) => {
                let fill = |name: String, (key, value): (&String, &String)| name.replace(&format!("{{{key}}}"), value);
                resource.specifier.iter().fold(template.clone(), fill)
            }
            None if values.is_empty() => self.name.clone(),
            None => values.join("__"),
        };
        let plain = |each: char| if each.is_ascii_alphanumeric() || each == '-' { each } else { '_' };
        let mut base: String = written.chars().take(MAX_NAME_CHARACTERS).map(plain).collect();
        if !base.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_') {
            base.insert(0, '_');
        }
        let mut names = std::iter::once(base.clone()).chain((2..).map(|number| format!("{base}_{number}")));
        names.find(|name| taken.insert(name.clone())).unwrap_or_default()
    }

    fn spec(&self) -> Value {
        json!({ "connector": self.connector, "type": "source", "properties": self.properties })
    }

    fn documents(&self, found: &[Discovered]) -> Vec<Value> {
        let document = |kind, name: &str, version, spec| json!({ "kind": kind, "metadata": { "name": name }, "spec_version": version, "spec": spec });
        let (mut documents, mut mappings, mut taken) = (Vec::new(), Vec::new(), HashSet::new());
        for resource in found {
            let name = self.stream_name(resource, &mut taken);
            let fields = resource
                .fields
                .iter()
                .map(|field| json!({ "kind": "physical", "name": field.name, "type": field.data_type }));
            let mut spec = json!({
                "type": if resource.is_change_stream { "CHANGE" } else { "APPEND" },
                "schema_v2": { "fields": fields.collect::<Value>() },
            });
            if let Some(key) = resource.primary_key.as_ref().filter(|key| !key.is_empty()) {
                spec["schema_v2"]["constraints"] = json!({ "primary_key": key });
            }
            documents.push(document("stream", &name, "v1", spec));
            mappings.push(json!({ "stream_name": name, "external_resource_specifier": resource.specifier }));
        }
        let mut spec = self.spec();
        spec["stream_mappings"] = mappings.into();
        documents.push(document("connection", &self.name, "v2", spec));
        documents
    }
}

impl StreamLog {
    pub async fn scan(&self, request: ScanRequest) -> Result<Scanned> {
        let plugins = self.registry.definitions().plugins.clone();
        let (mut spec, problems) = (request.spec(), &mut Problems::default());
        spec["stream_name"] = request.name.as_str().into();
        if plugins.catalog().connectors().any(|each| is_kafka(each) && each.name == request.connector) {
            // It is not valid without one, and the scan is what finds them.
            spec["properties"]["topic"] = "any".into();
        }
        let root = Node::from_value(&spec, problems);
        let read = ConnectionSpec::read(&root, plugins.catalog(), problems);
        if let Some(first) = root.findings(problems).iter().find(|finding| finding.severity == Severity::Error) {
            return Err(Error::invalid(format!("{}; {}", first.message, first.help)));
        }
        let Some(connection) = read.filter(|read| read.connector.has(Feature::Discover)) else {
            let able = plugins.catalog().connectors().filter(|each| each.has(Feature::Discover));
            let able: Vec<&str> = able.map(|each| each.name.as_str()).collect();
            return Err(Error::invalid(format!(
                "the source `{:.60}` cannot discover what there is; write its streams yourself, or use one of: {}",
                request.connector,
                able.join(", ")
            )));
        };
        let attachments = [Attachment::new(&request.name, &connection, &connection.mappings[0], None)];
        let discover = async {
            if is_kafka(&connection.connector) {
                return kafka_connector::discover(self, &connection.connector, &request.properties).await;
            }
            Opening::of(&attachments).open_to_ask(&plugins, &self.egress).await?.discover().await
        };
        let found = self.in_time(discover).await.map_err(|failure| match failure.kind {
            FailureKind::InvalidConfig => Error::invalid(failure.message),
            _ => Error::new(ErrorCode::ConnectorFailed, failure.message),
        })?;
        Ok(Scanned { documents: request.documents(&request.select(found)?) })
    }
}
