//! Reads topics into a stream.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use stepwell_config::streams::{KafkaStart, MessageLayout};
use stepwell_contract::{Failure, Result};
use stepwell_kafka::{Partition, Received, TimestampType};
use stepwell_streams::Taken;

use stepwell_base::timestamp;
use stepwell_resources::Binding;

use super::settings::{Mapped, Settings};
use super::writer_schemas::{BatchSchemas, SchemaCache};
use crate::marker::blocking;
use crate::task::Task;

const POLL: Duration = Duration::from_secs(5);
/// How often a source looks for new partitions, which also shows whether the brokers are still there.
const DISCOVERY: Duration = Duration::from_secs(10);
/// Of messages in one write.
const MOST_BYTES: usize = 8 << 20;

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

fn check(
    binding: &Binding,
    layout: &MessageLayout,
    schemas: &BatchSchemas,
    messages: &[Received],
    now: i64,
) -> Result<Taken> {
    let mut intake = binding.intake(now);
    for message in messages {
        let place = || format!("offset {} of partition {} of `{}`", message.offset, message.partition, message.topic);
        let metadata = if layout.metadata.is_empty() { Value::Null } else { metadata_of(message) };
        let (key, value) = (message.key.as_deref(), message.value.as_deref());
        match schemas.of(message).and_then(|schemas| schemas.read(layout, key, value, &metadata)) {
            Ok(Some(record)) => {
                intake.add(&record, metadata.is_object().then(|| metadata.to_string()).as_deref(), place)?
            }
            Ok(None) => {}
            Err(cause) => intake.add_misfit(value.unwrap_or_default(), cause, place)?,
        }
    }
    intake.finish()
}

fn as_state(offsets: &BTreeMap<Partition, u64>) -> Vec<u8> {
    serde_json::to_vec(&Vec::from_iter(offsets)).unwrap_or_default()
}

/// The offsets commit with the records.
pub(super) async fn read(task: &Task, binding: &Arc<Binding>) -> Result<()> {
    let (settings, Mapped { topics, layout }) = (Settings::of(&task.log, binding).await?, Mapped::of(binding)?);
    let cluster = settings.connect(&task.log).await?;
    let group = &settings.connection.access.tuning.group_id;
    let mut cache = SchemaCache::new(settings.registry.as_ref(), &layout);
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
                let schemas = cache.schemas_of(&some, &task.log.clock).await?;
                let own = binding.clone();
                let layout = layout.clone();
                offsets.extend(
                    some.iter().map(|each| ((each.topic.to_string(), each.partition as usize), each.offset as u64 + 1)),
                );
                let now = task.log.clock.now_ms();
                let taken = blocking(move || check(&own, &layout, &schemas, &some, now)).await?;
                let staged = task.log.stage(taken).await?;
                let state = as_state(&offsets);
                let binding = binding.clone();
                let log = task.log.clone();
                let store = task.update(move |write, assignment| {
                    assignment.set_state(write.sql, &state)?;
                    log.append_by(write, &binding, assignment, staged, 0)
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
