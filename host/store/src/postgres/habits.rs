//! What a session's last concurrent transactions have asked for, so that the next can ask for it as it begins.

use std::collections::BTreeMap;

use crate::SqlValue;
use crate::connection::Values;

const MOST_QUERIES: usize = 32;
/// A query is forgotten after this many transactions that have not used it.
const MOST_IDLE: u8 = 8;
const MOST_NUMBERS: usize = 512;

pub(super) struct UsualQuery {
    pub statement: String,
    pub parameters: Values,
    idle: u8,
}

#[derive(Default)]
pub(super) struct Habits {
    pub queries: Vec<UsualQuery>,
    /// By table, about the most numbers that a transaction has lately taken.
    numbers: BTreeMap<String, usize>,
}

impl Habits {
    pub fn note_query(&mut self, statement: &str, parameters: &[SqlValue]) {
        let has_room = self.queries.len() < MOST_QUERIES;
        match self.queries.iter_mut().find(|usual| usual.statement == statement && usual.parameters == parameters) {
            Some(usual) => usual.idle = 0,
            None if has_room => {
                let parameters = parameters.iter().map(SqlValue::to_static).collect();
                self.queries.push(UsualQuery { statement: statement.to_owned(), parameters, idle: 0 });
            }
            None => {}
        }
    }

    /// `taken` is how many this transaction has taken so far.
    pub fn note_numbers(&mut self, table: &str, taken: usize) {
        let usual = self.numbers.entry(table.to_owned()).or_default();
        *usual = taken.clamp(*usual, MOST_NUMBERS);
    }

    /// Those that are not used leave a gap, which harms nothing.
    pub fn numbers_to_take(&self) -> impl Iterator<Item = (&str, usize)> {
        self.numbers.iter().map(|(table, usual)| (table.as_str(), usual + usual / 2))
    }

    /// For after each transaction has asked.
    pub fn age(&mut self) {
        self.queries.retain_mut(|usual| {
            usual.idle += 1;
            usual.idle <= MOST_IDLE
        });
        self.numbers.retain(|_, usual| {
            *usual = *usual * 7 / 8;
            *usual > 0
        });
    }
}
