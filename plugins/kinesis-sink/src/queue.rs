//! The records that are still to be put.
//!
//! PutRecords stores a request's records in any order, and may refuse any of them. So at most one Kinesis record of a key
//! is under way, and the key's next one is offered only once that is stored.

use std::collections::{HashMap, VecDeque};

use kinesis_api::aggregate::pack;

pub const REQUEST_BYTES: usize = 5 << 20;
const REQUEST_RECORDS: usize = 500;
/// As in the Kinesis Producer Library.
const AGGREGATE_BYTES: usize = 50 << 10;
/// More than an aggregate's own bytes for one part, and for the whole.
const PART_OVERHEAD: usize = 12;
const AGGREGATE_OVERHEAD: usize = 24;

pub struct Entry {
    /// Of the first of the stream's records in it.
    pub offset: u64,
    pub key: String,
    pub data: Vec<u8>,
}

impl Entry {
    pub fn size(&self) -> usize {
        self.key.len() + self.data.len()
    }
}

pub struct Queue {
    /// The first entry of each key that has none under way.
    ready: VecDeque<Entry>,
    /// For each key with an entry that is ready or under way, those that follow it.
    waiting: HashMap<String, VecDeque<Entry>>,
    /// The most bytes in an aggregate, if it makes them.
    aggregate_bytes: Option<usize>,
}

impl Queue {
    /// It makes aggregates if it is given the limit for a record.
    pub fn new(max_bytes: Option<usize>) -> Self {
        let aggregate_bytes = max_bytes.map(|max| max.min(AGGREGATE_BYTES));
        Self { ready: VecDeque::new(), waiting: HashMap::new(), aggregate_bytes }
    }

    pub fn extend(&mut self, entries: Vec<Entry>) {
        for entry in entries {
            if let Some(waiting) = self.waiting.get_mut(&entry.key) {
                waiting.push_back(entry);
            } else {
                self.waiting.insert(entry.key.clone(), VecDeque::new());
                self.ready.push_back(entry);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// All records before it are stored, if none is under way.
    pub fn first_offset(&self) -> Option<u64> {
        self.ready.iter().map(|entry| entry.offset).min()
    }

    /// As much as one request holds. Each entry must come back through `stored` or `refused`.
    pub fn next_request(&mut self) -> Vec<Entry> {
        let (mut count, mut bytes) = (0, 0);
        for entry in self.ready.iter().take(REQUEST_RECORDS) {
            bytes += entry.size();
            if bytes > REQUEST_BYTES {
                break;
            }
            count += 1;
        }
        self.ready.drain(..count).collect()
    }

    pub fn stored(&mut self, entry: Entry) {
        let next = self.waiting.get_mut(&entry.key).and_then(|waiting| next_of(waiting, self.aggregate_bytes));
        match next {
            Some(next) => self.ready.push_back(next),
            None => drop(self.waiting.remove(&entry.key)),
        }
    }

    /// It goes to the back, so that one busy shard does not hold up the others.
    pub fn refused(&mut self, entry: Entry) {
        self.ready.push_back(entry);
    }
}

fn next_of(waiting: &mut VecDeque<Entry>, aggregate_bytes: Option<usize>) -> Option<Entry> {
    let first = waiting.pop_front()?;
    let (mut count, mut bytes) = (0, AGGREGATE_OVERHEAD + first.key.len() + first.size() + PART_OVERHEAD);
    for entry in waiting.iter() {
        bytes += entry.data.len() + PART_OVERHEAD;
        if aggregate_bytes.is_none_or(|most| bytes > most) {
            break;
        }
        count += 1;
    }
    if count == 0 {
        return Some(first);
    }
    let parts = std::iter::once(first.data).chain(waiting.drain(..count).map(|entry| entry.data));
    Some(Entry { data: pack(&first.key, parts.collect()), ..first })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use kinesis_api::aggregate::Aggregate;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn parts_of(entry: &Entry) -> Vec<u8> {
        let Some(aggregate) = Aggregate::read(&entry.data) else { return vec![entry.data[0]] };
        (0..aggregate.count()).map(|index| aggregate.part(index).unwrap().1[0]).collect()
    }

    #[test]
    fn a_request_keeps_to_both_limits() {
        for (bytes, counts) in [(1, [500, 100]), (10_482, [500, 100]), (10_483, [499, 101])] {
            let mut queue = Queue::new(None);
            queue.extend(
                (100..700).map(|offset| Entry { offset, key: offset.to_string(), data: vec![0; bytes] }).collect(),
            );
            assert_eq!([queue.next_request().len(), queue.next_request().len()], counts);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn each_key_arrives_whole_and_in_order_whatever_is_refused(
            keys in vec(0..4u8, 0..60), refusals in vec(any::<bool>(), 0..80), max_bytes in prop::option::of(10..200usize),
        ) {
            let mut queue = Queue::new(max_bytes);
            let entry = |(key, number): (&u8, u8)| Entry { offset: number.into(), key: key.to_string(), data: vec![number] };
            queue.extend(keys.iter().zip(0..).map(entry).collect());
            let (mut refusals, mut stored) = (refusals.into_iter(), Vec::new());
            while !queue.is_empty() {
                let missing = (0..).find(|number| !stored.contains(number));
                prop_assert_eq!(queue.first_offset(), missing.map(u64::from));
                let request = queue.next_request();
                prop_assert_eq!(request.iter().map(|entry| &entry.key).collect::<HashSet<_>>().len(), request.len());
                for entry in request.into_iter().rev() {
                    prop_assert!(entry.size() <= max_bytes.unwrap_or(2));
                    if refusals.next() == Some(true) {
                        queue.refused(entry);
                    } else {
                        stored.extend(parts_of(&entry));
                        queue.stored(entry);
                    }
                }
            }
            let mut expected: Vec<u8> = (0..keys.len() as u8).collect();
            expected.sort_by_key(|number| keys[usize::from(*number)]);
            stored.sort_by_key(|number| keys[usize::from(*number)]);
            prop_assert_eq!(stored, expected);
        }
    }
}
