//! Starts a connector's runs on a stream's records. The position commits with the invocations, so each record
//! starts each trigger once.

use std::collections::VecDeque;
use std::time::Duration;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use stepwell_contract::{Batch, Result};
use stepwell_store::tables::connectors;
use stepwell_streams::{JsonStyle, Records};

use super::lane::{Hold, as_failure};
use super::{Cursor, Stream};
use crate::runs::StreamRecord;

const RECORDS_IN_A_WRITE: usize = 256;
/// Past this backlog, records wait in the stream, where they cost least.
const MOST_QUEUED: i64 = 2000;
const WAIT_FOR_ROOM: Duration = Duration::from_millis(200);

pub(super) async fn follow(hold: &Hold) -> Result<()> {
    // Each write stands on its own, so it can end anywhere.
    hold.closing.run_until_cancelled(dispatch(hold)).await.unwrap_or(Ok(()))
}

async fn dispatch(hold: &Hold) -> Result<()> {
    let service = &hold.service;
    let lane = hold.update(|_, lane| {
        Ok((lane.owner_id.clone(), lane.stream_id.clone(), Cursor::from([(lane.part as usize, lane.position as u64)])))
    });
    let (connector_id, stream_id, mut cursor) = lane.await?;
    let mut appended = service.streams.watch(&stream_id);
    loop {
        appended.mark_unchanged();
        let stream = service.definitions().topology.stream(&stream_id).map_err(as_failure)?.clone();
        let mut reading =
            service.read_log(&stream, &stream.record_columns(), &cursor, RECORDS_IN_A_WRITE as i64, true).await?;
        if reading.is_outdated {
            tokio::time::sleep(WAIT_FOR_ROOM).await;
            continue;
        }
        if reading.has_skipped {
            tracing::warn!(connector = hold.name, "records have expired that the connector has not read");
        }
        if std::mem::replace(&mut cursor, reading.next.clone()) == cursor {
            hold.recover().await?;
            let _ = appended.changed().await;
            continue;
        }
        let mut all: VecDeque<_> = reading.take_runs().iter().flat_map(|records| prepare(&stream, records)).collect();
        loop {
            wait_for_room(hold, &connector_id).await?;
            let (some, stream, hops): (Vec<_>, _, _) =
                (all.drain(..all.len().min(RECORDS_IN_A_WRITE)).collect(), stream.clone(), reading.hops);
            let next = all.front().map_or(cursor.values().sum(), |record| record.offset) as i64;
            let start = hold.update(move |work, lane| {
                let connector = work.connector(&lane.owner_id)?;
                lane.advance(next, some.len() as i64);
                some.into_iter().try_for_each(|record| work.raise_on_record(&connector, &stream, record, hops))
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
        let line = if key.is_empty() {
            offset.to_string()
        } else {
            hex::encode(&Sha256::digest(json!(key).to_string())[..16])
        };
        StreamRecord { offset, line, value }
    };
    texts.into_iter().zip(records.offset()..).map(record).collect()
}

/// Also while a failure policy has the connector disabled.
async fn wait_for_room(hold: &Hold, connector_id: &str) -> Result<()> {
    let (service, mut definitions) = (&hold.service, hold.service.committed.subscribe());
    loop {
        let _ = definitions
            .wait_for(|all| all.connectors.get(connector_id).is_some_and(|own| !own.is_tripped))
            .await
            .map(drop);
        let id = connector_id.to_owned();
        if service.store.read(move |sql| connectors::backlog(sql, &id)).await?
            < MOST_QUEUED.min(service.settings.max_backlog)
        {
            return Ok(());
        }
        tokio::time::sleep(WAIT_FOR_ROOM).await;
    }
}
