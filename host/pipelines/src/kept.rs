//! Values that outlive their batch, in state. How they are serialised is a stored format: add cases only at the end.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use crate::scalar::Scalar;

/// Bytes, which need no allocation if they are as short as most keys.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Packed(SmallVec<[u8; 24]>);

impl Packed {
    pub fn size(&self) -> usize {
        size_of::<Self>() + if self.0.spilled() { self.0.len() + 16 } else { 0 }
    }
}

impl From<&[u8]> for Packed {
    fn from(bytes: &[u8]) -> Self {
        Self(SmallVec::from_slice(bytes))
    }
}

impl std::ops::Deref for Packed {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Serialize for Packed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Packed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(Self::from)
    }
}

/// A [`Scalar`] that can be stored, hashed and ordered.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Kept {
    #[default]
    Null,
    Whole(i128),
    /// Bits that sort as the number does.
    Real(i64),
    Bytes(Packed),
    List(Vec<Self>),
}

/// It is its own inverse.
fn flipped(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

impl Kept {
    pub fn of(value: &Scalar) -> Self {
        match value {
            Scalar::Null => Self::Null,
            Scalar::Whole(whole) => Self::Whole(*whole),
            Scalar::Real(real) => Self::Real(flipped(real.to_bits() as i64)),
            Scalar::List(items) => Self::List(items.iter().map(Self::of).collect()),
            text => Self::Bytes(text.bytes().into()),
        }
    }

    /// Text comes back as bytes, which an array of text takes too.
    pub fn scalar(&self) -> Scalar<'_> {
        match self {
            Self::Null => Scalar::Null,
            Self::Whole(whole) => Scalar::Whole(*whole),
            Self::Real(bits) => Scalar::Real(f64::from_bits(flipped(*bits) as u64)),
            Self::Bytes(bytes) => Scalar::Bytes((**bytes).into()),
            Self::List(items) => items.iter().map(Self::scalar).collect(),
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.size() + 16,
            Self::List(items) => size_of::<Self>() + items.iter().map(Self::size).sum::<usize>(),
            _ => size_of::<Self>(),
        }
    }
}
