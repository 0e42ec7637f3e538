//! Charsets. A body's own first bytes count most, then its `Content-Type`, then what its markup declares.

use bytes::Bytes;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, MediaType, Syntax};

const UTF_8_MARK: &[u8] = b"\xef\xbb\xbf";
/// How far into XML or HTML its charset is looked for.
const PROLOGUE_BYTES: usize = 1024;

enum Wide {
    Utf16(&'static Encoding),
    Utf32(fn([u8; 4]) -> u32),
}

/// By a byte order mark, or by the zeros around a first character that is ASCII and no control code.
fn wide_encoding(bytes: &[u8]) -> Option<Wide> {
    Some(match bytes {
        [0xff, 0xfe, 0, 0, ..] | [b'\t'..=b'\r' | b' '..=b'~', 0, 0, 0, ..] => Wide::Utf32(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, b'\t'..=b'\r' | b' '..=b'~', ..] => Wide::Utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [b'\t'..=b'\r' | b' '..=b'~', 0, ..] => Wide::Utf16(UTF_16LE),
        [0xfe, 0xff, ..] | [0, b'\t'..=b'\r' | b' '..=b'~', ..] => Wide::Utf16(UTF_16BE),
        _ => return None,
    })
}

/// Also takes the spellings of Java and Python, such as `ISO8859_15` and `latin-9`.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    let bare = label.replace(['-', '_'], "");
    let alias = match bare.as_str() {
        "latin9" => "iso-8859-15",
        "cp932" => "shift_jis",
        "cp936" | "ms936" => "gbk",
        "cp949" | "ms949" | "euckr" => "euc-kr",
        "cp950" | "ms950" => "big5",
        "eucjp" => "euc-jp",
        other => other,
    };
    [label, alias].into_iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
}

/// Where XML's declaration, or HTML's `meta`, names the charset.
fn label_in_markup(syntax: Syntax, bytes: &[u8]) -> Option<std::ops::Range<usize>> {
    let mut prologue = &bytes[..bytes.len().min(PROLOGUE_BYTES)];
    let key: &[u8] = if prologue.starts_with(b"<?xml") {
        prologue = prologue.split(|byte| *byte == b'>').next()?;
        b"encoding"
    } else if syntax == Syntax::Html {
        b"charset="
    } else {
        return None;
    };
    let after = prologue.windows(key.len()).position(|word| word.eq_ignore_ascii_case(key))? + key.len();
    let start = after + prologue[after..].iter().take_while(|byte| b" =\"'".contains(byte)).count();
    let length =
        prologue[start..].iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte)).count();
    (length > 0).then_some(start..start + length)
}

fn declared_label(media_type: &MediaType, bytes: &[u8]) -> Option<String> {
    let in_markup = || Some(String::from_utf8_lossy(&bytes[label_in_markup(media_type.syntax, bytes)?]).to_lowercase());
    media_type.charset.clone().or_else(in_markup)
}

/// Whether a body with this start can go on as it is.
pub fn is_utf8_already(media_type: &MediaType, start: &[u8]) -> bool {
    // The start may end in the middle of a character.
    let is_valid = std::str::from_utf8(start).err().is_none_or(|error| error.error_len().is_none());
    is_valid
        && wide_encoding(start).is_none()
        && !start.starts_with(UTF_8_MARK)
        && declared_label(media_type, start).is_none_or(|label| encoding_named(&label) == Some(UTF_8))
}

/// The text in UTF-8, with no byte order mark. Bytes whose charset nothing tells stay as they are.
pub fn to_utf8(media_type: &MediaType, bytes: Bytes, limit: usize) -> Result<Bytes, Error> {
    if bytes.starts_with(UTF_8_MARK) {
        return Ok(bytes.slice(UTF_8_MARK.len()..));
    }
    let encoding = match (wide_encoding(&bytes), declared_label(media_type, &bytes)) {
        (Some(Wide::Utf32(unit)), _) => return decode_utf32(&bytes, unit).map(finish),
        (Some(Wide::Utf16(encoding)), _) => encoding,
        (None, None) => return Ok(bytes),
        (None, Some(label)) => match (encoding_named(&label), std::str::from_utf8(&bytes)) {
            // Servers add a default label to UTF-8, and text in a code page is hardly ever valid UTF-8 by chance.
            (Some(encoding), Ok(_)) if encoding == UTF_8 || encoding.is_single_byte() => return Ok(bytes),
            (None, Ok(_)) => return Ok(bytes),
            // In UTF-16, JSON would have started with a zero.
            (Some(encoding), Ok(text)) if [UTF_16LE, UTF_16BE].contains(&encoding) && text.starts_with(['{', '[']) => {
                return Ok(bytes);
            }
            (Some(encoding), _) => encoding,
            (None, Err(_)) => return Err(Error::Unreadable(format!("its charset `{label:.40}` is not known"))),
        },
    };
    decode(encoding, &bytes, limit).map(finish)
}

/// The usual guess for text that is not UTF-8 and names no charset. Fails on bytes that speak against it.
pub fn from_windows_1252(bytes: &[u8], limit: usize) -> Result<Bytes, Error> {
    let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    // Western words have few accents in a row.
    if has_utf8 || bytes.contains(&0) || bytes.windows(4).any(|run| run.iter().all(|byte| !byte.is_ascii())) {
        return Err(Error::Unreadable("it is not UTF-8, and its Content-Type names no charset".into()));
    }
    decode(WINDOWS_1252, bytes, limit).map(finish)
}

fn decode(encoding: &'static Encoding, mut bytes: &[u8], limit: usize) -> Result<String, Error> {
    let (mut decoder, mut text) = (encoding.new_decoder_without_bom_handling(), String::new());
    let length = bytes.len();
    loop {
        text.reserve(bytes.len() + 16);
        let (result, read) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
        bytes = &bytes[read..];
        match result {
            _ if text.len() > limit => return Err(Error::TooLarge),
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => {
                let cause = format!("it is not valid {} at byte {}", encoding.name(), length - bytes.len());
                return Err(Error::Unreadable(cause));
            }
        }
    }
}

fn decode_utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Error> {
    let text: Option<String> = bytes.chunks(4).map(|chunk| char::from_u32(unit(chunk.try_into().ok()?))).collect();
    text.ok_or_else(|| Error::Unreadable("it is not valid UTF-32".into()))
}

/// Takes away what would tell the next reader that the text is in its old charset.
fn finish(mut text: String) -> Bytes {
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    if let Some(label) = label_in_markup(Syntax::Xml, text.as_bytes()) {
        text.replace_range(label, "UTF-8");
    }
    text.into()
}

/// Text in the charset that its type or its markup declares, or `None` if that needs no change.
pub fn from_utf8(media_type: &MediaType, text: &str) -> Result<Option<Vec<u8>>, Error> {
    let Some(label) = declared_label(media_type, text.as_bytes()) else { return Ok(None) };
    let encoding = match encoding_named(&label) {
        // Text with zeros in it is UTF-16 already.
        Some(encoding) if [UTF_16LE, UTF_16BE].contains(&encoding) && !text.contains('\0') => {
            let unit = if encoding == UTF_16BE { u16::to_be_bytes } else { u16::to_le_bytes };
            let mark = (!label.ends_with('e')).then_some(0xfeff);
            return Ok(Some(mark.into_iter().chain(text.encode_utf16()).flat_map(unit).collect()));
        }
        _ if text.is_ascii() => return Ok(None),
        Some(encoding) if encoding.output_encoding() == UTF_8 => return Ok(None),
        Some(encoding) => encoding,
        None => return Err(Error::Unreadable(format!("the charset `{label:.40}` is not known"))),
    };
    // Browsers take ASCII and ISO 8859-1 to mean Windows-1252, but servers do not.
    let highest = match encoding == WINDOWS_1252 && !label.contains("1252") {
        true if label.contains("ascii") => '\u{7f}',
        true => '\u{ff}',
        false => char::MAX,
    };
    let mut fitting = String::with_capacity(text.len());
    for found in text.chars() {
        if found.is_ascii() || found <= highest && !encoding.encode(found.encode_utf8(&mut [0; 4])).2 {
            fitting.push(found);
        } else if matches!(media_type.syntax, Syntax::Xml | Syntax::Html) {
            fitting.push_str(&format!("&#{};", u32::from(found)));
        } else {
            return Err(Error::Unreadable(format!("the charset `{label:.40}` has no `{found}`")));
        }
    }
    Ok(Some(encoding.encode(&fitting).0.into_owned()))
}
