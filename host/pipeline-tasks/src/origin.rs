//! The query that a pipeline's state, or a snapshot, was made by.
//!
//! What is stored is its source: the SQL, and its streams as they then were. To see whether another query may take the
//! state, both are planned by this build. So nothing stored depends on how a build plans or describes a query.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stepwell_config::source::{Node, Problems};
use stepwell_config::streams::StreamSpec;
use stepwell_contract::Failure;
use stepwell_streams::query::{SqlEngine, StreamSpecs};

use stepwell_base::{Error, Result};
use stepwell_resources::{Runnable, Stream, VersionRow, Write};
use stepwell_store::Sql;

use crate::tables::pipelines;

const OTHER_SHAPE: &str = "its state is of a query with other keys, aggregates, joins or types";

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    sql: String,
    /// By name, as much of each one's spec as a query depends on.
    streams: BTreeMap<String, Value>,
}

impl Origin {
    fn new<'a>(sql: &str, streams: impl Iterator<Item = &'a Stream>) -> Self {
        let spec = |stream: &Stream| {
            let kind = if stream.spec.is_change { "CHANGE" } else { "APPEND" };
            json!({ "schema_v2": stream.schema, "type": kind, "partition_key": stream.spec.key })
        };
        Self { sql: sql.to_owned(), streams: streams.map(|stream| (stream.name.clone(), spec(stream))).collect() }
    }

    pub fn of(runnable: &Runnable) -> Self {
        Self::new(&runnable.sql, runnable.streams().map(|stream| &**stream))
    }

    pub fn load(sql: &dyn Sql, owner_id: &str) -> Result<Option<Self>> {
        pipelines::origin(sql, owner_id)?.map(|text| serde_json::from_str(&text).map_err(Error::internal)).transpose()
    }

    pub fn save(&self, sql: &dyn Sql, owner_id: &str) -> Result<()> {
        Ok(pipelines::set_origin(sql, owner_id, &serde_json::to_string(self).map_err(Error::internal)?)?)
    }

    /// Says what would have another meaning under `runnable`.
    fn change_in(&self, runnable: &Runnable, engine: &dyn SqlEngine) -> Option<String> {
        if *self == Self::of(runnable) {
            return None;
        }
        let read = |(name, spec): (&String, &Value)| {
            let problems = &mut Problems::default();
            Some((name.clone(), StreamSpec::read(&Node::from_value(spec, problems), problems)?))
        };
        let streams: StreamSpecs = self.streams.iter().filter_map(read).collect();
        // One that was recorded late may lack the stream that it wrote to.
        match engine.plan(&self.sql, &streams, false).or_else(|_| engine.plan(&self.sql, &streams, true)) {
            Ok(earlier) => runnable.query.outline().changed_premise(earlier.outline()),
            Err(_) if self.sql == runnable.sql => None,
            Err(problem) => Some(format!("its state is of a query that is no longer valid ({})", problem.cause)),
        }
    }
}

/// Says why a query cannot go on from state of this shape and origin. It may plan a query, and so blocks.
pub(crate) fn state_mismatch(
    runnable: &Runnable,
    shape: &str,
    origin: Option<&Origin>,
    engine: &dyn SqlEngine,
) -> Option<String> {
    if shape.is_empty() {
        return None;
    }
    let change = origin.and_then(|origin| origin.change_in(runnable, engine));
    change.or_else(|| (shape != runnable.query.outline().shape).then(|| OTHER_SHAPE.to_owned()))
}

pub(crate) fn state_does_not_fit(cause: &str) -> Failure {
    Failure::permanent("StateDoesNotFit", format!("{cause}; deactivate it, and reset its state"))
}

/// Release 0.1.0 stored no origin, but only the number of the version. For before anything can be changed.
pub(crate) fn record_missing_origins(write: &Write, engine: &dyn SqlEngine) -> Result<()> {
    let topology = &write.definitions.topology;
    for (owner_id, pipeline_id, version) in pipelines::states_without_origin(write.sql)? {
        let Some(version) = VersionRow::find(write.sql, &pipeline_id, version)? else { continue };
        let Some(text) = version.spec.0["sql"].as_str() else { continue };
        let mut names = Vec::new();
        if let Ok(query) = engine.plan(text, &topology.specs(), true) {
            names.extend(query.outline().inputs.iter().chain(&query.outline().output).cloned());
        }
        let streams = names.iter().filter_map(|name| topology.stream(name).ok());
        Origin::new(text, streams.map(|stream| &**stream)).save(write.sql, &owner_id)?;
    }
    Ok(())
}
