//! How the service is doing: recent figures, kept in memory, and each connector's last outcome.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use stepwell_contract::Status;
use stepwell_store::tables::invocations::{InvocationRow, Search};
use stepwell_store::tables::{Window, connectors};
use stepwell_store::{Sql, now_ms};
use utoipa::ToSchema;

use crate::{Invocation, Result, Service, timestamp};

const SAMPLE_SECONDS: u64 = 5;
const MOST_SAMPLES: usize = 120;

#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Sample {
    /// Its end.
    time: String,
    seconds: u64,
    succeeded: u64,
    failed: u64,
    /// From a run's event to its end. Null if none ended.
    mean_latency_ms: Option<f64>,
    backlog: i64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ConnectorHealth {
    connector_id: String,
    backlog: i64,
    /// The newest of its runs that have succeeded or failed.
    last_ended: Option<Invocation>,
}

#[derive(Serialize, ToSchema)]
pub struct PipelineStreams {
    name: String,
    inputs: Vec<String>,
    output: String,
}

#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// Of the last ten minutes, oldest first. A restart forgets them.
    samples: Vec<Sample>,
    connectors: Vec<ConnectorHealth>,
    pipelines: Vec<PipelineStreams>,
}

#[derive(Default)]
struct Ended {
    succeeded: u64,
    failed: u64,
    latency_ms: i64,
}

#[derive(Default)]
pub(crate) struct Activity {
    ended: Mutex<Ended>,
    samples: Mutex<VecDeque<Sample>>,
}

impl Activity {
    pub fn note_end(&self, status: Status, latency_ms: i64) {
        let mut ended = self.ended.lock();
        match status {
            Status::Succeeded => ended.succeeded += 1,
            Status::Failed => ended.failed += 1,
            _ => return,
        }
        ended.latency_ms += latency_ms;
    }

    fn sample(&self, backlog: i64) {
        let Ended { succeeded, failed, latency_ms } = std::mem::take(&mut *self.ended.lock());
        let mean_latency_ms = (succeeded + failed > 0).then(|| latency_ms as f64 / (succeeded + failed) as f64);
        let mut samples = self.samples.lock();
        if samples.len() == MOST_SAMPLES {
            samples.pop_front();
        }
        samples.push_back(Sample {
            time: timestamp(now_ms()),
            seconds: SAMPLE_SECONDS,
            succeeded,
            failed,
            mean_latency_ms,
            backlog,
        });
    }
}

fn last_ended(sql: &dyn Sql, connector_id: &str) -> Result<Option<Invocation>> {
    let mut rows = Vec::new();
    for status in [Status::Succeeded, Status::Failed] {
        let search = Search { status: Some(status), connector_id: Some(connector_id.to_owned()), ..Search::default() };
        rows.extend(InvocationRow::search(sql, &search, Window { after: None, limit: 1 })?);
    }
    rows.into_iter().max_by_key(|row| row.seq).map(|row| Invocation::of(sql, row)).transpose()
}

impl Service {
    pub(crate) async fn sample_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(SAMPLE_SECONDS)).await;
            if let Ok(backlogs) = self.store.read(connectors::backlogs).await {
                self.activity.sample(backlogs.iter().map(|(_, backlog)| backlog).sum());
            }
        }
    }

    pub async fn overview(&self) -> Result<Overview> {
        let definitions = self.definitions();
        let pipelines = definitions.topology.pipelines.values().filter_map(|pipeline| {
            let outline = pipeline.runnable()?.query.outline();
            Some(PipelineStreams {
                name: pipeline.name.clone(),
                inputs: outline.inputs.clone(),
                output: outline.output.clone()?,
            })
        });
        let pipelines = pipelines.collect();
        let read = move |sql: &dyn Sql| {
            let backlogs: HashMap<_, _> = connectors::backlogs(sql)?.into_iter().collect();
            let health = |id: &String| {
                Ok(ConnectorHealth {
                    connector_id: id.clone(),
                    backlog: backlogs.get(id).copied().unwrap_or(0),
                    last_ended: last_ended(sql, id)?,
                })
            };
            definitions.connectors.keys().map(health).collect::<Result<_>>()
        };
        let connectors = self.store.read(read).await?;
        Ok(Overview { samples: self.activity.samples.lock().iter().cloned().collect(), connectors, pipelines })
    }
}
