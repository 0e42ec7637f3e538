//! The Kinesis Producer Library's way to pack several records into one: four magic bytes, a Protobuf message, and the
//! message's MD5.

use md5::{Digest, Md5};
use prost::Message;

const MAGIC: [u8; 4] = [0xf3, 0x89, 0x9a, 0xc2];

#[derive(Message)]
pub struct Aggregate {
    #[prost(string, repeated, tag = "1")]
    partition_keys: Vec<String>,
    #[prost(message, repeated, tag = "3")]
    parts: Vec<Part>,
}

#[derive(Message)]
struct Part {
    #[prost(uint64, required, tag = "1")]
    partition_key_index: u64,
    #[prost(bytes = "vec", required, tag = "3")]
    data: Vec<u8>,
}

pub fn md5(bytes: &[u8]) -> [u8; 16] {
    Md5::digest(bytes).into()
}

impl Aggregate {
    /// Absent for a plain record. As in AWS's own client, so is one whose checksum is wrong.
    pub fn read(record: &[u8]) -> Option<Self> {
        let (message, checksum) = record.strip_prefix(&MAGIC)?.split_last_chunk()?;
        if md5(message) != *checksum {
            return None;
        }
        Self::decode(message).ok()
    }

    pub fn count(&self) -> usize {
        self.parts.len()
    }

    /// A part's partition key and its data.
    pub fn part(&self, index: usize) -> Option<(Option<&str>, &[u8])> {
        let part = self.parts.get(index)?;
        let key = usize::try_from(part.partition_key_index).ok().and_then(|index| self.partition_keys.get(index));
        Some((key.map(String::as_str), &part.data))
    }
}

/// One record that holds all of these, which have one key.
pub fn pack(key: &str, records: Vec<Vec<u8>>) -> Vec<u8> {
    let parts = records.into_iter().map(|data| Part { partition_key_index: 0, data }).collect();
    let message = Aggregate { partition_keys: vec![key.to_owned()], parts }.encode_to_vec();
    [&MAGIC[..], &message, &md5(&message)].concat()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_packed_is_read_unless_a_byte_has_changed(
            key in ".{1,5}", records in vec(vec(any::<u8>(), 0..200), 0..5), at: prop::sample::Index,
        ) {
            let mut packed = pack(&key, records.clone());
            let read = Aggregate::read(&packed).unwrap();
            let parts: Vec<_> = (0..read.count()).filter_map(|index| read.part(index)).collect();
            prop_assert_eq!(parts, records.iter().map(|data| (Some(key.as_str()), &data[..])).collect::<Vec<_>>());
            *at.get_mut(&mut packed) ^= 1;
            prop_assert!(Aggregate::read(&packed).is_none());
        }

        #[test]
        fn any_message_with_a_good_checksum_can_be_looked_into(message in vec(prop_oneof![0u8..32, any::<u8>()], 0..12)) {
            if let Some(read) = Aggregate::read(&[&MAGIC[..], &message, &md5(&message)].concat()) {
                prop_assert!((0..read.count()).all(|index| read.part(index).is_some()));
            }
        }
    }
}
