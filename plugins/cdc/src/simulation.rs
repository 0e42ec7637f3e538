//! Random transactions on a database in memory, while the source is killed at random.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use serde_json::Value;
use stepwell_sdk::{Result, StreamField};

use crate::host::Host;
use crate::table::members_of;
use crate::{Bound, Capture, Database, Event, Field, Key, Operation, Options, PartId, Row, Rows, Table};

/// By key, a version that goes up by one with each update.
type Content = BTreeMap<u32, u32>;

#[derive(Clone)]
enum Change {
    Row(Option<(u32, u32)>, Option<(u32, u32)>),
    Truncate,
}

/// What outlives a kill.
#[derive(Clone, Default)]
struct Stored {
    state: Option<Vec<u8>>,
    entries: BTreeMap<String, Vec<u8>>,
    records: Vec<(usize, Value)>,
}

#[derive(Default)]
struct World {
    tables: [Content; 2],
    /// A transaction is its index, and a snapshot is how many it sees.
    log: Vec<Vec<(usize, Change)>>,
    polling: Stored,
    now: u64,
    comparisons: usize,
}

#[derive(Clone, Default)]
struct Shared(Rc<RefCell<World>>);

impl World {
    fn transact(&mut self, random: &mut fastrand::Rng) {
        let mut changes = Vec::new();
        for _ in 0..random.choice([1, 2, 3, 25]).unwrap() {
            let (index, key, other) = (random.usize(..2), random.u32(..60), random.u32(..60));
            let table = &mut self.tables[index];
            if random.u32(..250) == 0 {
                table.clear();
                changes.push((index, Change::Truncate));
                continue;
            }
            let before = table.remove_entry(&key);
            let after = match (before, random.u32(..5)) {
                (None, _) => Some((key, 0)),
                (Some(_), 0) => None,
                (Some((_, version)), 1) if !table.contains_key(&other) => Some((other, version + 1)),
                (Some((_, version)), _) => Some((key, version + 1)),
            };
            table.extend(after);
            changes.push((index, Change::Row(before, after)));
        }
        self.log.push(changes);
    }
}

impl Host for Shared {
    fn emit(&mut self, mapping: usize, record: &str) -> Result<()> {
        self.0.borrow_mut().polling.records.push((mapping, serde_json::from_str(record)?));
        Ok(())
    }
    fn set_aside(&mut self, _: usize, _: &[u8], cause: &str) -> Result<()> {
        panic!("{cause}")
    }
    fn get(&mut self, name: &str) -> Result<Vec<u8>> {
        Ok(self.0.borrow().polling.entries.get(name).cloned().unwrap_or_default())
    }
    fn set(&mut self, name: &str, value: &[u8]) -> Result<()> {
        self.0.borrow_mut().polling.entries.insert(name.into(), value.into());
        Ok(())
    }
    fn append(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.0.borrow_mut().polling.entries.entry(name.into()).or_default().extend(bytes);
        Ok(())
    }
    fn now_ms(&self) -> u64 {
        self.0.borrow().now
    }
    fn set_lag(&mut self, _: usize, _: u64, _: Option<u64>) {}
    fn info(&mut self, _: &str) {}
    fn warn(&mut self, _: &str) {}
}

#[derive(Default)]
struct Memory {
    world: Shared,
    mapped: usize,
    position: usize,
    /// How many events of the next transaction have been given.
    given: usize,
    parts: Vec<PartId>,
    frozen: [Content; 2],
    chunk: Vec<(u32, u32)>,
    last: u32,
}

pub(crate) fn table(index: usize) -> Table {
    let field = |name: &str| Field::new(&StreamField { name: name.into(), data_type: "INT".into() });
    let (id, fields) = (index.to_string(), vec![field("id"), field("version")]);
    Table {
        stream: id.clone(),
        schema: id.clone(),
        name: id.clone(),
        id,
        members: members_of(&fields),
        fields,
        key: vec![0],
    }
}

fn fill(row: &mut Row, values: Option<(u32, u32)>) {
    if let Some((key, version)) = values {
        row.start(&table(0));
        row.write(0, |out| out.push_str(&key.to_string()));
        row.write(1, |out| out.push_str(&version.to_string()));
    }
}

fn number(bound: &Bound) -> u32 {
    bound[0].1.parse().unwrap()
}

impl Database for Memory {
    type Position = usize;
    type Snapshot = usize;
    type Transaction = usize;

    fn start(&mut self, stored: Option<&usize>) -> Result<()> {
        self.position = stored.copied().unwrap_or(self.world.0.borrow().log.len());
        Ok(())
    }
    fn position(&self) -> usize {
        self.position
    }
    fn parts(&mut self) -> Result<Vec<PartId>> {
        Ok((0..self.mapped).map(|index| PartId { mapping: index.to_string(), name: String::new() }).collect())
    }
    fn begin_snapshot(&mut self, _: &[PartId]) -> Result<Option<usize>> {
        self.frozen = self.world.0.borrow().tables.clone();
        self.snapshot_of_now().map(Some)
    }
    fn request_chunk(&mut self, part: &PartId, after: Option<&Bound>, rows: u32) -> Result<()> {
        let all =
            self.frozen[part.mapping.parse::<usize>().unwrap()].range(after.map_or(0, |bound| number(bound) + 1)..);
        self.chunk = all.take(rows as usize).map(|(key, version)| (*key, *version)).collect();
        self.chunk.reverse();
        Ok(())
    }
    fn read_row(&mut self, row: &mut Row) -> Result<bool> {
        let next = self.chunk.pop().inspect(|(key, _)| self.last = *key);
        fill(row, next);
        Ok(next.is_some())
    }
    fn last_bound(&self) -> Result<Bound> {
        Ok(vec![("id".into(), self.last.to_string())])
    }
    fn end_snapshot(&mut self) -> Result<()> {
        Ok(())
    }
    fn snapshot_of_now(&mut self) -> Result<usize> {
        Ok(self.world.0.borrow().log.len())
    }
    fn sees(snapshot: &usize, transaction: &usize) -> bool {
        transaction < snapshot
    }
    fn has_passed(&self, snapshot: &usize) -> bool {
        self.position >= *snapshot
    }
    fn bounds_below(&mut self, _: &PartId, key: Key, bounds: &[&Bound]) -> Result<usize> {
        self.world.0.borrow_mut().comparisons += 1;
        Ok(bounds.partition_point(|bound| number(bound) < key.0.parse().unwrap()))
    }
    fn open_log(&mut self, parts: &[PartId]) -> Result<()> {
        self.parts = parts.to_vec();
        Ok(())
    }
    fn close_log(&mut self) {
        self.given = 0;
    }
    fn next_event(&mut self, rows: &mut Rows, _: u64) -> Result<Option<Event<usize>>> {
        let world = self.world.0.borrow();
        let Some(changes) = world.log.get(self.position) else { return Ok(None) };
        self.given += 1;
        if self.given == 1 {
            return Ok(Some(Event::Begin { transaction: self.position, commit_ms: 0 }));
        }
        let Some((table, change)) = changes.get(self.given - 2) else {
            (self.position, self.given) = (self.position + 1, 0);
            return Ok(Some(Event::Commit));
        };
        let part = self.parts.iter().position(|part| part.mapping == table.to_string());
        Ok(Some(match (part, change.clone()) {
            (None, _) => Event::Idle,
            (Some(part), Change::Truncate) => Event::Truncate { part },
            (Some(part), Change::Row(before, after)) => {
                fill(&mut rows.before, before);
                fill(&mut rows.after, after);
                let operation = match (before, after) {
                    (None, _) => Operation::Insert,
                    (_, None) => Operation::Delete,
                    _ => Operation::Update,
                };
                Event::Change { part, operation }
            }
        }))
    }
}

/// Fails on a row that is made twice, changed before it is made, or that skips or repeats a version.
fn replay(records: &[(usize, Value)]) -> [Content; 2] {
    let mut tables = [Content::new(), Content::new()];
    for (index, record) in records {
        let number = |row: &str, field: &str| record[row][field].as_u64().unwrap() as u32;
        let table = &mut tables[*index];
        match record["op"].as_str().unwrap() {
            "d" => assert!(table.remove(&number("before", "id")).is_some(), "{record}"),
            op => {
                let (key, version) = (number("after", "id"), number("after", "version"));
                assert_eq!(table.insert(key, version), (op == "u").then(|| version - 1), "{record}");
            }
        }
    }
    tables
}

/// Gives how many keys were compared with the ends of ranges.
fn simulate(seed: u64) -> usize {
    let (mut random, world, mut stored) = (fastrand::Rng::with_seed(seed), Shared::default(), Stored::default());
    let options = Options { reads_snapshot: true, chunk_rows: random.u32(1..12), deletes_on_truncate: true };
    for life in 0..40 {
        // The second table is added later, and the last life is long and quiet.
        let (mapped, is_last) = (if life < 15 { 1 } else { 2 }, life == 39);
        for _ in 0..random.u32(..12) {
            world.0.borrow_mut().transact(&mut random);
        }
        world.0.borrow_mut().polling = Stored { records: Vec::new(), ..stored.clone() };
        let database = Memory { world: world.clone(), mapped, ..Memory::default() };
        let (host, tables) = (Box::new(world.clone()), (0..mapped).map(table).collect());
        let mut capture = Capture::on(host, database, tables, options, stored.state.as_deref()).unwrap();
        for _ in 0..if is_last { 3000 } else { random.choice([2, 3, 4, 6, 30, 90]).unwrap() } {
            stored.state = Some(capture.poll().unwrap().state);
            capture.committed().unwrap();
            let mut world = world.0.borrow_mut();
            stored.records.append(&mut world.polling.records);
            stored.entries.clone_from(&world.polling.entries);
            world.now += random.u64(..700);
            if !is_last && random.u32(..4) == 0 {
                world.transact(&mut random);
            }
        }
        if is_last {
            assert!(capture.state.parts.iter().all(|part| part.ranges.is_empty()), "seed {seed}");
        }
    }
    let world = world.0.borrow();
    assert_eq!(replay(&stored.records), world.tables, "seed {seed}");
    // Two tables of 60 keys have up to 480 bytes of them.
    assert!(stored.entries.values().map(Vec::len).sum::<usize>() < 2000, "seed {seed}");
    world.comparisons
}

#[test]
fn the_stream_has_no_gap_and_no_duplicate_wherever_the_source_is_killed() {
    assert!((0..60).map(simulate).sum::<usize>() > 1000, "too few snapshots were cut short");
}
