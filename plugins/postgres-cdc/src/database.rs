//! PostgreSQL as a [`Database`]. One session asks the catalogue and reads snapshots, and a second reads the log.

use std::collections::BTreeSet;

use cdc::{Bound, Database, Event, Field, Key, PartId, Row, Rows, Table, failure_of};
use postgres_wire::{Client, unreadable};
use stepwell_sdk::{Failure, Result, log};

use crate::catalog::{self, Relation, Tree, name_list, oid_of};
use crate::chunks::{Chunk, Writers};
use crate::log::Log;
use crate::publication::{self, Publication};
use crate::readiness::{Facts, table_problems, unmatched};
use crate::server::Server;
use crate::slot::{self, Lsn, Position};
use crate::types::Types;
use crate::values::Writer;
use crate::visibility::{Snapshot, Transaction};

pub struct Postgres {
    pub server: Server,
    pub tables: Vec<Table>,
    session: Option<Session>,
    chunk: Option<Chunk>,
    log: Option<Log>,
    durable: Lsn,
    end_of_log: Lsn,
}

pub struct Session {
    pub client: Client,
    pub position: Position,
    facts: Facts,
    /// By table, as last loaded.
    pub trees: Vec<Tree>,
    pub types: Types,
    pub writers: Option<Writers>,
    /// Tables that the log has named, and that were no parts then.
    pub unmapped: BTreeSet<u32>,
    pub has_missed_a_row: bool,
    /// What the log has said of each table's columns.
    remarks: BTreeSet<String>,
}

impl Session {
    /// Fails unless every table can be followed.
    pub fn load(&mut self, server: &Server, tables: &[Table]) -> Result<()> {
        let trees = catalog::load_mapped(&mut self.client, tables, &server.publication)?;
        for (table, tree) in tables.iter().zip(&trees) {
            if let Some(problem) = table_problems(&self.facts, table, tree.as_ref()).first() {
                return Err(failure_of(problem));
            }
        }
        self.trees = trees.into_iter().flatten().collect();
        Ok(())
    }

    /// The same, and sees to it that every table is published.
    fn publish(&mut self, server: &Server, tables: &[Table], stored: Option<&Position>) -> Result<Publication> {
        self.load(server, tables)?;
        let mut found = publication::find(&mut self.client, server)?;
        if let Some(problem) = publication::problems(found.as_ref(), server, &self.facts, &self.trees, stored).first() {
            return Err(failure_of(problem));
        }
        if server.owns_publication() && publication::keep(&mut self.client, found.as_ref(), server, &self.trees)? {
            self.load(server, tables)?;
            found = publication::find(&mut self.client, server)?;
        }
        found.ok_or_else(|| unreadable("the publication that was just made is gone"))
    }

    fn remark_on_columns(&mut self, tables: &[Table]) {
        let mut remarks = Vec::new();
        for (table, tree) in tables.iter().zip(&self.trees) {
            let ([fields, columns], name, stream) = (unmatched(table, tree), &tree.root().name, &table.stream);
            if !fields.is_empty() {
                remarks.push(format!("{name} has no column for {:.300}, so `{stream}` gets nulls", name_list(fields)));
            }
            if !columns.is_empty() {
                remarks.push(format!(
                    "`{stream}` has no field for {:.300} of {name}; add any that you want",
                    name_list(columns)
                ));
            }
        }
        for remark in remarks.into_iter().filter(|remark| self.remarks.insert(remark.clone())).take(20) {
            log::warn(remark);
        }
    }

    /// A part's table, and the relation that it is. `None` if it has been removed.
    pub fn leaf(&self, tables: &[Table], part: &PartId) -> Option<(usize, &Relation)> {
        let (index, oid) = (tables.iter().position(|table| table.id == part.mapping)?, oid_of(part)?);
        Some((index, self.trees.get(index)?.leaves().find(|leaf| leaf.oid == oid)?))
    }

    pub fn writer(&mut self, type_oid: u32, field: &Field) -> Result<Writer> {
        Ok(Writer::new(&self.types.get(&mut self.client, type_oid)?, &field.kind))
    }
}

impl Postgres {
    pub fn new(server: Server, tables: Vec<Table>) -> Self {
        Self { server, tables, session: None, chunk: None, log: None, durable: Lsn(0), end_of_log: Lsn(0) }
    }
}

fn begun<T>(part: &mut Option<T>) -> Result<&mut T> {
    part.as_mut().ok_or_else(|| Failure::invalid_config("a call has come out of turn; this is a fault in the plugin"))
}

impl Database for Postgres {
    type Position = Position;
    type Snapshot = Snapshot;
    type Transaction = Transaction;

    fn start(&mut self, stored: Option<&Position>) -> Result<()> {
        let (server, mut client) = (&self.server, self.server.connect()?);
        let facts = Facts::read(&mut client)?;
        if let Some(problem) = facts.problems(server).first() {
            return Err(failure_of(problem));
        }
        let identity = slot::identify(server)?;
        if let Some(problem) = slot::problem(&mut client, server, &identity, stored)? {
            return Err(if stored.is_some() { slot::lost(&problem) } else { failure_of(&problem) });
        }
        // Since version 17, this would cut a long snapshot short.
        client.execute("SELECT set_config(name, '0', false) FROM pg_settings WHERE name = 'transaction_timeout'")?;
        let session = self.session.insert(Session {
            client,
            position: stored.cloned().unwrap_or_default(),
            facts,
            trees: Vec::new(),
            types: Types::default(),
            writers: None,
            unmapped: BTreeSet::new(),
            has_missed_a_row: false,
            remarks: BTreeSet::new(),
        });
        if stored.is_none() {
            let publication = session.publish(server, &self.tables, None)?.oid;
            let lsn = slot::create(&mut session.client, server, session.facts.version)?;
            session.position = Position { lsn, system: identity.system, slot: server.slot.clone(), publication };
        }
        self.durable = session.position.lsn;
        Ok(())
    }

    fn position(&self) -> Position {
        self.session.as_ref().map(|session| session.position.clone()).unwrap_or_default()
    }

    fn parts(&mut self) -> Result<Vec<PartId>> {
        let session = begun(&mut self.session)?;
        session.publish(&self.server, &self.tables, Some(&session.position.clone()))?;
        session.remark_on_columns(&self.tables);
        self.end_of_log = slot::end_of_log(&mut session.client)?;
        let trees = self.tables.iter().zip(&session.trees);
        Ok(trees.flat_map(|(table, tree)| tree.leaves().map(|leaf| tree.part(table, leaf))).collect())
    }

    fn begin_snapshot(&mut self, parts: &[PartId]) -> Result<Option<Snapshot>> {
        begun(&mut self.session)?.begin_snapshot(&self.server, &self.tables, parts)
    }

    fn request_chunk(&mut self, part: &PartId, after: Option<&Bound>, rows: u32) -> Result<()> {
        let session = begun(&mut self.session)?;
        // The slot holds the log all through a long snapshot, which is when its lag matters most.
        self.end_of_log = slot::end_of_log(&mut session.client)?;
        self.chunk = Some(session.request_chunk(&self.tables, part, after, rows)?);
        Ok(())
    }

    fn read_row(&mut self, row: &mut Row) -> Result<bool> {
        begun(&mut self.chunk)?.read_row(begun(&mut self.session)?, &self.tables, row)
    }

    fn last_bound(&self) -> Result<Bound> {
        self.chunk.as_ref().and_then(Chunk::last_bound).ok_or_else(|| unreadable("a row has no key"))
    }

    fn end_snapshot(&mut self) -> Result<()> {
        self.chunk = None;
        begun(&mut self.session)?.client.execute("COMMIT").map(drop)
    }

    fn snapshot_of_now(&mut self) -> Result<Snapshot> {
        Snapshot::take(&mut begun(&mut self.session)?.client)
    }

    fn sees(snapshot: &Snapshot, transaction: &Transaction) -> bool {
        snapshot.sees(transaction)
    }

    fn has_passed(&self, snapshot: &Snapshot) -> bool {
        self.session.as_ref().is_some_and(|session| session.position.lsn >= snapshot.horizon)
    }

    fn bounds_below(&mut self, part: &PartId, key: Key, bounds: &[&Bound]) -> Result<usize> {
        begun(&mut self.session)?.bounds_below(&self.tables, part, key, bounds)
    }

    fn open_log(&mut self, parts: &[PartId]) -> Result<()> {
        self.log = Some(Log::open(&self.server, begun(&mut self.session)?, &self.tables, parts, self.durable)?);
        Ok(())
    }

    fn close_log(&mut self) {
        self.log = None;
    }

    fn next_event(&mut self, rows: &mut Rows, wait_ms: u64) -> Result<Option<Event<Transaction>>> {
        begun(&mut self.log)?.next_event(begun(&mut self.session)?, &self.tables, rows, wait_ms)
    }

    fn complete(&mut self, part: &PartId, row: &mut Row, transaction: &Transaction) -> Result<()> {
        begun(&mut self.session)?.complete(&self.tables, part, row, transaction)
    }

    fn confirm(&mut self, position: &Position) -> Result<()> {
        self.durable = position.lsn;
        begun(&mut self.log)?.confirm(begun(&mut self.session)?.position.lsn, position.lsn)
    }

    fn lag_bytes(&self) -> Option<u64> {
        self.session.as_ref().map(|session| self.end_of_log.0.saturating_sub(session.position.lsn.0))
    }
}
