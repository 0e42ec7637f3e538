//! The sink: it holds what `write` is given, and `advance` delivers that in one transaction. See [`crate::progress`].

use serde::de::DeserializeOwned;
use stepwell_sdk::sink::{Batch, Moment, Sink, checkpoint};
use stepwell_sdk::{Failure, FailureKind, Problem, Result, Settings, now_ms, records};

use crate::apply::{Applied, Changes, Rules, apply};
use crate::progress::{Position, PositionRow, Progress, Standing};
use crate::record::Record;
use crate::script::{SAVEPOINT, attempt};
use crate::target::Target;
use crate::{Database, Fault, Layout, Place, Refusal, Rows, set_up};

const FORMAT: &str = r#"{"json.encode.decimal-as-plain-number": "true"}"#;
/// A session is closed after this, since a connection with many streams would use up the server's.
const IDLE_MS: u64 = 30_000;

struct Session<D: Database> {
    database: D,
    layout: Layout<D::Type>,
}

/// Writes one stream, or one of its partitions, to one table.
pub struct TableSink<D: Database> {
    target: Target,
    row: PositionRow,
    /// Absent before the first record.
    progress: Option<Progress>,
    /// Offsets and records. A stream in Kafka comes in many short batches, with gaps between them.
    held: Vec<(u64, String)>,
    /// With no transaction open. One that has failed is dropped, which rolls it back.
    session: Option<Session<D>>,
    last_used_ms: Option<u64>,
}

impl<D: Database> TableSink<D> {
    /// Sends nothing.
    pub fn open<P: DeserializeOwned>(settings: &Settings<P>, place: Place) -> Result<Self, Problem> {
        let target = Target::new::<D, P>(settings, place)?;
        let state = settings.state.as_deref().filter(|state| !state.is_empty());
        let unreadable =
            |_| Problem::new("", "its stored state cannot be read", "run `stepwell connection reset-state`");
        let progress = state.map(serde_json::from_slice).transpose().map_err(unreadable)?;
        let row = PositionRow::of::<D>(&target);
        Ok(Self { target, row, progress, held: Vec::new(), session: None, last_used_ms: None })
    }

    /// With nothing held, it still sets the tables up and compares the positions.
    fn deliver(&mut self) -> Result<()> {
        if let Some((first, _)) = self.held.first() {
            self.progress.get_or_insert_with(|| Progress::starting_at(*first));
        }
        let Self { target, row, progress: Some(progress), held, session, .. } = self else {
            self.session = Some(Session::connect(&self.target)?);
            return Ok(());
        };
        let records: Result<Vec<_>, _> =
            held.iter().map(|(offset, text)| target.rows.shape.read(*offset, text)).collect();
        Delivery { target, row, progress, session }.run(&records?)?;
        held.retain(|(offset, _)| *offset >= progress.written);
        Ok(())
    }
}

impl<D: Database> Sink for TableSink<D> {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        self.held.extend((batch.offset()..).zip(batch.records(FORMAT)?));
        Ok(())
    }

    fn advance(&mut self, moment: Moment) -> Result<Option<u64>> {
        if !self.held.is_empty() || self.last_used_ms.is_none() && moment != Moment::Closing {
            self.deliver()?;
            self.last_used_ms = Some(now_ms());
        }
        if !self.held.is_empty() {
            return Ok(Some(0));
        }
        let wait = (self.last_used_ms.unwrap_or_default() + IDLE_MS).saturating_sub(now_ms());
        if wait == 0 || moment == Moment::Closing {
            self.session = None;
        }
        Ok(self.session.as_ref().map(|_| wait))
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        set_up::check(&mut D::connect(&self.target.place)?, &self.target)
    }

    fn forget(&mut self) -> Result<()> {
        let mut database = D::connect(&self.target.place)?;
        let positions = &self.target.positions.name;
        // One that has never had the right to write there has no row, and must not be kept from being deleted.
        if database.describe(positions)?.is_some()
            && (self.progress.is_some() || database.may("DELETE", positions, "id")?)
        {
            database.run(&self.row.delete())?;
        }
        Ok(())
    }
}

impl<D: Database> Session<D> {
    fn connect(target: &Target) -> Result<Self> {
        let mut database = D::connect(&target.place)?;
        let layout = set_up::prepare(&mut database, target)?;
        Ok(Self { database, layout })
    }
}

struct Delivery<'a, D: Database> {
    target: &'a Target,
    row: &'a PositionRow,
    progress: &'a mut Progress,
    session: &'a mut Option<Session<D>>,
}

impl<D: Database> Delivery<'_, D> {
    fn run(&mut self, mut records: &[Record]) -> Result<()> {
        // Unless refused records are set aside, those before the first are delivered, and then the sink fails.
        let mut stopper = None;
        while let Some((record, cause)) = self.transact(records)? {
            records = &records[..records.partition_point(|earlier| earlier.offset < record.offset)];
            stopper.get_or_insert(cause);
        }
        let Some(cause) = stopper else { return Ok(()) };
        let other_fix = "or set `parse-error-policy` to IGNORE, to have such records set aside";
        Err(Failure::permanent("RecordDoesNotFit", cause).with_fix(other_fix))
    }

    /// Commits the records, or their start if many are set aside. Or it commits none, and gives the one in the way.
    fn transact<'r>(&mut self, records: &'r [Record<'r>]) -> Result<Option<(&'r Record<'r>, String)>> {
        let (mut session, stored) = self.begin()?;
        let Session { database, layout } = &mut session;
        let is_due = |record: &&Record| record.offset >= stored && !self.progress.is_set_aside(record.offset);
        let due: Vec<_> = records.iter().filter(is_due).collect();
        let has_key = layout.key().next().is_some();
        let rules = Rules {
            has_key,
            can_vacate: layout.vacate.is_some(),
            keeps_deletes_in_place: layout.refers_to_itself,
            finds_all: self.target.sets_aside,
        };
        let Applied { refused, stopped_at } =
            apply(&due, &rules, &mut |changes: &Changes| attempt(database, layout, changes))?;

        let mut refused =
            refused.into_iter().map(|(record, refusal)| (record, cause_of(record, &refusal, &layout.table)));
        let stopper = if self.target.sets_aside { None } else { refused.next() };
        if let ([first, ..], [.., last], None) = (records, records, &stopper) {
            for (record, cause) in refused {
                records::set_aside(0, record.text.as_bytes(), &cause)?;
                self.progress.set_aside.push(record.offset);
            }
            self.progress.set_aside.sort_unstable();
            let end = stopped_at.unwrap_or(last.offset) + 1;
            self.progress.horizon = self.progress.horizon.max(end).max(stored);
            self.store(first.offset)?;
            let update = self.row.update(&format!("next_offset = {}, skip_ahead = FALSE", end.max(stored)));
            database.run(&format!("{update};COMMIT"))?;
            self.progress.mark_written(end);
            self.store(end)?;
        } else {
            database.run("ROLLBACK")?;
        }
        *self.session = Some(session);
        Ok(stopper)
    }

    /// Starts a transaction that holds the instance's row, and gives the offset of the next record to write.
    fn begin(&mut self) -> Result<(Session<D>, u64)> {
        let (session, rows) = self.lock()?;
        let Some(position) = Position::read(&rows) else { return self.row.lost(self.progress) };
        match self.progress.judge(&position) {
            Standing::Agreed => Ok((session, position.next_offset)),
            Standing::Ahead => self.row.ahead(self.progress, &position),
            Standing::Behind => {
                // The failure has the host open the sink again, at this offset.
                self.progress.written = position.next_offset;
                self.store(position.next_offset)?;
                self.row.behind(position.next_offset)
            }
        }
    }

    fn lock(&mut self) -> Result<(Session<D>, Rows)> {
        // The lock must come before the savepoint to outlast it, and only the last statement's rows are given.
        let mut sql = format!("{};{lock};{SAVEPOINT};{lock}", D::BEGIN, lock = self.row.lock());
        if self.progress.address != self.target.address {
            let insert = self.row.insert(self.progress.written);
            sql = format!("{};{insert}{};COMMIT;{sql}", D::BEGIN, D::UNLESS_PRESENT);
        }
        let mut kept = self.session.take();
        loop {
            let is_kept = kept.is_some();
            let mut session = kept.take().map_or_else(|| Session::connect(self.target), Ok)?;
            match session.database.run(&sql) {
                // The server may have closed it while it was idle.
                Err(failure) if is_kept && failure.kind == FailureKind::Retryable => {}
                Err(failure) => return Err(failure),
                Ok(rows) => {
                    self.progress.address.clone_from(&self.target.address);
                    return Ok((session, rows));
                }
            }
        }
    }

    fn store(&self, offset: u64) -> Result<()> {
        checkpoint(offset, offset, &serde_json::to_vec(self.progress)?)
    }
}

fn cause_of(record: &Record, refusal: &Refusal, table: &str) -> String {
    let column = refusal.column.as_ref().map(|name| format!(", column `{name}`")).unwrap_or_default();
    let fix = match refusal.fault {
        Fault::Duplicate => "remove the other row, or the table's unique key",
        Fault::Invalid => "change the table so that it takes the row",
    };
    format!("{} is refused by {table}{column}: {}; {fix}", record.name(), refusal.cause)
}
