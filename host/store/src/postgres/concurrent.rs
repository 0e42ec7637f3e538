//! A transaction that runs beside other hosts', and takes few round trips however many writes it has.
//!
//! - Its first round trip takes the locks on its writes' keys, and then reads what they will probably ask for.
//! - A change whose answer is not needed waits, and goes with the next query or with the commit. Rows get their numbers
//!   beforehand, but never before the locks that it holds, so that on one key a later row has a higher number.
//! - It changes only [keyed tables](super::statements), and no exclusive write is under way meanwhile. So every other
//!   table holds still, and is read once.
//!
//! A write that would do anything else is marked, undone, and run again as an exclusive one.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet, VecDeque};

use super::habits::Habits;
use super::link::{Reply, Request, Wanted};
use super::session::{Session, lost};
use super::statements::{Kind, kind_of, with_seq};
use crate::connection::{Concurrent, Intent, RELEASE_SAVEPOINT, SAVEPOINT, UNDO_TO_SAVEPOINT, Values};
use crate::{FromRow, Result, Row, Sql, SqlValue, StoreError, values};

const LOCK_KEYS: &str = "SELECT pg_advisory_xact_lock(key) FROM unnest(string_to_array($1, ',')::bigint[]) AS key";
const TAKE_NUMBERS: &str =
    "SELECT nextval((SELECT pg_get_serial_sequence($1, 'seq')::regclass)) FROM generate_series(1, $2::bigint)";
const NUMBERS_AT_ONCE: usize = 32;

struct Answer {
    statement: String,
    parameters: Values,
    rows: Vec<Values>,
}

impl Answer {
    fn is_to(&self, statement: &str, parameters: &[SqlValue]) -> bool {
        self.parameters == parameters && self.statement == statement
    }
}

#[derive(Default)]
struct Numbers {
    spare: VecDeque<i64>,
    taken: usize,
}

/// The write that is under way.
#[derive(Default)]
struct Part {
    /// Where its statements start among those that wait.
    start: usize,
    /// Only once some of them have been sent.
    has_savepoint: bool,
    /// The server gives these up if it is undone.
    locked: Vec<i64>,
    /// To its intent's query, for as long as that is true.
    answer: Option<Answer>,
}

#[derive(Default)]
struct State {
    waiting: Vec<Request<'static>>,
    locked: HashSet<i64>,
    /// The keys under which a write may have changed something.
    touched: HashSet<i64>,
    steady: Vec<Answer>,
    /// For each write that has yet to begin, its keys and the answer to its query.
    ahead: VecDeque<(Vec<i64>, Option<Answer>)>,
    numbers: HashMap<String, Numbers>,
    part: Option<Part>,
    failure: Option<StoreError>,
}

pub(super) struct ConcurrentTransaction<'a> {
    session: &'a Session,
    habits: &'a RefCell<Habits>,
    state: RefCell<State>,
    needs_exclusive: Cell<bool>,
}

fn hash_of(key: &str) -> i64 {
    xxhash_rust::xxh3::xxh3_64(key.as_bytes()) as i64
}

fn locking(keys: &[i64]) -> Request<'static> {
    Request::owned(Wanted::Count, LOCK_KEYS, values![keys.iter().map(i64::to_string).collect::<Vec<_>>().join(",")])
}

fn numbers_in(reply: Reply) -> Result<VecDeque<i64>> {
    reply.rows.into_iter().map(|row| i64::from_row(&mut Row::new(row))).collect()
}

impl<'a> ConcurrentTransaction<'a> {
    pub fn begin(session: &'a Session, habits: &'a RefCell<Habits>, intents: &[&Intent]) -> Result<Self> {
        let keys_of = |intent: &Intent| intent.keys.iter().map(|key| hash_of(key)).collect::<Vec<_>>();
        let mut keys: Vec<i64> = intents.iter().flat_map(|intent| keys_of(intent)).collect();
        // In one order on every host, so that these never deadlock.
        keys.sort();
        keys.dedup();
        let mut usual = habits.borrow_mut();
        let mut requests = vec![locking(&keys)];
        let intended = intents.iter().filter_map(|intent| intent.query.as_ref());
        requests.extend(intended.map(|(statement, parameters)| Request::new(Wanted::Rows, statement, parameters)));
        requests.extend(usual.queries.iter().map(|each| Request::new(Wanted::Rows, &each.statement, &each.parameters)));
        for (table, count) in usual.numbers_to_take() {
            requests.push(Request::owned(Wanted::Rows, TAKE_NUMBERS, values![table, count as i64]));
        }
        session.begin_shared();
        let mut replies = session.send(&requests.iter().collect::<Vec<_>>())?.into_iter().skip(1);

        let mut answer = |statement: &str, parameters: &Values| {
            let rows = replies.next()?.rows;
            Some(Answer { statement: statement.to_owned(), parameters: parameters.clone(), rows })
        };
        let mut state = State { locked: keys.into_iter().collect(), ..State::default() };
        for intent in intents {
            let answer = intent.query.as_ref().and_then(|(statement, parameters)| answer(statement, parameters));
            state.ahead.push_back((keys_of(intent), answer));
        }
        state.steady = usual.queries.iter().filter_map(|each| answer(&each.statement, &each.parameters)).collect();
        for ((table, _), reply) in usual.numbers_to_take().zip(replies) {
            state.numbers.insert(table.to_owned(), Numbers { spare: numbers_in(reply)?, taken: 0 });
        }
        drop(requests);
        usual.age();
        Ok(Self { session, habits, state: RefCell::new(state), needs_exclusive: Cell::new(false) })
    }

    fn refuse<T>(&self) -> Result<T> {
        self.needs_exclusive.set(true);
        Err(StoreError::Other("this write cannot run beside others".into()))
    }

    /// Sends it after all that wait.
    fn ask(&self, request: &Request, is_change: bool) -> Result<Reply> {
        let state = &mut *self.state.borrow_mut();
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        if let Some(part) = &mut state.part {
            if !part.has_savepoint && (is_change || state.waiting.len() > part.start) {
                state.waiting.insert(part.start, Request::script(SAVEPOINT));
                part.has_savepoint = true;
            }
            (part.start, part.answer) = (0, part.answer.take().filter(|_| !is_change));
        }
        let waiting = std::mem::take(&mut state.waiting);
        let replies = self.session.send(&waiting.iter().chain([request]).collect::<Vec<_>>());
        replies.inspect_err(|error| state.failure = Some(error.clone()))?.pop().ok_or_else(lost)
    }

    fn put_off(&self, request: Request<'static>) {
        self.session.count_bytes(&request.parameters);
        let state = &mut *self.state.borrow_mut();
        if let Some(part) = &mut state.part {
            part.answer = None;
        }
        state.waiting.push(request);
    }

    fn steady_rows(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Values>> {
        if let Some(known) = self.state.borrow().steady.iter().find(|known| known.is_to(statement, parameters)) {
            self.habits.borrow_mut().note_query(statement, parameters);
            return Ok(known.rows.clone());
        }
        let rows = self.ask(&Request::new(Wanted::Rows, statement, parameters), false)?.rows;
        // Only now, since one that fails would make every later transaction fail as it begins.
        self.habits.borrow_mut().note_query(statement, parameters);
        let parameters = parameters.iter().map(SqlValue::to_static).collect();
        self.state.borrow_mut().steady.push(Answer { statement: statement.to_owned(), parameters, rows: rows.clone() });
        Ok(rows)
    }

    fn intended_rows(&self, statement: &str, parameters: &[SqlValue]) -> Option<Vec<Values>> {
        let mut state = self.state.borrow_mut();
        state.part.as_mut()?.answer.take_if(|answer| answer.is_to(statement, parameters)).map(|answer| answer.rows)
    }
}

impl Sql for ConcurrentTransaction<'_> {
    fn execute(&self, statement: &str, parameters: &[SqlValue]) -> Result<u64> {
        if kind_of(statement) == Kind::NeedsExclusive {
            return self.refuse();
        }
        self.session.count_bytes(parameters);
        Ok(self.ask(&Request::new(Wanted::Count, statement, parameters), true)?.count)
    }

    fn execute_soon(&self, statement: &str, parameters: &[SqlValue]) -> Result<()> {
        if kind_of(statement) == Kind::NeedsExclusive {
            return self.refuse();
        }
        self.put_off(Request::owned(Wanted::Count, statement, parameters));
        Ok(())
    }

    fn query(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Row>> {
        let rows = match self.intended_rows(statement, parameters) {
            Some(rows) => rows,
            None => match kind_of(statement) {
                Kind::NeedsExclusive => return self.refuse(),
                Kind::Steady => self.steady_rows(statement, parameters)?,
                kind => self.ask(&Request::new(Wanted::Rows, statement, parameters), kind == Kind::Change)?.rows,
            },
        };
        Ok(rows.into_iter().map(Row::new).collect())
    }

    fn insert(&self, statement: &str, parameters: &[SqlValue]) -> Result<i64> {
        let numbered = with_seq(statement, parameters.len()).filter(|_| kind_of(statement) == Kind::Change);
        let Some((table, statement)) = numbered else { return self.refuse() };
        let seq = self.take_number(table)?;
        let mut request = Request::owned(Wanted::Count, &statement, parameters);
        request.parameters.push(SqlValue::Integer(seq));
        self.put_off(request);
        Ok(seq)
    }

    fn take_number(&self, table: &str) -> Result<i64> {
        let mut numbers = self.state.borrow_mut().numbers.remove(table).unwrap_or_default();
        if numbers.spare.is_empty() {
            let count = NUMBERS_AT_ONCE.max(numbers.taken) as i64;
            numbers.spare =
                numbers_in(self.ask(&Request::owned(Wanted::Rows, TAKE_NUMBERS, values![table, count]), false)?)?;
        }
        let number = numbers.spare.pop_front().ok_or_else(lost)?;
        numbers.taken += 1;
        self.habits.borrow_mut().note_numbers(table, numbers.taken);
        self.state.borrow_mut().numbers.insert(table.to_owned(), numbers);
        Ok(number)
    }

    fn needs_row_locks(&self) -> bool {
        true
    }

    fn lock(&self, key: &str) -> bool {
        let (key, mut state) = (hash_of(key), self.state.borrow_mut());
        state.touched.insert(key);
        if !state.locked.insert(key) {
            return false;
        }
        for numbers in state.numbers.values_mut() {
            numbers.spare.clear();
        }
        if let Some(part) = &mut state.part {
            part.locked.push(key);
        }
        state.waiting.push(locking(&[key]));
        true
    }

    fn require_lock(&self, key: &str) -> Result<()> {
        let (key, mut state) = (hash_of(key), self.state.borrow_mut());
        state.touched.insert(key);
        if state.locked.contains(&key) { Ok(()) } else { self.refuse() }
    }

    fn require_exclusive(&self) -> Result<()> {
        self.refuse()
    }

    fn concurrent_writer(&self) -> Option<String> {
        Some(self.session.id.to_string())
    }
}

impl Concurrent for ConcurrentTransaction<'_> {
    fn begin_part(&self) {
        let state = &mut *self.state.borrow_mut();
        let (keys, answer) = state.ahead.pop_front().unwrap_or_default();
        let answer = answer.filter(|_| !keys.iter().any(|key| state.touched.contains(key)));
        state.touched.extend(keys);
        state.part = Some(Part { start: state.waiting.len(), answer, ..Part::default() });
    }

    fn end_part(&self, is_kept: bool) {
        let state = &mut *self.state.borrow_mut();
        let part = state.part.take().unwrap_or_default();
        if !is_kept {
            state.waiting.truncate(part.start);
            state.locked.retain(|key| !part.locked.contains(key));
        }
        if part.has_savepoint {
            if !is_kept {
                state.waiting.push(Request::script(UNDO_TO_SAVEPOINT));
            }
            state.waiting.push(Request::script(RELEASE_SAVEPOINT));
        }
    }

    fn take_need_for_exclusive(&self) -> bool {
        self.needs_exclusive.take()
    }

    fn failure(&self) -> Option<StoreError> {
        self.state.borrow().failure.clone()
    }

    fn commit(&self) -> Result<()> {
        let waiting = std::mem::take(&mut self.state.borrow_mut().waiting);
        self.session.commit_after(&waiting.iter().collect::<Vec<_>>())
    }
}
