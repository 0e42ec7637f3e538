//! A fan-out's parent and children. The parent sleeps, and so blocks later runs on its asset, while it lets its children start.

use serde_json::Value;

use stepwell_contract::Status;
use stepwell_engine::{Job, Tally, new_id};

use stepwell_base::Result;
use stepwell_store::Json;

use crate::ending::{end, fail};
use crate::run::{Role, progress_of};
use crate::tables::invocations::{InvocationRow, Phase};
use crate::work::Work;

/// The children that a parent is to have.
pub(crate) struct Children {
    tally: Tally,
    batch_size: usize,
    /// Ids and paths.
    files: Vec<(String, String)>,
}

impl Children {
    /// Absent if the job's trigger has no `applyTo`.
    pub async fn of(job: &Job, change_of: impl Fn(&Value) -> Option<String>) -> Result<Option<Self>> {
        let Some(plan) = &job.trigger().fan_out else { return Ok(None) };
        let asset = job.library.with_files(job.record["asset"].clone()).await?;
        let text = |file: &Value, key: &str| file[key].as_str().map(str::to_owned);
        let items = job.trigger().fan_out_items(&asset, &change_of);
        let files: Vec<_> = items.into_iter().filter_map(|file| text(file, "fileId").zip(text(file, "path"))).collect();
        Ok(Some(Self { tally: Tally::new(plan, files.len()), batch_size: plan.batch_size, files }))
    }
}

pub(crate) fn start_fan_out(work: &mut Work, mut parent: InvocationRow, children: &Children) -> Result<()> {
    let tally = match Role::of(&parent) {
        Some(Role::Parent(earlier)) => earlier.again(retry_children(work, &parent)?),
        _ => {
            add_children(work, &parent, children)?;
            children.tally.clone()
        }
    };
    Role::Parent(tally).give_to(&mut parent)?;
    work.pending.parents.insert(parent.seq);
    work.make_due(&mut parent, None)
}

fn add_children(work: &mut Work, parent: &InvocationRow, children: &Children) -> Result<()> {
    for (position, files) in children.files.chunks(children.batch_size).enumerate() {
        let (file_id, file_path) = files.first().filter(|_| children.batch_size == 1).cloned().unzip();
        let mut child = InvocationRow {
            id: new_id("invocation"),
            parent_seq: Some(parent.seq),
            status: Status::Queued,
            phase: Phase::Behind,
            claim: 0,
            depends_on: Json::default(),
            progress: Json::default(),
            warnings: Json::default(),
            created_at: work.now,
            started_at: None,
            recovery: None,
            steps_done: 0,
            overtaken_by: None,
            file_id,
            file_path,
            ..parent.clone()
        };
        let file_ids = files.iter().map(|(id, _)| id.clone()).collect();
        Role::Child { parent_id: parent.id.clone(), item_index: position * children.batch_size, file_ids }
            .give_to(&mut child)?;
        work.enqueue(&mut child)?;
    }
    Ok(())
}

/// Gives how many children have succeeded already.
fn retry_children(work: &mut Work, parent: &InvocationRow) -> Result<usize> {
    let (succeeded, others): (Vec<_>, Vec<_>) =
        InvocationRow::children(work.sql, parent.seq)?.into_iter().partition(|child| child.status == Status::Succeeded);
    for mut child in others {
        // For a parent that an earlier release has queued again, and whose children it has left to this moment.
        if child.connector_version != parent.connector_version {
            child.connector_version = parent.connector_version;
            child.trigger_index = parent.trigger_index;
            child.plugin_set = None;
            child.save_trigger(work.sql)?;
        }
        work.requeue(&mut child)?;
    }
    Ok(succeeded.len())
}

/// Starts the children that may start, or ends the parent.
pub(crate) fn continue_fan_out(work: &mut Work, parent_seq: i64) -> Result<()> {
    let Some(mut parent) = InvocationRow::with_seq(work.sql, parent_seq)?.filter(|parent| parent.phase == Phase::Due)
    else {
        return Ok(());
    };
    let Some(Role::Parent(mut tally)) = Role::of(&parent) else { return Ok(()) };
    if progress_of(&parent)?.is_at_on_failure() {
        return Ok(());
    }
    let count = tally.start_more();
    for mut child in InvocationRow::unstarted_children(work.sql, parent_seq, count as i64)? {
        work.make_due(&mut child, Some(work.now))?;
    }
    let outcome = tally.outcome();
    Role::Parent(tally).give_to(&mut parent)?;
    match outcome {
        None => Ok(parent.save(work.sql)?),
        Some(Ok(())) => end(work, &mut parent, Status::Succeeded, None),
        Some(Err(failure)) => fail(work, &mut parent, failure),
    }
}
