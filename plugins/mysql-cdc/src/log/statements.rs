//! Acts on the statements in the log.

use cdc::Event;
use stepwell_sdk::{Result, log};

use super::{Context, Log, damaged, folded, unreadable_change};
use crate::binlog::event::{Form, Query};
use crate::binlog::inflate;
use crate::position::Position;
use crate::readiness::existing;
use crate::schema::{Cursor, Statement, TableName, altered, statement, tokens};
use crate::server::Server;

/// No statement that matters is longer, and the tokens of a whole INSERT might not fit in memory.
const MAX_TOKENS: usize = 200_000;

impl Log {
    /// `event` is the query's whole event.
    pub(super) fn take_query(&mut self, context: &mut Context, query: &Query, event: &[u8]) -> Result<()> {
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        // Nearly every query is this one.
        if query.text == b"BEGIN" {
            transaction.form = Form::Several;
            return Ok(());
        }
        let text = text_of(context.server, query)?;
        let tokens: Vec<_> = tokens(&text, query.sql_mode, self.is_mariadb).take(MAX_TOKENS).collect();
        let (form, gtid) = (transaction.form, transaction.gtid.clone());
        match statement(&tokens, &String::from_utf8_lossy(query.database)) {
            _ if form == Form::Void => {}
            Statement::Begin => transaction.form = Form::Several,
            Statement::XaStart => transaction.form = Form::Xa,
            Statement::Other => {}
            _ if form == Form::Xa => self.hold(context.position, event)?,
            Statement::XaOutcome { is_committed, xid } => self.end_xa(context, xid, is_committed)?,
            Statement::Commit => transaction.form = Form::Single,
            Statement::Savepoint(name) => transaction.savepoints.push((name.to_lowercase(), transaction.changed.len())),
            // The server logs what it has undone if the transaction has also changed a table such as MyISAM's.
            Statement::Rollback => {
                transaction.form = Form::Single;
                let undone = transaction.changed.clone();
                self.read_again(context, undone)?;
            }
            Statement::RollbackTo(name) => {
                let savepoint = transaction.savepoints.iter().rfind(|(each, _)| *each == name.to_lowercase());
                let undone = transaction.changed[savepoint.map_or(0, |(_, since)| *since)..].to_vec();
                self.read_again(context, undone)?;
            }
            Statement::Truncate(table) | Statement::Alter(table, _) if query.has_failed => {
                self.read_again(context, self.among(context.position, &[table]))?;
            }
            Statement::Truncate(table) => {
                for index in self.among(context.position, &[table]) {
                    self.due.push_back(Event::Truncate { part: self.followed[index].part });
                }
            }
            Statement::Alter(table, clauses) => self.alter(context.position, table, clauses, tokens.len() < MAX_TOKENS),
            Statement::Replace(tables) => self.read_again(context, self.among(context.position, &tables))?,
            Statement::DropDatabase(name) => {
                let tables = self.by_name.get(&*folded(name, self.folds_names)).into_iter().flatten();
                let indexes = tables.flat_map(|(_, indexes)| indexes.iter().copied());
                self.read_again(context, self.unseen(context.position, indexes))?;
            }
            Statement::Write(tables) => {
                let all = || self.unseen(context.position, 0..self.followed.len());
                if let Some(index) = tables.map_or_else(all, |tables| self.among(context.position, &tables)).first() {
                    let name = context.tables[self.followed[*index].mapping].full_name();
                    let cause = format!("may change {name}, and is logged as a statement, without its rows");
                    return Err(unreadable_change(
                        &gtid,
                        &cause,
                        "let every session have binlog_format = ROW, and then ",
                    ));
                }
                if !std::mem::replace(&mut self.has_warned_of_statements, true) {
                    log::warn(format!(
                        "the transaction {gtid} is logged as a statement, so whatever it has changed through a trigger, \
                         a view or a function is not captured; let every session have binlog_format = ROW"
                    ));
                }
            }
        }
        if self.transaction.as_ref().is_some_and(|transaction| matches!(transaction.form, Form::Single | Form::Void)) {
            self.due.push_back(Event::Commit);
        }
        Ok(())
    }

    fn alter(&mut self, position: &Position, table: TableName, clauses: Cursor, is_whole: bool) {
        for index in self.among(position, &[table]) {
            let known = position.tables.get(&self.followed[index].key).filter(|tracked| tracked.is_certain && is_whole);
            let shape = known.and_then(|tracked| altered(&tracked.shape, clauses, self.is_mariadb));
            if let Some(transaction) = &mut self.transaction {
                transaction.shapes.push((index, shape));
            }
        }
    }

    /// Fails if one is gone, rather than have all its rows deleted from its stream.
    pub(super) fn read_again(&mut self, context: &mut Context, mut indexes: Vec<usize>) -> Result<()> {
        indexes.sort_unstable();
        indexes.dedup();
        for index in indexes {
            existing(context.server, &context.tables[self.followed[index].mapping])?;
            self.due.push_back(Event::Reread { part: self.followed[index].part });
        }
        Ok(())
    }

    /// The followed tables with these names, to which the transaction is news.
    fn among(&self, position: &Position, names: &[TableName]) -> Vec<usize> {
        let followed = |name: &TableName| {
            self.by_name.get(&*folded(&name.database, self.folds_names))?.get(&*folded(&name.table, self.folds_names))
        };
        self.unseen(position, names.iter().filter_map(followed).flatten().copied())
    }

    pub(super) fn unseen(&self, position: &Position, indexes: impl Iterator<Item = usize>) -> Vec<usize> {
        let Some(transaction) = &self.transaction else { return Vec::new() };
        indexes.filter(|index| position.follows(&self.followed[*index].key, &transaction.gtid)).collect()
    }
}

/// A statement is logged in its client's character set.
fn text_of(server: &mut Server, query: &Query) -> Result<String> {
    let bytes = if query.is_compressed { inflate(query.text) } else { Some(query.text.to_vec()) };
    let bytes = bytes.ok_or_else(|| damaged("a compressed statement that cannot be unpacked"))?;
    if let Some(collation) = query.collation.filter(|_| !bytes.is_ascii()) {
        let name = server.charset_of(collation)?;
        if let Some(text) = server.charset(&name)?.decode(&bytes, &mut String::new()) {
            return Ok(text.to_owned());
        }
    }
    // It may have binary literals, whose bytes do not matter here.
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
