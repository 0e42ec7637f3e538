//! Functions of text. Positions count characters, from 1.

use std::collections::BTreeSet;

use arrow::datatypes::DataType::{Boolean, Int32, Utf8};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;
use datafusion_expr::Expr;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sha2::Digest;

use super::call::{Call, Table};
use super::limits::{self, check_length};
use crate::Result;
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::list_of;

/// What Java's `URLEncoder` escapes, but for the space.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'*').remove(b'_').remove(b' ');

pub const ALL: Table = &[
    ("UPPER", |call| call.takes("s")?.gives(Utf8, |args| args[0].text().to_uppercase().into())),
    ("LOWER", |call| call.takes("s")?.gives(Utf8, |args| args[0].text().to_lowercase().into())),
    ("INITCAP", |call| call.takes("s")?.gives(Utf8, |args| capitalised(args[0].text()).into())),
    ("CHAR_LENGTH CHARACTER_LENGTH", |call| {
        call.takes("s")?.gives(Int32, |args| args[0].text().chars().count().into())
    }),
    ("REVERSE", |call| call.takes("s")?.gives(Utf8, |args| args[0].text().chars().rev().collect::<String>().into())),
    ("CONCAT ||", |call| {
        call.takes("s*")?.gives(Utf8, |args| args.iter().map(Scalar::text).collect::<String>().into())
    }),
    ("CONCAT_WS", |call| {
        call.takes("s*")?.with_nulls(Utf8, |args| {
            if args[0].is_null() { Ok(Scalar::Null) } else { joined(args[1..].iter(), args[0].text()) }
        })
    }),
    ("BTRIM LTRIM RTRIM", |call| {
        let (left, right) = (call.name != "RTRIM", call.name != "LTRIM");
        call.takes("sS")?.or_text(1, " ").gives(Utf8, move |args| {
            let letters = args[1].text();
            // Searching a long text for each letter would take the square of the time.
            let many: Option<BTreeSet<char>> = (letters.len() > 64).then(|| distinct_letters(letters));
            let is_among =
                |each: char| many.as_ref().map_or_else(|| letters.contains(each), |many| many.contains(&each));
            args[0]
                .text()
                .trim_start_matches(|each| left && is_among(each))
                .trim_end_matches(|each| right && is_among(each))
                .into()
        })
    }),
    ("SUBSTRING SUBSTR", |call| {
        call.takes("siI")?
            .gives(Utf8, |args| substring(args[0].text(), args[1].whole(), args.get(2).map(Scalar::whole)).into())
    }),
    ("LEFT", |call| call.takes("si")?.gives(Utf8, |args| first(args[0].text(), args[1].whole()).into())),
    ("RIGHT", |call| {
        call.takes("si")?.gives(Utf8, |args| after(args[0].text(), length(args[0].text()) - args[1].whole()).into())
    }),
    ("POSITION LOCATE", |call| {
        call.takes("ssI")?
            .gives(Int32, |args| position(args[0].text(), args[1].text(), args.get(2).map_or(1, Scalar::whole)).into())
    }),
    ("INSTR", |call| call.takes("ss")?.gives(Int32, |args| position(args[1].text(), args[0].text(), 1).into())),
    ("OVERLAY", |call| {
        call.takes("ssiI")?.gives(Utf8, |args| {
            overlaid(args[0].text(), args[1].text(), args[2].whole(), args.get(3).map(Scalar::whole)).into()
        })
    }),
    ("REPLACE", |call| {
        call.takes("sss")?.tries(Utf8, |args| {
            check_length(args[0].text().matches(args[1].text()).count() as i128 * args[2].text().len() as i128)?;
            Ok(args[0].text().replace(args[1].text(), args[2].text()).into())
        })
    }),
    ("REPEAT", |call| {
        call.takes("si")?.tries(Utf8, |args| {
            check_length(args[1].whole() * args[0].text().len() as i128)
                .map(|()| args[0].text().repeat(args[1].whole().max(0) as usize).into())
        })
    }),
    ("LPAD RPAD", pad),
    ("SPLIT_INDEX", |call| {
        call.takes("ssi")?.gives(Utf8, |args| {
            let index = usize::try_from(args[2].whole()).ok().filter(|_| !args[0].text().is_empty());
            let (text, separator) = (args[0].text(), args[1].text());
            match separator.as_bytes() {
                [] => index.and_then(|index| text.split_whitespace().nth(index)),
                [only] => index.and_then(|index| {
                    let mut ends = memchr::memchr_iter(*only, text.as_bytes()).chain([text.len()]);
                    let start = index.checked_sub(1).map_or(Some(0), |before| ends.nth(before).map(|end| end + 1))?;
                    text.get(start..ends.next()?)
                }),
                _ => index.and_then(|index| text.split(separator).nth(index)),
            }
            .into()
        })
    }),
    ("SPLIT", |call| {
        call.takes("ss")?.tries(list_of(Utf8), |args| {
            let keeps_empty = args.iter().all(|arg| !arg.text().is_empty());
            limits::list(args[0].text().split(args[1].text()).filter(|part| keeps_empty || !part.is_empty()).map(Ok))
        })
    }),
    ("STARTSWITH", |call| call.takes("ss")?.gives(Boolean, |args| args[0].text().starts_with(args[1].text()).into())),
    ("ENDSWITH", |call| call.takes("ss")?.gives(Boolean, |args| args[0].text().ends_with(args[1].text()).into())),
    ("ASCII", |call| {
        call.takes("s")?.gives(Int32, |args| i128::from(args[0].bytes().first().map_or(0, |first| *first as i8)).into())
    }),
    ("CHR", |call| {
        call.takes("i")?.gives(Utf8, |args| {
            (args[0].whole() >= 0).then_some(char::from(args[0].whole() as u8)).into_iter().collect::<String>().into()
        })
    }),
    ("IS_DIGIT", |call| each_is(call, char::is_numeric)),
    ("IS_ALPHA", |call| each_is(call, char::is_alphabetic)),
    ("TO_BASE64", |call| call.takes("s")?.gives(Utf8, |args| BASE64.encode(args[0].bytes()).into())),
    ("FROM_BASE64", |call| {
        call.takes("s")?.tries(Utf8, |args| {
            let bytes = BASE64
                .decode(args[0].bytes())
                .map_err(|_| problem(format!("'{:.60}' is not base64", args[0].text()), "filter such records out"))?;
            Ok(String::from_utf8_lossy(&bytes).into_owned().into())
        })
    }),
    ("URL_ENCODE", |call| {
        call.takes("s")?
            .gives(Utf8, |args| utf8_percent_encode(args[0].text(), ESCAPED).to_string().replace(' ', "+").into())
    }),
    ("URL_DECODE", |call| {
        call.takes("s")?.gives(Utf8, |args| {
            let is_sound = args[0]
                .text()
                .split('%')
                .skip(1)
                .all(|rest| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2);
            is_sound
                .then(|| percent_decode_str(&args[0].text().replace('+', " ")).decode_utf8_lossy().into_owned())
                .into()
        })
    }),
    ("MD5", digest::<md5::Md5>),
    ("SHA1", digest::<sha1::Sha1>),
    ("SHA224", digest::<sha2::Sha224>),
    ("SHA256", digest::<sha2::Sha256>),
    ("SHA384", digest::<sha2::Sha384>),
    ("SHA512", digest::<sha2::Sha512>),
];

/// Without those that are null.
pub fn joined<'a: 'b, 'b>(texts: impl Iterator<Item = &'b Scalar<'a>>, between: &str) -> Result<Scalar<'a>> {
    Ok(limits::joined(texts.filter(|text| !text.is_null()).map(|text| Ok(text.text())), between)?.into())
}

fn distinct_letters(text: &str) -> BTreeSet<char> {
    // Collecting would first copy them all.
    let mut letters = BTreeSet::new();
    letters.extend(text.chars());
    letters
}

fn length(text: &str) -> i128 {
    text.chars().count() as i128
}

fn first(text: &str, count: i128) -> &str {
    &text[..text.char_indices().nth(count.max(0) as usize).map_or(text.len(), |(end, _)| end)]
}

fn after(text: &str, count: i128) -> &str {
    &text[first(text, count).len()..]
}

fn substring(text: &str, from: i128, count: Option<i128>) -> Option<&str> {
    let skipped = if from < 0 { length(text) + from } else { (from - 1).max(0) };
    let rest = if skipped < 0 { "" } else { after(text, skipped) };
    count.map_or(Some(rest), |count| (count >= 0).then(|| first(rest, count)))
}

fn position(wanted: &str, text: &str, from: i128) -> i128 {
    let rest = after(text, from - 1);
    match rest.find(wanted) {
        _ if wanted.is_empty() => 1,
        Some(at) => length(&text[..text.len() - rest.len() + at]) + 1,
        None => 0,
    }
}

fn overlaid(text: &str, new: &str, from: i128, count: Option<i128>) -> String {
    let count = count.unwrap_or(length(new));
    if from <= 0 || from > length(text) {
        return text.to_owned();
    }
    [first(text, from - 1), new, if count > 0 { after(text, from - 1 + count) } else { "" }].concat()
}

fn capitalised(text: &str) -> String {
    let mut is_in_word = false;
    let recased = |each: char| {
        if std::mem::replace(&mut is_in_word, each.is_ascii_alphanumeric()) {
            each.to_ascii_lowercase()
        } else {
            each.to_ascii_uppercase()
        }
    };
    text.chars().map(recased).collect()
}

fn pad(call: Call) -> Result<Expr> {
    let is_left = call.name == "LPAD";
    call.takes("sis")?.tries(Utf8, move |args| {
        let (count, padding) = (args[1].whole(), args[2].text());
        check_length(count)?;
        let kept = first(args[0].text(), count);
        let filler: String = padding.chars().cycle().take((count - length(kept)).max(0) as usize).collect();
        Ok((count >= 0 && !padding.is_empty())
            .then(|| if is_left { filler + kept } else { kept.to_owned() + &filler })
            .into())
    })
}

fn each_is(call: Call, test: fn(char) -> bool) -> Result<Expr> {
    call.takes("s")?
        .with_nulls(Boolean, move |args| Ok((!args[0].text().is_empty() && args[0].text().chars().all(test)).into()))
}

fn digest<D: Digest>(call: Call) -> Result<Expr> {
    call.takes("s")?.gives(Utf8, |args| hex::encode(D::digest(args[0].bytes())).into())
}
