//! Makes a split of each shard, once its parents have been read to their ends. That keeps each key's records in order.
//!
//! The first plan sends nothing, and only stores the [`Start`] as a split of its own. So no trouble with Kinesis and no
//! later activation can move it. A shard is remembered for as long as Kinesis lists it, or it would be read again.

use std::collections::{HashMap, HashSet};

use kinesis_api::{Shard, Stream};
use serde::Serialize;
use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{KnownSplit, Plan, Split};
use stepwell_sdk::{FailureKind, now_ms};

use crate::backlog::Progress;
use crate::start::Start;

pub const START: &str = "start";
/// The host does not say when one of several shards has ended. Most of these plans send nothing.
const PLAN_EVERY_MS: u64 = 500;
const LIST_EVERY_MS: u64 = 10_000;
/// What the host takes in one plan.
const MOST_ADDED: usize = 10_000;

/// A shard's split has the shard's id, and this.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Spec {
    /// The identity of the Kinesis stream.
    pub stream: String,
    /// Records that arrived before this are passed over.
    pub first_ms: Option<u64>,
    /// If Kinesis no longer has the records from this time on, some may be lost.
    pub owed_from_ms: u64,
}

/// For each known shard, the time up to which it was read, once it has ended.
type Known<'a> = HashMap<&'a str, Option<u64>>;

pub struct Planner {
    pub stream: Stream,
    start: Start,
    /// When it last listed the shards, and how many splits had ended by then.
    listed: Option<(u64, usize)>,
}

/// The shards that may start, each with the time up to which its parents were read. A parent that is neither listed nor
/// known has expired.
fn ready<'a>(shards: &'a [Shard], known: &Known) -> Vec<(&'a Shard, Option<u64>)> {
    let listed: HashSet<&str> = shards.iter().map(|shard| shard.shard_id.as_str()).collect();
    let is_read = |id: &str| known.get(id).map_or(!listed.contains(id), Option::is_some);
    let new = shards.iter().filter(|shard| !known.contains_key(shard.shard_id.as_str()));
    // A child is born when its parents close, which is after the last record of either.
    let with_time = |shard: &'a Shard| (shard, shard.parents().filter_map(|id| *known.get(id)?).max());
    new.filter(|shard| shard.parents().all(is_read)).map(with_time).collect()
}

fn expired(shards: &[Shard], known: &Known) -> Vec<String> {
    let listed: HashSet<&str> = shards.iter().map(|shard| shard.shard_id.as_str()).collect();
    known.iter().filter(|(id, ended)| ended.is_some() && !listed.contains(*id)).map(|(id, _)| id.to_string()).collect()
}

pub fn replaced(stream: &Stream) -> Failure {
    let message = format!(
        "`{}` is not the Kinesis stream that this connection has been reading, or was deleted and made again; reset \
         the connection's state to read the new one",
        stream.name
    );
    Failure::permanent("StreamReplaced", message)
}

impl Planner {
    pub fn new(stream: Stream, start: Start) -> Self {
        Self { stream, start, listed: None }
    }

    pub fn plan(&mut self, known: &[KnownSplit]) -> Result<Plan> {
        let mut plan = Plan { add: Vec::new(), forget: Vec::new(), at_once: 0, ask_again_ms: Some(PLAN_EVERY_MS) };
        let Some(start) = known.iter().find(|each| each.split.id == START) else {
            plan.add.push(Split { id: START.into(), spec: serde_json::to_string(&self.start)?, after: Vec::new() });
            return Ok(plan);
        };
        self.start = serde_json::from_str(&start.split.spec)?;
        let (now, ended) = (now_ms(), known.iter().filter(|each| each.ended_with.is_some()).count());
        if self.listed.is_some_and(|(at, count)| count == ended && now < at + LIST_EVERY_MS) {
            return Ok(plan);
        }
        match self.follow_shards(known, &mut plan) {
            // A failure would stop the shards that are being read.
            Err(failure) if failure.kind == FailureKind::Retryable && self.listed.is_some() && ended < known.len() => {
                log::warn(format!("the shards will be listed again, since {}", failure.message));
            }
            followed => followed?,
        }
        self.listed = Some((now, ended));
        Ok(plan)
    }

    fn follow_shards(&self, splits: &[KnownSplit], plan: &mut Plan) -> Result<()> {
        let identity = self.stream.summary()?.identity();
        let (mut known, mut first_ms) = (Known::new(), None);
        for each in splits.iter().filter(|each| each.split.id != START) {
            let spec: Spec = serde_json::from_str(&each.split.spec)?;
            if spec.stream != identity {
                return Err(replaced(&self.stream));
            }
            first_ms = Some(spec.first_ms);
            let ended = each.ended_with.as_deref().map(serde_json::from_slice::<Progress>).transpose()?;
            known.insert(&each.split.id, ended.map(|progress| progress.read_until_ms));
        }
        let shards = self.stream.shards()?;
        let first_ms = first_ms.map_or_else(|| self.start.first_ms(&self.stream), Ok)?;
        for (shard, parents_ms) in ready(&shards, &known).into_iter().take(MOST_ADDED) {
            let owed_from_ms = parents_ms.unwrap_or(self.start.activated_ms).max(first_ms.unwrap_or_default());
            let spec = serde_json::to_string(&Spec { stream: identity.clone(), first_ms, owed_from_ms })?;
            plan.add.push(Split { id: shard.shard_id.clone(), spec, after: Vec::new() });
        }
        plan.forget = expired(&shards, &known);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `a` was split into `b` and `c`, and then `c` was merged with `d`. The parent of `d` has expired.
    fn shards() -> Vec<Shard> {
        let shard = |(id, parents): (&str, &str)| {
            let mut parents = parents.chars().map(String::from);
            Shard { shard_id: id.into(), parent_shard_id: parents.next(), adjacent_parent_shard_id: parents.next() }
        };
        [("a", ""), ("b", "a"), ("c", "a"), ("d", "z"), ("e", "cd")].map(shard).into()
    }

    fn started(shards: &[Shard], known: &[(&str, Option<u64>)]) -> Vec<(String, Option<u64>)> {
        let ready = ready(shards, &known.iter().copied().collect());
        ready.into_iter().map(|(shard, time)| (shard.shard_id.clone(), time)).collect()
    }

    #[test]
    fn a_shard_waits_for_both_its_parents_and_for_theirs() {
        let shards = shards();
        assert_eq!(started(&shards, &[]), [("a".into(), None), ("d".into(), None)]);
        assert_eq!(started(&shards, &[("a", None), ("d", Some(1))]), []);
        assert_eq!(started(&shards, &[("a", Some(2)), ("d", Some(1))]), [("b".into(), Some(2)), ("c".into(), Some(2))]);
        let mut known = [("a", Some(2)), ("b", None), ("c", Some(3)), ("d", None)];
        assert_eq!(started(&shards, &known), []);
        known[3].1 = Some(1);
        assert_eq!(started(&shards, &known), [("e".into(), Some(3))]);
    }

    #[test]
    fn a_parent_that_is_no_longer_listed_is_awaited_and_then_forgotten() {
        let children = &shards()[1..3];
        assert_eq!(started(children, &[("a", None)]), []);
        assert_eq!(expired(children, &[("a", None)].into()), [""; 0]);
        assert_eq!(expired(children, &[("a", Some(1)), ("b", Some(1))].into()), ["a"]);
    }
}
