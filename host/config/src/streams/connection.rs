//! The `spec` of a `kind: connection`.

use std::sync::Arc;

use super::properties::{POLICY, Properties, check_policy, read_properties};
use super::{Column, MessageLayout, Schema, StartPosition, StreamSpec, TIME_KEY, TypeKind, is_kafka, kafka, sockets};
use crate::source::{Guards, KeyCheck, Kind, Node, Problems, Span, nearest, one_of};
use crate::{Catalog, Feature, Role, StepType};

const MAX_MAPPINGS: usize = 256;

pub struct ConnectionSpec {
    pub connector: Arc<StepType>,
    /// Without one, it is each stream's.
    pub schema: Option<Schema>,
    pub mappings: Vec<Mapping>,
    pub start: StartPosition,
    schema_span: Span,
}

/// One stream of a connection.
pub struct Mapping {
    pub stream: String,
    pub span: Span,
    /// The connection's, with this mapping's `external_resource_specifier` laid over them.
    pub properties: Properties,
    /// As JSON. Tells two mappings of a source to one stream apart.
    pub specifier: String,
    written: Node,
}

impl Mapping {
    pub fn span_of(&self, property: &str) -> Span {
        self.written.get(property).map_or(&self.span, |value| &value.span).clone()
    }
}

fn find_connector(spec: &Node, catalog: &Catalog, problems: &mut Problems) -> Option<Arc<StepType>> {
    let (name, written_role) = (spec.text("connector")?, spec.text("type")?);
    let Some(role) = [Role::Source, Role::Sink].into_iter().find(|role| written_role.eq_ignore_ascii_case(role.name()))
    else {
        problems.error(spec.get("type")?.span.clone(), "there is no such type of connection", "write source or sink");
        return None;
    };
    let found = catalog.connectors().find(|each| each.role == role && each.name == name);
    if found.is_none() {
        let names = |role| catalog.connectors().filter(move |each| each.role == role).map(|each| each.name.as_str());
        let list = |role| names(role).collect::<Vec<_>>().join(", ");
        let slip = nearest(name, names(role)).map(|near| format!("did you mean `{near}`? ")).unwrap_or_default();
        problems.error(
            spec.get("connector")?.span.clone(),
            format!("there is no {} connector `{name:.60}`", role.name()),
            format!("{slip}the sources are {}, and the sinks are {}", list(Role::Source), list(Role::Sink)),
        );
    }
    found.cloned()
}

impl ConnectionSpec {
    /// For a node that fits the schema.
    pub fn read(spec: &Node, catalog: &Catalog, problems: &mut Problems) -> Option<Self> {
        let written_schema = spec.get("schema_v2").filter(|schema| schema.is_object());
        let schema = written_schema.map(|node| Schema::read(node, problems));
        let position = spec.get("execution").and_then(|execution| execution.get("initial_start_position"));
        let start = StartPosition::read(position, problems);
        let connector = find_connector(spec, catalog, problems)?;
        if let Some(flag) = spec.get("is_auto_schema_evolving").filter(|flag| matches!(flag.kind, Kind::Bool(true))) {
            let message = "no connector here changes a stream's schema by itself";
            problems.warning(flag.span.clone(), message, "add new fields to the stream with `apply`");
        }
        let listed = spec.list("stream_mappings");
        if spec.text("stream_name").is_some() != listed.is_empty() || listed.len() > MAX_MAPPINGS {
            let fix = format!("give either `stream_name`, or 1 to {MAX_MAPPINGS} `stream_mappings`");
            problems.error(spec.get("connector")?.span.clone(), "a connection must name its streams", fix);
            return None;
        }
        let schema_span = written_schema.unwrap_or(spec).span.clone();
        let mut read = Self { connector, schema, mappings: Vec::new(), start, schema_span };
        for entry in if listed.is_empty() { std::slice::from_ref(spec) } else { listed } {
            read.add_mapping(spec, entry, problems);
        }
        read.check_metadata(problems);
        if read.connector.has(Feature::SharedInstance) {
            read.check_shared(problems);
        }
        Some(read)
    }

    fn add_mapping(&mut self, spec: &Node, entry: &Node, problems: &mut Problems) -> Option<()> {
        let (stream, span) = (entry.text("stream_name")?.to_owned(), entry.get("stream_name")?.span.clone());
        let given = entry.get("external_resource_specifier");
        let mut written = Node::empty_object(spec.get("properties").or(spec.get("connector"))?.span.clone());
        written.merge_members([spec.get("properties"), given].into_iter().flatten().flat_map(Node::members));
        let properties = read_properties(Some(&written));
        if let Kind::Object(members) = &mut written.kind {
            members.retain(|member| properties.contains_key(&member.key));
            members.iter_mut().for_each(|member| member.value.kind = Kind::String(properties[&member.key].clone()));
        }
        let mut to_check = written.clone();
        if is_kafka(&self.connector) {
            self.check_kafka(&properties, &mut to_check, problems);
        }
        self.check_properties(to_check, problems);
        if let Err(problem) = sockets::check(&self.connector, &properties) {
            let span = written.get(&problem.property).unwrap_or(&written).span.clone();
            problems.error(span, problem.cause, problem.fix);
        }

        let specifier = serde_json::json!(read_properties(given)).to_string();
        let is_sink = self.connector.role == Role::Sink;
        if self.mappings.iter().any(|other| other.stream == stream && (is_sink || other.specifier == specifier)) {
            problems.error(
                span.clone(),
                format!("`{stream}` is mapped twice"),
                "use another connection for one of the two",
            );
        }
        self.mappings.push(Mapping { stream, span, properties, specifier, written });
        Some(())
    }

    /// Takes the client's own settings out of `written`, as no schema lists them.
    fn check_kafka(&self, properties: &Properties, written: &mut Node, problems: &mut Problems) {
        let span_of = |name: &str| written.get(name).unwrap_or(written).span.clone();
        match kafka::check(properties, &self.connector) {
            Err(problem) => problems.error(span_of(&problem.property), problem.cause, problem.fix),
            Ok(unused) => unused.into_iter().for_each(|name| {
                problems.warning(span_of(name), format!("`{name:.80}` has no effect here"), "remove it")
            }),
        }
        if let Kind::Object(members) = &mut written.kind {
            members.retain(|member| !member.key.starts_with(kafka::PASSED_ON));
        }
    }

    fn check_properties(&self, mut written: Node, problems: &mut Problems) {
        let connector = &self.connector;
        match connector.shape() {
            Ok(shape) => shape.check(&written, &format!("a `{}` connection", connector.name), problems),
            Err(cause) => problems.error(
                written.span.clone(),
                format!("its schema is broken: {cause}"),
                "tell the plugin's author",
            ),
        }
        if connector.role == Role::Source || !connector.has_field(POLICY) && !is_kafka(connector) {
            check_policy(written.get(POLICY), problems);
            if let Kind::Object(members) = &mut written.kind {
                members.retain(|member| member.key != POLICY);
            }
        }
        KeyCheck::new(&connector.schema, &Guards::RESOURCE).check(&written, &connector.schema, problems);
    }

    /// One instance has one identity.
    fn check_shared(&self, problems: &mut Problems) {
        let Some((first, others)) = self.mappings.split_first() else { return };
        let of_host = self.connector.fields().map(|(name, _)| name).filter(|name| name.starts_with("tls."));
        let servers = self.connector.sockets().flat_map(|(_, field)| [field, "port"]);
        let roles = ["role-arn", "aws.credentials.role.arn"];
        for name in self.connector.secret_properties().chain(of_host).chain(servers).chain(roles) {
            if let Some(other) = others.iter().find(|other| other.properties.get(name) != first.properties.get(name)) {
                let message = format!("all the streams of a `{}` connection share its `{name}`", self.connector.name);
                problems.error(other.span_of(name), message, "use another connection for this one");
            }
        }
    }

    fn check_metadata(&self, problems: &mut Problems) {
        let own = &self.connector.metadata_columns;
        let time = Column::new(TIME_KEY, TypeKind::Timestamp { digits: 3, is_instant: true }.required());
        for column in self.schema.iter().flat_map(|schema| &schema.columns) {
            let Some(key) = &column.metadata_key else { continue };
            let (cause, fix) = match own.iter().chain([&time]).find(|each| each.name == *key) {
                _ if self.connector.role == Role::Sink => (
                    format!("`{}` is a metadata field, which a sink cannot have", column.name),
                    "make it physical".into(),
                ),
                Some(offered) if column.data_type.holds(&offered.data_type) => continue,
                Some(offered) => (
                    format!("`{}` cannot hold the metadata `{key}`", column.name),
                    format!("make it {}", offered.data_type.kind),
                ),
                None => (
                    format!("`{}` has no metadata `{key:.60}`", self.connector.name),
                    one_of(key, own.iter().map(|each| each.name.as_str()).chain([TIME_KEY])),
                ),
            };
            problems.error(self.schema_span.clone(), cause, fix);
        }
    }

    /// The fields that it reads from, or writes to, this stream.
    pub fn columns<'a>(&'a self, stream: &'a StreamSpec) -> &'a [Column] {
        &self.schema.as_ref().unwrap_or(&stream.schema).columns
    }

    /// Says why it cannot be attached to the stream.
    pub fn misfit(&self, mapping: &Mapping, stream: &StreamSpec) -> Option<String> {
        let of_messages = || {
            let layout = MessageLayout::read(&mapping.properties, self.connector.role, self.columns(stream), stream);
            layout.err().map(|problem| format!("{}; {}", problem.cause, problem.fix))
        };
        self.misfit_of_fields(stream).or_else(|| is_kafka(&self.connector).then(of_messages)?)
    }

    fn misfit_of_fields(&self, stream: &StreamSpec) -> Option<String> {
        let (own, stored) = (self.columns(stream), &stream.schema.columns);
        let lacking = Column::left_out(stored, own).map(|name| format!("the stream has no physical field `{name}`"));
        if self.connector.role == Role::Sink {
            return lacking.or_else(|| Column::misfit(own, stored));
        }
        let (given, name) = (&self.connector.given_columns, &self.connector.name);
        let physical: Vec<Column> = own.iter().filter(|column| column.metadata_key.is_none()).cloned().collect();
        let not_given = || match Column::left_out(given, &physical) {
            _ if given.is_empty() => None,
            _ if stream.is_change => Some(format!("`{name}` writes no change stream")),
            Some(field) => {
                let all: Vec<&str> = given.iter().map(|column| column.name.as_str()).collect();
                Some(format!("`{name}` gives no field `{field}`, but only {}", all.join(", ")))
            }
            None => Column::misfit(&physical, given),
        };
        lacking.or_else(|| Column::misfit(stored, own)).or_else(not_given)
    }

    pub fn leaves_out_computed(&self, stream: &StreamSpec) -> bool {
        let of_stream = (self.connector.role == Role::Sink).then_some(&stream.schema);
        self.schema.as_ref().or(of_stream).is_some_and(|schema| !schema.computed.is_empty())
    }

    /// The names of the secrets that its properties name, and where.
    pub fn secrets(&self) -> impl Iterator<Item = (&str, Span)> {
        self.mappings.iter().flat_map(|mapping| {
            let named = |property| Some((mapping.properties.get(property)?.as_str(), mapping.span_of(property)));
            self.connector.secret_properties().filter_map(named)
        })
    }
}
