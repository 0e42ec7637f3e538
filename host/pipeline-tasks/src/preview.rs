//! A query's result on the records that its streams hold, with nothing stored.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stepwell_config::streams::{FieldType, memory_budget};
use stepwell_contract::Failure;
use stepwell_streams::query::{Outline, Query, RunLimits, STEP_TOO_LARGE, STOPPED, Stop};

use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_resources::Stream;
use stepwell_stream_log::StreamExtent;

use crate::feed::{Feed, RECORDS_IN_A_STEP, StopOnDrop, stopped};
use crate::tasks::PipelineTasks;

const LONGEST: Duration = Duration::from_secs(10);
/// It reads no more records after this, so that there is time to close its windows.
const LONGEST_READING: Duration = Duration::from_secs(9);
/// For a step that has been stopped to give the rows that it has.
const GRACE: Duration = Duration::from_millis(500);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PreviewRequest {
    /// A query, with or without `INSERT INTO`.
    sql: String,
    /// With 0, no record is read.
    #[schema(maximum = 100_000, default = 100)]
    #[serde(default, deserialize_with = "stepwell_base::whole_number::read")]
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Preview {
    /// As if no more records would come. For a result that is updated, its last table.
    #[schema(value_type = Vec<Object>)]
    records: Vec<Box<RawValue>>,
    /// False if its ten seconds ran out first.
    is_complete: bool,
    /// The document of a stream that the result could be written to.
    #[schema(value_type = Object)]
    stream: Value,
}

fn stream_for(outline: &Outline) -> Value {
    let key = outline.key.clone().unwrap_or_default();
    let field = |column: &stepwell_config::streams::Column| {
        let data_type = FieldType { is_nullable: !key.contains(&column.name), ..column.data_type.clone() };
        json!({ "kind": "physical", "name": column.name, "type": data_type.to_string() })
    };
    let mut schema = json!({ "fields": outline.columns.iter().map(field).collect::<Value>() });
    if !key.is_empty() {
        schema["constraints"] = json!({ "primary_key": key });
    }
    let name = outline.output.as_deref().unwrap_or("result");
    json!({ "kind": "stream", "metadata": { "name": name }, "spec_version": "v1", "spec": { "schema_v2": schema } })
}

impl PipelineTasks {
    pub async fn preview(self: &Arc<Self>, request: PreviewRequest) -> Result<Preview> {
        let started = self.clock.instant();
        let stop = StopOnDrop::default();
        // In a task of its own, which keeps its permit for as long as a thread works for it.
        let mut working = tokio::spawn(self.clone().make_preview(request, started + LONGEST_READING, stop.0.clone()));
        if let Ok(ended) = self.clock.timeout_at(started + LONGEST, &mut working).await {
            return ended.map_err(Error::internal)?;
        }
        stop.0.request();
        let too_slow = |_| Error::invalid("the preview has no result after its ten seconds; narrow the query");
        self.clock.timeout_at(started + LONGEST + GRACE, working).await.map_err(too_slow)?.map_err(Error::internal)?
    }

    async fn make_preview(self: Arc<Self>, request: PreviewRequest, deadline: Instant, stop: Stop) -> Result<Preview> {
        let limit = request.limit.unwrap_or(100) as usize;
        if limit > 100_000 {
            return Err(Error::invalid("`limit` may be at most 100000"));
        }
        let busy = |_| Error::new(ErrorCode::Overloaded, "other previews are under way; try again shortly");
        let _permit = self.preview_permits.try_acquire().map_err(busy)?;
        let engine = self.registry.environment().require_sql_engine()?;
        let definitions = self.registry.definitions();
        let specs = definitions.topology.specs();
        let planned = tokio::task::spawn_blocking(move || engine.plan(&request.sql, &specs, true))
            .await
            .map_err(Error::internal)?;
        let query = planned.map_err(|problem| Error::invalid(format!("{}; {}", problem.cause, problem.fix)))?;
        let streams = query
            .outline()
            .inputs
            .iter()
            .map(|name| definitions.topology.stream(name).cloned())
            .collect::<Result<Vec<_>>>()?;
        self.log.wait_for_relays(|id| streams.iter().any(|stream| stream.id == id)).await?;
        let mut records_in_a_step = RECORDS_IN_A_STEP;
        let (records, is_complete) = loop {
            match self.rows_of(query.clone(), &streams, limit, records_in_a_step, deadline, &stop).await {
                Err(failure) if failure.code == STEP_TOO_LARGE && records_in_a_step > 1 => {
                    records_in_a_step = records_in_a_step.div_ceil(16)
                }
                ended => break ended.map_err(|failure| Error::invalid(failure.message))?,
            }
        };
        let records =
            records.into_iter().map(RawValue::from_string).collect::<Result<_, _>>().map_err(Error::internal)?;
        Ok(Preview { records, is_complete, stream: stream_for(query.outline()) })
    }

    async fn rows_of(
        self: &Arc<Self>,
        query: Arc<dyn Query>,
        streams: &[Arc<Stream>],
        limit: usize,
        most: usize,
        deadline: Instant,
        stop: &Stop,
    ) -> Result<(Vec<String>, bool), Failure> {
        let mut inputs = Vec::new();
        let memory_bytes = memory_budget(&json!({ "execution": { "task_size": "S" } }));
        for stream in streams {
            let id = stream.id.clone();
            let extent = self.store.read(move |sql| StreamExtent::of(sql, &id)).await?;
            inputs.push((stream.clone(), extent.partitions.iter().map(|held| held.start).enumerate().collect()));
        }
        let limits = RunLimits { memory_bytes, time_to_live_ms: None };
        let own_stop = stop.clone();
        let run = tokio::task::spawn_blocking(move || query.start(limits, own_stop)).await.map_err(stopped)??;
        let mut feed = Feed::new(self.log.clone(), self.clock.clone(), run, inputs);
        let mut has_read_enough = limit == 0;
        while !has_read_enough && self.clock.instant() < deadline {
            match feed.step(most).await {
                Err(failure) if failure.code == STOPPED => break,
                count => has_read_enough = count? == 0 || feed.run()?.has_rows(limit),
            }
        }
        let rows = feed.work(move |run| run.finish(limit)).await?;
        Ok((rows, has_read_enough && !stop.is_requested()))
    }
}
