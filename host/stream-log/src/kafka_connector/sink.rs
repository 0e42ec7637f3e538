//! Writes one partition of a stream to a topic.

use std::sync::Arc;

use stepwell_contract::{Batch, Result};
use stepwell_kafka::{Outgoing, Writer};
use stepwell_streams::Encoders;

use stepwell_resources::Binding;

use super::encoders;
use super::settings::{Mapped, Settings};
use super::transactions::{Progress, Transactional, recover};
use crate::delivery::{FinalFlush, LINGER, RECORDS_AT_ONCE, expired, open_in_time};
use crate::marker::blocking;
use crate::reading::Cursor;
use crate::task::Task;

enum Output {
    /// The position moves once the brokers have the messages, so a crash in between sends them again.
    AtLeastOnce(Box<Writer>),
    ExactlyOnce(Box<Transactional>),
}

async fn open(task: &Task, binding: &Binding, Mapped { topics, layout }: &Mapped) -> Result<(Output, Arc<Encoders>)> {
    let settings = Settings::of(&task.log, binding).await?;
    let (cluster, topic) = (settings.connect(&task.log).await?, &topics[0]);
    cluster.partitions(topics).await?;
    let transactional = match &settings.connection.transactional_id_prefix {
        Some(prefix) => Some(Transactional::open(task, &cluster, prefix, topic).await?),
        None => None,
    };
    recover(task, &cluster, transactional.as_ref(), topic).await?;
    let encoders = Arc::new(encoders::open(settings.registry.as_ref(), layout, topic).await?);
    Ok(match transactional {
        Some(transactional) => (Output::ExactlyOnce(transactional.into()), encoders),
        None => (Output::AtLeastOnce(cluster.writer().await?.into()), encoders),
    })
}

async fn advance(task: &Task, Progress { position, records }: Progress) -> Result<()> {
    let store = task.update(move |_, assignment| {
        assignment.advance(position, records);
        Ok(())
    });
    store.await
}

impl Output {
    async fn deliver(&self, task: &Task, topic: &str, messages: Vec<Outgoing>, progress: Progress) -> Result<()> {
        match self {
            Self::AtLeastOnce(writer) => {
                writer.send(topic, messages).await?;
                advance(task, progress).await
            }
            Self::ExactlyOnce(transactional) => transactional.deliver(task, topic, messages, progress).await,
        }
    }
}

pub(super) async fn write(task: &Task, binding: &Binding) -> Result<()> {
    let (log, mapped) = (&task.log, Mapped::of(binding)?);
    let columns = binding.attachment.columns.as_deref().unwrap_or_default();
    let Some((output, encoders)) = open_in_time(task, open(task, binding, &mapped)).await? else { return Ok(()) };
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
        let position = reading.next.values().sum::<u64>() as i64;
        if let Some(records) = reading.records.take().filter(|records| records.count() > 0) {
            let progress = Progress { position, records: records.count().into() };
            let (encoders, layout) = (encoders.clone(), mapped.layout.clone());
            let messages = blocking(move || encoders.write(&layout, &records)).await.map_err(|failure| {
                failure.at(format!("offsets {} to {} of the stream", cursor.values().sum::<u64>(), position - 1))
            })?;
            let messages = messages.into_iter().map(|message| Outgoing { message, header: None }).collect();
            output.deliver(task, &mapped.topics[0], messages, progress).await?;
        } else if reading.next != cursor {
            advance(task, Progress { position, records: 0 }).await?;
        }
        cursor.clone_from(&reading.next);
        task.recover().await?;
        if final_flush.is_over(task, &reading) {
            return Ok(());
        } else if reading.is_at_end() && task.closing.run_until_cancelled(appended.changed()).await.is_some() {
            log.clock.sleep(LINGER).await;
        }
    }
}
