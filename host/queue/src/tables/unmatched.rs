//! Users' writes that some of the permitted connectors had no trigger for.
//!
//! Each has one row, however many connectors those were. It names a set of connectors, which is stored once for all the
//! rows that share it. Its `seq` is taken from the invocations', so that both can be listed in one order.

use stepwell_store::{Json, Result, Sql, SqlValue, ToSql, table_row, values};

use crate::tables::invocations::{Search, assets_named};

/// A connector's id, and its version.
pub type Member = (String, i64);

table_row! {
    UnmatchedRow in "unmatched_events" {
        set_seq: i64,
        /// The write's first.
        event: String,
        lifecycle_id: String,
        project_id: String,
        subject_id: String,
        created_at: i64,
    }
}

impl UnmatchedRow {
    /// Adds the row, and sets its `seq`.
    pub fn add(&mut self, sql: &dyn Sql) -> Result<()> {
        self.seq = sql.take_number("invocations")?;
        sql.run(
            &format!("INSERT INTO unmatched_events ({}) VALUES ($1, $2, $3, $4, $5, $6, $7)", Self::columns()),
            values![
                self.seq,
                self.set_seq,
                self.event,
                self.lifecycle_id,
                self.project_id,
                self.subject_id,
                self.created_at
            ],
        )
    }

    pub fn with_seq(sql: &dyn Sql, seq: i64) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE seq = $1", values![seq])?.pop())
    }

    /// Newest first, from `last_seq` down. It takes no account of the search's status and parent.
    pub fn search(sql: &dyn Sql, search: &Search, last_seq: i64, limit: usize) -> Result<Vec<Self>> {
        let Some(connector_id) = search.connector_id.as_ref().filter(|_| !search.is_narrow()) else {
            return Self::search_in(sql, search, None, last_seq, limit);
        };
        // A set at a time, since each has its rows in order in the index, and until no other has newer ones.
        let mut sets: Vec<(Option<i64>, i64)> = sql.all(
            "SELECT (SELECT MAX(seq) FROM unmatched_events WHERE set_seq = member.set_seq AND seq <= $2), set_seq \
             FROM connector_set_members AS member WHERE connector_id = $1",
            values![connector_id, last_seq],
        )?;
        sets.sort();
        let mut found: Vec<Self> = Vec::new();
        while let Some((Some(newest), set_seq)) = sets.pop() {
            if found.get(limit - 1).is_some_and(|oldest| oldest.seq > newest) {
                break;
            }
            found.extend(Self::search_in(sql, search, Some(set_seq), last_seq, limit)?);
            found.sort_by_key(|row| -row.seq);
            found.truncate(limit);
        }
        Ok(found)
    }

    fn search_in(
        sql: &dyn Sql,
        search: &Search,
        set_seq: Option<i64>,
        last_seq: i64,
        limit: usize,
    ) -> Result<Vec<Self>> {
        let mut clauses = "WHERE seq <= $1".to_owned();
        let mut parameters = vec![last_seq.to_sql(), SqlValue::Integer(limit as i64)];
        let connector_id = search.connector_id.as_ref().filter(|_| set_seq.is_none());
        let conditions = [
            ("set_seq = $", set_seq.to_sql()),
            ("lifecycle_id = $", search.lifecycle_id.to_sql()),
            ("subject_id = $", search.subject_id.to_sql()),
            ("project_id = $", search.project_id.to_sql()),
            (
                "set_seq + 0 IN (SELECT set_seq FROM connector_set_members WHERE connector_id = $)",
                connector_id.to_sql(),
            ),
        ];
        for (condition, value) in conditions.into_iter().filter(|(_, value)| *value != SqlValue::Null) {
            parameters.push(value);
            clauses += &format!(" AND {}", condition.replace('$', &format!("${}", parameters.len())));
        }
        if let Some(names) = &search.asset_names {
            clauses += &format!(" AND subject_id IN ({})", assets_named(parameters.len() + 1, names.len()));
            parameters.extend(names.iter().map(ToSql::to_sql));
        }
        Self::select(sql, &(clauses + " ORDER BY seq DESC LIMIT $2"), &parameters)
    }
}

pub fn set_with(sql: &dyn Sql, digest: &str) -> Result<Option<i64>> {
    sql.first("SELECT seq FROM connector_sets WHERE digest = $1", values![digest])
}

pub fn add_set(sql: &dyn Sql, digest: &str, members: &[Member]) -> Result<i64> {
    let seq =
        sql.insert("INSERT INTO connector_sets (digest, members) VALUES ($1, $2)", values![digest, Json(members)])?;
    for (connector_id, _) in members {
        sql.run(
            "INSERT INTO connector_set_members (connector_id, set_seq) VALUES ($1, $2)",
            values![connector_id, seq],
        )?;
    }
    Ok(seq)
}

pub fn members(sql: &dyn Sql, set_seq: i64) -> Result<Vec<Member>> {
    sql.one("SELECT members FROM connector_sets WHERE seq = $1", values![set_seq]).map(|Json(members)| members)
}

/// Removes some of the oldest if they are from before `cutoff`, with the sets that only they had. Says how many.
pub fn expire(sql: &dyn Sql, cutoff: i64, limit: i64) -> Result<u64> {
    let mut old = UnmatchedRow::select(sql, "ORDER BY seq LIMIT $1", values![limit])?;
    old.retain(|row| row.created_at < cutoff);
    for row in &old {
        sql.run("DELETE FROM unmatched_events WHERE seq = $1", values![row.seq])?;
        if sql.exists("SELECT 1 FROM unmatched_events WHERE set_seq = $1 LIMIT 1", values![row.set_seq])? {
            continue;
        }
        for (connector_id, _) in members(sql, row.set_seq)? {
            let statement = "DELETE FROM connector_set_members WHERE connector_id = $1 AND set_seq = $2";
            sql.run(statement, values![connector_id, row.set_seq])?;
        }
        sql.run("DELETE FROM connector_sets WHERE seq = $1", values![row.set_seq])?;
    }
    Ok(old.len() as u64)
}
