//! Runs a source that has splits: one instance plans them, and each then gets an instance of its own.

use std::sync::Arc;
use std::time::Duration;

use stepwell_contract::{Failure, Result};
use stepwell_engine::{Opened, Splits};
use tokio::task::JoinSet;

use stepwell_resources::Binding;

use crate::marker::for_this_task;
use crate::open::{assignment_of, open_instance, state_holder};
use crate::source::Source;
use crate::tables::splits;
use crate::task::Task;

/// So that a plugin that always asks at once leaves its splits time to run.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);

/// Stores the plugin's next plan, and gives the time until the one after.
async fn plan(source: &Arc<Source>, planner: &mut Opened, splits: &mut Splits) -> Result<Duration> {
    let plan = planner.list_splits(splits.known()).await?;
    let wait = plan.ask_again_ms.map_or(Duration::MAX, Duration::from_millis);
    let changes = splits.follow(plan)?;
    let has_new_lag = source.note_lags(None, planner.instance.lags());
    if has_new_lag || !changes.added.is_empty() || !changes.forgotten.is_empty() {
        let own = source.clone();
        let store = source.task.update_all(move |write, assignments| {
            for (mapping, binding) in own.bindings.iter().enumerate() {
                own.set_lag(mapping, assignment_of(assignments, binding)?);
            }
            Ok(splits::change(write.sql, &state_holder(assignments).id, changes)?)
        });
        planner.instance.meanwhile(store).await?;
    }
    // One that fails in a split after each plan has got nowhere.
    if splits.are_all_ended() {
        source.task.recover().await?;
    }
    Ok(wait.max(SHORTEST_PAUSE))
}

/// The failure of one split stops them all. Each then goes on from its own state.
pub(crate) async fn run(task: &Arc<Task>, bindings: &[Arc<Binding>]) -> Result<()> {
    if task.closing.is_cancelled() {
        return Ok(());
    }
    let mut running = JoinSet::new();
    let ended = coordinate(&Source::new(task, bindings), &mut running).await;
    if ended.is_err() {
        running.abort_all();
    }
    // None may outlive this try, or a split would have two instances.
    while running.join_next().await.is_some() {}
    ended
}

type Ended = Result<Option<(String, Vec<u8>)>>;

async fn coordinate(source: &Arc<Source>, running: &mut JoinSet<Ended>) -> Result<()> {
    let (task, clock) = (&source.task, &source.task.log.clock);
    let (mut planner, _) = open_instance(task, &source.bindings, None).await?;
    let planner = &mut planner.opened;
    let known = task.update_all(|write, assignments| Ok(splits::known(write.sql, &state_holder(assignments).id)?));
    let mut splits = Splits::new(known.await?);
    while let Some(wait) = task.closing.run_until_cancelled(plan(source, planner, &mut splits)).await {
        let mut next_plan = std::pin::pin!(task.closing.run_until_cancelled(clock.sleep(wait?)));
        loop {
            while let Some(split) = splits.start_next()? {
                let (id, follow) = (split.id.clone(), source.clone().follow(Some(split)));
                running.spawn(for_this_task(async { Ok(follow.await?.map(|state| (id, state))) }));
            }
            let next = async {
                tokio::select! {
                    _ = &mut next_plan => None,
                    Some(ended) = running.join_next() => Some(ended),
                }
            };
            let Some(ended) = planner.instance.meanwhile(next).await else { break };
            let ended = ended.map_err(|error| Failure::other("InternalFault", error.to_string()))?;
            let Some((id, state)) = ended? else { return Ok(()) };
            splits.end(&id, state);
            if splits.are_all_ended() {
                break;
            }
        }
    }
    Ok(())
}
