//! Assets and their files.

use stepwell_contract::spellings;

use stepwell_resources::Facts;
use stepwell_store::{Json, Result, Sql, Window, table_row, update_row, values};

table_row! {
    AssetRow in "assets" {
        id: String,
        project_id: String,
        template_id: Option<String>,
        name: String,
        facts: Json<Facts>,
        created_at: i64,
        updated_at: i64,
        /// The row and its files stay for the runs that still need them.
        deleted_at: Option<i64>,
    }
}

impl AssetRow {
    /// Deleted or not.
    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    /// At most two, which is enough to tell that a name is ambiguous.
    pub fn named(sql: &dyn Sql, project_id: &str, name: &str) -> Result<Vec<Self>> {
        let clauses = "WHERE project_id = $1 AND name = $2 AND deleted_at IS NULL LIMIT 2";
        for spelt in spellings(name) {
            let found = Self::select(sql, clauses, values![project_id, spelt])?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    /// Oldest first.
    pub fn list(sql: &dyn Sql, project_id: &str, window: Window) -> Result<Vec<Self>> {
        let clauses = "WHERE project_id = $1 AND seq > $2 AND deleted_at IS NULL ORDER BY seq LIMIT $3";
        Self::select(sql, clauses, values![project_id, window.after.unwrap_or(0), window.limit])
    }

    /// Oldest first, those whose stored facts have this text in them.
    pub fn mentioning(sql: &dyn Sql, project_id: &str, text: &str, window: Window) -> Result<Vec<Self>> {
        let quoted = serde_json::Value::from(text).to_string();
        let escaped = quoted[1..quoted.len() - 1].replace('!', "!!").replace('%', "!%").replace('_', "!_");
        let clauses = "WHERE project_id = $1 AND seq > $2 AND deleted_at IS NULL AND facts LIKE $3 ESCAPE '!' ORDER BY seq LIMIT $4";
        Self::select(sql, clauses, values![project_id, window.after.unwrap_or(0), format!("%{escaped}%"), window.limit])
    }

    /// How many the project has, and the `seq` of the last.
    pub fn extent(sql: &dyn Sql, project_id: &str) -> Result<(i64, i64)> {
        let statement =
            "SELECT COUNT(*), COALESCE(MAX(seq), 0) FROM assets WHERE project_id = $1 AND deleted_at IS NULL";
        sql.one(statement, values![project_id])
    }

    pub fn any_with_template(sql: &dyn Sql, template_id: &str) -> Result<bool> {
        sql.exists("SELECT 1 FROM assets WHERE template_id = $1 AND deleted_at IS NULL LIMIT 1", values![template_id])
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        sql.require_lock(&self.id)?;
        update_row!(sql, "assets", self; template_id, name, facts, updated_at, deleted_at)
    }
}

table_row! {
    FileRow in "files" {
        id: String,
        asset_id: String,
        path: String,
        hash: String,
        size: i64,
        /// In microseconds.
        mtime: i64,
        media_type: String,
        facts: Json<Facts>,
        is_derived: bool,
        /// The file that it is derived from.
        parent_id: Option<String>,
        parent_path: Option<String>,
        is_preview: bool,
        /// The run that made it.
        invocation_id: Option<String>,
        /// The lifecycle that last brought new content, and whether the file was new then.
        changed_in: String,
        was_added: bool,
    }
}

impl FileRow {
    /// The last part of its path.
    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or(&self.path)
    }
    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    /// Derived ones too, oldest first.
    pub fn list(sql: &dyn Sql, asset_id: &str, window: Window) -> Result<Vec<Self>> {
        Self::select(
            sql,
            "WHERE asset_id = $1 AND seq > $2 ORDER BY seq LIMIT $3",
            values![asset_id, window.after.unwrap_or(0), window.limit],
        )
    }

    pub fn derived_from(sql: &dyn Sql, parent_id: &str) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE parent_id = $1", values![parent_id])
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        sql.require_lock(&self.asset_id)?;
        update_row!(sql, "files", self; hash, size, mtime, media_type, facts, is_preview, invocation_id, changed_in, was_added)
    }

    pub fn delete(&self, sql: &dyn Sql) -> Result<()> {
        sql.require_lock(&self.asset_id)?;
        sql.run("DELETE FROM files WHERE seq = $1", values![self.seq])
    }
}

/// Removes a deleted asset's rows for good. No run may need them any more.
pub fn purge_asset(sql: &dyn Sql, asset_id: &str) -> Result<()> {
    sql.run("DELETE FROM files WHERE asset_id = $1", values![asset_id])?;
    sql.run("DELETE FROM assets WHERE id = $1", values![asset_id])
}
