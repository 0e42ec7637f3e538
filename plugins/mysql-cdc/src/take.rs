//! Takes values off the front of bytes. Each gives `None` if the bytes end too soon.

pub trait Take<'a> {
    fn take_some(&mut self, count: usize) -> Option<&'a [u8]>;

    #[inline]
    fn take_byte(&mut self) -> Option<u8> {
        self.take_some(1)?.first().copied()
    }

    /// An unsigned number of up to 8 bytes, with the lowest first.
    #[inline]
    fn take_little(&mut self, size: usize) -> Option<u64> {
        Some(self.take_some(size)?.iter().rfold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// The same with the highest first.
    #[inline]
    fn take_big(&mut self, size: usize) -> Option<u64> {
        Some(self.take_some(size)?.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// A number of 1 to 8 bytes in two's complement, with the lowest first.
    #[inline]
    fn take_signed(&mut self, size: usize) -> Option<i64> {
        let unused = 64 - 8 * size;
        Some((self.take_little(size)? << unused).cast_signed() >> unused)
    }

    /// Bytes that follow their length, which has `size` bytes.
    #[inline]
    fn take_counted(&mut self, size: usize) -> Option<&'a [u8]> {
        let length = usize::try_from(self.take_little(size)?).ok()?;
        self.take_some(length)
    }
}

impl<'a> Take<'a> for &'a [u8] {
    #[inline]
    fn take_some(&mut self, count: usize) -> Option<&'a [u8]> {
        self.split_off(..count)
    }
}

/// A bit of a bitmap whose first bit is the lowest of its first byte.
#[inline]
pub fn bit(bitmap: &[u8], index: usize) -> bool {
    bitmap.get(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1)
}

#[inline]
pub fn has_first_bits(bitmap: &[u8], count: usize) -> bool {
    let (whole, mask) = (count / 8, (1 << (count % 8)) - 1);
    bitmap.get(..whole).is_some_and(|bytes| bytes.iter().all(|byte| *byte == 0xff))
        && bitmap.get(whole).unwrap_or(&0) & mask == mask
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_bits_are_set_if_each_of_them_is() {
        for (bitmap, count) in (0..=u16::MAX)
            .step_by(257)
            .chain([0x3ff, 0x2ff])
            .flat_map(|bits| (0..20).map(move |count| (bits.to_le_bytes(), count)))
        {
            assert_eq!(has_first_bits(&bitmap, count), (0..count).all(|index| bit(&bitmap, index)));
        }
    }
}
