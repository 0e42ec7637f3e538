//! Starts a source's or a sink's plugin on its assignment.

use std::sync::Arc;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use stepwell_contract::{Checkpoint, Clock, Failure, PropertyProblem, Result, Spool};
use stepwell_engine::Attachment;

use stepwell_resources::Binding;

use crate::gaps::Gaps;
use crate::instance::Instance;
use crate::marker::{MarkedSpool, Marker};
use crate::reading::Cursor;
use crate::task::Task;

/// Gives the position to read from, too.
pub(crate) async fn open_instance(task: &Arc<Task>, binding: &Binding) -> Result<(Instance, Cursor)> {
    let (part, position, state) = task
        .update(|write, assignment| {
            Ok((assignment.part as usize, assignment.position as u64, assignment.state(write.sql)?))
        })
        .await?;
    task.log.receivers.drop_outdated(&task.log.registry.definitions());
    let _permit = task.log.instance_permits.clone().try_acquire_owned().map_err(|_| {
        let fix = "deactivate some, or raise --max-connection-tasks";
        Failure::retryable("TooManyTasks", format!("more connections are active than there is room for; {fix}"))
    })?;
    let attachment = Attachment { id: task.assignment_ids[0].clone(), ..binding.attachment.clone() };
    attachment.check_role(&task.log.egress).await?;
    let gaps = Arc::<Mutex<Gaps>>::default();
    let columns = attachment.columns.clone().unwrap_or_default();
    let given = Arc::new(PluginHost {
        task: Arc::downgrade(task),
        columns,
        gaps: gaps.clone(),
        marker: Marker::of_this_task(),
    });
    let opened = attachment.open(&binding.plugins, &task.log.egress, (position, state.as_deref()), given).await?;
    task.mark_open().await?;
    Ok((Instance { opened, gaps, _permit }, [(part, position)].into()))
}

struct PluginHost {
    /// Weak, since the log owns the instance of a source that takes requests.
    task: std::sync::Weak<Task>,
    columns: Vec<stepwell_config::streams::Column>,
    gaps: Arc<Mutex<Gaps>>,
    marker: Option<Arc<Marker>>,
}

impl stepwell_contract::Lane for PluginHost {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        let scratch = self.task.upgrade().map(|task| task.log.settings.data.clone()).unwrap_or_default();
        let spool = stepwell_streams::open_spool(&self.columns, format, left_out, &scratch)?;
        Ok(Box::new(MarkedSpool(spool, self.marker.clone())))
    }

    fn clock(&self) -> Clock {
        self.task.upgrade().map(|task| task.log.clock.clone()).unwrap_or_default()
    }

    fn checkpoint(&self, checkpoint: Checkpoint) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.store_checkpoint(checkpoint))
    }
}

impl PluginHost {
    async fn store_checkpoint(&self, Checkpoint { position, delivered, state }: Checkpoint) -> Result<()> {
        let task = self.task.upgrade().ok_or_else(|| Failure::other("Stopped", "the connection has stopped"))?;
        let gaps = self.gaps.clone();
        let store = task.update(move |write, assignment| {
            let mut gaps = gaps.lock();
            let gain = gaps.records_in(assignment.delivered as u64..delivered) as i64;
            assignment.position = gaps.past(position) as i64;
            assignment.records += gain;
            assignment.delivered = assignment.delivered.max(gaps.past(delivered) as i64);
            gaps.forget_before(position);
            assignment.set_state(write.sql, &state)?;
            Ok(gain > 0)
        });
        if store.await? { task.recover().await } else { Ok(()) }
    }
}
