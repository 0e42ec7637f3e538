//! Starts a connector's runs on a stream's records. The position commits with the invocations, so each record
//! starts each trigger once.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use stepwell_contract::{Batch, Result};
use stepwell_streams::{JsonStyle, Records};

use stepwell_base::as_failure;
use stepwell_resources::Stream;
use stepwell_stream_log::{Cursor, Task};

use crate::queue::Queue;
use crate::stream_records::{StreamRecord, raise_on_record};
use crate::tables::connector_states;

const RECORDS_IN_A_WRITE: usize = 256;
/// Past this backlog, records wait in the stream, where they cost least.
const MOST_QUEUED: i64 = 2000;
const PAUSE: Duration = Duration::from_millis(200);

impl Queue {
    /// The task of a connector on one partition of a stream.
    pub async fn follow_stream(self: &Arc<Self>, task: &Task) {
        // Each write stands on its own, so it can end anywhere.
        task.persist(|| async { task.closing.run_until_cancelled(dispatch(self, task)).await.unwrap_or(Ok(())) }).await
    }
}

async fn dispatch(queue: &Arc<Queue>, task: &Task) -> Result<()> {
    let assignment = task.update(|_, assignment| {
        Ok((
            assignment.owner_id.clone(),
            assignment.stream_id.clone(),
            Cursor::from([(assignment.part as usize, assignment.position as u64)]),
        ))
    });
    let (connector_id, stream_id, mut cursor) = assignment.await?;
    let mut appended = queue.log.appends.watch(&stream_id);
    loop {
        appended.mark_unchanged();
        let stream = queue.registry.definitions().topology.stream(&stream_id).map_err(as_failure)?.clone();
        let mut reading =
            queue.log.read_log(&stream, &stream.record_columns(), &cursor, RECORDS_IN_A_WRITE as i64, true).await?;
        if reading.is_outdated {
            queue.clock.sleep(PAUSE).await;
            continue;
        }
        if reading.has_skipped {
            tracing::warn!(connector = task.name, "records have expired that the connector has not read");
        }
        if std::mem::replace(&mut cursor, reading.next.clone()) == cursor {
            task.recover().await?;
            let _ = appended.changed().await;
            continue;
        }
        let mut all: VecDeque<_> = reading.take_runs().iter().flat_map(|records| prepare(&stream, records)).collect();
        loop {
            wait_for_backlog(queue, &connector_id).await?;
            let (some, stream, hops): (Vec<_>, _, _) =
                (all.drain(..all.len().min(RECORDS_IN_A_WRITE)).collect(), stream.clone(), reading.hops);
            let next = all.front().map_or(cursor.values().sum(), |record| record.offset) as i64;
            let queue = queue.clone();
            let start = task.update(move |write, assignment| {
                let connector = write.definitions.require_connector(&assignment.owner_id)?;
                assignment.advance(next, some.len() as i64);
                queue.work_in(write, |work| {
                    for record in some {
                        raise_on_record(work, &connector, &stream, record, hops)?;
                    }
                    Ok(())
                })
            });
            start.await?;
            if all.is_empty() {
                break;
            }
        }
    }
}

fn prepare(stream: &Stream, records: &Records) -> Vec<StreamRecord> {
    let texts = records.json(JsonStyle { is_iso: true, ..JsonStyle::PLAIN }, usize::MAX);
    let record = |(text, offset): (String, u64)| {
        let value: Value = serde_json::from_str(&text).unwrap_or_default();
        let row =
            if stream.spec.is_change { &value[if value["op"] == "d" { "before" } else { "after" }] } else { &value };
        let key: Vec<&Value> = stream.spec.key.iter().map(|field| &row[field]).collect();
        let ordering_key = if key.is_empty() {
            offset.to_string()
        } else {
            hex::encode(&Sha256::digest(json!(key).to_string())[..16])
        };
        StreamRecord { offset, ordering_key, value }
    };
    texts.into_iter().zip(records.offset()..).map(record).collect()
}

/// Waits while the connector's backlog is full, or its failure policy has it disabled.
async fn wait_for_backlog(queue: &Queue, connector_id: &str) -> Result<()> {
    let mut definitions = queue.registry.watch();
    loop {
        let _ = definitions
            .wait_for(|all| all.connectors.get(connector_id).is_some_and(|own| !own.is_tripped))
            .await
            .map(drop);
        let id = connector_id.to_owned();
        if queue.store.read(move |sql| connector_states::backlog(sql, &id)).await?
            < MOST_QUEUED.min(queue.settings.max_backlog)
        {
            return Ok(());
        }
        queue.clock.sleep(PAUSE).await;
    }
}
