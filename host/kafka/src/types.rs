//! What callers hand in and get back, with or without the client.

use std::collections::BTreeMap;

use stepwell_streams::Message;

/// A topic's name, and the number of one of its partitions.
pub type Partition = (String, usize);

/// Of a stream's topic. A negative limit is none.
pub struct TopicSettings {
    pub partitions: usize,
    pub retention_ms: i64,
    pub retention_bytes: i64,
}

/// What the user may do with a topic. All is taken as allowed where the cluster does not say.
pub struct TopicRights {
    pub may_read: bool,
    pub may_write: bool,
}

pub struct Outgoing {
    pub message: Message,
    pub header: Option<(&'static str, String)>,
}

/// What the partitions have got, by their numbers. One that has got nothing is left out.
#[derive(Default)]
pub struct Written {
    /// The offset after the last message.
    pub ends: BTreeMap<usize, u64>,
    pub counts: BTreeMap<usize, u64>,
}
