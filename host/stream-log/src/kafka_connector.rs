//! The `kafka` source and sink. They need sockets, so they are the host's own and no plugins.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use stepwell_config::streams::{KAFKA_SECRETS, KafkaAccess, KafkaStart, MessageLayout, kafka_topics};
use stepwell_contract::{Batch, Failure, Result};
use stepwell_egress::NamedSecrets;
use stepwell_kafka::{Cluster, Outgoing, Partition, Received, TimestampType};
use stepwell_streams::{Taken, from_message, to_messages};

use stepwell_base::timestamp;
use stepwell_resources::Binding;

use crate::delivery::{FinalFlush, LINGER, RECORDS_AT_ONCE, expired, open_in_time};
use crate::marker::blocking;
use crate::reading::Cursor;
use crate::task::Task;

const POLL: Duration = Duration::from_secs(5);
/// How often a source looks for new partitions, which also shows whether the brokers are still there.
const DISCOVERY: Duration = Duration::from_secs(10);
/// Of messages in one write.
const MOST_BYTES: usize = 8 << 20;

struct Connected {
    cluster: Cluster,
    topics: Vec<String>,
    layout: Arc<MessageLayout>,
    group: Option<String>,
}

async fn connect(task: &Task, binding: &Binding) -> Result<Connected> {
    let log = &task.log;
    let role = binding.attachment.connector.role;
    let mut properties = binding.attachment.properties.clone();
    let secrets = log.registry.secrets();
    for (_, name) in properties.iter_mut().filter(|(property, _)| KAFKA_SECRETS.contains(&property.as_str())) {
        *name = secrets.value_of(name).await?;
    }
    let access = KafkaAccess::read(&properties)?;
    Ok(Connected {
        topics: kafka_topics(&properties, role)?,
        layout: Arc::new(MessageLayout::read(&properties, role, &binding.columns, &binding.stream.spec)?),
        cluster: Cluster::connect(&access, Some(log.egress.clone())).await?,
        group: access.tuning.group_id,
    })
}

pub(crate) async fn run(task: &Task, binding: &Arc<Binding>) -> Result<()> {
    if binding.is_sink() {
        return write(task, binding).await;
    }
    // Each write stands on its own, so it can end anywhere.
    task.closing.run_until_cancelled(read(task, binding)).await.unwrap_or(Ok(()))
}

fn metadata_of(message: &Received) -> Value {
    let headers = message
        .headers
        .iter()
        .map(|(name, value)| (name, Value::from(value.as_ref().map(|value| BASE64.encode(value)))));
    json!({
        "topic": *message.topic, "partition": message.partition, "offset": message.offset, "leader-epoch": message.leader_epoch,
        "timestamp": timestamp(message.timestamp), "headers": headers.collect::<Value>(),
        "timestamp-type": if message.timestamp_type == TimestampType::LogAppendTime { "LogAppendTime" } else { "CreateTime" },
    })
}

fn check(binding: &Binding, layout: &MessageLayout, messages: &[Received], now: i64) -> Result<Taken> {
    let mut intake = binding.intake(now);
    for message in messages {
        let place = || format!("offset {} of partition {} of `{}`", message.offset, message.partition, message.topic);
        let metadata = if layout.metadata.is_empty() { Value::Null } else { metadata_of(message) };
        match from_message(layout, message.key.as_deref(), message.value.as_deref(), &metadata) {
            Ok(Some(record)) => {
                intake.add(&record, metadata.is_object().then(|| metadata.to_string()).as_deref(), place)?
            }
            Ok(None) => {}
            Err(cause) => intake.add_misfit(message.value.as_deref().unwrap_or_default(), cause, place)?,
        }
    }
    intake.finish()
}

fn as_state(offsets: &BTreeMap<Partition, u64>) -> Vec<u8> {
    serde_json::to_vec(&Vec::from_iter(offsets)).unwrap_or_default()
}

/// The offsets commit with the records.
async fn read(task: &Task, binding: &Arc<Binding>) -> Result<()> {
    let Connected { cluster, topics, layout, group } = connect(task, binding).await?;
    let state = task.update(|write, assignment| Ok(assignment.state(write.sql)?)).await?;
    let stored = state.map(|state| serde_json::from_slice::<Vec<(Partition, u64)>>(&state)).transpose();
    let stored = stored.map_err(|_| Failure::permanent("StateDoesNotFit", "its state cannot be read; reset it"))?;
    let mut offsets = BTreeMap::from_iter(stored.unwrap_or_default());
    let mut reader = None;
    offsets.retain(|(topic, _), _| topics.contains(topic));
    loop {
        let mut new = cluster.partitions(&topics).await?;
        new.retain(|partition| !offsets.contains_key(partition));
        if !new.is_empty() {
            // All that a partition has which was added later is new.
            let start = if offsets.is_empty() {
                KafkaStart::read(&binding.attachment.properties)?
            } else {
                KafkaStart::Earliest
            };
            offsets.extend(cluster.start_offsets(&new, &start).await?);
            let state = as_state(&offsets);
            task.update(move |write, assignment| Ok(assignment.set_state(write.sql, &state)?)).await?;
        }
        let reader = match reader.take().filter(|_| new.is_empty()) {
            Some(same) => reader.insert(same),
            None => {
                task.mark_open().await?;
                reader.insert(cluster.reader(&offsets).await?)
            }
        };
        let next_look = task.log.clock.instant() + DISCOVERY;
        while task.log.clock.instant() < next_look {
            let mut messages = reader.poll(POLL).await?;
            let has_moved = !messages.is_empty();
            while !messages.is_empty() {
                let sizes = messages.iter().scan(0, |sum, message| {
                    Some(std::mem::replace(sum, *sum + message.value.as_ref().map_or(0, |value| value.len())))
                });
                let count = sizes.take_while(|before| *before < MOST_BYTES).count();
                let some = messages.drain(..count).collect::<Vec<_>>();
                let own = binding.clone();
                let layout = layout.clone();
                offsets.extend(
                    some.iter().map(|each| ((each.topic.to_string(), each.partition as usize), each.offset as u64 + 1)),
                );
                let now = task.log.clock.now_ms();
                let taken = blocking(move || check(&own, &layout, &some, now)).await?;
                let state = as_state(&offsets);
                let binding = binding.clone();
                let log = task.log.clone();
                let store = task.update(move |write, assignment| {
                    assignment.set_state(write.sql, &state)?;
                    log.append_by(write, &binding, assignment, taken, 0)
                });
                store.await?;
            }
            task.recover().await?;
            // Only for those who watch the group's lag.
            if has_moved
                && let Some(group) = group.as_ref()
                && let Err(failure) = cluster.set_group_offsets(group, &offsets).await
            {
                tracing::warn!(connection = task.name, "the group's offsets were not committed: {failure}");
            }
        }
    }
}

/// The position moves once the brokers have the messages, so a crash in between sends them again.
async fn write(task: &Task, binding: &Binding) -> Result<()> {
    let log = &task.log;
    let columns = binding.attachment.columns.as_deref().unwrap_or_default();
    let open = async {
        let connected = connect(task, binding).await?;
        connected.cluster.partitions(&connected.topics).await?;
        Ok::<_, Failure>((connected.cluster.writer().await?, connected))
    };
    let Some((writer, Connected { topics, layout, .. })) = open_in_time(task, open).await? else {
        return Ok(());
    };
    let mut appended = log.appends.watch(&binding.stream.id);
    let mut cursor =
        task.update(|_, assignment| Ok(Cursor::from([(assignment.part as usize, assignment.position as u64)]))).await?;
    task.mark_open().await?;
    let mut final_flush = FinalFlush::default();
    loop {
        appended.mark_unchanged();
        final_flush.listen(task, Some(&binding.stream)).await?;
        let mut reading = log.read_log(&binding.stream, columns, &cursor, RECORDS_AT_ONCE, false).await?;
        if reading.has_skipped {
            return Err(expired(binding));
        }
        let count = reading.records.as_ref().map_or(0, |records| i64::from(records.count()));
        if let Some((records, layout)) = reading.records.take().map(|records| (records, layout.clone())) {
            let messages = blocking(move || to_messages(&layout, &records)).await?;
            writer
                .send(&topics[0], messages.into_iter().map(|message| Outgoing { message, header: None }).collect())
                .await?;
        }
        if std::mem::replace(&mut cursor, reading.next.clone()) != cursor {
            let next = cursor.values().sum::<u64>() as i64;
            task.update(move |_, assignment| {
                assignment.advance(next, count);
                Ok(())
            })
            .await?;
        }
        task.recover().await?;
        if final_flush.is_over(task, &reading) {
            return Ok(());
        } else if reading.is_at_end() && task.closing.run_until_cancelled(appended.changed()).await.is_some() {
            log.clock.sleep(LINGER).await;
        }
    }
}
