//! Tells what a statement in the log does to tables.

use super::tokens::{Cursor, Token};

#[derive(Clone, Debug, PartialEq)]
pub struct TableName {
    pub database: String,
    pub table: String,
}

pub enum Statement<'a> {
    Begin,
    Commit,
    Rollback,
    Savepoint(&'a str),
    RollbackTo(&'a str),
    XaStart,
    /// `XA COMMIT` or `XA ROLLBACK`, of a transaction that was prepared earlier in the log.
    XaOutcome {
        is_committed: bool,
        xid: Cursor<'a>,
    },
    Truncate(TableName),
    /// It keeps the table's rows, and may change its columns.
    Alter(TableName, Cursor<'a>),
    /// These tables get or lose rows, or come or go, and the log has no event for each row.
    Replace(Vec<TableName>),
    DropDatabase(&'a str),
    /// A change of rows that is logged as its statement. It may write to these tables, or to any if there is no list.
    Write(Option<Vec<TableName>>),
    Other,
}

const MOVING_ROWS: &[&str] = &[
    "DROP PARTITION",
    "TRUNCATE PARTITION",
    "EXCHANGE PARTITION",
    "CONVERT PARTITION",
    "CONVERT TABLE",
    "DISCARD",
    "IMPORT",
    "ADD SYSTEM VERSIONING",
    "WITH SYSTEM VERSIONING",
];

/// `database` is that of names which have none.
pub fn statement<'a>(tokens: &'a [Token], database: &str) -> Statement<'a> {
    let mut rest = Cursor(tokens);
    if rest.eat("SET STATEMENT") {
        rest.seek("FOR");
    }
    // What names no table where one must stand could be about any.
    read(rest, database).unwrap_or(Statement::Write(None))
}

fn read<'a>(mut rest: Cursor<'a>, database: &str) -> Option<Statement<'a>> {
    Some(if rest.eat("BEGIN") {
        Statement::Begin
    } else if rest.eat("COMMIT") {
        Statement::Commit
    } else if rest.eat("SAVEPOINT") {
        Statement::Savepoint(rest.name()?)
    } else if rest.eat("ROLLBACK TO") {
        Statement::RollbackTo(rest.name()?)
    } else if rest.eat("ROLLBACK") {
        Statement::Rollback
    } else if rest.eat("XA COMMIT") {
        Statement::XaOutcome { is_committed: true, xid: rest }
    } else if rest.eat("XA ROLLBACK") {
        Statement::XaOutcome { is_committed: false, xid: rest }
    } else if rest.eat("XA START") {
        Statement::XaStart
    } else if rest.eat_any(&["TRUNCATE TABLE", "TRUNCATE"]) {
        Statement::Truncate(take_table(&mut rest, database)?)
    } else if rest.eat_any(&["ALTER TABLE", "ALTER ONLINE TABLE"]) {
        alter(rest, database)?
    } else if rest.eat_any(&["ALTER IGNORE TABLE IF EXISTS", "ALTER IGNORE TABLE", "ALTER ONLINE IGNORE TABLE"]) {
        // It deletes the rows that break a new key.
        Statement::Replace(vec![take_table(&mut rest, database)?])
    } else if rest.eat_any(&["CREATE UNIQUE", "CREATE OR REPLACE UNIQUE"]) && rest.seek("ON") {
        Statement::Alter(take_table(&mut rest, database)?, Cursor(&[]))
    } else if rest.eat_any(&["DROP DATABASE", "DROP SCHEMA", "CREATE OR REPLACE DATABASE", "CREATE OR REPLACE SCHEMA"])
    {
        rest.eat("IF EXISTS");
        Statement::DropDatabase(rest.name()?)
    } else if rest.eat_any(&["DROP TABLE", "DROP TABLES", "RENAME TABLE", "RENAME TABLES"]) {
        rest.eat("IF EXISTS");
        let mut tables = Vec::new();
        for mut each in rest.list() {
            tables.push(take_table(&mut each, database)?);
            if each.seek("TO") {
                tables.push(take_table(&mut each, database)?);
            }
        }
        Statement::Replace(tables)
    } else if rest.eat("CREATE OR REPLACE TABLE") {
        Statement::Replace(vec![take_table(&mut rest, database)?])
    } else if rest.eat_any(&["INSERT", "REPLACE"]) {
        while rest.eat_any(&["LOW_PRIORITY", "DELAYED", "HIGH_PRIORITY", "IGNORE", "INTO"]) {}
        Statement::Write(Some(vec![take_table(&mut rest, database)?]))
    } else if rest.eat_any(&["UPDATE", "DELETE", "LOAD", "WITH"]) {
        Statement::Write(Some(every_name(rest, database)))
    } else if rest.eat_any(&["SELECT", "DO", "CALL"]) {
        // A stored function has changed rows.
        Statement::Write(None)
    } else {
        Statement::Other
    })
}

fn alter<'a>(mut rest: Cursor<'a>, database: &str) -> Option<Statement<'a>> {
    rest.eat("IF EXISTS");
    let table = take_table(&mut rest, database)?;
    if !rest.eat("NOWAIT") && rest.eat("WAIT") {
        rest.skip();
    }
    for mut clause in rest.list() {
        if clause.eat_any(MOVING_ROWS) {
            let is_with_table = matches!(rest.0.get(1), Some(Token::Word(word)) if word.eq_ignore_ascii_case("TABLE"));
            let other = if is_with_table || clause.seek("TABLE") { take_table(&mut clause, database) } else { None };
            return Some(Statement::Replace([table].into_iter().chain(other).collect()));
        }
        if clause.eat("RENAME") && !clause.eat_any(&["COLUMN", "INDEX", "KEY"]) {
            clause.eat_any(&["TO", "AS"]);
            clause.eat_sign('=');
            return Some(Statement::Replace(vec![table, take_table(&mut clause, database)?]));
        }
    }
    Some(Statement::Alter(table, rest))
}

fn take_table(rest: &mut Cursor, database: &str) -> Option<TableName> {
    let first = rest.name()?;
    let (database, table) = if rest.eat_sign('.') { (first, rest.name()?) } else { (database, first) };
    Some(TableName { database: database.to_owned(), table: table.to_owned() })
}

/// Whatever could be a table's name.
fn every_name(mut rest: Cursor, database: &str) -> Vec<TableName> {
    let mut names = Vec::new();
    while !rest.0.is_empty() {
        match take_table(&mut rest, database) {
            Some(name) => names.push(name),
            None => _ = rest.0.split_off_first(),
        }
    }
    names
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::schema::tokens::tokens;

    fn effect(sql: &str, sql_mode: u64) -> String {
        let names = |all: &[TableName]| all.iter().map(|each| format!(" {}.{}", each.database, each.table)).collect();
        let (verb, tables): (_, String) = match statement(&tokens(sql, sql_mode, true).collect::<Vec<_>>(), "erp") {
            Statement::Truncate(table) => ("truncate", names(&[table])),
            Statement::Alter(table, _) => ("alter", names(&[table])),
            Statement::Replace(tables) => ("replace", names(&tables)),
            Statement::Write(tables) => ("write", names(&tables.unwrap_or_default())),
            _ => ("other", String::new()),
        };
        format!("{verb}{tables}")
    }

    #[test]
    fn a_statement_names_the_tables_that_it_affects() {
        for (sql, expected) in [
            ("/* app */ truncate `a b` . `c.d`", "truncate a b.c.d"),
            ("SET STATEMENT lock_wait_timeout=1 FOR ALTER TABLE t NOWAIT RENAME KEY a TO b", "alter erp.t"),
            ("ALTER TABLE t EXCHANGE PARTITION p WITH TABLE old.t", "replace erp.t old.t"),
            ("ALTER TABLE t CONVERT TABLE u TO PARTITION p VALUES IN (1)", "replace erp.t erp.u"),
            ("ALTER TABLE t ALGORITHM=COPY, DROP PARTITION p, q", "replace erp.t"),
            ("ALTER TABLE u ADD a INT, RENAME TO t", "replace erp.u erp.t"),
            ("RENAME TABLE t TO _t_del, _t_gho TO t", "replace erp.t erp._t_del erp._t_gho erp.t"),
            ("DROP TABLE IF EXISTS `t`,`x`.`u` /* generated by server */", "replace erp.t x.u"),
            ("DROP /*!40005 TEMPORARY */ TABLE IF EXISTS t", "other"),
            ("CREATE TABLE IF NOT EXISTS t (a INT)", "other"),
            ("REPLACE INTO percona.checksums SELECT * FROM t", "write percona.checksums"),
            ("DELETE FROM x.t", "write erp.FROM x.t"),
        ] {
            assert_eq!(effect(sql, 0), expected, "{sql}");
        }
        assert_eq!(effect(r#"TRUNCATE "t\""#, 4), r"truncate erp.t\");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_comment_changes_what_a_statement_does(comment in "[a-z'\"`(),.\\\\#é -]{0,12}", junk in "[a'\"`(),.\\\\*/!é]{0,12}") {
            let sql = format!("/* {comment} */ ALTER # {comment}\nTABLE -- {comment}\n t ADD {junk}");
            prop_assert_eq!(effect(&sql, 0), "alter erp.t");
        }
    }
}
