//! Transactions, for any database.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;

use tokio::sync::oneshot;

use crate::connection::Intent;
use crate::context::{self, Context};
use crate::segments::Segments;
use crate::{Result, Shrink, Sql, StoreError};

type Effect = Box<dyn FnOnce() + Send>;

/// One write's view of the transaction that it is part of.
pub struct Transaction<'a> {
    pub sql: &'a dyn Sql,
    /// No other write is under way, on any host.
    pub is_exclusive: bool,
    effects: RefCell<Vec<Effect>>,
}

impl<'a> Transaction<'a> {
    pub fn new(sql: &'a dyn Sql, is_exclusive: bool) -> Self {
        Self { sql, is_exclusive, effects: RefCell::default() }
    }

    /// Runs `effect` once the write is durable, even if its caller has gone. It must not block.
    pub fn after_commit(&self, effect: impl FnOnce() + Send + 'static) {
        self.effects.borrow_mut().push(Box::new(effect));
    }

    pub fn into_effects(self) -> Vec<Effect> {
        self.effects.into_inner()
    }
}

/// A write as a database sees it.
pub trait Write: Send {
    /// Present if it may run beside other hosts' writes. It may then be applied more than once.
    fn intent(&self) -> Option<&Intent>;
    fn make_exclusive(&mut self);
    /// See [`crate::with_reserve`].
    fn may_use_reserve(&self) -> bool;
    /// Says whether to keep what it has written.
    fn apply(&mut self, transaction: &Transaction) -> bool;
    /// Tells the caller, once the transaction has committed or failed.
    fn settle(self: Box<Self>, committed: Result<()>);
}

/// Work that joins every transaction.
pub trait EachCommit: Send + Sync {
    /// Before its writes, which all fail if this does.
    fn first(&self, transaction: &Transaction) -> Result<()>;
    /// After its writes.
    fn last(&self, transaction: &Transaction) -> Result<()>;
    /// What `last` did has not been committed.
    fn undone(&self);
}

#[derive(Clone, Copy, Default)]
pub struct WriteCounts {
    pub writes: u64,
    pub commits: u64,
    /// Those that every other host has had to wait for.
    pub exclusive_commits: u64,
}

pub trait Database: Send + Sync {
    /// Queues a write. Writes that wait together may share a commit, but each is kept or undone on its own.
    fn submit(&self, write: Box<dyn Write>);
    /// Blocks, and runs `read` on one consistent snapshot.
    fn read(&self, read: &mut dyn FnMut(&dyn Sql)) -> Result<()>;
    /// Queues one step of giving unused room back to the file system. The reply says whether there is more.
    fn shrink(&self, when: Shrink, reply: oneshot::Sender<Result<bool>>);
    /// Blocks, and fails if the disk has no room for writes like the last.
    fn check_room(&self) -> Result<()>;
    /// Whether other hosts may write to it too.
    fn is_shared(&self) -> bool;
    fn segments(&self) -> &Segments;
    fn set_hook(&self, hook: Arc<dyn EachCommit>);
    fn counts(&self) -> WriteCounts;
    /// Blocks until the queued writes are done. Later ones fail.
    fn close(&self);
}

/// What a caller's closure has returned. Its type is put aside on the way, so that the code which queues and runs
/// closures is compiled once, and not again for each of the hundreds that there are.
type Returned = Box<dyn Any + Send>;

fn returned<T: 'static, E: From<StoreError> + 'static>(outcome: Result<Returned>) -> Result<T, E> {
    match outcome?.downcast() {
        Ok(result) => *result,
        Err(_) => Err(StoreError::Other("a query's result has another type than was asked for".into()).into()),
    }
}

/// Also says whether to keep what it has written.
type Change = Box<dyn FnMut(&Transaction) -> Option<(Returned, bool)> + Send>;

fn with_verdict<T: Send + 'static, E: Send + 'static>(result: Result<T, E>) -> (Returned, bool) {
    let is_kept = result.is_ok();
    (Box::new(result), is_kept)
}

type Query = Box<dyn FnOnce(&dyn Sql) -> Returned + Send>;

struct Closure {
    change: Change,
    intent: Option<Intent>,
    context: Context,
    outcome: Option<Result<Returned>>,
    reply: oneshot::Sender<Result<Returned>>,
}

impl Write for Closure {
    fn intent(&self) -> Option<&Intent> {
        self.intent.as_ref()
    }

    fn make_exclusive(&mut self) {
        self.intent = None;
    }

    fn may_use_reserve(&self) -> bool {
        self.context.may_use_reserve
    }

    fn apply(&mut self, transaction: &Transaction) -> bool {
        self.outcome = None;
        if let Some(check) = &self.context.precondition
            && let Err(error) = check(transaction.sql)
        {
            self.outcome = Some(Err(error));
            return false;
        }
        let Some((returned, is_kept)) = (self.change)(transaction) else { return false };
        self.outcome = Some(Ok(returned));
        is_kept
    }

    fn settle(self: Box<Self>, committed: Result<()>) {
        let panicked =
            || Err(StoreError::Other("a write stopped on an internal fault; the log has the details".into()));
        // Even a refusal may rest on another write of the same commit, so it too waits for that commit.
        let Self { outcome, reply, .. } = *self;
        let _ = reply.send(committed.and_then(|()| outcome.unwrap_or_else(panicked)));
    }
}

/// Makes an exclusive commit happen.
pub(crate) fn empty_write() -> Box<dyn Write> {
    let (change, reply) = (Box::new(|_: &Transaction| None), oneshot::channel().0);
    Box::new(Closure { change, intent: None, context: Context::default(), outcome: None, reply })
}

#[derive(Clone)]
pub struct Store {
    pub database: Arc<dyn Database>,
}

impl Store {
    /// Queues `work` at once, and gives `Ok` when all of it is durable. On `Err`, none of it is kept.
    pub fn write<T, E, F>(&self, work: F) -> impl Future<Output = Result<T, E>> + use<T, E, F>
    where
        F: FnOnce(&Transaction) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
    {
        let mut work = Some(work);
        let outcome = self.submit(Box::new(move |transaction| Some(with_verdict(work.take()?(transaction)))), None);
        async { returned(outcome.await.unwrap_or(Err(StoreError::Closed))) }
    }

    /// As [`Store::write`], but other hosts may write meanwhile, under other keys.
    ///
    /// `work` must lock a key, in its intent or with [`Sql::lock`], before it reads what is under that key. If it changes
    /// anything that is under none, or deadlocks, it is undone and run again alone. So it may run twice.
    pub async fn write_concurrently<T, E>(
        &self,
        intent: impl FnOnce() -> Intent,
        work: impl FnOnce(&Transaction) -> Result<T, E> + Clone + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
    {
        let intent = self.database.is_shared().then(intent);
        let mut work = Some(work);
        let change = move |transaction: &Transaction| {
            let this_try = if transaction.is_exclusive { work.take() } else { work.clone() };
            Some(with_verdict(this_try?(transaction)))
        };
        let outcome = self.submit(Box::new(change), intent);
        returned(outcome.await.unwrap_or(Err(StoreError::Closed)))
    }

    fn submit(&self, change: Change, intent: Option<Intent>) -> oneshot::Receiver<Result<Returned>> {
        let (reply, outcome) = oneshot::channel();
        let context = context::current();
        self.database.submit(Box::new(Closure { change, intent, context, outcome: None, reply }));
        outcome
    }

    /// Commits only what [`EachCommit`] does.
    pub async fn claim(&self) -> Result<()> {
        self.write_concurrently(Intent::default, |_| Ok(())).await
    }

    /// Gives the database's unused room back to the file system. Other writes go on meanwhile.
    pub async fn shrink(&self, mut when: Shrink) -> Result<()> {
        loop {
            let (reply, has_more) = oneshot::channel();
            self.database.shrink(when, reply);
            if !has_more.await.unwrap_or(Err(StoreError::Closed))? {
                return Ok(());
            }
            when = Shrink::Always;
        }
    }

    pub async fn read<T, E>(&self, work: impl FnOnce(&dyn Sql) -> Result<T, E> + Send + 'static) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
    {
        returned(self.run_read(Box::new(|sql| Box::new(work(sql)))).await)
    }

    async fn run_read(&self, query: Query) -> Result<Returned> {
        let database = self.database.clone();
        let read = tokio::task::spawn_blocking(move || {
            let mut query = Some(query);
            let mut outcome = None;
            database.read(&mut |sql| outcome = query.take().map(|query| query(sql)))?;
            outcome.ok_or(StoreError::Closed)
        });
        read.await.map_err(|error| StoreError::Other(error.to_string()))?
    }
}
