//! The columns and rows of an answer, and the length-encoded values that they are made of.

const NULL: u8 = 0xfb;
const UNSIGNED_FLAG: u16 = 0x20;
const BINARY_COLLATION: u16 = 63;

/// Takes a length-encoded integer off the front. `None` if there is none.
#[inline]
pub fn take_length(rest: &mut &[u8]) -> Option<u64> {
    let size = match *rest.split_off_first()? {
        small @ 0..=0xfa => return Some(small.into()),
        0xfc => 2,
        0xfd => 3,
        0xfe => 8,
        _ => return None,
    };
    let mut number = [0; 8];
    number[..size].copy_from_slice(rest.split_off(..size)?);
    Some(u64::from_le_bytes(number))
}

/// Takes length-encoded bytes off the front. `None` if they are cut short.
#[inline]
pub fn take_bytes<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(take_length(rest)?).ok()?;
    rest.split_off(..length)
}

/// A column of an answer.
#[derive(Clone, Debug)]
pub struct Column {
    /// As the query names it.
    pub name: String,
    /// The protocol's number for its type, such as 3 for `INT`.
    pub type_code: u8,
    /// The id of the collation in which its values are sent.
    pub collation: u16,
    /// The most bytes that a value has.
    pub length: u32,
    /// The protocol's flags, such as 1 for `NOT NULL`.
    pub flags: u16,
    /// Digits after the point.
    pub decimals: u8,
}

impl Column {
    pub(crate) fn read(mut packet: &[u8]) -> Option<Self> {
        // The catalog, the database, and the table's alias and name.
        for _ in 0..4 {
            take_bytes(&mut packet)?;
        }
        let name = String::from_utf8_lossy(take_bytes(&mut packet)?).into_owned();
        take_bytes(&mut packet)?;
        let fixed: &[u8; 10] = take_bytes(&mut packet)?.first_chunk()?;
        Some(Self {
            name,
            collation: u16::from_le_bytes([fixed[0], fixed[1]]),
            length: u32::from_le_bytes([fixed[2], fixed[3], fixed[4], fixed[5]]),
            type_code: fixed[6],
            flags: u16::from_le_bytes([fixed[7], fixed[8]]),
            decimals: fixed[9],
        })
    }

    /// Whether it is a number that has no sign.
    pub fn is_unsigned(&self) -> bool {
        self.flags & UNSIGNED_FLAG != 0
    }

    /// Whether its values have no character set. That holds for numbers and times too.
    pub fn is_binary(&self) -> bool {
        self.collation == BINARY_COLLATION
    }
}

/// Gives each column's bytes in turn, or `None` for NULL.
#[derive(Clone)]
pub struct Row<'a> {
    rest: &'a [u8],
}

impl<'a> Row<'a> {
    /// `None` unless the packet is exactly this many values.
    #[inline]
    pub(crate) fn read(packet: &'a [u8], columns: usize) -> Option<Self> {
        let mut trial = Self { rest: packet };
        for _ in 0..columns {
            trial.next()?;
        }
        trial.rest.is_empty().then_some(Self { rest: packet })
    }

    /// The size of the values that are left.
    pub fn bytes(&self) -> usize {
        self.rest.len()
    }
}

impl<'a> Iterator for Row<'a> {
    type Item = Option<&'a [u8]>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if let [NULL, rest @ ..] = self.rest {
            self.rest = rest;
            return Some(None);
        }
        take_bytes(&mut self.rest).map(Some)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_row_has_nulls_empty_values_and_long_ones() {
        let packet = [&b"\xfb\x00\xfc\x2c\x01"[..], &[7; 300]].concat();
        let cells: Vec<_> = Row::read(&packet, 3).unwrap().collect();
        assert_eq!(cells, [None, Some(&[][..]), Some(&[7; 300][..])]);
        assert!(Row::read(&packet, 2).is_none() && Row::read(&packet[..100], 3).is_none());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_bytes_are_refused_or_give_every_column(
            packet in prop::collection::vec(prop::sample::select(vec![0, 1, 2, 0xfb, 0xfc, 0xfd, 0xfe, 0xff]), 0..12),
            columns in 0..4usize,
        ) {
            prop_assert!(Column::read(&packet).is_none());
            prop_assert_eq!(Row::read(&packet, columns).map_or(columns, Iterator::count), columns);
        }
    }
}
