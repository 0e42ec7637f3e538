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
