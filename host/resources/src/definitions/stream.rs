//! Streams as they are defined.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;
use stepwell_config::source::{Node, Problems};
use stepwell_config::streams::{Column, StreamSpec};
use stepwell_contract::spellings;
use stepwell_streams::Intake;
use stepwell_streams::query::StreamSpecs;

use stepwell_base::{Error, Result};

use crate::tables::resources::ResourceRow;

/// The Kafka topic that a stream is kept in.
#[derive(Clone, PartialEq)]
pub struct Topic {
    pub name: String,
    pub partitions: usize,
}

impl Topic {
    pub fn partition(&self, number: usize) -> (String, usize) {
        (self.name.clone(), number)
    }
}

#[derive(PartialEq)]
pub struct Stream {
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

#[derive(Default)]
pub struct Streams {
    pub by_id: IndexMap<String, Arc<Stream>>,
    ids_by_name: HashMap<String, String>,
}

impl Streams {
    /// Leaves out one whose spec cannot be read.
    pub(crate) fn add(&mut self, row: ResourceRow, topic: Option<Topic>) {
        let problems = &mut Problems::default();
        let Some(spec) = StreamSpec::read(&Node::from_value(&row.spec.0, problems), problems) else { return };
        let schema = row.spec.0["schema_v2"].clone();
        self.ids_by_name.insert(row.name.clone(), row.id.clone());
        self.by_id.insert(row.id.clone(), Arc::new(Stream { id: row.id, name: row.name, spec, schema, topic }));
    }

    pub(crate) fn find(&self, id_or_name: &str) -> Result<&Arc<Stream>> {
        let named = || spellings(id_or_name).iter().find_map(|name| self.by_id.get(self.ids_by_name.get(name)?));
        self.by_id.get(id_or_name).or_else(named).ok_or_else(|| Error::not_found("stream", id_or_name))
    }

    pub(crate) fn specs(&self) -> StreamSpecs {
        self.by_id.values().map(|stream| (stream.name.clone(), stream.spec.clone())).collect()
    }
}
