//! Keeps a connection or a pipeline that ends the process from doing so again at each start.
//!
//! Each task has a small file in the data folder that says whether it is working just now. A write to it outlives the
//! process, so it needs no sync. If the process ends while a task is working, that is a strike against the task; one
//! that was waiting for records or for the network gets none. Strikes add up only while the task gets no further, and
//! with the third it starts as `FAILED`, until it is activated again.
//!
//! A kill from outside looks like a crash, and other tasks may be working at the same moment. So a task with a strike
//! starts after a pause, and by turns with the others that have one. An innocent one then has its work to itself, gets
//! further, and loses the strike.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use stepwell_contract::{Batch, Content, Failure, Spool};
use stepwell_store::Json;
use stepwell_store::tables::lanes::{LanePhase, LaneRow};

use super::{Hold, Stream};

const FOLDER: &str = "tasks";
const CRASH_LOOP: &str = "CrashLoop";
const MOST_STRIKES: u8 = 3;
const PAUSE: Duration = Duration::from_secs(1);
/// A turn ends sooner if its task gets somewhere.
const LONGEST_TURN: Duration = Duration::from_secs(10);

/// A marker's first byte. Its strikes and its position follow.
const PAUSED: u8 = b'p';
const IDLE: u8 = b'i';
const WORKING: u8 = b'w';

tokio::task_local! {
    static MARKER: Arc<Marker>;
}

/// A digest of how far a task has come since it was activated.
fn position_of(lanes: &[LaneRow]) -> Vec<u8> {
    let mut digest = Sha256::new();
    for lane in lanes {
        for number in [lane.activated_at, lane.position, lane.delivered, lane.records, lane.set_aside] {
            digest.update(number.to_le_bytes());
        }
    }
    digest.finalize().to_vec()
}

/// From what the last process has left in a marker.
fn strikes_in(left: &[u8], position: &[u8]) -> u8 {
    match left {
        [WORKING, strikes, then @ ..] if then == position => strikes.saturating_add(1),
        [WORKING, ..] => 1,
        [PAUSED, strikes, then @ ..] if then == position => *strikes,
        _ => 0,
    }
}

pub(super) struct Marker {
    /// Absent if it could not be made, as on a full disk. The task then runs unguarded.
    file: Option<File>,
    /// How many threads are working for the task.
    workers: Mutex<usize>,
}

impl Marker {
    pub fn of_this_task() -> Option<Arc<Self>> {
        MARKER.try_with(Arc::clone).ok()
    }

    fn create(path: &Path, strikes: u8, position: &[u8]) -> Self {
        let create = || {
            std::fs::create_dir_all(path.parent().unwrap_or(path))?;
            let file = File::options().create(true).write(true).truncate(false).open(path)?;
            file.write_all_at(&[&[PAUSED, strikes], position].concat(), 0).map(|()| file)
        };
        let file = create().inspect_err(|error| tracing::warn!("{} cannot be written: {error}", path.display()));
        Self { file: file.ok(), workers: Mutex::new(0) }
    }

    fn write(&self, state: u8) {
        if let Some(file) = &self.file {
            let _ = file.write_all_at(&[state], 0);
        }
    }
}

/// Marks a task as working for as long as it lives.
pub(crate) struct Working(Arc<Marker>);

impl Working {
    fn begin(marker: Arc<Marker>) -> Self {
        let mut workers = marker.workers.lock();
        *workers += 1;
        if *workers == 1 {
            marker.write(WORKING);
        }
        drop(workers);
        Self(marker)
    }

    /// For work that the current task hands to another thread.
    pub fn for_this_task() -> Option<Self> {
        Marker::of_this_task().map(Self::begin)
    }

    /// Unpacking the database's records is work. Waiting for Kafka is not.
    pub fn for_reading(stream: &Stream) -> Option<Self> {
        if stream.topic.is_none() { Self::for_this_task() } else { None }
    }
}

impl Drop for Working {
    fn drop(&mut self) {
        let mut workers = self.0.workers.lock();
        *workers -= 1;
        if *workers == 0 {
            self.0.write(IDLE);
        }
    }
}

/// A sink's records are encoded on other threads than its task's.
pub(super) struct MarkedSpool(pub Box<dyn Spool>, pub Option<Arc<Marker>>);

impl MarkedSpool {
    fn working<T>(&mut self, work: impl FnOnce(&mut dyn Spool) -> T) -> T {
        let _working = self.1.clone().map(Working::begin);
        work(&mut *self.0)
    }
}

impl Spool for MarkedSpool {
    fn measure(&mut self, batch: &dyn Batch) -> Result<Vec<u32>, Failure> {
        self.working(|spool| spool.measure(batch))
    }

    fn add(&mut self, files: &[u32]) -> Result<(), Failure> {
        self.working(|spool| spool.add(files))
    }

    fn encode(&mut self, file: u32) -> Result<Content, Failure> {
        self.working(|spool| spool.encode(file))
    }

    fn discard(&mut self, file: u32) {
        self.0.discard(file)
    }
}

/// A task that ends, in any way but with the process, leaves no marker.
struct Removal(PathBuf);

impl Drop for Removal {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

fn has_tripped(lane: &LaneRow) -> bool {
    lane.phase == LanePhase::Failed && lane.error.0.as_ref().is_some_and(|error| error.code == CRASH_LOOP)
}

impl Hold {
    /// Runs `task`, unless it has been ending the process. `kind` is its owner's.
    pub(super) async fn guard(&self, kind: &str, task: impl Future<Output = ()>) {
        let ids = self.lane_ids.clone();
        let read = self.service.store.read(move |sql| {
            ids.iter().filter_map(|id| LaneRow::with_id(sql, id).transpose()).collect::<Result<Vec<_>, _>>()
        });
        // It will meet the same trouble, and knows what to do about it.
        let Ok(lanes) = read.await else { return task.await };
        let marker_file = Removal(self.service.settings.data.join(FOLDER).join(&self.lane_ids[0]));
        let position = position_of(&lanes);
        let strikes = strikes_in(&std::fs::read(&marker_file.0).unwrap_or_default(), &position);
        let marker = Arc::new(Marker::create(&marker_file.0, strikes, &position));
        if lanes.iter().any(has_tripped) {
            return self.stay_failed().await;
        } else if strikes >= MOST_STRIKES {
            self.record(crash_loop(kind, &self.name)).await;
            return self.stay_failed().await;
        }
        let mut task = pin!(task);
        let marked = std::future::poll_fn(|context| {
            let _working = Working::begin(marker.clone());
            task.as_mut().poll(context)
        });
        let mut marked = pin!(MARKER.scope(marker.clone(), marked));
        if strikes > 0 {
            tracing::warn!(
                connection = self.name,
                strikes,
                "it was working when the process ended, so it starts alone"
            );
            let turn = async {
                tokio::time::sleep(PAUSE).await;
                self.service.streams.suspects_turn.lock().await
            };
            let _turn = self.closing.run_until_cancelled(turn).await;
            tokio::select! {
                () = &mut marked => return,
                _ = tokio::time::timeout(LONGEST_TURN, self.has_recovered.notified()) => {}
            }
        }
        marked.await
    }

    /// Until it is activated, deactivated or changed.
    async fn stay_failed(&self) {
        self.closing.cancelled().await;
        if self.is_replaced.load(std::sync::atomic::Ordering::Relaxed) {
            let try_again = self.update_all(|_, lanes| {
                for lane in lanes.iter_mut().filter(|lane| has_tripped(lane)) {
                    (lane.phase, lane.error, lane.error_at) = (LanePhase::Starting, Json(None), None);
                }
                Ok(())
            });
            let _ = try_again.await;
        }
        self.finish().await
    }
}

fn crash_loop(kind: &str, name: &str) -> Failure {
    let message = format!(
        "the service ended {MOST_STRIKES} times in a row while this {kind} was working on the same records, so it has not been started; \
         look in the service's log and the system's for the cause, such as a lack of memory, and then run `stepwell {kind} activate {name}`"
    );
    Failure::permanent(CRASH_LOOP, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ends a process in each of these states and at each of these positions, and gives the strikes at the next start.
    fn strikes_after(lives: &[(u8, u8)]) -> u8 {
        let folder = tempfile::tempdir().unwrap();
        let (path, mut strikes, mut position) = (folder.path().join("tasks/lane"), 0, 0);
        for (state, reached) in lives {
            let marker = Arc::new(Marker::create(&path, strikes, &[position]));
            let working = (*state == WORKING).then(|| Working::begin(marker.clone()));
            if *state != PAUSED {
                drop(Working::begin(marker));
            }
            position = *reached;
            strikes = strikes_in(&std::fs::read(&path).unwrap(), &[position]);
            drop(working);
        }
        strikes
    }

    #[test]
    fn strikes_add_up_only_while_a_task_works_and_gets_no_further() {
        assert_eq!(strikes_after(&[(WORKING, 1), (WORKING, 1), (WORKING, 1)]), 3);
        assert_eq!(strikes_after(&[(WORKING, 1), (WORKING, 2), (WORKING, 3)]), 1);
        assert_eq!(strikes_after(&[(WORKING, 1), (WORKING, 1), (IDLE, 1)]), 0);
        assert_eq!(strikes_after(&[(WORKING, 1), (PAUSED, 1), (PAUSED, 1)]), 1);
        // Another host has taken it further.
        assert_eq!(strikes_after(&[(WORKING, 1), (WORKING, 1), (PAUSED, 2)]), 0);
    }
}
