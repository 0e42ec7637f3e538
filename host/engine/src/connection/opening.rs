//! Makes an instance of a source or a sink, and gives it its settings.

use std::path::Path;
use std::sync::Arc;

use futures::future::BoxFuture;
use serde_json::{Value, json};
use stepwell_config::Feature;
use stepwell_config::streams::{Column, TypeKind};
use stepwell_contract::{Checkpoint, Failure, HIDDEN, Lane, PropertyProblem, Result, SecretToken, Spool};
use stepwell_egress::{Access, Egress, StepEgress};
use stepwell_sandbox::{Instance, LogLine, Split, Start};

use super::opened::LogSink;
use super::{Attachment, Opened, access};
use crate::Plugins;

pub struct Opening<'a> {
    /// It stays the same until the state is reset.
    pub id: &'a str,
    /// One, unless the instance is shared.
    pub attachments: &'a [Attachment],
    pub split: Option<&'a Split>,
    /// When the connection was last activated, if it is running.
    pub activated_ms: Option<i64>,
    /// Where a sink's records start.
    pub position: u64,
    pub state: Option<&'a [u8]>,
    /// Takes the plugin's lines in place of the host's log.
    pub log: Option<LogSink>,
}

/// For an instance that is given no records: one that checks its settings, or is asked about the far side.
struct Unconnected(Vec<Column>);

impl Lane for Unconnected {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        stepwell_streams::open_spool(&self.0, format, left_out, Path::new(""))
    }

    fn checkpoint(&self, _: Checkpoint) -> BoxFuture<'_, Result<()>> {
        Box::pin(async { Err(Failure::other("PluginUnusable", "a sink that has no records may store nothing")) })
    }
}

/// The guest sees a token in place of each secret's name.
fn mapping_of(attachment: &Attachment, tokens: &[SecretToken]) -> Value {
    let mut properties = attachment.properties.clone();
    for name in attachment.connector.secret_properties() {
        let token = tokens.iter().find(|each| each.field.alias.as_deref() == Some(name));
        if let Some(value) = properties.get_mut(name) {
            token.map_or(HIDDEN, |each| &each.token).clone_into(value);
        }
    }
    let field = |column: &Column| json!({ "name": column.name, "type": column.data_type.to_string() });
    json!({
        "id": attachment.id,
        "stream": attachment.stream,
        "properties": properties,
        "fields": attachment.columns.as_ref().map(|columns| columns.iter().map(field).collect::<Value>()),
        "rowFields": attachment.row_columns().map(|columns| columns.iter().map(field).collect::<Value>()),
        "isChangeStream": attachment.is_change_stream,
        "primaryKey": attachment.primary_key,
    })
}

impl<'a> Opening<'a> {
    /// With no state, under the id of the first.
    pub fn of(attachments: &'a [Attachment]) -> Self {
        let id = &attachments[0].id;
        Self { id, attachments, split: None, activated_ms: None, position: 0, state: None, log: None }
    }

    fn settings(&self, tokens: &[SecretToken]) -> String {
        let first = &self.attachments[0];
        let mut settings = mapping_of(first, tokens);
        settings["id"] = self.id.into();
        settings["connector"] = first.connector.name.as_str().into();
        settings["name"] = first.name.as_str().into();
        settings["activatedMs"] = self.activated_ms.into();
        let spec_of = |split: &Split| serde_json::from_str::<Value>(&split.spec).unwrap_or_default();
        settings["split"] = self.split.map(|split| json!({ "id": split.id, "spec": spec_of(split) })).into();
        settings["mappings"] = self.attachments.iter().map(|each| mapping_of(each, tokens)).collect();
        settings.to_string()
    }

    fn unconnected(&self) -> Arc<dyn Lane> {
        let any = || vec![Column::new("", TypeKind::Text(1).nullable())];
        Arc::new(Unconnected(self.attachments[0].columns.clone().unwrap_or_else(any)))
    }

    async fn instantiate(
        &self,
        plugins: &Plugins,
        lane: Arc<dyn Lane>,
        logs: &mut Vec<LogLine>,
    ) -> Result<(Result<Instance, PropertyProblem>, Access)> {
        let connector = &self.attachments[0].connector;
        let plugin = &plugins.providing(connector)?.plugin;
        let access = access::of(self.attachments, &plugin.digest);
        let start = Start {
            settings: self.settings(&access.tokens),
            position: self.position,
            state: self.state,
            mappings: self.attachments.iter().map(Attachment::mapped_stream).collect(),
            is_two_phase: connector.has(Feature::TwoPhase),
            lane,
        };
        let opened = plugins.sandbox.open(plugin, &plugins.limits_of(connector), start, logs).await;
        Ok((opened.map_err(|failure| plugins.with_needs(connector, failure))?, access))
    }

    /// Gives an instance that may send.
    pub async fn open(self, plugins: &Plugins, egress: &Arc<Egress>, lane: Arc<dyn Lane>) -> Result<Opened> {
        let mut logs = Vec::new();
        let made = self.instantiate(plugins, lane.clone(), &mut logs).await;
        let first = &self.attachments[0];
        let log = self.log.clone().unwrap_or_else(|| super::opened::host_log(&first.name));
        for line in logs {
            log(line);
        }
        let (instance, access) = made?;
        let egress = Arc::new(StepEgress::new(egress.clone(), Arc::default(), access));
        Ok(Opened::new(instance?, egress, lane, log, first.connector.has(Feature::TwoPhase)))
    }

    /// For `check`, `discover` or `forget`.
    pub async fn open_to_ask(self, plugins: &Plugins, egress: &Arc<Egress>) -> Result<Opened> {
        let lane = self.unconnected();
        self.open(plugins, egress, lane).await
    }

    /// What the connector itself finds wrong with its settings. An `Err` means that it could not be asked.
    pub async fn check(&self, plugins: &Plugins) -> Result<Option<PropertyProblem>> {
        Ok(self.instantiate(plugins, self.unconnected(), &mut Vec::new()).await?.0.err())
    }
}
