//! Segments hold large payloads, so that a commit holds only pointers to them. Beside SQLite they are files, and on
//! PostgreSQL rows of a table of their own.
//!
//! A payload is a stream's batch or a part of a pipeline's state. What must stay true:
//!
//! - A segment is written whole and synced, off the writing thread, before any row names it. It never changes.
//! - The table `segments` counts the rows that name each one, and changes in the same write as they do.
//! - A file is removed only when its count of 0 has been committed, and no read or backup from before is under way.
//! - A file that no write has counted, after a refusal or a crash, is given a count of 0 and goes the same way.
//!
//! Small payloads stay in their rows, and so do all of them on a disk that is nearly full.

mod folder;
mod payload;
mod reader;
mod rows;
mod table;

use std::sync::Arc;

pub use folder::SEGMENT_FOLDER;
pub(crate) use folder::SegmentFolder;
pub use payload::Payload;
pub use reader::SegmentReader;
pub(crate) use reader::inline_payloads;
pub(crate) use rows::{PAYLOAD_TABLES, with_table_bytes};
pub use rows::{StoredPayload, count_segment_uses};
pub(crate) use table::SegmentTable;

pub enum Segments {
    Folder(Arc<SegmentFolder>),
    Table(SegmentTable),
}
