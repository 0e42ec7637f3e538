//! Keeps one task going for each lane that should run.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::future::OptionFuture;
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use tokio::task::{AbortHandle, JoinSet};

use super::lane::Hold;
use super::{Link, Stream, kafka_connector, relay, sink, source, triggers};
use crate::Service;
use crate::pipelines::{FlinkJob, Runnable, flink_runner, runner};
use crate::resources::Definitions;

/// After the lanes could not be read, or a task has ended that should not have.
const REST: Duration = Duration::from_millis(500);

#[derive(Clone)]
enum Duty {
    Connection(Arc<Link>),
    Pipeline(Arc<Runnable>),
    Flink(Arc<FlinkJob>),
    Relay(Arc<Stream>),
    Triggers,
}

impl Duty {
    /// With its owner's name. Absent for a lane that needs no task, or cannot have one.
    fn of<'a>(lane: &LaneRow, definitions: &'a Definitions) -> Option<(&'a String, Self)> {
        if let Some(link) = definitions.topology.link_of(lane) {
            return link.has_task().then(|| (&link.attachment.name, Self::Connection(link.clone())));
        } else if let Some(pipeline) = definitions.topology.pipelines.get(&lane.owner_id) {
            let embedded = || pipeline.runnable().cloned().map(Self::Pipeline);
            return Some((&pipeline.name, pipeline.on_flink.clone().map(Self::Flink).or_else(embedded)?));
        } else if let Some(stream) = definitions.topology.streams.get(&lane.owner_id) {
            return Some((&stream.name, Self::Relay(stream.clone())));
        }
        definitions.connectors.get(&lane.owner_id).map(|connector| (&connector.name, Self::Triggers))
    }

    fn task_for<'a>(&self, lane: &'a LaneRow) -> &'a String {
        if matches!(self, Self::Pipeline(_) | Self::Flink(_)) { &lane.owner_id } else { &lane.id }
    }

    /// Of what one host takes as a whole. A sink's partitions are dealt out to `task_count` of those.
    fn id_for(&self, lane: &LaneRow, definitions: &Definitions) -> String {
        match (self, definitions.topology.connections.get(&lane.owner_id)) {
            (Self::Connection(link), Some(connection)) if link.lanes() > 1 => {
                let tasks = connection.task_count.min(link.lanes());
                format!("{}/{}/{} of {tasks}", lane.owner_id, lane.stream_id, lane.part as usize % tasks)
            }
            _ => self.task_for(lane).clone(),
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Connection(own), Self::Connection(other)) => own.is_same(other),
            (Self::Pipeline(own), Self::Pipeline(other)) => own.is_same(other),
            (Self::Flink(own), Self::Flink(other)) => own.fingerprint == other.fingerprint,
            (Self::Relay(own), Self::Relay(other)) => own == other,
            (Self::Triggers, Self::Triggers) => true,
            _ => false,
        }
    }

    async fn perform(self, hold: Arc<Hold>) {
        match &self {
            Self::Connection(_) => hold.guard("connection", self.work(hold.clone())).await,
            Self::Pipeline(_) => hold.guard("pipeline", self.work(hold.clone())).await,
            // Nobody could activate these again.
            Self::Flink(_) | Self::Relay(_) | Self::Triggers => self.work(hold).await,
        }
    }

    async fn work(&self, hold: Arc<Hold>) {
        match self {
            Self::Connection(link) if link.is_kafka() => hold.persist(|| kafka_connector::run(&hold, link)).await,
            Self::Connection(link) if link.is_sink() => hold.persist(|| sink::feed(&hold, link)).await,
            Self::Connection(link) => hold.persist(|| source::poll(&hold, link)).await,
            Self::Pipeline(runnable) => hold.persist(|| runner::run(&hold, runnable)).await,
            Self::Flink(job) => flink_runner::run(&hold, job).await,
            Self::Relay(stream) => hold.persist(|| relay::run(&hold, stream)).await,
            Self::Triggers => hold.persist(|| triggers::follow(&hold)).await,
        }
    }
}

struct Task {
    hold: Arc<Hold>,
    duty: Duty,
    activated_at: i64,
    handle: AbortHandle,
}

struct Supervisor {
    service: Arc<Service>,
    /// By lane id, or by pipeline id. One stays until it has ended, so no lane ever has two.
    tasks: HashMap<String, Task>,
    running: JoinSet<()>,
}

impl Service {
    pub(crate) fn start_streams(self: &Arc<Self>) {
        let supervisor = Supervisor { service: self.clone(), tasks: HashMap::new(), running: JoinSet::new() };
        // Queued at once, and so before any request's write.
        let recorded = self.write(|work| work.record_missing_origins());
        let supervise = async {
            if let Err(error) = recorded.await {
                tracing::warn!("the queries that made older pipelines' state could not be recorded: {error}");
            }
            supervisor.run().await
        };
        self.streams.supervisor.spawn(self.closing.clone().run_until_cancelled_owned(supervise));
        tokio::spawn(self.closing.clone().run_until_cancelled_owned(self.clone().trim_for_ever()));
    }
}

impl Supervisor {
    async fn run(mut self) {
        let (mut definitions, draining) = (self.service.committed.subscribe(), self.service.streams.draining.clone());
        while !draining.is_cancelled() {
            definitions.mark_unchanged();
            // Only a write sees the lanes and the definitions of one moment.
            let running = self.tasks.values().filter_map(|task| task.hold.duty.clone()).collect();
            let read = self.service.write(move |work| {
                let mut lanes = LaneRow::all(work.sql)?;
                lanes.retain(|lane| lane.phase != LanePhase::Stopped);
                let wanted = lanes
                    .iter()
                    .filter_map(|lane| Some(Duty::of(lane, &work.definitions)?.1.id_for(lane, &work.definitions)));
                Ok((work.share_duties(&wanted.collect(), &running)?, lanes, work.definitions.clone()))
            });
            let Ok((grips, lanes, now)) = read.await else {
                tokio::time::sleep(REST).await;
                continue;
            };
            self.arrange(&lanes, &now, grips.as_ref());
            let service = self.service.clone();
            tokio::select! {
                _ = definitions.changed() => {}
                () = draining.cancelled() => {}
                Some(()) = OptionFuture::from(service.cluster.as_ref().map(|cluster| cluster.duties_changed.notified())) => {}
                Some(ended) = self.running.join_next_with_id() => {
                    let id = ended.as_ref().map_or_else(|error| error.id(), |(id, ())| *id);
                    self.tasks.retain(|_, task| task.handle.id() != id);
                    if ended.is_err_and(|error| error.is_panic()) {
                        tokio::time::sleep(REST).await;
                    }
                }
            }
        }
        self.tasks.values().for_each(|task| task.hold.closing.cancel());
        while self.running.join_next().await.is_some() {}
    }

    fn arrange(&mut self, lanes: &[LaneRow], definitions: &Definitions, grips: Option<&HashMap<String, String>>) {
        let is_others = |id: &String| grips.is_some_and(|grips| !grips.contains_key(id));
        let is_gone = |id: &String| lanes.iter().all(|lane| lane.id != *id);
        self.tasks
            .iter()
            .filter(|(_, task)| {
                task.hold.duty.as_ref().is_some_and(|(id, _)| is_others(id)) || task.hold.lane_ids.iter().any(is_gone)
            })
            .for_each(|(_, task)| task.handle.abort());
        for lane in lanes {
            let Some((name, duty)) = Duty::of(lane, definitions) else { continue };
            let (key, duty_id) = (duty.task_for(lane), duty.id_for(lane, definitions));
            if is_others(&duty_id) {
                continue;
            }
            let own: Vec<&LaneRow> = lanes.iter().filter(|each| each.id == *key || each.owner_id == *key).collect();
            let activated_at = own.iter().map(|each| each.activated_at).max().unwrap_or_default();
            let task = self.tasks.entry(key.clone()).or_insert_with(|| {
                let hold = Hold::new(
                    self.service.clone(),
                    own.iter().map(|each| each.id.clone()).collect(),
                    name.clone(),
                    grips.map(|grips| (duty_id.clone(), grips[&duty_id].clone())),
                );
                Task {
                    handle: self.running.spawn(duty.clone().perform(hold.clone())),
                    duty: duty.clone(),
                    hold,
                    activated_at,
                }
            });
            let is_replaced = !task.duty.is_same(&duty);
            task.hold.is_replaced.store(is_replaced, Ordering::Relaxed);
            if lane.phase == LanePhase::Stopping || activated_at != task.activated_at || is_replaced {
                task.hold.closing.cancel();
            }
        }
    }
}
