//! What every part of the service stands on: the API's errors and pages, the master key, the data folder, and the
//! host's lease. It owns the tables `hosts`, `replies` and `refresh_tokens`.

mod cluster;
mod data_folder;
mod error;
mod gauge;
mod idempotency;
mod keys;
mod paging;
mod refresh_tokens;
mod timestamp;
pub mod whole_number;

pub use cluster::{Cluster, Notice};
pub use data_folder::{CONTENT_FOLDER, DATABASE_FILE, DataFolder, KEY_FILE};
pub use error::{Error, ErrorCode, Result, as_failure};
pub use gauge::Gauge;
pub use idempotency::{IdempotencyKey, expire_replies};
pub use keys::{Keys, random, write_private};
pub use paging::{Page, Paging};
pub use refresh_tokens::StoredRefreshTokens;
pub use timestamp::timestamp;
