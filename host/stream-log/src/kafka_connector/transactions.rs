//! Makes a sink exactly once.
//!
//! Each batch is one Kafka transaction. Before it commits, the offsets of its last messages are stored as *pending*,
//! and after that the sink's position moves. Both writes fail for a task that has lost its lease, so a zombie can
//! commit only what its successor will find as pending. The successor takes over the transactional id, which ends that
//! transaction one way or the other, and reads the offsets back to tell which.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_contract::{Failure, Result};
use stepwell_kafka::{Cluster, Outgoing, Transactions};

use crate::task::Task;

const LONGEST_ABORT: Duration = Duration::from_secs(5);

/// Where a batch leaves the sink, and how many records it has.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Progress {
    pub position: i64,
    pub records: i64,
}

/// A transaction that may have committed. The connection's properties may have changed by the time it is read.
#[derive(Serialize, Deserialize)]
struct Pending {
    transactional_id: String,
    topic: String,
    /// By partition, the offset after its last message.
    ends: BTreeMap<usize, u64>,
    progress: Progress,
}

pub(super) struct Transactional {
    id: String,
    transactions: Transactions,
}

async fn pending(task: &Task) -> Result<Option<Pending>> {
    let state = task.update(|write, assignment| Ok(assignment.state(write.sql)?)).await?;
    Ok(state.and_then(|state| serde_json::from_slice(&state).ok()))
}

/// With no progress, the pending batch is to be sent again.
async fn clear_pending(task: &Task, progress: Option<Progress>) -> Result<()> {
    let store = task.update(move |write, assignment| {
        if let Some(Progress { position, records }) = progress {
            assignment.advance(position.max(assignment.position), records);
        }
        Ok(assignment.set_state(write.sql, &[])?)
    });
    store.await
}

/// Brings the position up to what has been committed. `held` is what the sink now writes with, if it is still exactly
/// once, and `topic` is where.
pub(super) async fn recover(task: &Task, cluster: &Cluster, held: Option<&Transactional>, topic: &str) -> Result<()> {
    let Some(pending) = pending(task).await? else { return Ok(()) };
    if held.is_none_or(|held| held.id != pending.transactional_id) {
        cluster.transactions(&pending.transactional_id).await?;
    }
    let partitions = match cluster.partitions(std::slice::from_ref(&pending.topic)).await {
        Err(failure) if failure.code == "NoSuchTopic" && pending.topic != topic => Vec::new(),
        partitions => partitions?,
    };
    // One message is proof, but retention or compaction may have removed some. With none left, a repeat beats a loss.
    for partition in &partitions {
        if let Some(end) = pending.ends.get(&partition.1)
            && cluster.has_committed(partition, end - 1).await?
        {
            return clear_pending(task, Some(pending.progress)).await;
        }
    }
    tracing::info!(connection = task.name, "its last transaction is not in the topic, and is sent again");
    clear_pending(task, None).await
}

impl Transactional {
    /// Fences off any earlier task of the same assignment.
    pub async fn open(task: &Task, cluster: &Cluster, prefix: &str, topic: &str) -> Result<Self> {
        if !cluster.rights(topic).await?.may_read {
            let cause = format!("a sink that is exactly once reads `{topic}` after a crash, which its user may not");
            return Err(Failure::retryable("KafkaDenied", format!("{cause}; give it Read on the topic")));
        }
        // This fails for a zombie, which must not fence off its successor.
        let assignment_id = task.update(|_, assignment| Ok(assignment.id.clone())).await?;
        let id = format!("{prefix}{assignment_id}");
        Ok(Self { transactions: cluster.transactions(&id).await?, id })
    }

    /// After a failure it cannot be used again.
    pub async fn deliver(&self, task: &Task, topic: &str, messages: Vec<Outgoing>, progress: Progress) -> Result<()> {
        if let Err(failure) = self.prepare(task, topic, messages, progress).await {
            // If this fails too, the next task's fence or the broker's time-out ends it.
            let _ = task.log.clock.timeout(LONGEST_ABORT, self.transactions.abort()).await;
            return Err(failure);
        }
        self.transactions.commit().await?;
        clear_pending(task, Some(progress)).await
    }

    async fn prepare(&self, task: &Task, topic: &str, messages: Vec<Outgoing>, progress: Progress) -> Result<()> {
        let ends = self.transactions.begin(topic, messages).await?.ends;
        if ends.is_empty() {
            return Err(Failure::retryable("KafkaFailed", "Kafka has not said where it has put the records"));
        }
        let pending = Pending { transactional_id: self.id.clone(), topic: topic.to_owned(), ends, progress };
        let state = serde_json::to_vec(&pending).unwrap_or_default();
        task.update(move |write, assignment| Ok(assignment.set_state(write.sql, &state)?)).await
    }
}
