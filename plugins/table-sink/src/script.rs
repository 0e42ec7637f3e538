//! Sends an attempt's changes as SQL, many rows to a statement and many statements to a round trip.
//!
//! The transaction has a savepoint between attempts. It is set ahead, since a server may refuse a script before it
//! runs any of it.

use stepwell_sdk::{Failure, Result};

use crate::apply::Changes;
use crate::record::Row;
use crate::{Cell, Database, Fault, Layout, Refusal, Statement};

pub(crate) const SAVEPOINT: &str = "SAVEPOINT attempt";
/// Undoes all since the last attempt that has succeeded.
pub const ROLL_BACK_ATTEMPT: &str = "ROLLBACK TO SAVEPOINT attempt";
/// A server needs many times this to parse it.
const USUAL_BYTES: usize = 512 << 10;
/// For what stands around the statements.
const SPARE_BYTES: usize = 256;

type Push<T> = fn(&Layout<T>, &[Cell], &mut String) -> Result<(), Refusal>;

enum Stop {
    Refused(Refusal),
    Failed(Failure),
}

/// Changes nothing if it gives a refusal.
pub(crate) fn attempt<D: Database>(
    database: &mut D,
    layout: &Layout<D::Type>,
    changes: &Changes,
) -> Result<Option<Refusal>> {
    let mut script = Script { database, layout, sql: D::AROUND_ATTEMPT[0].to_owned() };
    let (mut refusal, failure) = match script.write(changes) {
        Ok(()) => return Ok(None),
        Err(Stop::Refused(refusal)) => (refusal, None),
        Err(Stop::Failed(failure)) => match D::fault_of(&failure) {
            Some(fault) => (Refusal { fault, column: None, cause: failure.message.clone() }, Some(failure)),
            None => {
                return Err(Failure {
                    message: format!("{} cannot be written: {}", layout.table, failure.message),
                    ..failure
                });
            }
        },
    };
    let undo = format!("{}{ROLL_BACK_ATTEMPT}", D::AROUND_VACATING[1]);
    database.run(&undo)?;
    if let (Some(failure), [step]) = (failure, changes.steps.as_slice())
        && let [row] = step.written.as_slice()
    {
        database.explain(layout, &row.cells, &failure, &mut refusal)?;
        database.run(&undo)?;
    }
    Ok(Some(refusal))
}

struct Script<'a, D: Database> {
    database: &'a mut D,
    layout: &'a Layout<D::Type>,
    sql: String,
}

impl<D: Database> Script<'_, D> {
    fn write(&mut self, changes: &Changes) -> Result<(), Stop> {
        let layout = self.layout;
        let (delete, insert) =
            (D::for_keys(&format!("DELETE FROM {}", layout.table), layout), self.database.insert(layout));
        for step in &changes.steps {
            self.add(&delete, &step.deleted, D::push_key)?;
            if let Some(action) = layout.vacate.as_ref().filter(|_| changes.vacates) {
                self.sql.push_str(D::AROUND_VACATING[0]);
                self.add(&D::for_keys(action, layout), &step.written, D::push_key)?;
                self.sql.push_str(D::AROUND_VACATING[1]);
            }
            self.add(&insert, &step.written, Layout::push_row::<D>)?;
        }
        self.sql += &format!("{}RELEASE {SAVEPOINT};{SAVEPOINT}", D::AROUND_ATTEMPT[1]);
        self.send()
    }

    fn add(&mut self, statement: &Statement, rows: &[&Row], push: Push<D::Type>) -> Result<(), Stop> {
        let most = self.database.most_bytes();
        let frame = statement.head.len() + statement.tail.len() + SPARE_BYTES;
        let (mut values, mut count) = (String::new(), 0);
        for row in rows {
            values.clear();
            push(self.layout, &row.cells, &mut values).map_err(Stop::Refused)?;
            if frame + values.len() > most {
                let cause =
                    format!("it takes {} bytes as SQL, and the server takes {most} at a time", frame + values.len());
                return Err(Stop::Refused(Refusal { fault: Fault::Invalid, column: None, cause }));
            }
            let is_full = self.sql.len() + frame + values.len() > USUAL_BYTES.min(most);
            if count > 0 && (is_full || count == statement.most_rows) {
                self.end(statement);
                count = 0;
            }
            if is_full && !self.sql.is_empty() {
                self.send()?;
            }
            self.sql.push_str(if count == 0 { &statement.head } else { statement.separator });
            self.sql.push_str(&values);
            count += 1;
        }
        if count > 0 {
            self.end(statement);
        }
        Ok(())
    }

    fn end(&mut self, statement: &Statement) {
        self.sql.push_str(&statement.tail);
        self.sql.push(';');
    }

    fn send(&mut self) -> Result<(), Stop> {
        self.database.run(&self.sql).map_err(Stop::Failed)?;
        self.sql.clear();
        Ok(())
    }
}
