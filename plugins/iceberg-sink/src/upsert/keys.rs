//! A row's primary key, as a hash of its fields' text.
//!
//! The host writes the same text for a value whether it comes from the stream or from a Parquet file. At 96 bits, two
//! of 200 million keys are the same in fewer than one in a trillion tables.

use std::borrow::Cow;
use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};
use stepwell_sdk::prelude::*;
use stepwell_sdk::records::Decoder;

use crate::table::types::{Field, Type};

pub type Key = [u32; 3];

#[derive(Clone)]
pub struct KeyColumns {
    /// For a decoder that reads them.
    pub format: String,
    are_times: Vec<bool>,
    hasher: SipHasher13,
}

impl KeyColumns {
    /// `seed` keeps those who choose the keys from making two of them collide.
    pub fn new(columns: &[&Field], seed: &str) -> Self {
        let mut hasher = SipHasher13::new();
        hasher.write(seed.as_bytes());
        let are_times = columns.iter().map(|column| matches!(column.kind, Type::Timestamp | Type::Timestamptz));
        let format = columns_format(columns.iter().map(|column| (column.id, column.name.as_str())));
        Self { format, are_times: are_times.collect(), hasher }
    }

    pub fn count(&self) -> usize {
        self.are_times.len()
    }

    /// Absent if one of them is null, which no stream's key is.
    pub fn hash<'a>(&self, texts: impl Iterator<Item = Option<&'a str>>) -> Option<Key> {
        let mut hasher = self.hasher;
        for (text, is_time) in texts.zip(&self.are_times) {
            // Not every writer's files say whether a time has a zone.
            hasher.write(if *is_time { text?.trim_end_matches('Z') } else { text? }.as_bytes());
            // No text has this byte.
            hasher.write_u8(0xff);
        }
        let hash = hasher.finish128();
        Some([hash.h1 as u32, (hash.h1 >> 32) as u32, hash.h2 as u32])
    }
}

pub fn columns_format<'a>(columns: impl Iterator<Item = (i32, &'a str)>) -> String {
    let columns: Value = columns.map(|(id, name)| json!({ "id": id, "name": name })).collect();
    json!({ "parquet.read": columns.to_string() }).to_string()
}

/// Has the host read a Parquet file, as the format says.
pub fn decode(format: &str, path: &str, file: Content) -> Result<Decoder> {
    let decoder = Decoder::open(0, format).map_err(crate::misfit)?;
    decoder.start(path, file);
    Ok(decoder)
}

/// A value in one of the rows that such a decoder gives.
#[derive(Deserialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);
