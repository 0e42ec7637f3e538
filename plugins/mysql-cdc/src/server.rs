//! The server: sessions with it, and what it says of itself.

use std::collections::BTreeMap;
use std::rc::Rc;

use cdc::Table;
use mysql_wire::{Answer, Client, Login, error_number, quoted_name, unreadable};
use stepwell_sdk::Result;

use crate::binlog::Place;
use crate::gtid::GtidSet;
use crate::value::Charset;

pub const LOG_STATUS: [&str; 2] = ["BINARY LOG STATUS", "MASTER STATUS"];
const SYNTAX_ERROR: u16 = 1064;
/// Nothing may depend on the server's defaults. A session is not read while a stream is held back, which may be long.
const SESSION: &str = "SET SESSION time_zone = '+00:00', sql_mode = 'ALLOW_INVALID_DATES', autocommit = 1, \
    sql_select_limit = 18446744073709551615, sql_auto_is_null = 0, max_sort_length = 8192, \
    net_write_timeout = 86400, wait_timeout = 86400; SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ";

pub struct Server {
    hostname: String,
    username: Option<String>,
    /// For short queries.
    session: Option<Client>,
    charsets: BTreeMap<String, Rc<Charset>>,
    /// The character set of each collation.
    collations: BTreeMap<u64, String>,
}

/// A table's name in SQL.
pub fn quoted_table(table: &Table) -> String {
    format!("{}.{}", quoted_name(&table.schema), quoted_name(&table.name))
}

pub fn gtids_in(answer: &Answer) -> Result<GtidSet> {
    answer.value().ok_or_else(|| unreadable("it has no GTIDs"))?.parse().map_err(unreadable)
}

impl Server {
    pub fn new(hostname: &str, username: Option<String>) -> Self {
        let hostname = hostname.to_owned();
        Self { hostname, username, session: None, charsets: BTreeMap::new(), collations: BTreeMap::new() }
    }

    pub fn connect(&self) -> Result<Client> {
        let login = Login { hostname: &self.hostname, user: self.username.as_deref(), database: None };
        let mut client = Client::connect(&login)?;
        let time_limit = if client.is_mariadb() { "max_statement_time" } else { "max_execution_time" };
        client.query(&format!("{SESSION}; SET SESSION {time_limit} = 0"))?;
        Ok(client)
    }

    pub fn session(&mut self) -> Result<&mut Client> {
        let session = match self.session.take() {
            Some(session) => session,
            None => self.connect()?,
        };
        Ok(self.session.insert(session))
    }

    /// For when it would be idle for long. The next query connects again.
    pub fn close_session(&mut self) {
        self.session = None;
    }

    pub fn query(&mut self, sql: &str) -> Result<Answer> {
        self.session()?.query(sql)
    }

    pub fn is_mariadb(&mut self) -> Result<bool> {
        Ok(self.session()?.is_mariadb())
    }

    /// Whether names of tables are the same in any case.
    pub fn folds_names(&mut self) -> Result<bool> {
        Ok(self.query("SELECT @@lower_case_table_names")?.value() != Some("0"))
    }

    /// All the transactions that it has logged.
    pub fn logged(&mut self) -> Result<GtidSet> {
        let variable = if self.is_mariadb()? { "gtid_binlog_pos" } else { "gtid_executed" };
        gtids_in(&self.query(&format!("SELECT @@GLOBAL.{variable}"))?)
    }

    /// The end of each file of the binlog, oldest first.
    pub fn log_files(&mut self) -> Result<Vec<Place>> {
        let mut ends: Vec<_> = self.query("SHOW BINARY LOGS")?.rows.iter().filter_map(|row| Place::of(row)).collect();
        // An encrypted file is larger than its last offset, so a source would never seem to have caught up.
        let end = self.log_end()?;
        ends.pop_if(|last| last.file == end.file);
        ends.push(end);
        Ok(ends)
    }

    pub fn log_end(&mut self) -> Result<Place> {
        let status = self.show(LOG_STATUS)?;
        status.rows.first().and_then(|row| Place::of(row)).ok_or_else(|| unreadable("its binlog has no end"))
    }

    /// Tries a statement's name, and then its older one.
    pub fn show(&mut self, [name, older_name]: [&str; 2]) -> Result<Answer> {
        match self.query(&format!("SHOW {name}")) {
            Err(failure) if error_number(&failure) == Some(SYNTAX_ERROR) => self.query(&format!("SHOW {older_name}")),
            shown => shown,
        }
    }

    pub fn charset(&mut self, name: &str) -> Result<Rc<Charset>> {
        if let Some(charset) = self.charsets.get(name) {
            return Ok(charset.clone());
        }
        let charset = Rc::new(Charset::load(name, self.session()?)?);
        self.charsets.insert(name.to_owned(), charset.clone());
        Ok(charset)
    }

    /// The name of a collation's character set.
    pub fn charset_of(&mut self, collation: u64) -> Result<String> {
        if let Some(name) = self.collations.get(&collation) {
            return Ok(name.clone());
        }
        // MariaDB lists its newer collations only in the second.
        for list in ["COLLATIONS", "COLLATION_CHARACTER_SET_APPLICABILITY"] {
            let sql = format!("SELECT CHARACTER_SET_NAME FROM information_schema.{list} WHERE ID = {collation}");
            if let Some(name) = self.query(&sql)?.value() {
                self.collations.insert(collation, name.to_owned());
                return Ok(name.to_owned());
            }
        }
        Err(unreadable(format_args!("it does not know the collation {collation} of its own binlog")))
    }
}
