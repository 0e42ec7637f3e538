//! The `NOT_APPLICABLE` invocations of connectors that a user's write had no work for.
//!
//! None has a row of its own. They are worked out from `tables::unmatched` when they are asked for, and an id says which
//! row and which of its connectors it stands for.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use stepwell_contract::Status;
use stepwell_resources::Definition;
use stepwell_store::{Result, Sql, Window};

use crate::tables::invocations::{InvocationRow, Phase, Search};
use crate::tables::unmatched::{self, Member, UnmatchedRow};

/// A page's token has the digits of a member's number before those of its row's `seq`.
const SEQ_LIMIT: i64 = 10_000_000_000_000;
/// So that the token has at most 18 digits.
pub(crate) const MOST_MEMBERS: usize = 99_999;

/// Where an invocation stands in a list. Lists go from the highest down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    seq: i64,
    /// Among the members of the set, from 1. It is 0 for a run that has its own row.
    member: i64,
}

impl Position {
    pub fn token(self) -> i64 {
        self.member * SEQ_LIMIT + self.seq
    }

    fn of_token(token: i64) -> Self {
        Self { seq: token % SEQ_LIMIT, member: token / SEQ_LIMIT }
    }
}

/// The same for the same connectors in the same versions.
pub(crate) fn digest_of(connectors: &[Arc<Definition>]) -> u128 {
    let mut bytes = Vec::with_capacity(96 * connectors.len());
    for connector in connectors {
        bytes.extend_from_slice(connector.id.as_bytes());
        bytes.extend_from_slice(&connector.version.to_le_bytes());
        bytes.extend_from_slice(connector.name.as_bytes());
        bytes.push(0);
    }
    xxhash_rust::xxh3::xxh3_128(&bytes)
}

/// Gives the number of their set.
pub(crate) fn keep_set(sql: &dyn Sql, digest: u128, connectors: &[Arc<Definition>]) -> Result<i64> {
    let digest = format!("{digest:032x}");
    if let Some(known) = unmatched::set_with(sql, &digest)? {
        return Ok(known);
    }
    let members: Vec<Member> = connectors.iter().map(|connector| (connector.id.clone(), connector.version)).collect();
    unmatched::add_set(sql, &digest, &members)
}

/// Shaped like a run's, which is a UUID of version 7 that starts with its time. This one has version 8.
fn id_of(row: &UnmatchedRow, member: i64) -> String {
    format!("invocation-{:012x}8{:013x}{member:06x}", row.created_at, row.seq)
}

fn invocation_of(row: &UnmatchedRow, member: i64, (connector_id, version): &Member) -> InvocationRow {
    InvocationRow {
        seq: row.seq,
        id: id_of(row, member),
        connector_id: connector_id.clone(),
        connector_version: *version,
        event: row.event.clone(),
        lifecycle_id: row.lifecycle_id.clone(),
        project_id: row.project_id.clone(),
        subject_id: row.subject_id.clone(),
        status: Status::NotApplicable,
        phase: Phase::Ended,
        ended_at: Some(row.created_at),
        ..InvocationRow::blank(row.created_at)
    }
}

/// Its `seq` is no stored run's, so that nothing is found or changed under it.
pub(crate) fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<InvocationRow>> {
    let number = |digits| i64::from_str_radix(id.strip_prefix("invocation-")?.get(digits)?, 16).ok();
    let (Some(seq), Some(member @ 1..)) = (number(13..26), number(26..32)) else { return Ok(None) };
    let Some(row) = UnmatchedRow::with_seq(sql, seq)?.filter(|row| id_of(row, member) == id) else { return Ok(None) };
    Ok(unmatched::members(sql, row.set_seq)?.get(member as usize - 1).map(|found| invocation_of(&row, member, found)))
}

/// Runs and these together, newest first.
pub(crate) fn search_all(sql: &dyn Sql, search: &Search, window: Window) -> Result<Vec<(Position, InvocationRow)>> {
    let start = window.after.map_or(Position { seq: i64::MAX, member: 0 }, Position::of_token);
    let limit = window.limit as usize;
    let runs = InvocationRow::search(sql, search, Window { after: Some(start.seq), ..window })?;
    let mut found: Vec<_> = runs.into_iter().map(|run| (Position { seq: run.seq, member: 0 }, run)).collect();
    if search.parent_seq.is_some() || search.status.is_some_and(|status| status != Status::NotApplicable) {
        return Ok(found);
    }
    let (mut sets, most) = (HashMap::new(), found.len() + limit);
    // One more, since the last page may have had all of the first.
    for row in UnmatchedRow::search(sql, search, start.seq, limit + 1)? {
        let members = match sets.entry(row.set_seq) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(entry) => entry.insert(unmatched::members(sql, row.set_seq)?),
        };
        for (index, member) in members.iter().enumerate().rev() {
            let position = Position { seq: row.seq, member: index as i64 + 1 };
            let is_wanted = search.connector_id.as_ref().is_none_or(|wanted| *wanted == member.0);
            if is_wanted && position < start && found.len() < most {
                found.push((position, invocation_of(&row, position.member, member)));
            }
        }
        if found.len() == most {
            break;
        }
    }
    found.sort_by_key(|(position, _)| std::cmp::Reverse(*position));
    found.truncate(limit);
    Ok(found)
}
