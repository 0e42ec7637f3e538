//! A fan-out's parent and children. The parent holds its place in line and sleeps; it lets its children start.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::EventName;
use stepwell_contract::Status;
use stepwell_engine::{Job, Tally, new_id};
use stepwell_store::Json;
use stepwell_store::tables::invocations::{InvocationRow, Phase};

use super::{Cause, Events};
use crate::work::Work;
use crate::{Error, Result};

/// What an invocation's `fan_out` column holds.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub(super) enum Role {
    Parent(Tally),
    Child { parent_id: String, item_index: usize, file_ids: Vec<String> },
}

impl Role {
    pub fn of(row: &InvocationRow) -> Option<Self> {
        Self::deserialize(&row.fan_out.0).ok()
    }

    fn give_to(&self, row: &mut InvocationRow) -> Result<()> {
        row.fan_out = Json(serde_json::to_value(self).map_err(Error::internal)?);
        Ok(())
    }

    pub fn context(row: &InvocationRow) -> Option<Map<String, Value>> {
        Some(match Self::of(row)? {
            Self::Parent(tally) => tally.context(row.status.has_ended()),
            Self::Child { parent_id, item_index, .. } => Tally::child_context(&parent_id, item_index),
        })
    }
}

/// The children that a parent is to have.
pub(super) struct Spread {
    tally: Tally,
    batch_size: usize,
    /// Ids and paths.
    files: Vec<(String, String)>,
}

impl Spread {
    /// Absent if the job's trigger has no `applyTo`.
    pub async fn of(job: &Job) -> Result<Option<Self>> {
        let Some(plan) = &job.trigger().fan_out else { return Ok(None) };
        let asset = job.library.with_files(job.record["asset"].clone()).await?;
        let text = |file: &Value, key: &str| file[key].as_str().map(str::to_owned);
        let items = plan.items(job.trigger(), &asset, &|file| text(file, "changeState"));
        let files: Vec<_> = items.into_iter().filter_map(|file| text(file, "fileId").zip(text(file, "path"))).collect();
        Ok(Some(Self { tally: Tally::new(plan, files.len()), batch_size: plan.batch_size, files }))
    }
}

impl Work<'_> {
    pub(super) fn spread(&mut self, mut parent: InvocationRow, spread: &Spread) -> Result<()> {
        let tally = match Role::of(&parent) {
            Some(Role::Parent(earlier)) => earlier.again(self.retry_children(&parent)?),
            _ => self.add_children(&parent, spread).map(|()| spread.tally.clone())?,
        };
        Role::Parent(tally).give_to(&mut parent)?;
        self.agenda.parents.insert(parent.seq);
        self.make_due(&mut parent, None)
    }

    fn add_children(&mut self, parent: &InvocationRow, spread: &Spread) -> Result<()> {
        for (position, files) in spread.files.chunks(spread.batch_size).enumerate() {
            let (file_id, file_path) = files.first().filter(|_| spread.batch_size == 1).cloned().unzip();
            let mut child = InvocationRow {
                id: new_id("invocation"),
                parent_seq: Some(parent.seq),
                status: Status::Queued,
                phase: Phase::Behind,
                claim: 0,
                depends_on: Json::default(),
                progress: Json::default(),
                warnings: Json::default(),
                created_at: self.now,
                started_at: None,
                recovery: None,
                steps_done: 0,
                overtaken_by: None,
                file_id,
                file_path,
                ..parent.clone()
            };
            let file_ids = files.iter().map(|(id, _)| id.clone()).collect();
            Role::Child { parent_id: parent.id.clone(), item_index: position * spread.batch_size, file_ids }
                .give_to(&mut child)?;
            self.enqueue(child)?;
        }
        Ok(())
    }

    /// Gives how many children have succeeded already.
    fn retry_children(&mut self, parent: &InvocationRow) -> Result<usize> {
        let (succeeded, others): (Vec<_>, Vec<_>) = InvocationRow::children(self.sql, parent.seq)?
            .into_iter()
            .partition(|child| child.status == Status::Succeeded);
        for mut child in others {
            // For a parent that an earlier release has queued again, and whose children it has left to this moment.
            if child.connector_version != parent.connector_version {
                (child.connector_version, child.trigger_index) = (parent.connector_version, parent.trigger_index);
                child.plugin_set = None;
                child.save_trigger(self.sql)?;
            }
            self.requeue(&mut child)?;
        }
        Ok(succeeded.len())
    }

    /// Changes the tally of a child's parent, unless that has ended.
    pub(super) fn tell_parent(&mut self, child: &InvocationRow, change: impl FnOnce(&mut Tally)) -> Result<()> {
        let parent = child.parent_seq.map(|seq| InvocationRow::with_seq(self.sql, seq)).transpose()?.flatten();
        let Some(mut parent) = parent.filter(|parent| !parent.status.has_ended()) else { return Ok(()) };
        let Some(Role::Parent(mut tally)) = Role::of(&parent) else { return Ok(()) };
        change(&mut tally);
        Role::Parent(tally).give_to(&mut parent)?;
        self.agenda.parents.insert(parent.seq);
        Ok(parent.save(self.sql)?)
    }

    /// Starts the children that have room, or ends the parent.
    pub(super) fn go_on_with_fan_out(&mut self, parent_seq: i64) -> Result<()> {
        let Some(mut parent) =
            InvocationRow::with_seq(self.sql, parent_seq)?.filter(|parent| parent.phase == Phase::Due)
        else {
            return Ok(());
        };
        let Some(Role::Parent(mut tally)) = Role::of(&parent) else { return Ok(()) };
        let room = tally.start_more();
        for mut child in InvocationRow::unstarted_children(self.sql, parent_seq, room as i64)? {
            self.make_due(&mut child, Some(self.now))?;
        }
        let outcome = tally.outcome();
        Role::Parent(tally).give_to(&mut parent)?;
        match outcome {
            None => Ok(parent.save(self.sql)?),
            Some(Ok(())) => self.end(&mut parent, Status::Succeeded, None),
            Some(Err(failure)) => self.fail(&mut parent, failure),
        }
    }

    /// For a run that has just ended: if it is a parent, ends its children and raises the `update` that they owe.
    pub(super) fn close_fan_out(&mut self, parent: &mut InvocationRow) -> Result<()> {
        let Some(Role::Parent(mut tally)) = Role::of(parent) else { return Ok(()) };
        for mut child in
            InvocationRow::children(self.sql, parent.seq)?.into_iter().filter(|child| !child.status.has_ended())
        {
            match child.phase {
                Phase::Behind => self.end(&mut child, Status::Failed, Some(Tally::not_run()))?,
                _ => self.cancel(&mut child)?,
            }
        }
        if std::mem::take(&mut tally.owes_update)
            && let Some((project, asset)) = self.living_asset(&parent.subject_id)?
        {
            let mut events = Events::new(self, Cause::of_output(parent, None), &project, Some(&asset));
            events.leave_out(&parent.connector_id);
            events.on_subject(EventName::Update)?;
        }
        Role::Parent(tally).give_to(parent)?;
        Ok(parent.save(self.sql)?)
    }
}
