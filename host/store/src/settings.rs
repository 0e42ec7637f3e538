//! Single named values, for whatever needs no table of its own.

use crate::{Result, Sql, values};

pub fn get(sql: &dyn Sql, name: &str) -> Result<Option<String>> {
    sql.first("SELECT value FROM settings WHERE name = $1", values![name])
}

pub fn set(sql: &dyn Sql, name: &str, value: &str) -> Result<()> {
    sql.run(
        "INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2",
        values![name, value],
    )
}

pub fn remove(sql: &dyn Sql, name: &str) -> Result<()> {
    sql.run("DELETE FROM settings WHERE name = $1", values![name])
}
