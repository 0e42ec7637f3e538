//! The `tokens` table.

use stepwell_contract::find_spelt;

use stepwell_store::{Result, Sql, StoreError, Window, table_row, values};

table_row! {
    TokenRow in "tokens" {
        id: String,
        name: String,
        scope: String,
        /// The token's SHA-256. It is long and random, so a slow hash would add nothing.
        digest: String,
        created_at: i64,
    }
}

impl TokenRow {
    pub fn find(sql: &dyn Sql, id_or_name: &str) -> Result<Option<Self>> {
        find_spelt(id_or_name, |spelt| Ok(Self::select(sql, "WHERE id = $1 OR name = $1", values![spelt])?.pop()))
    }

    pub(crate) fn require(sql: &dyn Sql, id: &str) -> Result<()> {
        if sql.exists("SELECT 1 FROM tokens WHERE id = $1", values![id])? { Ok(()) } else { Err(StoreError::Revoked) }
    }

    pub fn list(sql: &dyn Sql, window: Window) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE seq > $1 ORDER BY seq LIMIT $2", values![window.after.unwrap_or(0), window.limit])
    }

    pub fn delete(&self, sql: &dyn Sql) -> Result<()> {
        sql.run("DELETE FROM tokens WHERE seq = $1", values![self.seq])
    }
}
