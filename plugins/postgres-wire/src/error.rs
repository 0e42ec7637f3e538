//! The server's errors and notices, and which errors may pass.

use std::fmt::Display;

use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::ErrorFields;
use stepwell_sdk::{Failure, FailureKind, Result};

/// Starts of SQLSTATEs: a lost connection, a rollback (serialisation, deadlock), a lack of resources, an object in use,
/// a lock's time-out, a statement's time-out or a shutdown, and a failed disk.
const PASSING: [&str; 7] = ["08", "40", "53", "55006", "55P03", "57", "58030"];
/// Among those: a wrong number of parameters, a broken constraint, and a dropped database.
const LASTING: [&str; 3] = ["08P01", "40002", "57P04"];

/// Whether the server has reported this failure with this SQLSTATE.
pub fn has_sqlstate(failure: &Failure, sqlstate: &str) -> bool {
    failure.code == code_of(sqlstate)
}

fn code_of(sqlstate: &str) -> String {
    format!("Postgres{sqlstate}")
}

/// The failure for an answer that breaks the protocol.
pub fn unreadable(cause: impl Display) -> Failure {
    let message = format!("the server's answer is not PostgreSQL's ({cause}); check `hostname` and `port`");
    Failure::permanent("UnreadableAnswer", message)
}

/// An error or a notice.
#[derive(Default)]
pub(crate) struct Report {
    severity: String,
    sqlstate: String,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    position: Option<String>,
}

impl Report {
    pub fn read(mut fields: ErrorFields) -> Result<Self> {
        let mut report = Self::default();
        while let Some(field) = fields.next().map_err(unreadable)? {
            let text = format!("{:.1000}", String::from_utf8_lossy(field.value_bytes()));
            match field.type_() {
                b'V' => report.severity = text,
                b'C' => report.sqlstate = text.chars().filter(char::is_ascii_alphanumeric).take(5).collect(),
                b'M' => report.message = text,
                b'D' => report.detail = Some(text),
                b'H' => report.hint = Some(text),
                b'P' => report.position = Some(text),
                _ => {}
            }
        }
        Ok(report)
    }

    pub fn is_warning(&self) -> bool {
        self.severity == "WARNING"
    }

    pub fn text(&self) -> String {
        let mut text = self.message.clone();
        if let Some(position) = &self.position {
            text += &format!(", at character {position} of the statement");
        }
        for more in [&self.detail, &self.hint].into_iter().flatten() {
            text += &format!("; {}", more.trim_end_matches('.'));
        }
        text
    }

    pub fn into_failure(self) -> Failure {
        let state = self.sqlstate.as_str();
        let may_pass = PASSING.iter().any(|start| state.starts_with(start)) && !LASTING.contains(&state);
        let kind = if may_pass { FailureKind::Retryable } else { FailureKind::Permanent };
        Failure::new(kind, code_of(state), format!("PostgreSQL says: {}", self.text()))
    }
}
