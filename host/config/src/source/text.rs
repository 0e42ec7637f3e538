//! The one place where a file's bytes become text.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Problems;

const SAVE_AS_UTF8: &str = "save the file as UTF-8";

/// The most bytes that a file can have whose text is within `limit`. Read no more than one past it.
pub const fn longest_encoding_of(limit: usize) -> usize {
    4 * limit + 4
}

/// The text of a file in any common encoding, with `\n` line ends. Problems point into that text.
pub fn decode(bytes: &[u8], limit: usize, problems: &mut Problems) -> String {
    let too_large = |problems: &mut Problems| {
        let message = format!("the file is larger than the limit of {} KB ({limit} bytes)", limit / 1024);
        problems.error(0..0, message, "split it into smaller ones");
        String::new()
    };
    if bytes.len() > longest_encoding_of(limit) {
        return too_large(problems);
    }
    let (text, flaw) = decode_bytes(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}']);
    if text.len() > limit {
        return too_large(problems);
    }
    let first = |wanted: fn(char) -> bool| {
        text.char_indices().find(|(_, found)| wanted(*found)).map_or(0..0, |(at, found)| at..at + found.len_utf8())
    };
    match flaw {
        Some(Flaw::Undecodable) => {
            problems.error(first(|found| found == '\u{fffd}'), "these bytes are not valid text", SAVE_AS_UTF8);
        }
        Some(Flaw::GuessedCodePage) => problems.warning(
            first(|found| !found.is_ascii()),
            "the file is not UTF-8, so it is read as Windows-1252",
            format!("if this character is wrong, {SAVE_AS_UTF8}"),
        ),
        None => {}
    }
    text.to_owned()
}

enum Flaw {
    Undecodable,
    GuessedCodePage,
}

fn decode_bytes(bytes: &[u8]) -> (String, Option<Flaw>) {
    let marked = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => return decode_utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => return decode_utf32(bytes, u32::from_be_bytes),
        [1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding),
    };
    if let Some(encoding) = marked {
        let (text, had_errors) = encoding.decode_with_bom_removal(bytes);
        return (text.into_owned(), had_errors.then_some(Flaw::Undecodable));
    }
    match std::str::from_utf8(bytes) {
        Ok(text) => (text.to_owned(), None),
        // Part of it is UTF-8, which a code page would turn into nonsense.
        Err(_) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            (String::from_utf8_lossy(bytes).into_owned(), Some(Flaw::Undecodable))
        }
        Err(_) => (WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(), Some(Flaw::GuessedCodePage)),
    }
}

fn decode_utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> (String, Option<Flaw>) {
    let decode = |chunk: &[u8]| char::from_u32(unit(chunk.try_into().ok()?));
    let flaw = bytes.chunks(4).any(|chunk| decode(chunk).is_none()).then_some(Flaw::Undecodable);
    (bytes.chunks(4).map(|chunk| decode(chunk).unwrap_or('\u{fffd}')).collect(), flaw)
}
