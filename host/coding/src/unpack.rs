//! `Content-Encoding`.

use std::io::Read;

use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use crate::Error;

const MAX_CODINGS: usize = 3;
/// Servers also put a charset in this header, or say in their own words that there is no coding.
const NO_CODING: [&str; 7] = ["", "identity", "none", "binary", "8bit", "utf-8", "utf8"];

fn codings(content_encoding: &str) -> impl DoubleEndedIterator<Item = String> {
    let names = content_encoding.split(',').map(|name| name.trim().to_ascii_lowercase());
    names.filter(|name| !NO_CODING.contains(&name.as_str()))
}

pub fn is_packed(content_encoding: &str) -> bool {
    codings(content_encoding).next().is_some()
}

pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x1f, 0x8b])
}

/// Undoes each coding that the header lists, the last one first.
pub fn unpack(content_encoding: &str, mut bytes: Bytes, limit: usize) -> Result<Bytes, Error> {
    if codings(content_encoding).count() > MAX_CODINGS {
        return Err(Error::Unreadable(format!("it is compressed more than {MAX_CODINGS} times over")));
    }
    for coding in codings(content_encoding).rev() {
        if !bytes.is_empty() {
            bytes = undo(&coding, bytes, limit)?;
        }
    }
    Ok(bytes)
}

fn undo(coding: &str, packed: Bytes, limit: usize) -> Result<Bytes, Error> {
    let damaged =
        |error: std::io::Error| Error::Unreadable(format!("its {coding} data is damaged or cut off ({error})"));
    let input = &packed[..];
    let decoder: Box<dyn Read> = match coding {
        // A proxy has unpacked it and left the header.
        "gzip" | "x-gzip" if matches!(input.trim_ascii_start(), [b'{' | b'[' | b'<', ..]) => return Ok(packed.clone()),
        "gzip" | "x-gzip" => Box::new(MultiGzDecoder::new(input)),
        "deflate" if has_zlib_header(input) => Box::new(ZlibDecoder::new(input)),
        "deflate" => Box::new(DeflateDecoder::new(input)),
        // This header asks for a window of up to 1 GiB, and is no part of HTTP's `br`.
        "br" if input[0] & 0x7f == 0x11 => return Err(damaged(std::io::Error::other("its window is too large"))),
        "br" => Box::new(brotli_decompressor::Decompressor::new(input, 16 * 1024)),
        "zstd" => Box::new(zstd::Decoder::with_buffer(input).map_err(damaged)?),
        _ => {
            let cause = format!("its Content-Encoding is `{coding:.40}`, and only gzip, deflate, br and zstd are read");
            return Err(Error::Unreadable(cause));
        }
    };
    let mut unpacked = Vec::new();
    if decoder.take(limit as u64 + 1).read_to_end(&mut unpacked).map_err(damaged)? > limit {
        return Err(Error::TooLarge);
    }
    Ok(unpacked.into())
}

/// `deflate` means zlib's format, but many servers send the bare stream.
fn has_zlib_header(bytes: &[u8]) -> bool {
    matches!(*bytes, [method, flags, ..] if method & 0x0f == 8 && u16::from_be_bytes([method, flags]).is_multiple_of(31))
}
