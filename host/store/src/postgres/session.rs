//! Transactions on one connection, which is opened again when it has been lost.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use super::link::{Link, Reply, Request, Wanted};
use super::server::Postgres;
use crate::{Result, Row, Sql, SqlValue, StoreError, values};

/// An exclusive transaction takes all of these locks, and a concurrent one shares the one that its session has drawn.
const LOCKS: i64 = 8;
/// Earlier releases take this one for every write.
const FIRST_LOCK: i64 = 8_319_385_945_692_728_428;
const OWN_TABLES: &str = "CREATE TABLE IF NOT EXISTS format (version BIGINT NOT NULL); \
    CREATE TABLE IF NOT EXISTS writers (id TEXT PRIMARY KEY, commits BIGINT NOT NULL, seen_at TIMESTAMPTZ NOT NULL); \
    DELETE FROM writers WHERE seen_at < now() - INTERVAL '1 day'";
const NOTE_WRITE: &str =
    "INSERT INTO writers VALUES ($1, $2, now()) ON CONFLICT (id) DO UPDATE SET commits = $2, seen_at = now()";
/// How long a commit whose answer was lost waits to learn its outcome.
const LONGEST_DOUBT: Duration = Duration::from_secs(60);

pub struct Session {
    server: Postgres,
    link: RefCell<Option<Link>>,
    pub(super) id: uuid::Uuid,
    /// The script that begins the transaction, until it has gone with the first statement.
    unsent_begin: RefCell<Option<String>>,
    /// Each write stores its number, by which it can be told later whether it was committed.
    writes: Cell<i64>,
    pub(super) bytes_written: Cell<usize>,
}

pub(super) fn lost() -> StoreError {
    StoreError::Unreachable("the connection was lost".into())
}

impl Session {
    pub fn new(server: Postgres) -> Self {
        Self {
            server,
            link: RefCell::default(),
            id: uuid::Uuid::new_v4(),
            unsent_begin: RefCell::default(),
            writes: Cell::new(0),
            bytes_written: Cell::new(0),
        }
    }

    pub(super) fn with_link<T>(&self, work: impl FnOnce(&mut Link) -> Result<T>) -> Result<T> {
        let mut link = self.link.borrow_mut();
        let done = work(link.as_mut().ok_or_else(lost)?);
        link.take_if(|_| matches!(done, Err(StoreError::Unreachable(_))));
        done
    }

    pub(super) fn is_lost(&self) -> bool {
        self.link.borrow().is_none()
    }

    /// Gives a reply for each. The first of a transaction must not commit it, since they may be sent twice.
    pub(super) fn send(&self, requests: &[&Request]) -> Result<Vec<Reply>> {
        let Some(begin) = self.unsent_begin.take() else { return self.with_link(|link| link.send(requests)) };
        let begin_and_send = |link: &mut Link| {
            let opening = link.opening(&begin);
            link.send(&[&[&opening], requests].concat()).map(|mut replies| replies.split_off(1))
        };
        match self.with_link(begin_and_send) {
            Err(StoreError::Unreachable(_)) => {}
            sent => return sent,
        }
        self.link.replace(Some(Link::open(&self.server)?));
        self.with_link(begin_and_send)
    }

    pub(super) fn ask(&self, wanted: Wanted, statement: &str, parameters: &[SqlValue]) -> Result<Reply> {
        self.count_bytes(parameters);
        self.send(&[&Request::new(wanted, statement, parameters)])?.pop().ok_or_else(lost)
    }

    pub(super) fn count_bytes(&self, parameters: &[SqlValue]) {
        self.bytes_written.update(|bytes| bytes + parameters.iter().map(SqlValue::size).sum::<usize>());
    }

    pub(super) fn begin_snapshot(&self) {
        self.unsent_begin.replace(Some("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".to_owned()));
    }

    /// With no lock.
    pub(super) fn begin_changes(&self, then: &str) {
        self.bytes_written.set(0);
        let pause = self.server.longest_pause.as_millis();
        self.unsent_begin.replace(Some(format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {pause}; {then}"
        )));
    }

    /// Waits until no other transaction writes, on any host.
    pub(super) fn begin_exclusive(&self) -> Result<()> {
        let locks: Vec<_> = (0..LOCKS).map(|lock| format!("pg_advisory_xact_lock({})", FIRST_LOCK + lock)).collect();
        let tables = if self.writes.get() == 0 { OWN_TABLES } else { "" };
        self.begin_changes(&format!("SELECT {}; {tables}", locks.join(", ")));
        self.send(&[]).map(drop)
    }

    /// Its first statement waits until no exclusive transaction is under way.
    pub(super) fn begin_shared(&self) {
        let lock = FIRST_LOCK + i64::from(self.id.as_bytes()[0]) % LOCKS;
        self.begin_changes(&format!("SELECT pg_advisory_xact_lock_shared({lock})"));
    }

    /// Sends `last` too. Fails only if nothing has been committed, or if the database stays out of reach.
    pub(super) fn commit_after(&self, last: &[&Request]) -> Result<()> {
        self.writes.update(|number| number + 1);
        // It also fails in a transaction that has failed, which a bare COMMIT would roll back with no error.
        let note = Request::owned(Wanted::Count, NOTE_WRITE, values![self.id.to_string(), self.writes.get()]);
        let committed = self.send(&[last, &[&note, &Request::script("COMMIT")]].concat()).map(drop);
        let started = Instant::now();
        while matches!(committed, Err(StoreError::Unreachable(_))) && started.elapsed() < LONGEST_DOUBT {
            match self.has_committed() {
                Ok(true) => return Ok(()),
                Ok(false) => break,
                Err(_) => std::thread::sleep(Duration::from_millis(200)),
            }
        }
        committed
    }

    /// It gets its locks only when the transaction in doubt has ended.
    fn has_committed(&self) -> Result<bool> {
        let query = "SELECT commits FROM writers WHERE id = $1";
        let found =
            self.begin_exclusive().and_then(|()| (self as &dyn Sql).first::<i64>(query, values![self.id.to_string()]));
        self.end("ROLLBACK").and(found).map(|number| number == Some(self.writes.get()))
    }

    pub(super) fn end(&self, statement: &str) -> Result<()> {
        if self.unsent_begin.take().is_some() { Ok(()) } else { self.ask(Wanted::Script, statement, &[]).map(drop) }
    }
}

impl Drop for Session {
    /// A link blocks as it closes, which a task may not.
    fn drop(&mut self) {
        let link = self.link.take();
        std::thread::spawn(move || drop(link));
    }
}

impl Sql for Session {
    fn execute(&self, statement: &str, parameters: &[SqlValue]) -> Result<u64> {
        Ok(self.ask(Wanted::Count, statement, parameters)?.count)
    }

    fn query(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Row>> {
        Ok(self.ask(Wanted::Rows, statement, parameters)?.rows.into_iter().map(Row::new).collect())
    }

    fn insert(&self, statement: &str, parameters: &[SqlValue]) -> Result<i64> {
        (self as &dyn Sql).one(&format!("{statement} RETURNING seq"), parameters)
    }

    fn take_number(&self, table: &str) -> Result<i64> {
        (self as &dyn Sql).one(&format!("SELECT nextval(pg_get_serial_sequence('{table}', 'seq'))"), &[])
    }
}
