//! Starts a source's or a sink's plugin on its assignment.

use std::sync::Arc;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use stepwell_contract::{Checkpoint, Clock, Failure, PropertyProblem, RawRecord, Result, Spool};
use stepwell_engine::{Attachment, Opening};
use stepwell_sandbox::Split;
use stepwell_streams::Taken;

use stepwell_base::{Error, as_failure};
use stepwell_resources::Binding;

use crate::gaps::Gaps;
use crate::instance::Instance;
use crate::marker::{MarkedSpool, Marker};
use crate::tables::assignments::AssignmentRow;
use crate::tables::{entries, splits};
use crate::task::Task;

/// What an instance starts from.
pub(crate) struct Stored {
    pub part: usize,
    pub position: u64,
    pub delivered: u64,
    pub state: Option<Vec<u8>>,
}

/// Of one instance's assignments, the one whose id and state are the instance's.
pub(crate) fn state_holder(assignments: &[AssignmentRow]) -> &AssignmentRow {
    assignments.iter().find(|each| each.is_owners_own()).unwrap_or(&assignments[0])
}

pub(crate) fn assignment_of<'a>(
    assignments: &'a mut [AssignmentRow],
    binding: &Binding,
) -> stepwell_base::Result<&'a mut AssignmentRow> {
    assignments
        .iter_mut()
        .find(|each| each.belongs_to(binding))
        .ok_or_else(|| Error::conflict("its streams have changed"))
}

/// Each with its assignment's id, if it has one yet.
pub(crate) fn attachments(bindings: &[Arc<Binding>], assignments: &[AssignmentRow]) -> Vec<Attachment> {
    let with_id = |binding: &Arc<Binding>| match assignments.iter().find(|each| each.belongs_to(binding)) {
        Some(assignment) => Attachment { id: assignment.id.clone(), ..binding.attachment.clone() },
        None => binding.attachment.clone(),
    };
    bindings.iter().map(with_id).collect()
}

pub(crate) async fn open_instance(
    task: &Arc<Task>,
    bindings: &[Arc<Binding>],
    split: Option<&Split>,
) -> Result<(Instance, Stored)> {
    let split_id = split.map(|split| split.id.clone());
    let read = task.update_all(move |write, assignments| {
        let holder = state_holder(assignments);
        let state = match &split_id {
            Some(id) => splits::state(write.sql, &holder.id, id)?,
            None => holder.state(write.sql)?,
        };
        let (part, position, delivered) = (holder.part as usize, holder.position as u64, holder.delivered as u64);
        Ok((assignments.to_vec(), Stored { part, position, delivered, state }))
    });
    let (assignments, stored) = read.await?;
    task.log.receivers.drop_outdated(&task.log.registry.definitions());
    let _permit = task.log.instance_permits.clone().try_acquire_owned().map_err(|_| {
        let fix = "deactivate some, or raise --max-connection-tasks";
        Failure::retryable("TooManyTasks", format!("more connections are active than there is room for; {fix}"))
    })?;
    let attachments = attachments(bindings, &assignments);
    // A split's planner has done this.
    if split.is_none() {
        attachments[0].check_role(&task.log.egress).await?;
    }
    let gaps = Arc::<Mutex<Gaps>>::default();
    let given = Arc::new(PluginHost {
        task: Arc::downgrade(task),
        binding: bindings[0].clone(),
        holder_id: state_holder(&assignments).id.clone(),
        gaps: gaps.clone(),
        marker: Marker::of_this_task(),
    });
    let opening = Opening {
        id: &state_holder(&assignments).id,
        activated_ms: Some(state_holder(&assignments).activated_at),
        position: stored.position,
        state: stored.state.as_deref(),
        split,
        ..Opening::of(&attachments)
    };
    let opened = opening.open(&bindings[0].plugins, &task.log.egress, given).await?;
    if split.is_none() {
        task.mark_open().await?;
    }
    Ok((Instance { opened, gaps, _permit }, stored))
}

struct PluginHost {
    /// Weak, since the log owns the instance of a source that takes requests.
    task: std::sync::Weak<Task>,
    binding: Arc<Binding>,
    holder_id: String,
    gaps: Arc<Mutex<Gaps>>,
    marker: Option<Arc<Marker>>,
}

impl stepwell_contract::Lane for PluginHost {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        let scratch = self.task.upgrade().map(|task| task.log.settings.data.clone()).unwrap_or_default();
        let columns = self.binding.attachment.columns.as_deref().unwrap_or_default();
        let spool = stepwell_streams::open_spool(columns, format, left_out, &scratch)?;
        Ok(Box::new(MarkedSpool(spool, self.marker.clone())))
    }

    fn clock(&self) -> Clock {
        self.task.upgrade().map(|task| task.log.clock.clone()).unwrap_or_default()
    }

    fn checkpoint(&self, checkpoint: Checkpoint) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.store_checkpoint(checkpoint))
    }

    fn entry(&self, name: String) -> BoxFuture<'_, Result<Option<Vec<u8>>>> {
        Box::pin(async move {
            let (task, id) = (self.task()?, self.holder_id.clone());
            let read = task.log.store.read(move |sql| Ok::<_, Error>(entries::get(sql, &id, &name)?));
            read.await.map_err(as_failure)
        })
    }
}

fn dead_letters(binding: &Binding, set_aside: &[RawRecord]) -> Result<Taken> {
    if set_aside.is_empty() {
        return Ok(Taken::default());
    }
    let mut intake = binding.intake(0);
    for record in set_aside {
        intake.add_misfit(&record.bytes, record.flaw.clone().unwrap_or_default(), || "refused by a sink".to_owned())?;
    }
    intake.finish()
}

impl PluginHost {
    fn task(&self) -> Result<Arc<Task>> {
        self.task.upgrade().ok_or_else(|| Failure::other("Stopped", "the connection has stopped"))
    }

    async fn store_checkpoint(&self, Checkpoint { position, delivered, state, set_aside }: Checkpoint) -> Result<()> {
        let task = self.task()?;
        let (gaps, binding, log) = (self.gaps.clone(), self.binding.clone(), task.log.clone());
        let refused = dead_letters(&binding, &set_aside)?;
        let store = task.update(move |write, assignment| {
            let mut gaps = gaps.lock();
            let gain = gaps.records_in(assignment.delivered as u64..delivered) as i64;
            assignment.position = gaps.past(position) as i64;
            assignment.records += gain;
            assignment.delivered = assignment.delivered.max(gaps.past(delivered) as i64);
            gaps.forget_before(position.min(assignment.delivered as u64));
            if !refused.set_aside.is_empty() {
                log.append_by(write, &binding, assignment, refused.into(), 0)?;
            }
            assignment.set_state(write.sql, &state)?;
            Ok(gain > 0)
        });
        if store.await? { task.recover().await } else { Ok(()) }
    }
}
