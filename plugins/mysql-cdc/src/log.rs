//! Turns the binlog into transactions and changes of the followed tables.
//!
//! - The position moves only as a commit is given. So do the tables' shapes and the prepared XA transactions in it.
//! - Nothing that may have changed a followed table is passed over. It becomes changes, has the table read again, or
//!   stops the source.

mod images;
mod plan;
mod statements;
mod xa;

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};

use cdc::{Event, PartId, Rows, Table};
use stepwell_sdk::{Failure, Result};

use crate::binlog::event::{self, Event as Logged, Form};
use crate::binlog::{Dump, Payload, take_names};
use crate::gtid::Gtid;
use crate::position::{Position, Prepared, key_of, part_of};
use crate::readiness::READ_AGAIN;
use crate::schema::Shape;
use crate::server::Server;
use images::Images;
use plan::Plan;

/// A poll ends after a number of events, so a large one counts as several.
const BYTES_PER_IDLE: usize = 16 << 10;
/// A buffer that has grown beyond this is freed, to leave room for the next large event.
const KEPT_BYTES: usize = 4 << 20;

pub struct Context<'a> {
    pub server: &'a mut Server,
    pub position: &'a mut Position,
    pub tables: &'a [Table],
}

pub struct Log {
    pub dump: Dump,
    /// Events that come before the dump's next.
    inner: Option<Payload>,
    /// The memory of the last event.
    bytes: Vec<u8>,
    followed: Vec<Followed>,
    /// Indexes of `followed`, by database and table.
    by_name: BTreeMap<String, BTreeMap<String, Vec<usize>>>,
    /// The id by which the transaction's rows name each followed table.
    table_ids: Vec<(u64, usize)>,
    transaction: Option<Transaction>,
    images: Images,
    due: VecDeque<Event<Gtid>>,
    idle_due: usize,
    is_mariadb: bool,
    folds_names: bool,
    reads_snapshot: bool,
    has_warned_of_statements: bool,
    /// A shape in the position has changed since this was last cleared.
    pub has_altered: bool,
}

struct Followed {
    part: usize,
    mapping: usize,
    key: String,
    plan: Option<Plan>,
}

struct Transaction {
    gtid: Gtid,
    form: Form,
    /// The followed tables that have had rows, in order. One is listed again after each savepoint.
    changed: Vec<usize>,
    /// Each with the length of `changed` at the time.
    savepoints: Vec<(String, usize)>,
    /// New shapes of followed tables. `None` is one that is not known.
    shapes: Vec<(usize, Option<Shape>)>,
    /// The events of an XA transaction, up to its prepare.
    held: Vec<u8>,
    /// An XA transaction to add to the position, or to take out.
    xa: Option<(String, Option<Prepared>)>,
    /// It commits once the inner events have been read.
    is_replayed: bool,
}

/// Stops the source at a change that it cannot give.
fn unreadable_change(gtid: &Gtid, cause: &str, fix: &str) -> Failure {
    Failure::permanent("UnreadableChange", format!("the transaction {gtid} {cause}; {fix}{READ_AGAIN}"))
}

fn damaged(what: &str) -> Failure {
    let message = format!("the binlog has {what}; reset the connection's state to read its tables again");
    Failure::permanent("UnreadableChange", message)
}

fn folded(name: &str, folds_names: bool) -> Cow<'_, str> {
    if folds_names { name.to_lowercase().into() } else { name.into() }
}

impl Log {
    pub fn open(context: &mut Context, parts: &[PartId], server_id: Option<u32>, reads_snapshot: bool) -> Result<Self> {
        let mut log = Self {
            dump: Dump::open(context.server.connect()?, &context.position.gtids, server_id)?,
            inner: None,
            bytes: Vec::new(),
            followed: Vec::new(),
            by_name: BTreeMap::new(),
            table_ids: Vec::new(),
            transaction: None,
            images: Images::default(),
            due: VecDeque::new(),
            idle_due: 0,
            is_mariadb: context.server.is_mariadb()?,
            folds_names: context.server.folds_names()?,
            reads_snapshot,
            has_warned_of_statements: false,
            has_altered: false,
        };
        for (mapping, table) in context.tables.iter().enumerate() {
            let id = part_of(table);
            let Some(part) = parts.iter().position(|part| *part == id) else { continue };
            let [database, name] = [&table.schema, &table.name].map(|name| folded(name, log.folds_names).into_owned());
            log.by_name.entry(database).or_default().entry(name).or_default().push(log.followed.len());
            log.followed.push(Followed { part, mapping, key: key_of(table), plan: None });
        }
        Ok(log)
    }

    pub fn into_open_transaction(self) -> Option<Gtid> {
        self.transaction.map(|transaction| transaction.gtid)
    }

    pub fn next_event(&mut self, context: &mut Context, rows: &mut Rows, wait_ms: u64) -> Result<Option<Event<Gtid>>> {
        if !self.images.has_more() && self.due.is_empty() && self.idle_due == 0 {
            let mut bytes = std::mem::take(&mut self.bytes);
            let has_come = self.read_into(&mut bytes, wait_ms)?;
            if has_come && !bytes.is_empty() {
                self.take(context, &bytes)?;
                self.idle_due = bytes.len() / BYTES_PER_IDLE;
            }
            self.bytes = if bytes.capacity() > KEPT_BYTES { Vec::new() } else { bytes };
            if !has_come {
                return Ok(None);
            }
        }
        if let (Some(index), Some(transaction)) = (self.images.reader(), &self.transaction)
            && let Followed { part, mapping, plan: Some(plan), .. } = &self.followed[index]
        {
            let operation = self.images.read(plan, &context.tables[*mapping], &transaction.gtid, rows)?;
            return Ok(Some(Event::Change { part: *part, operation }));
        }
        let event = self.due.pop_front().unwrap_or(Event::Idle);
        match event {
            Event::Commit => self.commit(context.position),
            Event::Idle => self.idle_due = self.idle_due.saturating_sub(1),
            _ => {}
        }
        Ok(Some(event))
    }

    /// Leaves `bytes` empty at the end of the inner events.
    fn read_into(&mut self, bytes: &mut Vec<u8>, wait_ms: u64) -> Result<bool> {
        let Some(inner) = &mut self.inner else { return self.dump.read_into(bytes, wait_ms) };
        inner.read_into(bytes).ok_or_else(|| damaged("a compressed transaction that cannot be unpacked"))?;
        if bytes.is_empty() {
            self.inner = None;
            if self.transaction.as_ref().is_some_and(|transaction| transaction.is_replayed) {
                self.due.push_back(Event::Commit);
            }
        }
        Ok(true)
    }

    fn take(&mut self, context: &mut Context, bytes: &[u8]) -> Result<()> {
        let (seconds, event) = event::read(bytes).ok_or_else(|| damaged("an event that is cut short"))?;
        let form = self.transaction.as_ref().map(|transaction| transaction.form);
        match event {
            Logged::Other => {}
            Logged::Begin(gtid, form) => self.begin(context.position, gtid, form, seconds)?,
            Logged::Anonymous => {
                return Err(damaged("a transaction without a GTID, from a time when gtid_mode was off"));
            }
            Logged::Incident => return Err(damaged("an incident, by which the server says that it has lost changes")),
            Logged::Unknown(code) => return Err(damaged(&format!("an event of the unknown type {code}"))),
            _ if form.is_none() => return Err(damaged("a change outside any transaction")),
            Logged::Payload(body) => {
                self.inner =
                    Some(Payload::new(body).ok_or_else(|| damaged("a transaction in an unknown compression"))?);
            }
            Logged::Commit => self.due.push_back(Event::Commit),
            Logged::Prepare { is_committed, xid } => self.prepare(xid, is_committed)?,
            Logged::Query(query) => self.take_query(context, &query, bytes)?,
            Logged::TableMap { table_id, body } => self.map_table(context, table_id, body, bytes)?,
            Logged::Rows(rows) if self.table_ids.iter().all(|(id, _)| *id != rows.table_id) => {}
            Logged::Rows(_) if form == Some(Form::Xa) => self.hold(context.position, bytes)?,
            Logged::Rows(rows) => self.take_rows(&rows)?,
        }
        Ok(())
    }

    fn begin(&mut self, position: &Position, gtid: Gtid, form: Form, seconds: u64) -> Result<()> {
        if self.transaction.is_some() {
            return Err(damaged("a transaction that does not end"));
        }
        if position.last_snapshot.is_some() && position.gtids.contains(&gtid) {
            let cause = "has a lower number than an earlier one, so it is not known whether the snapshot has seen it";
            return Err(unreadable_change(&gtid, cause, "run SET GLOBAL gtid_strict_mode = ON, and then "));
        }
        self.table_ids.clear();
        self.due.push_back(Event::Begin { transaction: gtid.clone(), commit_ms: seconds * 1000 });
        let (changed, savepoints, shapes, held) = Default::default();
        self.transaction =
            Some(Transaction { gtid, form, changed, savepoints, shapes, held, xa: None, is_replayed: false });
        Ok(())
    }

    fn commit(&mut self, position: &mut Position) {
        let Some(transaction) = self.transaction.take() else { return };
        position.gtids.add(&transaction.gtid);
        for (index, shape) in transaction.shapes {
            self.followed[index].plan = None;
            if let Some(tracked) = position.tables.get_mut(&self.followed[index].key) {
                tracked.alter(shape);
                self.has_altered = true;
            }
        }
        match transaction.xa {
            Some((xid, Some(prepared))) => _ = position.prepared.insert(xid, prepared),
            Some((xid, None)) => _ = position.prepared.remove(&xid),
            None => {}
        }
    }

    /// `event` is the whole event, of which `body` is the end.
    fn map_table(&mut self, context: &mut Context, table_id: u64, body: &[u8], event: &[u8]) -> Result<()> {
        let names = take_names(&mut { body }).ok_or_else(|| damaged("a table without a name"))?;
        let [database, name] = names.map(|name| folded(str::from_utf8(name).unwrap_or_default(), self.folds_names));
        let indexes = self.by_name.get(&*database).and_then(|tables| tables.get(&*name)).map_or(&[][..], Vec::as_slice);
        self.table_ids.retain(|(id, index)| *id != table_id && !indexes.contains(index));
        let Some(Transaction { gtid, form, .. }) = self.transaction.as_ref().filter(|_| !indexes.is_empty()) else {
            return Ok(());
        };
        if *form == Form::Xa {
            self.table_ids.extend(indexes.iter().map(|index| (table_id, *index)));
            return self.hold(context.position, event);
        }
        for index in indexes {
            let followed = &mut self.followed[*index];
            if !context.position.follows(&followed.key, gtid) {
                continue;
            }
            if let Some(tracked) = context.position.tables.get(&followed.key)
                && followed.plan.as_ref().is_none_or(|plan| plan.map != body)
            {
                followed.plan =
                    Some(Plan::new(context.server, &context.tables[followed.mapping], tracked, body, gtid)?);
            }
            self.table_ids.push((table_id, *index));
        }
        Ok(())
    }

    fn take_rows(&mut self, rows: &event::Rows) -> Result<()> {
        let readers = self.table_ids.iter().filter(|(id, _)| *id == rows.table_id).map(|(_, index)| *index);
        if let Some(Transaction { changed, savepoints, .. }) = &mut self.transaction {
            let since = savepoints.last().map_or(0, |(_, since)| *since);
            for index in readers.clone() {
                if !changed[since..].contains(&index) {
                    changed.push(index);
                }
            }
        }
        self.images.start(rows, readers).ok_or_else(|| damaged("compressed rows that cannot be unpacked"))
    }
}
