//! Streams, connections and pipelines in memory, as part of the definitions.

use std::sync::Arc;

use indexmap::IndexMap;
use stepwell_config::ResourceKind;
use stepwell_config::streams::EventSource;
use stepwell_contract::spellings;
use stepwell_engine::Plugins;
use stepwell_streams::query::StreamSpecs;

use stepwell_base::Result;
use stepwell_store::{Sql, Window};

use crate::definitions::connection::{Binding, Connection};
use crate::definitions::environment::{Environment, NO_ENGINE};
use crate::definitions::pipeline::Pipeline;
use crate::definitions::stream::{Stream, Streams};
use crate::tables::resources::ResourceRow;

#[derive(Default)]
pub struct Topology {
    pub streams: Streams,
    /// By id.
    pub connections: IndexMap<String, Connection>,
    pub pipelines: IndexMap<String, Pipeline>,
    /// The active bindings of the service's own sources.
    pub reporters: Vec<(EventSource, Arc<Binding>)>,
}

fn rows(sql: &dyn Sql, kind: ResourceKind) -> Result<Vec<ResourceRow>> {
    Ok(ResourceRow::list(sql, Some(kind.name()), Window::ALL)?)
}

impl Topology {
    pub(crate) fn load(
        sql: &dyn Sql,
        plugins: &Arc<Plugins>,
        environment: &Environment,
        before: Option<&Self>,
    ) -> Result<Self> {
        let mut loaded = Self::default();
        for row in rows(sql, ResourceKind::Stream)? {
            let topic = (environment.topic_of)(sql, &row.id)?;
            loaded.streams.add(row, topic);
        }
        for row in rows(sql, ResourceKind::Connection)? {
            let mut connection = Connection::read(&row, &loaded.streams, plugins);
            if connection.is_active {
                if let Some(earlier) = before.and_then(|before| before.connections.get(&row.id)) {
                    connection.reuse_bindings_of(earlier);
                }
                for binding in &connection.bindings {
                    if let Some(source) = binding.event_source() {
                        loaded.reporters.push((source, binding.clone()));
                    }
                }
            }
            loaded.connections.insert(row.id, connection);
        }
        for row in rows(sql, ResourceKind::Pipeline)? {
            let earlier = before.and_then(|before| before.pipelines.get(&row.id));
            let pipeline = Pipeline::load(sql, &row, &loaded.streams, environment, earlier)?;
            loaded.pipelines.insert(row.id, pipeline);
        }
        Ok(loaded)
    }

    pub fn reports_to(&self, source: EventSource) -> bool {
        self.reporters.iter().any(|(listening, _)| *listening == source)
    }

    pub fn specs(&self) -> StreamSpecs {
        self.streams.specs()
    }

    /// Why a connection or a pipeline cannot run, and whether it is meant to.
    pub fn flaw_of(&self, id: &str) -> Option<(&String, bool)> {
        match self.connections.get(id) {
            Some(connection) => Some((connection.flaw.as_ref()?, connection.is_active)),
            None => self.pipelines.get(id).and_then(|pipeline| Some((pipeline.flaw()?, pipeline.is_active))),
        }
    }

    pub fn stream(&self, id_or_name: &str) -> Result<&Arc<Stream>> {
        self.streams.find(id_or_name)
    }

    pub fn connection(&self, id_or_name: &str) -> Option<&Connection> {
        let named = |name: &String| self.connections.values().find(|each| each.name == *name);
        self.connections.get(id_or_name).or_else(|| spellings(id_or_name).iter().find_map(named))
    }

    pub fn bindings(&self) -> impl Iterator<Item = &Arc<Binding>> {
        self.connections.values().flat_map(|connection| &connection.bindings)
    }

    /// Says which connection or pipeline could run before, or was not there, and cannot now.
    pub fn newly_flawed(&self, before: &Self) -> Option<String> {
        let connections = self.connections.iter().map(|(id, each)| (id, "connection", &each.name));
        connections.chain(self.pipelines.iter().map(|(id, each)| (id, "pipeline", &each.name))).find_map(
            |(id, kind, name)| {
                let (flaw, _) =
                    self.flaw_of(id).filter(|(flaw, _)| *flaw != NO_ENGINE && before.flaw_of(id).is_none())?;
                Some(format!("the {kind} `{name}` would no longer be valid: {flaw}"))
            },
        )
    }
}
