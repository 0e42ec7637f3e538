//! What a sink's `batch` and `spool` resources stand for in the host.

use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_contract::{Batch, Spool};

pub struct SharedBatch(pub(crate) Arc<dyn Batch>);

pub struct SharedSpool(pub(crate) Arc<Mutex<Box<dyn Spool>>>);
