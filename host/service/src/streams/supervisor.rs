//! Keeps one task going for each lane that should run.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use tokio::task::{AbortHandle, JoinSet};

use super::lane::Hold;
use super::{Link, sink, source, triggers};
use crate::Service;
use crate::pipelines::{Runnable, runner};
use crate::resources::Definitions;

/// After the lanes could not be read, or a task has ended that should not have.
const REST: Duration = Duration::from_millis(500);

#[derive(Clone)]
enum Duty {
    Connection(Arc<Link>),
    Pipeline(Arc<Runnable>),
    Triggers,
}

impl Duty {
    /// With its owner's name. Absent for a lane that needs no task, or cannot have one.
    fn of<'a>(lane: &LaneRow, definitions: &'a Definitions) -> Option<(&'a String, Self)> {
        if let Some(link) = definitions.topology.link_of(lane) {
            return link.has_task().then(|| (&link.attachment.name, Self::Connection(link.clone())));
        } else if let Some(pipeline) = definitions.topology.pipelines.get(&lane.owner_id) {
            return Some((&pipeline.name, Self::Pipeline(pipeline.runnable()?.clone())));
        }
        definitions.connectors.get(&lane.owner_id).map(|connector| (&connector.name, Self::Triggers))
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Connection(own), Self::Connection(other)) => own.is_same(other),
            (Self::Pipeline(own), Self::Pipeline(other)) => own.is_same(other),
            _ => true,
        }
    }

    async fn perform(self, hold: Arc<Hold>) {
        match &self {
            Self::Connection(link) if link.is_sink() => hold.persist(|| sink::feed(&hold, link)).await,
            Self::Connection(link) => hold.persist(|| source::poll(&hold, link)).await,
            Self::Pipeline(runnable) => hold.persist(|| runner::run(&hold, runnable)).await,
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
        self.streams.supervisor.spawn(self.closing.clone().run_until_cancelled_owned(supervisor.run()));
        tokio::spawn(self.closing.clone().run_until_cancelled_owned(self.clone().trim_for_ever()));
    }
}

impl Supervisor {
    async fn run(mut self) {
        let (mut definitions, draining) = (self.service.committed.subscribe(), self.service.streams.draining.clone());
        while !draining.is_cancelled() {
            definitions.mark_unchanged();
            // Only a write sees the lanes and the definitions of one moment.
            let read = self.service.write(|work| Ok((LaneRow::all(work.sql)?, work.definitions.clone())));
            let Ok((lanes, now)) = read.await else {
                tokio::time::sleep(REST).await;
                continue;
            };
            self.arrange(lanes, &now);
            tokio::select! {
                _ = definitions.changed() => {}
                () = draining.cancelled() => {}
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

    fn arrange(&mut self, mut lanes: Vec<LaneRow>, definitions: &Definitions) {
        lanes.retain(|lane| lane.phase != LanePhase::Stopped);
        let is_gone = |id: &String| lanes.iter().all(|lane| lane.id != *id);
        self.tasks.values().filter(|task| task.hold.lane_ids.iter().any(is_gone)).for_each(|task| task.handle.abort());
        for lane in &lanes {
            let Some((name, duty)) = Duty::of(lane, definitions) else { continue };
            let key = if matches!(duty, Duty::Pipeline(_)) { &lane.owner_id } else { &lane.id };
            let own: Vec<&LaneRow> = lanes.iter().filter(|each| each.id == *key || each.owner_id == *key).collect();
            let activated_at = own.iter().map(|each| each.activated_at).max().unwrap_or_default();
            let task = self.tasks.entry(key.clone()).or_insert_with(|| {
                let hold =
                    Hold::new(self.service.clone(), own.iter().map(|each| each.id.clone()).collect(), name.clone());
                Task {
                    handle: self.running.spawn(duty.clone().perform(hold.clone())),
                    duty: duty.clone(),
                    hold,
                    activated_at,
                }
            });
            if lane.phase == LanePhase::Stopping || activated_at != task.activated_at || !task.duty.is_same(&duty) {
                task.hold.closing.cancel();
            }
        }
    }
}
