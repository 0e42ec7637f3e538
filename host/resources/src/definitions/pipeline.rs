//! A pipeline in memory, as part of the definitions.

use std::sync::Arc;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use stepwell_config::streams::{
    StartPosition, is_active, memory_budget, pipeline_secrets, task_count, time_to_live_ms, without_execution,
};
use stepwell_streams::query::{Query, RunLimits, SqlEngine};

use stepwell_base::Result;
use stepwell_store::Sql;

use crate::definitions::environment::{Environment, NO_ENGINE};
use crate::definitions::stream::{Stream, Streams};
use crate::tables::pipeline_versions::VersionRow;
use crate::tables::resources::ResourceRow;

#[derive(Clone)]
pub struct Runnable {
    pub pipeline_id: String,
    pub query: Arc<dyn Query>,
    /// In the query's order.
    pub inputs: Vec<Arc<Stream>>,
    pub output: Arc<Stream>,
    pub limits: RunLimits,
    pub sql: String,
}

impl Runnable {
    pub fn is_same(&self, other: &Self) -> bool {
        (&self.sql, &self.inputs, &self.output, self.limits) == (&other.sql, &other.inputs, &other.output, other.limits)
    }

    pub fn streams(&self) -> impl Iterator<Item = &Arc<Stream>> {
        self.inputs.iter().chain([&self.output])
    }

    pub fn uses(&self, stream_id: &str) -> bool {
        self.streams().any(|stream| stream.id == stream_id)
    }

    fn beyond_flink(&self, engine: &dyn SqlEngine) -> Option<&'static str> {
        let of_inputs = self
            .inputs
            .iter()
            .flat_map(|stream| stream.spec.schema.computed.iter().chain(&stream.spec.schema.watermark));
        of_inputs.map(|(_, expression)| expression).chain([&self.sql]).find_map(|text| engine.beyond_flink(text))
    }
}

/// A pipeline that runs on Flink.
pub struct FlinkJob {
    pub pipeline_id: String,
    /// Absent for one in Java or Python.
    pub sql: Option<Arc<Runnable>>,
    /// A job with another has to be stopped and sent again.
    pub fingerprint: String,
    pub name: String,
    pub spec: Value,
    pub parallelism: usize,
}

impl FlinkJob {
    /// `spec` is that of the version to run.
    pub fn new(row: &ResourceRow, spec: &Value, sql: Option<Arc<Runnable>>) -> Arc<Self> {
        let spec = without_execution(spec);
        let parallelism = task_count(&row.spec.0);
        let streams: Vec<_> = sql
            .iter()
            .flat_map(|sql| sql.streams())
            .map(|stream| (&stream.id, &stream.schema, &stream.spec.key, stream.spec.ignores_misfits))
            .collect();
        let fingerprint = hex::encode(Sha256::digest(json!([spec, parallelism, streams]).to_string()));
        Arc::new(Self { pipeline_id: row.id.clone(), name: row.name.clone(), sql, fingerprint, spec, parallelism })
    }

    pub fn secrets(&self) -> impl Iterator<Item = &str> {
        pipeline_secrets(&self.spec)
    }

    pub fn metric_names(&self) -> Vec<&str> {
        self.spec["properties"]["additional_metrics"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .collect()
    }
}

pub struct Pipeline {
    pub name: String,
    pub is_active: bool,
    /// The active version while it is active, and else the latest. Absent for one in Java or Python.
    pub plan: Option<Result<Arc<Runnable>, String>>,
    /// Present if that is where it runs.
    pub on_flink: Option<Arc<FlinkJob>>,
    execution: Value,
}

impl Pipeline {
    pub(crate) fn load(
        sql: &dyn Sql,
        row: &ResourceRow,
        streams: &Streams,
        environment: &Environment,
        before: Option<&Self>,
    ) -> Result<Self> {
        let is_active = is_active(&row.spec.0);
        let engine = environment.sql_engine.as_deref();
        let has_flink = environment.has_flink;
        let older = match (environment.active_version_of)(sql, &row.id)? {
            Some(version) if is_active && version != row.version => VersionRow::find(sql, &row.id, version)?,
            _ => None,
        };
        let spec = older.as_ref().map_or(&row.spec.0, |older| &older.spec.0);
        let limits = RunLimits { memory_bytes: memory_budget(&row.spec.0), time_to_live_ms: time_to_live_ms(spec) };
        let plan = |text: &str| {
            let is_current = |stream: &Arc<Stream>| streams.by_id.get(&stream.id) == Some(stream);
            let known =
                before.and_then(Self::runnable).filter(|known| known.sql == text && known.streams().all(is_current));
            if let Some(known) = known {
                return Ok(Arc::new(Runnable { limits, ..Runnable::clone(known) }));
            }
            let query = engine
                .ok_or(NO_ENGINE)?
                .plan(text, &streams.specs(), false)
                .map_err(|problem| format!("{}; {}", problem.cause, problem.fix))?;
            let find = |name: &str| streams.find(name).cloned().map_err(|error| error.message);
            let inputs = query.outline().inputs.iter().map(|name| find(name)).collect::<Result<_, _>>()?;
            let output = find(query.outline().output.as_deref().unwrap_or_default())?;
            Ok(Arc::new(Runnable { pipeline_id: row.id.clone(), sql: text.to_owned(), query, inputs, output, limits }))
        };
        let mut plan = spec["sql"].as_str().map(plan);
        let mut on_flink = None;
        match &plan {
            Some(Ok(runnable)) if has_flink && runnable.streams().all(|stream| stream.topic.is_some()) => {
                match engine.and_then(|engine| runnable.beyond_flink(engine)) {
                    Some(name) => {
                        plan = Some(Err(format!("it runs on Flink, which has no `{name}`; rewrite it without that")))
                    }
                    None => on_flink = Some(FlinkJob::new(row, spec, Some(runnable.clone()))),
                }
            }
            None if has_flink => on_flink = Some(FlinkJob::new(row, spec, None)),
            _ => {}
        }
        Ok(Self { name: row.name.clone(), is_active, plan, on_flink, execution: row.spec.0["execution"].clone() })
    }

    pub fn runnable(&self) -> Option<&Arc<Runnable>> {
        self.plan.as_ref()?.as_ref().ok()
    }

    pub fn flaw(&self) -> Option<&String> {
        self.plan.as_ref()?.as_ref().err()
    }

    pub fn start_of(&self, stream: &Stream) -> StartPosition {
        self.execution["initial_start_positions"][&stream.name]
            .as_str()
            .and_then(|text| text.parse().ok())
            .unwrap_or_default()
    }

    pub fn initial_snapshot(&self) -> Option<String> {
        let written = self.execution.get("initial_snapshot_id")?;
        Some(written.as_str().map_or_else(|| written.to_string(), str::to_owned))
    }
}
