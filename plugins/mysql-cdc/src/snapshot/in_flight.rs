//! Finds out which of the transactions that were committing as a snapshot started it sees.
//!
//! They are read from the log, and every row that they change is read from the snapshot. It is as of the first point
//! among them at which all those rows agree with it. No other row differs between these points, so the answer is right
//! even if the server has committed them in another order. If no point agrees, the snapshot is started again.

use std::collections::BTreeMap;

use cdc::{Event, Key, Row, Rows, Table};
use stepwell_sdk::Result;

use super::{Order, Snapshot};
use crate::binlog::Place;
use crate::gtid::{Gtid, GtidSet};
use crate::log::{Context, Log};
use crate::position::{Position, key_of, part_of};
use crate::server::Server;

const MAX_CHANGES: usize = 10_000;
const MAX_BYTES: usize = 4 << 20;
/// Few enough for the server to use the index.
const KEYS_IN_A_QUERY: usize = 200;
const WAIT_MS: u64 = 1_000;

/// An index of the tables, and a key.
type RowId = (usize, String);

/// A row's values before and after. Each is absent if there is no such row.
struct Change {
    row: RowId,
    before: Option<String>,
    after: Option<String>,
}

type Transactions = Vec<(Gtid, Vec<Change>)>;

/// The snapshot is known to see its `seen` so far, and nothing that follows `log_end`. `None` if no more can be told.
pub fn seen_by(
    snapshot: &mut Snapshot,
    server: &mut Server,
    tables: &[Table],
    log_end: &Place,
) -> Result<Option<GtidSet>> {
    let mut position = Position::after(snapshot.seen.clone());
    for table in tables {
        position.track(table, snapshot.described[&table.id].shape.clone(), snapshot.seen.clone());
    }
    let transactions = match read_log(Context { server, position: &mut position, tables }, log_end) {
        // It is passed over if a later snapshot sees it.
        Err(failure) if failure.code == "UnreadableChange" => None,
        read => read?,
    };
    let is_unaltered = |table: &Table| {
        let tracked = &position.tables[&key_of(table)];
        tracked.is_certain && *tracked.shape == snapshot.described[&table.id].shape
    };
    let Some(transactions) = transactions.filter(|_| tables.iter().all(is_unaltered)) else { return Ok(None) };
    let Some(count) = first_agreement(&transactions, &read_rows(snapshot, tables, &transactions)?) else {
        return Ok(None);
    };
    let mut seen = snapshot.seen.clone();
    for (gtid, _) in &transactions[..count] {
        seen.add(gtid);
    }
    Ok(Some(seen))
}

/// `None` if they are too large, or change rows without events.
fn read_log(mut context: Context, end: &Place) -> Result<Option<Transactions>> {
    let parts: Vec<_> = context.tables.iter().map(part_of).collect();
    let mut log = Log::open(&mut context, &parts, None, true)?;
    let (mut transactions, mut count, mut bytes) = (Transactions::new(), 0, 0);
    while !log.dump.has_ended {
        let mut rows = Rows::default();
        match log.next_event(&mut context, &mut rows, WAIT_MS)? {
            Some(Event::Begin { .. }) if log.dump.place.is_after(end) => break,
            Some(Event::Begin { transaction, .. }) => transactions.push((transaction, Vec::new())),
            Some(Event::Truncate { .. } | Event::Reread { .. }) => return Ok(None),
            Some(Event::Change { part, .. }) => {
                let Some((_, changes)) = transactions.last_mut() else { return Ok(None) };
                // An update may change the key, so it counts as a delete and an insert.
                for (row, is_before) in [(&rows.before, true), (&rows.after, false)] {
                    if !row.is_empty() {
                        let (row, values) = texts_of(row, part, &context.tables[part]);
                        bytes += values.len();
                        let (before, after) = if is_before { (Some(values), None) } else { (None, Some(values)) };
                        changes.push(Change { row, before, after });
                    }
                }
                count += 1;
            }
            _ => {}
        }
        if count > MAX_CHANGES || bytes > MAX_BYTES {
            return Ok(None);
        }
    }
    Ok(Some(transactions))
}

fn read_rows(snapshot: &mut Snapshot, tables: &[Table], all: &Transactions) -> Result<BTreeMap<RowId, String>> {
    let mut changed: Vec<&RowId> = all.iter().flat_map(|(_, changes)| changes).map(|change| &change.row).collect();
    changed.sort();
    changed.dedup();
    let (mut found, mut row) = (BTreeMap::new(), Row::default());
    for ids in changed.chunk_by(|one, next| one.0 == next.0).flat_map(|ids| ids.chunks(KEYS_IN_A_QUERY)) {
        let (index, table) = (ids[0].0, &tables[ids[0].0]);
        let order = Order::new(table, &snapshot.described[&table.id])?;
        let condition = order.matching(ids.iter().map(|(_, key)| Key(key)))?;
        snapshot.request(table, order, &condition)?;
        while snapshot.read_row(&mut row)? {
            found.extend([texts_of(&row, index, table)]);
        }
    }
    Ok(found)
}

fn texts_of(row: &Row, index: usize, table: &Table) -> (RowId, String) {
    let mut key = String::new();
    row.write_key(table, &mut key);
    ((index, key), (0..table.fields.len()).flat_map(|field| [row.value(field), ","]).collect())
}

/// After how many transactions the rows that any of them changes are those that were `found`.
fn first_agreement(transactions: &Transactions, found: &BTreeMap<RowId, String>) -> Option<usize> {
    let mut agrees = BTreeMap::new();
    for change in transactions.iter().flat_map(|(_, changes)| changes) {
        agrees.entry(&change.row).or_insert(change.before.as_ref() == found.get(&change.row));
    }
    for (count, (_, changes)) in transactions.iter().enumerate() {
        if agrees.values().all(|agrees| *agrees) {
            return Some(count);
        }
        for change in changes {
            agrees.insert(&change.row, change.after.as_ref() == found.get(&change.row));
        }
    }
    agrees.values().all(|agrees| *agrees).then_some(transactions.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_snapshot_is_placed_where_all_changed_rows_agree_with_it() {
        let change = |key: &str, before: Option<&str>, after: Option<&str>| Change {
            row: (0, key.to_owned()),
            before: before.map(str::to_owned),
            after: after.map(str::to_owned),
        };
        let changes = [
            vec![change("a", Some("1"), None), change("a", None, Some("2"))],
            vec![change("b", None, Some("1"))],
            vec![change("a", Some("2"), None)],
        ];
        let transactions = changes.map(|each| (Gtid::Mariadb { domain: 0, server: 0, sequence: 0 }, each)).into();
        let placed = |rows: &[(&str, &str)]| {
            first_agreement(&transactions, &rows.iter().map(|row| ((0, row.0.into()), row.1.into())).collect())
        };
        assert_eq!(placed(&[("a", "1")]), Some(0));
        assert_eq!(placed(&[("a", "2")]), Some(1));
        assert_eq!(placed(&[("a", "2"), ("b", "1")]), Some(2));
        assert_eq!(placed(&[("b", "1")]), Some(3));
        // The second has overtaken the first.
        assert_eq!(placed(&[("a", "1"), ("b", "1")]), None);
    }
}
