//! Takes JSON's plainest tokens off the front of text, and leaves all else to `serde_json`.
//!
//! A reader that knows what comes next is thus spared a visitor, and a second pass over each value.

use std::borrow::Cow;

use serde::de::DeserializeOwned;

/// What is left. After a method has given nothing, it is anywhere.
#[derive(Clone, Copy)]
pub struct Tokens<'a>(pub &'a str);

/// Where the first quote, backslash or control character is. It looks at eight bytes at a time.
#[inline]
fn end_of_plain(text: &[u8]) -> Option<usize> {
    let each = |byte: u8| u64::from_le_bytes([byte; 8]);
    let below = |word: u64, limit: u8| word.wrapping_sub(each(limit)) & !word;
    let (words, last) = text.as_chunks();
    for (number, word) in words.iter().map(|bytes| u64::from_le_bytes(*bytes)).enumerate() {
        let found = (below(word, b' ') | below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1)) & each(0x80);
        if found != 0 {
            return Some(8 * number + found.trailing_zeros() as usize / 8);
        }
    }
    last.iter().position(|byte| matches!(byte, ..b' ' | b'"' | b'\\')).map(|at| 8 * words.len() + at)
}

impl<'a> Tokens<'a> {
    /// The next byte after any space.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.0.as_bytes().first()? {
                b' ' | b'\t' | b'\n' | b'\r' => self.0 = &self.0[1..],
                byte => return Some(byte),
            }
        }
    }

    /// Says whether this mark came next.
    #[inline]
    pub fn take(&mut self, mark: u8) -> bool {
        let is_next = self.peek() == Some(mark);
        if is_next {
            self.0 = &self.0[1..];
        }
        is_next
    }

    #[inline]
    pub fn take_word(&mut self, word: &str) -> bool {
        self.0.strip_prefix(word).map(|rest| self.0 = rest).is_some()
    }

    /// Takes a comma, or else the mark that must end the list or the object.
    #[inline]
    pub fn goes_on(&mut self, end: u8) -> Option<bool> {
        if self.take(b',') { Some(true) } else { self.take(end).then_some(false) }
    }

    /// A string that has no escapes. It takes nothing of any other.
    #[inline]
    pub fn plain_text(&mut self) -> Option<&'a str> {
        let inside = self.0.strip_prefix('"')?;
        let (text, rest) = inside.split_at(end_of_plain(inside.as_bytes())?);
        self.0 = rest.strip_prefix('"')?;
        Some(text)
    }

    /// With its colon.
    #[inline]
    pub fn key(&mut self) -> Option<Cow<'a, str>> {
        self.peek()?;
        let key = self.plain_text().map(Cow::Borrowed).or_else(|| self.any().map(Cow::Owned))?;
        self.take(b':').then_some(key)
    }

    /// As it is written.
    #[inline]
    pub fn number(&mut self) -> Option<&'a str> {
        let bytes = self.0.as_bytes();
        let after_digits = |start: usize| {
            let count = bytes.get(start..)?.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then_some(start + count)
        };
        let start = usize::from(bytes.first() == Some(&b'-'));
        let mut end = if bytes.get(start) == Some(&b'0') { start + 1 } else { after_digits(start)? };
        if bytes.get(end) == Some(&b'.') {
            end = after_digits(end + 1)?;
        }
        if matches!(bytes.get(end), Some(b'e' | b'E')) {
            end = after_digits(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))))?;
        }
        let number;
        (number, self.0) = self.0.split_at(end);
        Some(number)
    }

    #[cold]
    pub fn any<T: DeserializeOwned>(&mut self) -> Option<T> {
        let mut values = serde_json::Deserializer::from_str(self.0).into_iter();
        let value = values.next()?.ok()?;
        self.0 = self.0.get(values.byte_offset()..)?;
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_number_is_what_serde_json_takes_for_one(text in "[-+.eE0017]{1,7}") {
            let mut tokens = Tokens(&text);
            let is_number = tokens.number().is_some() && tokens.0.is_empty();
            prop_assert_eq!(is_number, serde_json::from_str::<serde_json::Number>(&text).is_ok());
        }

        #[test]
        fn a_key_is_what_serde_json_takes_for_a_string(text in "[ !#\\]é𝄞]{0,20}[\"\\\\\u{0}\u{1f}\u{7f}]?[n/é\"]{0,9}") {
            let json = format!("\"{text}\":");
            let mut tokens = Tokens(&json);
            let key = tokens.key().filter(|_| tokens.0.is_empty()).map(Cow::into_owned);
            prop_assert_eq!(key, serde_json::from_str::<String>(&json[..json.len() - 1]).ok());
        }
    }
}
