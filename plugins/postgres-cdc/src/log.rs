//! Reads the slot, and turns its messages into events.

use std::collections::{BTreeMap, VecDeque};

use cdc::{Event, Operation, PartId, Row, Rows, Table};
use postgres_wire::{Client, Frame, has_sqlstate, quoted_name, unreadable};
use stepwell_sdk::{Failure, Result, now_ms};

use crate::catalog::oid_of;
use crate::chunks::TOO_LARGE;
use crate::database::Session;
use crate::pgoutput::{self, Cell, Column, Message, Reader};
use crate::server::{Server, pause};
use crate::slot::{self, Lsn, RESET};
use crate::values::Writer;
use crate::visibility::Transaction;

/// Well within the server's `wal_sender_timeout`, which is a minute unless it is changed.
const STATUS_EVERY_MS: u64 = 5_000;
/// The server answers a status only now and then while it decodes what is not for us.
const LONGEST_SILENCE_MS: u64 = 300_000;

/// How a part reads its table's tuples.
struct Layout {
    part: usize,
    table: usize,
    /// By column: its field, if it has one.
    fields: Vec<Option<(usize, Writer)>>,
    generated: Vec<usize>,
    has_old_key: bool,
}

pub struct Log {
    client: Client,
    /// By OID, each part with its table.
    parts: BTreeMap<u32, Vec<(usize, usize)>>,
    layouts: BTreeMap<u32, Vec<Layout>>,
    /// A change whose table has several streams, and which of them is next.
    repeated: Option<(Frame, usize)>,
    truncated: VecDeque<usize>,
    is_in_transaction: bool,
    durable: Lsn,
    silent_since: Option<u64>,
}

impl Log {
    /// `durable` is what the server may be told, until [`Self::confirm`] says more.
    pub fn open(
        server: &Server,
        session: &mut Session,
        tables: &[Table],
        ids: &[PartId],
        durable: Lsn,
    ) -> Result<Self> {
        let names = quoted_name(&server.publication).replace('\'', "''");
        let (slot, lsn) = (quoted_name(&server.slot), session.position.lsn);
        let command =
            format!("START_REPLICATION SLOT {slot} LOGICAL {lsn} (proto_version '1', publication_names '{names}')");
        let (mut client, mut tries) = (server.connect_to_log()?, 0);
        let started = loop {
            match client.start_copy_both(&command) {
                Err(failure) if has_sqlstate(&failure, slot::IN_USE) && tries < slot::TRIES => tries += 1,
                started => break started,
            }
            pause(&mut session.client, slot::TRY_MS)?;
        };
        if let Some(gap) = slot::gap(&mut session.client, &session.position)? {
            return Err(slot::lost(&gap));
        }
        started?;
        client.socket().wake_on_data();

        let mut parts = BTreeMap::<_, Vec<_>>::new();
        for (index, id) in ids.iter().enumerate() {
            if let (Some(oid), Some(table)) = (oid_of(id), tables.iter().position(|table| table.id == id.mapping)) {
                parts.entry(oid).or_default().push((index, table));
            }
        }
        let (layouts, truncated) = Default::default();
        let log = Self {
            client,
            parts,
            layouts,
            repeated: None,
            truncated,
            is_in_transaction: false,
            durable,
            silent_since: None,
        };
        log.report(lsn).map(|()| log)
    }

    pub fn confirm(&mut self, read: Lsn, durable: Lsn) -> Result<()> {
        if std::mem::replace(&mut self.durable, durable) == durable { Ok(()) } else { self.report(read) }
    }

    fn report(&self, read: Lsn) -> Result<()> {
        let status = |wants_reply| Client::copy_data(&pgoutput::status(read, self.durable, wants_reply));
        self.client.socket().keep_alive(&status(true), STATUS_EVERY_MS);
        self.client.socket().send(&status(false))
    }

    fn next_frame(&mut self, wait_ms: u64) -> Result<Option<(Frame, usize)>> {
        if let Some(repeated) = self.repeated.take() {
            return Ok(Some(repeated));
        }
        let frame = self.client.next_copy_data(wait_ms)?;
        if frame.is_some() {
            self.silent_since = None;
        } else if now_ms().saturating_sub(*self.silent_since.get_or_insert_with(now_ms)) > LONGEST_SILENCE_MS {
            return Err(Failure::retryable(
                "Timeout",
                "the server has sent nothing for 5 minutes; check that it is up",
            ));
        }
        Ok(frame.map(|frame| (frame, 0)))
    }

    pub fn next_event(
        &mut self,
        session: &mut Session,
        tables: &[Table],
        rows: &mut Rows,
        wait_ms: u64,
    ) -> Result<Option<Event<Transaction>>> {
        loop {
            if let Some(part) = self.truncated.pop_front() {
                return Ok(Some(Event::Truncate { part }));
            }
            let Some((frame, turn)) = self.next_frame(wait_ms)? else { return Ok(None) };
            match pgoutput::parse(&frame.bytes).ok_or_else(|| unreadable("a message of the log is malformed"))? {
                Message::KeepAlive { sent, wants_reply } => {
                    if !self.is_in_transaction {
                        session.position.lsn = session.position.lsn.max(sent);
                    }
                    if wants_reply {
                        self.report(session.position.lsn)?;
                    }
                    // A server that is shutting down asks without pause until the position is stored.
                    return Ok(Some(Event::Idle));
                }
                Message::Begin { transaction, commit_ms } => {
                    self.is_in_transaction = true;
                    return Ok(Some(Event::Begin { transaction, commit_ms }));
                }
                Message::Commit { end } => {
                    self.is_in_transaction = false;
                    session.position.lsn = session.position.lsn.max(end);
                    return Ok(Some(Event::Commit));
                }
                Message::Relation { oid, columns } => {
                    let Some(parts) = self.parts.get(&oid) else {
                        let is_news = session.unmapped.insert(oid);
                        return Ok(Some(if is_news { Event::UnknownTable } else { Event::Idle }));
                    };
                    let layouts = parts.iter().map(|place| Layout::new(session, tables, *place, &columns));
                    self.layouts.insert(oid, layouts.collect::<Result<_>>()?);
                }
                Message::Change { tag, oid, tuples } => {
                    let layouts = self.layouts.get(&oid).map_or(&[][..], Vec::as_slice);
                    let Some(layout) = layouts.get(turn) else { return Ok(Some(Event::Idle)) };
                    let operation = layout.read(&tables[layout.table], tag, tuples, frame.is_cut_short, rows)?;
                    if turn + 1 < layouts.len() {
                        self.repeated = Some((frame, turn + 1));
                    }
                    return Ok(Some(Event::Change { part: layout.part, operation }));
                }
                Message::Truncate(oids) => {
                    let parts = oids.iter().filter_map(|oid| self.parts.get(oid)).flatten();
                    self.truncated.extend(parts.map(|(part, _)| part));
                }
                Message::Other => return Ok(Some(Event::Idle)),
            }
        }
    }
}

impl Layout {
    fn new(session: &mut Session, tables: &[Table], (part, index): (usize, usize), columns: &[Column]) -> Result<Self> {
        let (table, mut fields) = (&tables[index], Vec::new());
        let taken = table.fields_of(&columns.iter().map(|column| &*column.name).collect::<Vec<_>>());
        for (column, field) in columns.iter().zip(&taken) {
            let writer = field.map(|field| session.writer(column.type_oid, &table.fields[field])).transpose()?;
            fields.push(field.zip(writer));
        }
        let is_in_old_row =
            |field| columns.iter().zip(&taken).any(|(column, own)| column.is_identity && *own == Some(field));
        let listed = session.trees[index].taken_columns(table).into_iter();
        let generated = listed.filter(|(column, field)| column.is_generated && !taken.contains(&Some(*field)));
        Ok(Self {
            part,
            table: index,
            generated: generated.map(|(_, field)| field).collect(),
            has_old_key: table.key.iter().all(|field| is_in_old_row(*field)),
            fields,
        })
    }

    fn read(
        &self,
        table: &Table,
        tag: u8,
        mut tuples: Reader,
        is_cut_short: bool,
        rows: &mut Rows,
    ) -> Result<Operation> {
        if tag != b'I' && !self.has_old_key {
            let cause = format!("the log has a change of {} without the key of `{}`", table.full_name(), table.stream);
            return Err(Failure::permanent(
                "LogLost",
                format!("{cause}, as its replica identity was another; {RESET}"),
            ));
        }
        let Rows { before, after } = rows;
        let mut is_whole = true;
        if tag != b'I' && tuples.0.first() != Some(&b'N') {
            is_whole = self.read_tuple(table, &mut tuples, None, before);
        }
        if tag != b'D' {
            is_whole = self.read_tuple(table, &mut tuples, Some(before), after) && is_whole;
            for field in &self.generated {
                after.leave_out(*field);
            }
        }
        if !is_whole && !is_cut_short {
            return Err(unreadable("a row of the log does not fit its table"));
        }
        for row in [before, after] {
            if table.key.iter().any(|field| row.left_out().contains(field)) {
                row.refuse(TOO_LARGE.into());
            }
        }
        Ok(match tag {
            b'I' => Operation::Insert,
            b'U' => Operation::Update,
            _ => Operation::Delete,
        })
    }

    /// Says whether it is whole. The fields that follow a cut are left out.
    fn read_tuple(&self, table: &Table, tuples: &mut Reader, old: Option<&Row>, row: &mut Row) -> bool {
        row.start(table);
        let mut is_whole = tuples.byte().and_then(|_| tuples.count()) == Some(self.fields.len());
        for taken in &self.fields {
            let cell = if is_whole { tuples.cell() } else { None };
            is_whole = cell.is_some();
            let Some((field, writer)) = taken else { continue };
            match (cell, old.map_or("null", |old| old.value(*field))) {
                (Some(Cell::Text(value)), _) => writer.fill(row, *field, value),
                (Some(Cell::Null), _) => {}
                (None, _) | (Some(Cell::Unchanged), "null") => row.leave_out(*field),
                (Some(Cell::Unchanged), json) => row.write(*field, |out| out.push_str(json)),
            }
        }
        if !is_whole {
            tuples.0 = &[];
        }
        is_whole
    }
}
