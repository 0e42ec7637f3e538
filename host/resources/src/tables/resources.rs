//! What `apply` manages: the resources of every kind.

use serde_json::Value;
use stepwell_config::ResourceKind;
use stepwell_contract::find_spelt;

use stepwell_base::Error;
use stepwell_store::{Json, Result, Sql, Window, table_row, update_row, values};

use crate::facts::Facts;

table_row! {
    ResourceRow in "resources" {
        id: String,
        kind: String,
        name: String,
        version: i64,
        /// The document's `description` and `tags`.
        metadata: Json<Value>,
        spec: Json<Value>,
        /// A project's.
        facts: Json<Facts>,
        /// A secret's value, encrypted.
        sealed: Option<Vec<u8>>,
        created_at: i64,
        updated_at: i64,
        /// The row stays, so that old invocations can still name it.
        deleted_at: Option<i64>,
    }
}

impl ResourceRow {
    pub fn is(&self, kind: ResourceKind) -> bool {
        self.kind == kind.name()
    }
    pub fn find(sql: &dyn Sql, kind: &str, id_or_name: &str) -> Result<Option<Self>> {
        let by_id = Self::with_id(sql, id_or_name)?.filter(|row| row.kind == kind && row.deleted_at.is_none());
        if by_id.is_some() { Ok(by_id) } else { Self::named(sql, kind, id_or_name) }
    }

    pub fn named(sql: &dyn Sql, kind: &str, name: &str) -> Result<Option<Self>> {
        let clauses = "WHERE kind = $1 AND name = $2 AND deleted_at IS NULL";
        find_spelt(name, |spelt| Ok(Self::select(sql, clauses, values![kind, spelt])?.pop()))
    }

    /// Deleted or not.
    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    pub fn name_of(sql: &dyn Sql, id: &str) -> Result<String> {
        sql.one("SELECT name FROM resources WHERE id = $1", values![id])
    }

    /// Oldest first.
    pub fn list(sql: &dyn Sql, kind: Option<&str>, window: Window) -> Result<Vec<Self>> {
        let clauses = "WHERE seq > $1 AND deleted_at IS NULL AND kind = COALESCE($2, kind) ORDER BY seq LIMIT $3";
        Self::select(sql, clauses, values![window.after.unwrap_or(0), kind, window.limit])
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "resources", self; version, metadata, spec, facts, sealed, updated_at, deleted_at)
    }
}

pub fn require(sql: &dyn Sql, kind: ResourceKind, id_or_name: &str) -> Result<ResourceRow, Error> {
    ResourceRow::find(sql, kind.name(), id_or_name)?.ok_or_else(|| Error::not_found(kind.name(), id_or_name))
}
