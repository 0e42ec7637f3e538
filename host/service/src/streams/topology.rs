//! Streams, connections and pipelines in memory, as part of the definitions.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;
use stepwell_config::source::{Node, Problems};
use stepwell_config::streams::{
    Column, ConnectionSpec, EventSource, Mapping, StartPosition, StreamSpec, ignores_misfits, is_active, is_kafka,
    task_count,
};
use stepwell_config::{ResourceKind, Role};
use stepwell_contract::spellings;
use stepwell_engine::{Attachment, Plugins};
use stepwell_store::Sql;
use stepwell_store::tables::Window;
use stepwell_store::tables::lanes::LaneRow;
use stepwell_store::tables::resources::ResourceRow;
use stepwell_streams::Intake;
use stepwell_streams::query::{SqlEngine, StreamSpecs};

use super::Topic;
use super::lane::Running;
use crate::pipelines::{NO_ENGINE, Pipeline};
use crate::resources::first_error;
use crate::{Error, Result};

#[derive(PartialEq)]
pub(crate) struct Stream {
    pub id: String,
    pub name: String,
    pub spec: StreamSpec,
    /// As it is stored.
    pub schema: serde_json::Value,
    /// Absent if it is kept in the database.
    pub topic: Option<Topic>,
}

impl Stream {
    /// For records that come by no connection.
    pub fn intake(&self, now: i64) -> Intake {
        Intake::new(&self.spec, &self.spec.schema.columns, self.spec.ignores_misfits, now)
    }

    pub fn partitions(&self) -> usize {
        self.topic.as_ref().map_or(1, |topic| topic.partitions)
    }

    pub fn record_columns(&self) -> Vec<Column> {
        self.spec.envelope(&self.spec.schema.columns)
    }
}

/// One connection on one of its streams.
pub(crate) struct Link {
    pub connection_id: String,
    pub stream: Arc<Stream>,
    pub specifier: String,
    /// With no id, which is its lane's.
    pub attachment: Attachment,
    pub plugins: Arc<Plugins>,
    /// The instance of a source that takes requests, once it has had one.
    pub(super) receiver: tokio::sync::Mutex<Option<Running>>,
    pub(super) columns: Vec<Column>,
}

impl Link {
    pub fn is_sink(&self) -> bool {
        self.attachment.connector.role == Role::Sink
    }

    pub fn is_kafka(&self) -> bool {
        is_kafka(&self.attachment.connector)
    }

    pub fn lanes(&self) -> usize {
        if self.is_sink() { self.stream.partitions() } else { 1 }
    }

    pub fn event_source(&self) -> Option<EventSource> {
        EventSource::of(&self.attachment.connector)
    }

    /// Otherwise its records come with someone else's write.
    pub fn has_task(&self) -> bool {
        !self.attachment.connector.receives && self.event_source().is_none()
    }

    pub fn owns(&self, lane: &LaneRow) -> bool {
        lane.owner_id == self.connection_id && lane.stream_id == self.stream.id && lane.specifier == self.specifier
    }

    pub fn intake(&self, now: i64) -> Intake {
        // An event that does not fit must not undo the write that it reports.
        let sets_aside = ignores_misfits(&self.attachment.properties) || self.event_source().is_some();
        Intake::new(&self.stream.spec, &self.columns, sets_aside, now)
    }

    /// Whether an instance of the one may go on as the other.
    pub fn is_same(&self, other: &Self) -> bool {
        let code = |link: &Self| {
            let connector = &link.attachment.connector;
            (link.plugins.providing(connector).ok().map(|by| by.digest()), link.plugins.limits_of(connector))
        };
        (&self.stream, &self.specifier, &self.columns) == (&other.stream, &other.specifier, &other.columns)
            && self.attachment.properties == other.attachment.properties
            && code(self) == code(other)
    }
}

pub(crate) struct Connection {
    pub name: String,
    pub is_active: bool,
    pub start: StartPosition,
    pub task_count: usize,
    /// Empty if it has a flaw.
    pub links: Vec<Arc<Link>>,
    /// Why it cannot run.
    pub flaw: Option<String>,
}

#[derive(Default)]
pub(crate) struct Topology {
    /// By id.
    pub streams: IndexMap<String, Arc<Stream>>,
    pub connections: IndexMap<String, Connection>,
    pub pipelines: IndexMap<String, Pipeline>,
    /// The active links of the service's own sources.
    pub reporters: Vec<(EventSource, Arc<Link>)>,
    stream_ids: HashMap<String, String>,
}

impl Topology {
    pub fn load(
        sql: &dyn Sql,
        plugins: &Arc<Plugins>,
        engine: Option<&dyn SqlEngine>,
        has_flink: bool,
        before: Option<&Self>,
    ) -> Result<Self> {
        let (mut loaded, rows) =
            (Self::default(), |kind: ResourceKind| ResourceRow::list(sql, Some(kind.name()), Window::ALL));
        for row in rows(ResourceKind::Stream)? {
            let problems = &mut Problems::default();
            let Some(spec) = StreamSpec::read(&Node::from_value(&row.spec.0, problems), problems) else { continue };
            loaded.stream_ids.insert(row.name.clone(), row.id.clone());
            loaded.streams.insert(
                row.id.clone(),
                Arc::new(Stream {
                    topic: Topic::of(sql, &row.id)?,
                    id: row.id,
                    name: row.name,
                    schema: row.spec.0["schema_v2"].clone(),
                    spec,
                }),
            );
        }
        for row in rows(ResourceKind::Connection)? {
            let mut connection = loaded.read_connection(&row, plugins);
            let earlier = before.and_then(|before| before.connections.get(&row.id)).filter(|_| connection.is_active);
            for link in &mut connection.links {
                if let Some(same) = earlier.and_then(|earlier| earlier.links.iter().find(|each| each.is_same(link))) {
                    *link = same.clone();
                }
                loaded
                    .reporters
                    .extend(link.event_source().filter(|_| connection.is_active).map(|source| (source, link.clone())));
            }
            loaded.connections.insert(row.id, connection);
        }
        for row in rows(ResourceKind::Pipeline)? {
            let pipeline = Pipeline::load(
                sql,
                &row,
                &loaded,
                engine,
                has_flink,
                before.and_then(|before| before.pipelines.get(&row.id)),
            )?;
            loaded.pipelines.insert(row.id, pipeline);
        }
        Ok(loaded)
    }

    pub fn specs(&self) -> StreamSpecs {
        self.streams.values().map(|stream| (stream.name.clone(), stream.spec.clone())).collect()
    }

    /// Why a connection or a pipeline cannot run, and whether it is meant to.
    pub fn flaw_of(&self, id: &str) -> Option<(&String, bool)> {
        match self.connections.get(id) {
            Some(connection) => Some((connection.flaw.as_ref()?, connection.is_active)),
            None => self.pipelines.get(id).and_then(|pipeline| Some((pipeline.flaw()?, pipeline.is_active))),
        }
    }

    fn read_connection(&self, row: &ResourceRow, plugins: &Arc<Plugins>) -> Connection {
        let problems = &mut Problems::default();
        let spec = ConnectionSpec::read(&Node::from_value(&row.spec.0, problems), plugins.catalog(), problems);
        let links = match (&spec, first_error(problems)) {
            (Some(spec), None) => spec.mappings.iter().map(|mapping| self.link(row, spec, mapping, plugins)).collect(),
            (_, flaw) => Err(flaw.unwrap_or_default()),
        };
        Connection {
            name: row.name.clone(),
            is_active: is_active(&row.spec.0),
            task_count: task_count(&row.spec.0),
            start: spec.map(|spec| spec.start).unwrap_or_default(),
            flaw: links.as_ref().err().cloned(),
            links: links.unwrap_or_default(),
        }
    }

    fn link(
        &self,
        row: &ResourceRow,
        spec: &ConnectionSpec,
        mapping: &Mapping,
        plugins: &Arc<Plugins>,
    ) -> Result<Arc<Link>, String> {
        let stream = self.stream(&mapping.stream).map_err(|error| error.message)?.clone();
        if let Some(cause) = spec.misfit(mapping, &stream.spec) {
            return Err(format!("it does not fit the stream `{}`: {cause}", stream.name));
        }
        Ok(Arc::new(Link {
            connection_id: row.id.clone(),
            // A sink keeps its place in a stream when its destination is changed.
            specifier: if spec.connector.role == Role::Sink { String::new() } else { mapping.specifier.clone() },
            attachment: Attachment::new(&row.name, spec, mapping, Some(&stream.spec)),
            columns: spec.columns(&stream.spec).to_vec(),
            plugins: plugins.clone(),
            receiver: Default::default(),
            stream,
        }))
    }

    pub fn stream(&self, id_or_name: &str) -> Result<&Arc<Stream>> {
        let named = || spellings(id_or_name).iter().find_map(|name| self.streams.get(self.stream_ids.get(name)?));
        let found = self.streams.get(id_or_name).or_else(named);
        found.ok_or_else(|| Error::not_found("stream", id_or_name))
    }

    pub fn connection(&self, id_or_name: &str) -> Option<&Connection> {
        let named = |name: &String| self.connections.values().find(|each| each.name == *name);
        self.connections.get(id_or_name).or_else(|| spellings(id_or_name).iter().find_map(named))
    }

    pub fn link_of(&self, lane: &LaneRow) -> Option<&Arc<Link>> {
        self.connections.get(&lane.owner_id)?.links.iter().find(|link| link.owns(lane))
    }

    pub fn links(&self) -> impl Iterator<Item = &Arc<Link>> {
        self.connections.values().flat_map(|connection| &connection.links)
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
