//! Finds the [gaps](TopicGaps) in what a partition has gained. It reads the topic only where others have written.

use std::ops::Range;

use stepwell_kafka::{Cluster, Partition};

use crate::tables::topic_gaps::TopicGaps;

/// What is left after these counts as records, so that counting keeps no reader waiting.
const FETCHES: usize = 4;
const MESSAGES_IN_A_FETCH: usize = 2_500;

/// What a partition has gained since its end was last stored.
pub(crate) struct Gain {
    pub offsets: Range<u64>,
    /// The offsets that Kafka gives without waiting for a transaction.
    pub readable: Range<u64>,
    /// The relay's last commit has been taken to have its marker at the first offset.
    pub starts_with_marker: bool,
    /// Of the messages that the relay has just committed to it.
    pub own_end: Option<u64>,
    pub own_count: u64,
}

pub(crate) struct Survey {
    /// The partition's new end.
    pub end: u64,
    /// The offset from which the topic has been read.
    read_from: Option<u64>,
    gaps: Vec<Range<u64>>,
}

impl Gain {
    fn is_all_own(&self) -> bool {
        let has_new_marker = self.own_end.is_some_and(|end| end < self.offsets.end);
        let markers = u64::from(self.starts_with_marker) + u64::from(has_new_marker);
        self.offsets.end - self.offsets.start == self.own_count + markers
    }

    pub async fn survey(self, kafka: &Cluster, partition: &Partition) -> Survey {
        let from = self.offsets.start.max(self.readable.start);
        let end = if self.is_all_own() { from } else { self.offsets.end.min(self.readable.end) };
        let mut next = from;
        let mut gaps = Vec::new();
        for _ in 0..FETCHES {
            // A topic that cannot be read is for its readers to report.
            let Ok(fetched) = kafka.fetch(partition, next..end, MESSAGES_IN_A_FETCH).await else { break };
            for offset in fetched.messages.iter().filter(|each| each.value.is_some()).map(|each| each.offset as u64) {
                gaps.push(std::mem::replace(&mut next, offset + 1)..offset);
            }
            gaps.push(std::mem::replace(&mut next, fetched.next)..fetched.next);
        }
        // A commit is answered before its markers are written. If another's message comes first, the next survey reads that.
        if let Some(end) = self.own_end
            && end >= next
        {
            gaps.push(end..end + 1);
        }
        gaps.retain(|gap| !gap.is_empty());
        Survey { end: self.offsets.end, read_from: (next > from).then_some(from), gaps }
    }
}

impl Survey {
    pub fn store(&self, known: &TopicGaps) -> stepwell_store::Result<()> {
        if let Some(offset) = self.read_from {
            known.take_back(offset as i64)?;
        }
        known.add(&Vec::from_iter(self.gaps.iter().map(|gap| gap.start as i64..gap.end as i64)))
    }
}
