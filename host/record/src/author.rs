//! The run whose output is being stored, and the files that it adds.

use stepwell_engine::{NewFile, media_type};

use stepwell_base::Result;
use stepwell_resources::{Write, Writer};
use stepwell_store::Json;

use crate::events::{Cause, FileEvent};
use crate::files::put_file;
use crate::find::file_at;
use crate::tables::FileRow;

pub struct Author<'a> {
    pub connector_id: &'a str,
    pub invocation_id: &'a str,
    pub project_id: &'a str,
    /// The asset that it was started on, or else the project.
    pub subject_id: &'a str,
    pub file_id: Option<&'a str>,
    /// For the events that its output raises.
    pub cause: Cause,
    /// It is one of many runs on the asset, which are to raise one `update` between them.
    pub defers_update: bool,
}

impl Author<'_> {
    pub(crate) fn as_writer(&self) -> Writer {
        Writer { connector_id: self.connector_id.to_owned(), invocation_id: self.invocation_id.to_owned() }
    }
}

/// Leaves a file out if the one that it is derived from has been deleted meanwhile.
pub(crate) fn add_output(write: &Write, run: &Author, asset_id: &str, file: &NewFile) -> Result<Option<FileEvent>> {
    let (parent_id, parent_path) = file.parent.clone().unzip();
    if let Some(parent_id) = &parent_id
        && FileRow::with_id(write.sql, parent_id)?.is_none()
    {
        return Ok(None);
    }
    // The one that it replaces has another id if its path is spelt another way.
    let stored = file_at(write.sql, asset_id, file.is_derived, parent_id.as_deref(), &file.path)?;
    let row = FileRow {
        seq: 0,
        id: file.file_id.clone(),
        asset_id: asset_id.to_owned(),
        path: file.path.clone(),
        hash: file.hash.clone(),
        size: file.size as i64,
        mtime: write.now * 1000,
        media_type: media_type(&file.path).to_owned(),
        facts: stored.as_ref().map_or_else(Json::default, |stored| stored.facts.clone()),
        is_derived: file.is_derived,
        parent_id,
        parent_path,
        is_preview: file.preview,
        invocation_id: Some(run.invocation_id.to_owned()),
        changed_in: run.cause.lifecycle_id.clone(),
        was_added: true,
    };
    put_file(write, row, stored).map(Some)
}
