//! The offsets of a partition that hold no record, such as those of the markers of Kafka's transactions.

use std::collections::VecDeque;
use std::ops::Range;

/// In order, and none touching the next.
#[derive(Default)]
pub(crate) struct Gaps(VecDeque<Range<u64>>);

impl Gaps {
    pub fn add(&mut self, gap: Range<u64>) {
        match self.0.back_mut() {
            Some(last) if last.end == gap.start => last.end = gap.end.max(last.end),
            _ if gap.is_empty() => {}
            _ => self.0.push_back(gap),
        }
    }

    /// The first offset from this one on that is in no gap.
    pub fn past(&self, offset: u64) -> u64 {
        let after = self.0.get(self.0.partition_point(|gap| gap.end <= offset));
        after.filter(|gap| gap.contains(&offset)).map_or(offset, |gap| gap.end)
    }

    pub fn records_in(&self, offsets: Range<u64>) -> u64 {
        let shared = |gap: &Range<u64>| gap.end.min(offsets.end).saturating_sub(gap.start.max(offsets.start));
        offsets.end.saturating_sub(offsets.start) - self.0.iter().map(shared).sum::<u64>()
    }

    pub fn forget_before(&mut self, offset: u64) {
        self.0.retain(|gap| gap.end > offset);
    }
}
