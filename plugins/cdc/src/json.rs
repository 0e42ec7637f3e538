//! Adds values to JSON text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

const HEX: &[u8; 16] = b"0123456789abcdef";

fn needs_escape(byte: u8) -> bool {
    byte < b' ' || byte == b'"' || byte == b'\\'
}

/// Whether any of the eight bytes does. In the sandbox each turn of a loop also checks the time.
#[inline]
fn any_needs_escape(bytes: &[u8; 8]) -> bool {
    let (word, each) = (u64::from_le_bytes(*bytes), |byte: u8| u64::from_le_bytes([byte; 8]));
    let below = |word: u64, limit: u8| word.wrapping_sub(each(limit)) & !word;
    (below(word, b' ') | below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1)) & each(0x80) != 0
}

#[inline]
fn first_escape(text: &[u8]) -> Option<usize> {
    let plain = match text.as_chunks().0.iter().position(any_needs_escape) {
        Some(word) => 8 * word,
        None if text.last_chunk().is_some_and(|last| !any_needs_escape(last)) => return None,
        None => text.len() - text.len() % 8,
    };
    text[plain..].iter().position(|byte| needs_escape(*byte)).map(|at| plain + at)
}

/// A string.
pub fn push_text(out: &mut String, text: &str) {
    out.push('"');
    let mut rest = text;
    while let Some(at) = first_escape(rest.as_bytes()) {
        out.push_str(&rest[..at]);
        match rest.as_bytes()[at] {
            b'"' => out.push_str("\\\""),
            b'\\' => out.push_str("\\\\"),
            b'\n' => out.push_str("\\n"),
            control => {
                out.push_str("\\u00");
                out.extend([control >> 4, control & 15].map(|digit| char::from(HEX[usize::from(digit)])));
            }
        }
        rest = &rest[at + 1..];
    }
    out.push_str(rest);
    out.push('"');
}

/// Bytes, as a string of base64.
pub fn push_bytes(out: &mut String, bytes: &[u8]) {
    out.push('"');
    STANDARD.encode_string(bytes, out);
    out.push('"');
}

/// The bytes whose base64 this is.
pub fn bytes_of(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_is_read_back_and_has_no_tab_or_line_break() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let characters = ['a', '"', '\\', '\n', '\t', '\0', '\u{1f}', 'é', '𝄞'];
            let (length, rarity) = (random.usize(..40), random.u8(1..20));
            let next = |_| random.choice(characters).filter(|_| random.u8(..rarity) == 0).unwrap_or('#');
            let text: String = (0..length).map(next).collect();
            let mut json = String::new();
            push_text(&mut json, &text);
            assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
            assert!(!json.contains(['\t', '\n']));
        }
    }
}
