//! Bodies in each coding and charset, whole and damaged.

#![allow(clippy::unwrap_used)]

use std::io::Read;

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use stepwell_coding::{Error, MediaType, decode_request, from_utf8, from_windows_1252, unpack};

const LIMIT: usize = 4096;

fn all_of(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    all_of(GzEncoder::new(bytes, Compression::fast()))
}

/// Brotli's simplest form: one block that is stored as it is, and the empty last one.
fn stored_brotli(bytes: &[u8]) -> Vec<u8> {
    let header = ((bytes.len() as u32 - 1) << 4) | (1 << 20);
    [&header.to_le_bytes()[..3], bytes, &[3]].concat()
}

fn packings(bytes: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let (front, back) = bytes.split_at(bytes.len() / 2);
    vec![
        ("gzip", gzip(bytes)),
        ("X-GZIP", [gzip(front), gzip(back)].concat()),
        ("deflate", all_of(ZlibEncoder::new(bytes, Compression::fast()))),
        ("deflate", all_of(DeflateEncoder::new(bytes, Compression::fast()))),
        ("br", stored_brotli(bytes)),
        ("zstd", zstd::encode_all(bytes, 1).unwrap()),
        ("br, identity, gzip", gzip(&stored_brotli(bytes))),
    ]
}

fn read(content_type: &str, bytes: &[u8]) -> Result<String, Error> {
    decode_request("", content_type, bytes.to_vec().into(), LIMIT).map(|text| String::from_utf8(text.into()).unwrap())
}

#[test]
fn a_body_is_read_in_the_charset_that_it_declares() {
    let bodies: [(&str, &[u8], &str); 10] = [
        ("application/json; charset=ISO-8859-15", b"S\xfcd 5 \xa4", "Süd 5 €"),
        ("text/plain;Charset=\"latin-9\"", b"S\xfcd 5 \xa4", "Süd 5 €"),
        ("text/plain; charset=ISO8859_15", b"S\xfcd 5 \xa4", "Süd 5 €"),
        ("text/plain; charset=Shift_JIS", b"\x8d\x60", "港"),
        ("text/plain; charset=ISO-8859-1", "Süd 5 €".as_bytes(), "Süd 5 €"),
        ("text/plain; charset=windows-1251", b"\xef\xbb\xbfS\xc3\xbcd", "Süd"),
        ("application/json; charset=utf-16", b"{}", "{}"),
        ("application/json", b"\0\x010 ", "\0\x010 "),
        ("text/html", b"<meta charset=koi8-r>\xf0", "<meta charset=koi8-r>П"),
        ("text/xml", b"<?xml encoding='ISO-8859-2'?><a>\xb3</a>", "<?xml encoding='UTF-8'?><a>ł</a>"),
    ];
    for (content_type, bytes, text) in bodies {
        assert_eq!(read(content_type, bytes).as_deref(), Ok(text), "{content_type}");
    }
}

#[test]
fn what_cannot_be_read_says_why() {
    let cause = |result: Result<String, Error>| result.unwrap_err().to_string();
    assert_eq!(cause(read("text/plain; charset=utf-8", b"S\xfcd")), "it is not valid UTF-8 at byte 2");
    assert_eq!(cause(read("text/plain; charset=ebcdic", b"S\xfcd")), "its charset `ebcdic` is not known");
    assert!(unpack("compress", "x".into(), LIMIT).unwrap_err().to_string().contains("`compress`"));
    assert!(unpack("br,br,br,br", "x".into(), LIMIT).unwrap_err().to_string().contains("3 times"));
}

#[test]
fn only_western_text_is_guessed_to_be_windows_1252() {
    assert_eq!(from_windows_1252(b"S\xfcd 5 \x80", LIMIT).unwrap(), "Süd 5 €");
    for bytes in [&b"\xcf\xee\xf0\xf2"[..], b"S\xc3\xbcd S\xfcd"] {
        assert!(from_windows_1252(bytes, LIMIT).is_err());
    }
}

#[test]
fn nothing_grows_past_the_limit() {
    for (coding, packed) in packings(&[b' '; LIMIT + 1]) {
        assert_eq!(unpack(coding, packed.into(), LIMIT), Err(Error::TooLarge), "{coding}");
    }
    assert_eq!(read("text/plain; charset=iso-8859-15", &[0xa4; LIMIT / 2]), Err(Error::TooLarge));
}

#[test]
fn text_is_sent_in_the_charset_that_it_declares() {
    let sent = |content_type: &str, text: &str| from_utf8(&MediaType::parse(content_type), text);
    assert_eq!(sent("text/plain; charset=ISO-8859-15", "ü€"), Ok(Some(b"\xfc\xa4".into())));
    assert_eq!(sent("text/xml; charset=ISO-8859-1", "ü€"), Ok(Some(b"\xfc&#8364;".into())));
    assert_eq!(sent("text/plain; charset=utf-16", "ü"), Ok(Some(b"\xff\xfe\xfc\0".into())));
    assert_eq!(sent("text/plain; charset=utf-8", "ü"), Ok(None));
    assert_eq!(sent("text/plain; charset=us-ascii", "ü").unwrap_err().to_string(), "the charset `us-ascii` has no `ü`");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_body_reads_the_same_however_it_was_sent(text in "\\{[a-c ü€港🚢]{0,40}", form in 0usize..5, has_mark: bool) {
        let marked = if has_mark { format!("\u{feff}{text}") } else { text.clone() };
        let bytes: Vec<u8> = match form {
            0 => marked.into(),
            1 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            2 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            3 => marked.chars().flat_map(|each| u32::from(each).to_le_bytes()).collect(),
            _ => marked.chars().flat_map(|each| u32::from(each).to_be_bytes()).collect(),
        };
        for (coding, packed) in packings(&bytes) {
            prop_assert_eq!(decode_request(coding, "application/json", packed.into(), LIMIT).unwrap(), &text, "{}", coding);
        }
    }

    #[test]
    fn a_body_that_is_cut_off_is_never_taken_for_whole(text in "[a-c]{20,200}", lost in 1usize..6) {
        for (coding, mut packed) in packings(text.as_bytes()) {
            packed.truncate(packed.len().saturating_sub(lost).max(1));
            prop_assert!(matches!(unpack(coding, packed.into(), LIMIT), Err(Error::Unreadable(_))), "{}", coding);
        }
    }

    #[test]
    fn any_bytes_are_read_within_the_limit_or_refused(
        bytes in prop::collection::vec(any::<u8>(), 0..40),
        coding in "|gzip|deflate|br|zstd",
        charset in "utf-8|utf-16|gbk|latin1|x",
    ) {
        if let Ok(text) = decode_request(&coding, &format!("text/html; charset={charset}"), bytes.into(), LIMIT) {
            prop_assert!(text.len() <= LIMIT);
        }
    }
}
