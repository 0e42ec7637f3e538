//! How the service is doing: recent figures, kept in memory, and each connector's last outcome.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;

use utoipa::ToSchema;

use stepwell_base::{Result, timestamp};
use stepwell_queue::{Ended, Invocation, Queue, backlogs, last_ended};
use stepwell_resources::Registry;
use stepwell_store::Sql;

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

pub struct Monitor {
    registry: Arc<Registry>,
    queue: Arc<Queue>,
    samples: Mutex<VecDeque<Sample>>,
}

impl Monitor {
    pub fn new(registry: Arc<Registry>, queue: Arc<Queue>) -> Arc<Self> {
        Arc::new(Self { registry, queue, samples: Mutex::default() })
    }

    fn sample(&self, backlog: i64) {
        let Ended { succeeded, failed, latency_ms } = self.queue.metrics.take_ended();
        let mean_latency_ms = (succeeded + failed > 0).then(|| latency_ms as f64 / (succeeded + failed) as f64);
        let mut samples = self.samples.lock();
        if samples.len() == MOST_SAMPLES {
            samples.pop_front();
        }
        samples.push_back(Sample {
            time: timestamp(self.registry.clock.now_ms()),
            seconds: SAMPLE_SECONDS,
            succeeded,
            failed,
            mean_latency_ms,
            backlog,
        });
    }

    pub async fn sample_for_ever(self: Arc<Self>) {
        loop {
            self.registry.clock.sleep(Duration::from_secs(SAMPLE_SECONDS)).await;
            if let Ok(backlogs) = self.registry.store.read(backlogs).await {
                self.sample(backlogs.iter().map(|(_, backlog)| backlog).sum());
            }
        }
    }

    pub async fn overview(&self) -> Result<Overview> {
        let definitions = self.registry.definitions();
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
            let backlogs: HashMap<_, _> = backlogs(sql)?.into_iter().collect();
            let health = |id: &String| {
                Ok(ConnectorHealth {
                    connector_id: id.clone(),
                    backlog: backlogs.get(id).copied().unwrap_or(0),
                    last_ended: last_ended(sql, id)?,
                })
            };
            definitions.connectors.keys().map(health).collect::<Result<_>>()
        };
        let connectors = self.registry.store.read(read).await?;
        Ok(Overview { samples: self.samples.lock().iter().cloned().collect(), connectors, pipelines })
    }
}
