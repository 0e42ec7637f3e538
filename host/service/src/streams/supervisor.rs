//! Keeps one task going for each lane that should run.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use tokio::task::{AbortHandle, JoinSet};

use super::lane::Hold;
use super::{Link, sink, source, triggers};
use crate::Service;
use crate::resources::Definitions;

/// After the lanes could not be read, or a task has ended that should not have.
const REST: Duration = Duration::from_millis(500);

struct Task {
    hold: Arc<Hold>,
    /// Absent for a connector's triggers.
    link: Option<Arc<Link>>,
    activated_at: i64,
    handle: AbortHandle,
}

struct Supervisor {
    service: Arc<Service>,
    /// By lane id. One stays until it has ended, so no lane ever has two.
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
        for (_, task) in self.tasks.iter().filter(|(id, _)| lanes.iter().all(|lane| lane.id != **id)) {
            task.handle.abort();
        }
        for lane in lanes {
            let link = definitions.topology.link_of(&lane);
            let owner = match link {
                Some(link) => link.has_task().then_some(&link.attachment.name),
                None => definitions.connectors.get(&lane.owner_id).map(|connector| &connector.name),
            };
            if let Some(name) = owner.filter(|_| !self.tasks.contains_key(&lane.id)) {
                self.start(&lane, name, link.cloned());
            }
            let Some(task) = self.tasks.get(&lane.id) else { continue };
            let has_changed = task.link.as_ref().zip(link).is_some_and(|(old, new)| !old.is_same(new));
            if lane.phase == LanePhase::Stopping || lane.activated_at != task.activated_at || has_changed {
                task.hold.closing.cancel();
            }
        }
    }

    fn start(&mut self, lane: &LaneRow, name: &str, link: Option<Arc<Link>>) {
        let hold = Hold::new(self.service.clone(), lane.id.clone(), name.to_owned());
        let (own_hold, own_link) = (hold.clone(), link.clone());
        let task = async move {
            let hold = &own_hold;
            match &own_link {
                Some(link) if link.is_sink() => hold.persist(|| sink::feed(hold, link)).await,
                Some(link) => hold.persist(|| source::poll(hold, link)).await,
                None => hold.persist(|| triggers::follow(hold)).await,
            }
        };
        let handle = self.running.spawn(task);
        self.tasks.insert(lane.id.clone(), Task { hold, link, handle, activated_at: lane.activated_at });
    }
}
