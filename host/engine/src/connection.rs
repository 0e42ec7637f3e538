//! Opens a connection's source or sink on one stream, with what its properties grant.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use futures::future::BoxFuture;
use serde_json::{Value, json};
use stepwell_config::source::Problems;
use stepwell_config::streams::{Column, ConnectionSpec, Mapping, Properties, StreamSpec, TypeKind};
use stepwell_config::{Document, StepType};
use stepwell_contract::{
    Checkpoint, Destination, Failure, Grant, Grants, Lane, PropertyProblem, Result, SecretToken, Security, Spool,
};
use stepwell_egress::{Access, Egress, StepEgress};
use stepwell_sandbox::{Instance, LogLevel};

use crate::Plugins;

/// One connector on one stream.
#[derive(Clone)]
pub struct Attachment {
    pub connector: Arc<StepType>,
    /// The connection's, for the log.
    pub name: String,
    pub id: String,
    pub properties: Properties,
    /// Of the records as they are read. Absent if the stream is not known.
    pub columns: Option<Vec<Column>>,
    pub is_change_stream: bool,
}

/// An instance that may send.
pub struct Opened {
    pub instance: Instance,
    egress: Arc<StepEgress>,
    name: String,
}

/// For a sink that is opened only to check its settings.
struct Unconnected(Vec<Column>);

impl Lane for Unconnected {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        stepwell_streams::open_spool(&self.0, format, left_out, Path::new(""))
    }

    fn checkpoint(&self, _: Checkpoint) -> BoxFuture<'_, Result<()>> {
        Box::pin(async { Err(Failure::other("PluginUnusable", "`open` may store nothing")) })
    }
}

impl Attachment {
    /// With an id that stands for no lane.
    pub fn new(name: &str, connection: &ConnectionSpec, mapping: &Mapping, stream: Option<&StreamSpec>) -> Self {
        let own = connection.schema.as_ref().map(|schema| schema.columns.clone());
        Self {
            connector: connection.connector.clone(),
            name: name.to_owned(),
            id: uuid::Uuid::nil().to_string(),
            properties: mapping.properties.clone(),
            columns: stream.map(|stream| stream.envelope(connection.columns(stream))).or(own),
            is_change_stream: stream.is_some_and(|stream| stream.is_change),
        }
    }

    /// Shows a role that cannot be assumed at the start, and not only when the first file is due.
    pub async fn check_role(&self, egress: &Egress) -> Result<()> {
        let security = self.access(String::new()).security;
        let is_s3_alone = self.connector.destinations.iter().all(|(destination, _)| *destination == Destination::S3);
        if security.role_arn.is_none() || (is_s3_alone && egress.has_bucket_folder()) {
            return Ok(());
        }
        egress.check_role(&security).await
    }

    /// The guest sees `token` in place of its secret's name.
    fn settings(&self, token: &str) -> String {
        let mut properties = self.properties.clone();
        if let Some(secret) =
            self.connector.secret_properties().next().and_then(|property| properties.get_mut(property))
        {
            token.clone_into(secret);
        }
        let field = |column: &Column| json!({ "name": column.name, "type": column.data_type.to_string() });
        let fields = self.columns.as_ref().map(|columns| columns.iter().map(field).collect::<Value>());
        let connector = &self.connector.name;
        json!({ "connector": connector, "id": self.id, "properties": properties, "fields": fields, "isChangeStream": self.is_change_stream })
            .to_string()
    }

    pub fn secret(&self) -> Option<&String> {
        self.secrets().next()
    }

    pub fn secrets(&self) -> impl Iterator<Item = &String> {
        self.connector.secret_properties().filter_map(|property| self.properties.get(property))
    }

    fn access(&self, token: String) -> Access {
        let own = |property: &str| self.properties.get(property).filter(|value| !value.is_empty()).cloned();
        let grant = |(destination, property): &(Destination, String)| {
            let value = own(property)?;
            let bucket = value.strip_prefix("s3://").and_then(|rest| rest.split('/').next());
            let name = bucket.filter(|_| *destination == Destination::S3).unwrap_or(&value).to_owned();
            Some(Grant { destination: destination.clone(), name, region: own("region") })
        };
        let fields = self.connector.destinations.clone();
        let secret_id = self.secret().map(|name| format!("stepwell:{name}"));
        Access {
            grants: Grants { granted: fields.iter().filter_map(grant).collect(), fields },
            tokens: secret_id.iter().map(|_| SecretToken { field: String::new(), token: token.clone() }).collect(),
            security: Security { role_arn: own("role-arn"), region: own("region"), secret_id, ..Security::default() },
        }
    }

    /// `stored` is a sink's position, and the last state.
    pub async fn open(
        &self,
        plugins: &Plugins,
        egress: &Arc<Egress>,
        stored: (u64, Option<&[u8]>),
        lane: Arc<dyn Lane>,
    ) -> Result<Opened> {
        let token = format!("secret{}", uuid::Uuid::new_v4().simple());
        let (plugin, limits) = (&plugins.providing(&self.connector)?.plugin, plugins.limits_of(&self.connector));
        let mut instance = plugins.sandbox.open(plugin, &limits, &self.settings(&token), stored, lane).await??;
        let egress = Arc::new(StepEgress::new(egress.clone(), Arc::default(), self.access(token)));
        instance.connect(egress.clone());
        Ok(Opened { instance, egress, name: self.name.clone() })
    }

    /// What the connector itself finds wrong. An `Err` means that it could not be asked.
    pub async fn check(&self, plugins: &Plugins) -> Result<Option<PropertyProblem>> {
        let columns = self.columns.clone().unwrap_or_else(|| vec![Column::new("", TypeKind::Text(1).nullable())]);
        let (plugin, limits) = (&plugins.providing(&self.connector)?.plugin, plugins.limits_of(&self.connector));
        let (settings, lane) = (self.settings("secret"), Arc::new(Unconnected(columns)));
        Ok(plugins.sandbox.open(plugin, &limits, &settings, (0, None), lane).await?.err())
    }
}

impl Opened {
    /// For after each call: passes its lines on to the host's log, and takes any secret out of its failure.
    pub fn settle<T>(&mut self, result: Result<T>) -> Result<T> {
        let connection = &self.name;
        for line in self.instance.take_logs() {
            let message = self.egress.hide_secrets(&line.message);
            match line.level {
                LogLevel::Debug => tracing::debug!(connection, "{message}"),
                LogLevel::Info => tracing::info!(connection, "{message}"),
                LogLevel::Warn | LogLevel::Error => tracing::warn!(connection, "{message}"),
            }
        }
        self.egress.take_warnings().iter().for_each(|warning| tracing::warn!(connection, "{warning}"));
        result.map_err(|failure| self.egress.hide_in(failure))
    }
}

/// Holds each connection against its streams, where they are among the documents or `stored`, and has its connector
/// check its properties.
pub async fn check_connections<'a>(
    documents: &[Document],
    stored: impl Fn(&str) -> Option<&'a StreamSpec>,
    plugins: &Plugins,
    problems: &mut Problems,
) {
    let applied: HashMap<_, _> =
        documents.iter().filter_map(|each| Some((&each.name, each.stream.as_ref()?))).collect();
    for (name, connection) in documents.iter().filter_map(|each| Some((&each.name, each.connection.as_ref()?))) {
        for mapping in &connection.mappings {
            let stream = applied.get(&mapping.stream).copied().or(stored(&mapping.stream));
            if let Some(cause) = stream.and_then(|stream| connection.misfit(mapping, stream)) {
                let message = format!("this connection does not fit the stream `{}`: {cause}", mapping.stream);
                problems.error(mapping.span.clone(), message, "make the two schemas agree");
                continue;
            }
            if stream.is_some_and(|stream| connection.leaves_out_computed(stream)) {
                let message = "computed fields are evaluated by pipelines only, so this connection leaves them out";
                problems.warning(mapping.span.clone(), message, "store their values in physical fields");
            }
            match Attachment::new(name, connection, mapping, stream).check(plugins).await {
                Ok(None) => {}
                Ok(Some(problem)) => problems.error(mapping.span_of(&problem.property), problem.cause, problem.fix),
                // The service's own connectors have no plugin to ask.
                Err(_) if plugins.providing(&connection.connector).is_err() => {}
                Err(failure) => problems.error(mapping.span.clone(), failure.message, "tell the plugin's author"),
            }
        }
    }
}
