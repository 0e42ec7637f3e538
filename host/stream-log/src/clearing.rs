//! Clears streams, and removes in small writes what that leaves behind. One large write would not fit on a full disk.

use stepwell_config::ResourceKind;

use stepwell_base::Result;
use stepwell_resources::{ResourceRow, refuse_if_active, require};
use stepwell_store::{Shrink, Sql, StoreError};

use crate::extent::StreamExtent;
use crate::log::StreamLog;
use crate::reconcile::reconcile_assignments;
use crate::tables::assignments::{AssignmentRow, TaskState};
use crate::tables::topics::TopicRow;
use crate::tables::{batches, dead_letters};

/// They are swept away afterwards, as are the dead letters. A relay has Kafka remove those of a topic.
pub(crate) fn drop_records(sql: &dyn Sql, stream_id: &str) -> Result<()> {
    batches::clear(sql, stream_id)?;
    if let Some(mut topic) = TopicRow::of_stream(sql, stream_id)? {
        for held in &mut topic.partitions.0 {
            held.start = held.end;
        }
        topic.save(sql)?;
    }
    Ok(())
}

impl StreamLog {
    /// Its readers go on from its next record. Gives its id.
    pub async fn clear(&self, id_or_name: String) -> Result<String> {
        self.wait_for_relays(|_| true).await?;
        let clear = self.registry.write(move |write| {
            let row = require(write.sql, ResourceKind::Stream, &id_or_name)?;
            let extent = StreamExtent::of(write.sql, &row.id)?;
            for mut assignment in AssignmentRow::reading(write.sql, &row.id)? {
                if let Some(sink) = ResourceRow::with_id(write.sql, &assignment.owner_id)? {
                    refuse_if_active(&sink, &format!("the stream `{}` cannot be cleared", row.name))?;
                }
                // A new id, so that no later file takes the name of an earlier one.
                assignment.delete(write.sql)?;
                assignment.id = uuid::Uuid::new_v4().to_string();
                assignment.advance(extent.partition(assignment.part).end, 0);
                if !assignment.phase.is_active() {
                    assignment.phase = TaskState::Stopped;
                }
                assignment.insert(write.sql)?;
            }
            drop_records(write.sql, &row.id)?;
            write.redefine()?;
            reconcile_assignments(write)?;
            Ok((row.id, write.now))
        });
        let (stream_id, cleared_at) = clear.await?;
        self.remove_dead_letters(&stream_id, cleared_at + 1).await?;
        Ok(stream_id)
    }

    /// Removes the records of streams that have been cleared or deleted.
    pub async fn sweep(&self) -> Result<(), StoreError> {
        let cleared = self.store.read(batches::unswept).await?;
        for stream_id in cleared {
            loop {
                let stream_id = stream_id.clone();
                if !self.store.write(move |transaction| batches::sweep(transaction.sql, &stream_id)).await? {
                    break;
                }
                // SQLite searches its list of unused pages for each one that it gives back, so that is kept short.
                self.store.shrink(Shrink::Always).await?;
            }
        }
        for stream_id in self.store.read(dead_letters::of_deleted_streams).await? {
            self.remove_dead_letters(&stream_id, i64::MAX).await?;
        }
        Ok(())
    }

    async fn remove_dead_letters(&self, stream_id: &str, before: i64) -> Result<(), StoreError> {
        loop {
            let stream_id = stream_id.to_owned();
            if !self
                .store
                .write(move |transaction| dead_letters::remove_before(transaction.sql, &stream_id, before))
                .await?
            {
                return Ok(());
            }
        }
    }
}
