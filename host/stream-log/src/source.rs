//! Polls a source, or one split of it.
//!
//! A poll's records, on all its streams, commit in one write with its state. Only after that write is the source told,
//! so whatever it acknowledges is durable.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_contract::{EntryChanges, Lag, Result};
use stepwell_sandbox::{Polled, Split};
use stepwell_streams::Taken;

use stepwell_resources::Binding;

use crate::checking::Checking;
use crate::open::{assignment_of, open_instance, state_holder};
use crate::tables::assignments::AssignmentRow;
use crate::tables::{entries, splits};
use crate::task::Task;

/// What the instances of one task share.
pub(crate) struct Source {
    pub task: Arc<Task>,
    pub bindings: Vec<Arc<Binding>>,
    /// What each instance that is running has last said, by its split's id and then by mapping.
    lags: Mutex<HashMap<Option<String>, BTreeMap<usize, Lag>>>,
}

pub(crate) async fn run(task: &Arc<Task>, bindings: &[Arc<Binding>]) -> Result<()> {
    if !task.closing.is_cancelled() {
        Source::new(task, bindings).follow(None).await?;
        task.closing.cancelled().await;
    }
    Ok(())
}

impl Source {
    pub fn new(task: &Arc<Task>, bindings: &[Arc<Binding>]) -> Arc<Self> {
        Arc::new(Self { task: task.clone(), bindings: bindings.to_vec(), lags: Mutex::default() })
    }

    /// Says whether they differ from what that instance said before.
    pub fn note_lags(&self, split: Option<&Split>, lags: &BTreeMap<usize, Lag>) -> bool {
        let earlier = self.lags.lock().insert(split.map(|split| split.id.clone()), lags.clone());
        earlier.unwrap_or_default() != *lags
    }

    /// Over all the instances.
    pub fn set_lag(&self, mapping: usize, assignment: &mut AssignmentRow) {
        let all = self.lags.lock();
        let lags = || all.values().filter_map(|own| own.get(&mapping));
        let stored = |number: u64| number.min(i64::MAX as u64 >> 16) as i64;
        assignment.lag_records = lags().filter_map(|lag| lag.records).reduce(u64::saturating_add).map(stored);
        assignment.lag_ms = lags().filter_map(|lag| lag.milliseconds).max().map(stored);
        assignment.lag_bytes = lags().filter_map(|lag| lag.bytes).max().map(stored);
    }

    /// Gives the last state once there will never be more, and nothing if the task is closing before that.
    pub async fn follow(self: Arc<Self>, split: Option<Split>) -> Result<Option<Vec<u8>>> {
        let task = &self.task;
        let (mut running, stored) = open_instance(task, &self.bindings, split.as_ref()).await?;
        let (opened, closing) = (&mut running.opened, &task.closing);
        let mut last_state = stored.state;
        if let Some(state) = &last_state {
            let Some(told) = closing.run_until_cancelled(opened.committed(state)).await else { return Ok(None) };
            told?;
        }
        loop {
            let checking = Checking::new(&self.bindings, &task.log.clock);
            opened.instance.hand_records_to(checking.early_records());
            // What a poll that is cut short has found is in no stored state, and so is found again.
            let Some(polled) = closing.run_until_cancelled(opened.poll()).await else { return Ok(None) };
            let Polled { records, entries, state, wait } = polled?;
            let has_new_lag = self.note_lags(split.as_ref(), opened.instance.lags());
            let has_split_ended = split.is_some() && wait.is_none();
            if has_split_ended {
                self.lags.lock().remove(&split.as_ref().map(|split| split.id.clone()));
            }
            let has_found_more = !records.is_empty() || !entries.is_empty();
            if has_found_more || last_state.as_ref() != Some(&state) || has_new_lag || has_split_ended {
                let taken = opened.instance.meanwhile(checking.finish(records)).await?;
                let store = self.store(taken, entries, state.clone(), split.as_ref(), has_split_ended);
                opened.instance.meanwhile(store).await?;
            }
            opened.committed(&state).await?;
            task.recover().await?;
            let Some(wait) = wait else { return Ok(Some(state)) };
            last_state = Some(state);
            opened.instance.wait(closing.run_until_cancelled(task.log.clock.sleep(wait))).await;
        }
    }

    async fn store(
        self: &Arc<Self>,
        taken: Vec<Taken>,
        changes: EntryChanges,
        state: Vec<u8>,
        split: Option<&Split>,
        has_ended: bool,
    ) -> Result<()> {
        let mut staged = Vec::new();
        for taken in taken {
            staged.push(self.task.log.stage(taken).await?);
        }
        let (source, split_id) = (self.clone(), split.map(|split| split.id.clone()));
        let store = self.task.update_all(move |write, assignments| {
            let holder = state_holder(assignments);
            match &split_id {
                Some(id) => splits::set_state(write.sql, &holder.id, id, &state, has_ended)?,
                None => holder.set_state(write.sql, &state)?,
            }
            entries::change(write.sql, &holder.id, &changes)?;
            for (mapping, (binding, staged)) in source.bindings.iter().zip(staged).enumerate() {
                let assignment = assignment_of(assignments, binding)?;
                source.set_lag(mapping, assignment);
                source.task.log.append_by(write, binding, assignment, staged, 0)?;
            }
            Ok(())
        });
        store.await
    }
}
