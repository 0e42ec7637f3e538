//! What a concurrent transaction may do with a statement, as far as its text tells.

/// The only tables that a concurrent write may change. Each row belongs to one key, or to one writer.
const KEYED_TABLES: [&str; 11] = [
    "assets",
    "awaited_jobs",
    "backlog_changes",
    "callbacks",
    "events",
    "files",
    "invocations",
    "replies",
    "run_parts",
    "traces",
    "unmatched_events",
];

/// Starts a query whose answer may be from the start of its transaction, whichever tables it reads.
pub const MAY_BE_STALE: &str = "/* may be stale */ ";

#[derive(Debug, PartialEq)]
pub(super) enum Kind {
    /// It reads only what an exclusive write could change, so its answer holds for the whole transaction.
    Steady,
    Query,
    Change,
    NeedsExclusive,
}

pub(super) fn kind_of(statement: &str) -> Kind {
    let words =
        || statement.split(|each: char| !each.is_ascii_alphanumeric() && each != '_').filter(|word| !word.is_empty());
    let changing = |table: Option<&str>| match table {
        Some(table) if KEYED_TABLES.contains(&table) => Kind::Change,
        _ => Kind::NeedsExclusive,
    };
    if statement.starts_with(MAY_BE_STALE) {
        return Kind::Steady;
    }
    match words().next() {
        Some("SELECT") if words().any(|word| KEYED_TABLES.contains(&word)) => Kind::Query,
        Some("SELECT") if words().any(|word| word == "FROM") => Kind::Steady,
        // It calls a function.
        Some("SELECT") => Kind::Change,
        Some("UPDATE") => changing(words().nth(1)),
        Some("INSERT" | "DELETE") => changing(words().nth(2)),
        _ => Kind::NeedsExclusive,
    }
}

/// Gives the table of an `INSERT` of one row, and the statement with `seq` as one more parameter.
pub(super) fn with_seq(insert: &str, parameters: usize) -> Option<(&str, String)> {
    let (table, rest) = insert.strip_prefix("INSERT INTO ")?.split_once(" (")?;
    let (columns, values) = rest.split_once(") VALUES (")?;
    Some((table, format!("INSERT INTO {table} (seq, {columns}) VALUES (${}, {values}", parameters + 1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_keyed_tables_may_be_changed_and_only_the_others_hold_still() {
        for (statement, kind) in [
            ("SELECT value FROM settings WHERE name = $1", Kind::Steady),
            ("SELECT 1 FROM job_files WHERE id = $1", Kind::Steady),
            ("SELECT id FROM resources WHERE id IN (SELECT project_id FROM assets)", Kind::Query),
            ("/* may be stale */ SELECT SUM(change) FROM backlog_changes", Kind::Steady),
            ("SELECT pg_notify('stepwell', $1)", Kind::Change),
            ("UPDATE invocations SET claim = 1", Kind::Change),
            ("DELETE FROM files WHERE seq = $1", Kind::Change),
            ("INSERT INTO gates (name) SELECT id FROM assets", Kind::NeedsExclusive),
            ("UPDATE connector_states SET is_tripped = 1", Kind::NeedsExclusive),
            ("WITH gone AS (DELETE FROM gates RETURNING 1) SELECT 1", Kind::NeedsExclusive),
        ] {
            assert_eq!(kind_of(statement), kind, "{statement}");
        }
    }

    #[test]
    fn an_insert_gets_its_number_as_its_last_parameter() {
        let numbered = "INSERT INTO events (seq, a, b) VALUES ($3, $1, $2)".to_owned();
        assert_eq!(with_seq("INSERT INTO events (a, b) VALUES ($1, $2)", 2), Some(("events", numbered)));
        assert_eq!(with_seq("INSERT INTO events (a) SELECT 1", 0), None);
    }
}
