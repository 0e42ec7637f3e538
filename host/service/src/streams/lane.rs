//! A task's hold on its lanes' rows, and what it does about failures.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use stepwell_contract::{Checkpoint, Failure, Lane, PropertyProblem, Result, Spool};
use stepwell_engine::{Attachment, Opened};
use stepwell_store::Json;
use stepwell_store::tables::hosts;
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use tokio::sync::{Notify, OwnedSemaphorePermit};
use tokio_util::sync::CancellationToken;

use super::crash_guard::{MarkedSpool, Marker};
use super::gaps::Gaps;
use super::{Cursor, Link, Working};
use crate::work::Work;
use crate::{Error, Service};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(crate) struct Hold {
    pub service: Arc<Service>,
    /// Only a pipeline's task has more than one.
    pub(super) lane_ids: Vec<String>,
    /// Its owner's, for the log.
    pub name: String,
    /// On a shared database, its duty and its grip on that.
    pub(super) duty: Option<(String, String)>,
    /// Asks the task to finish what it has, and end.
    pub closing: CancellationToken,
    /// A task with a newer definition follows, which is the one to finish any stop.
    pub(super) is_replaced: AtomicBool,
    /// Since it last got anywhere.
    failures: AtomicU32,
    pub(super) has_recovered: Notify,
}

pub(crate) struct Running {
    pub opened: Opened,
    /// For a sink to fill as it reads.
    pub(super) gaps: Arc<Mutex<Gaps>>,
    _place: OwnedSemaphorePermit,
}

pub(crate) fn as_failure(error: Error) -> Failure {
    Failure::other(format!("{:?}", error.code), error.message)
}

pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let _working = Working::for_this_task();
    tokio::task::spawn_blocking(work).await.map_err(|error| Failure::other("InternalFault", error.to_string()))?
}

impl Hold {
    pub fn new(
        service: Arc<Service>,
        lane_ids: Vec<String>,
        name: String,
        duty: Option<(String, String)>,
    ) -> Arc<Self> {
        Arc::new(Self {
            duty,
            service,
            lane_ids,
            name,
            closing: CancellationToken::new(),
            is_replaced: AtomicBool::new(false),
            failures: AtomicU32::new(0),
            has_recovered: Notify::new(),
        })
    }

    /// Fails if a lane has been reset or taken over meanwhile. As a write, it also comes after all that an earlier task has queued, and
    /// so it is queued at once.
    pub fn update_all<T: Send + 'static, F>(&self, change: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        F: FnOnce(&mut Work, &mut [LaneRow]) -> crate::Result<T> + Send + 'static,
    {
        let (lane_ids, duty) = (self.lane_ids.clone(), self.duty.clone());
        let write = self.service.write(move |work| {
            if let Some((id, grip)) = duty
                && !hosts::holds_duty(work.sql, &id, &grip)?
            {
                return Err(Error::conflict("another host has taken it over"));
            }
            let find = |id: &String| {
                LaneRow::with_id(work.sql, id)?.ok_or_else(|| Error::conflict("its state has been reset"))
            };
            let mut lanes = lane_ids.iter().map(find).collect::<crate::Result<Vec<_>>>()?;
            let changed = change(work, &mut lanes)?;
            Ok(lanes.iter().try_for_each(|lane| lane.save(work.sql)).map(|()| changed)?)
        });
        async { write.await.map_err(as_failure) }
    }

    pub async fn update<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Work, &mut LaneRow) -> crate::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.update_all(|work, lanes| change(work, &mut lanes[0])).await
    }

    pub async fn mark_open(&self) -> Result<()> {
        if self.failures.load(Ordering::Relaxed) == 0 {
            self.set_phase(Some(LanePhase::Running), None).await
        } else {
            Ok(())
        }
    }

    /// Gives the position to read from, too.
    pub async fn open(self: &Arc<Self>, link: &Link) -> Result<(Running, Cursor)> {
        let (part, position, state) =
            self.update(|work, lane| Ok((lane.part as usize, lane.position as u64, lane.state(work.sql)?))).await?;
        let _place = self.service.streams.places.clone().try_acquire_owned().map_err(|_| {
            let fix = "deactivate some, or raise --max-connection-tasks";
            Failure::retryable("TooManyTasks", format!("more connections are active than there is room for; {fix}"))
        })?;
        let attachment = Attachment { id: self.lane_ids[0].clone(), ..link.attachment.clone() };
        attachment.check_role(&self.service.egress).await?;
        let (gaps, columns) = (Arc::<Mutex<Gaps>>::default(), attachment.columns.clone().unwrap_or_default());
        let given = Arc::new(GivenLane {
            hold: Arc::downgrade(self),
            columns,
            gaps: gaps.clone(),
            marker: Marker::of_this_task(),
        });
        let opened = attachment.open(&link.plugins, &self.service.egress, (position, state.as_deref()), given).await?;
        self.mark_open().await?;
        Ok((Running { opened, gaps, _place }, [(part, position)].into()))
    }

    /// The first is for a lane that is meant to run, the second for one that is not.
    async fn set_phase(&self, if_active: Option<LanePhase>, otherwise: Option<LanePhase>) -> Result<()> {
        let set = self.update_all(move |_, lanes| {
            for lane in lanes {
                lane.phase = if lane.phase.is_active() { if_active } else { otherwise }.unwrap_or(lane.phase);
            }
            Ok(())
        });
        set.await
    }

    /// To be called when it has got somewhere. Merely opening does not count, or one that always fails would flicker.
    pub async fn recover(&self) -> Result<()> {
        self.has_recovered.notify_one();
        if self.failures.swap(0, Ordering::Relaxed) > 0 {
            self.set_phase(Some(LanePhase::Running), None).await
        } else {
            Ok(())
        }
    }

    /// Records the failure, and waits longer for each in a row.
    pub async fn back_off(&self, failure: Failure) {
        let doubled = FIRST_PAUSE * 2u32.pow(self.failures.load(Ordering::Relaxed).min(10));
        let pause = doubled.max(failure.retry_after.unwrap_or_default()).min(LONGEST_PAUSE);
        self.record(failure).await;
        self.closing.run_until_cancelled(tokio::time::sleep(pause)).await;
    }

    pub async fn record(&self, failure: Failure) {
        tracing::warn!(connection = self.name, code = failure.code, "{failure}");
        self.failures.fetch_add(1, Ordering::Relaxed);
        let record = self.update_all(move |work, lanes| {
            for lane in lanes {
                lane.phase = if lane.phase.is_active() { LanePhase::Failed } else { lane.phase };
                (lane.error, lane.error_at) = (Json(Some(failure.clone())), Some(work.now));
            }
            Ok(())
        });
        let _ = record.await;
    }

    /// Does `work` again after each failure. Once it is closing, there is one more try.
    pub async fn persist<F: Future<Output = Result<()>>>(&self, work: impl Fn() -> F) {
        loop {
            let is_last_try = self.closing.is_cancelled();
            let Err(failure) = work().await else { break };
            self.back_off(failure).await;
            if is_last_try {
                break;
            }
        }
        self.finish().await
    }

    /// For a task that has done all that a stop asks of it.
    pub async fn finish(&self) {
        if !self.is_replaced.load(Ordering::Relaxed) && self.set_phase(None, Some(LanePhase::Stopped)).await.is_err() {
            // It is started again, and must not spin while the disk is full.
            tokio::time::sleep(FIRST_PAUSE).await;
        }
    }
}

struct GivenLane {
    /// Weak, since the service owns the instance of a source that takes requests.
    hold: std::sync::Weak<Hold>,
    columns: Vec<stepwell_config::streams::Column>,
    gaps: Arc<Mutex<Gaps>>,
    marker: Option<Arc<Marker>>,
}

#[async_trait]
impl Lane for GivenLane {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        let scratch = self.hold.upgrade().map(|hold| hold.service.streams.scratch.clone()).unwrap_or_default();
        let spool = stepwell_streams::open_spool(&self.columns, format, left_out, &scratch)?;
        Ok(Box::new(MarkedSpool(spool, self.marker.clone())))
    }

    async fn checkpoint(&self, Checkpoint { position, delivered, state }: Checkpoint) -> Result<()> {
        let hold = self.hold.upgrade().ok_or_else(|| Failure::other("Stopped", "the connection has stopped"))?;
        let gaps = self.gaps.clone();
        let store = hold.update(move |work, lane| {
            let mut gaps = gaps.lock();
            let gain = gaps.records_in(lane.delivered as u64..delivered) as i64;
            (lane.position, lane.records) = (gaps.past(position) as i64, lane.records + gain);
            lane.delivered = lane.delivered.max(gaps.past(delivered) as i64);
            gaps.forget_before(position);
            Ok(lane.set_state(work.sql, &state).map(|()| gain > 0)?)
        });
        if store.await? { hold.recover().await } else { Ok(()) }
    }
}
