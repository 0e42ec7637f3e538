//! Functions that take a pattern: `LIKE`, regular expressions, and Decodable's `grok`.

use arrow::datatypes::DataType::{Boolean, Int32, Utf8};

use super::call::Table;
use super::grok_pattern::GrokPattern;
use super::limits::{self, Text};
use super::regex::Regex;
use crate::Result;
use crate::scalar::Scalar;
use crate::types::{list_of, map_of};

pub const ALL: Table = &[
    ("$LIKE $SIMILAR", |call| {
        let call = call.takes("ssS")?.or_text(2, "");
        let (escape, is_similar) = (call.text_at(2)?.chars().next(), call.name == "$SIMILAR");
        call.compiles(1, move |pattern| like(pattern, escape, is_similar), Boolean, matches)
    }),
    ("REGEXP", |call| call.takes("ss")?.compiles(1, Regex::of_java, Boolean, matches)),
    ("REGEXP_EXTRACT", |call| {
        call.takes("ssI")?.compiles(1, Regex::of_java, Utf8, |regex, args| {
            let (text, group) = (args[0].text(), usize::try_from(args.get(2).map_or(0, Scalar::whole)).ok());
            regex.search(text, |regex, haystack| {
                Ok(regex.captures(haystack)?.and_then(|found| found.get(group?)).map(|part| &text[part]).into())
            })
        })
    }),
    ("REGEXP_EXTRACT_ALL", |call| {
        call.takes("ssI")?.compiles(1, Regex::of_java, list_of(Utf8), |regex, args| {
            let (text, group) = (args[0].text(), usize::try_from(args.get(2).map_or(1, Scalar::whole)).ok());
            regex.search(text, |regex, haystack| {
                let Some(group) = group.filter(|group| *group < regex.captures_len()) else { return Ok(Scalar::Null) };
                limits::list(regex.captures_iter(haystack).map(|found| Ok(found?.get(group).map(|part| &text[part]))))
            })
        })
    }),
    ("REGEXP_COUNT", |call| {
        call.takes("ss")?.compiles(1, Regex::of_java, Int32, |regex, args| {
            regex.search(args[0].text(), |regex, haystack| {
                Ok(regex.find_iter(haystack).try_fold(0usize, |count, found| found.map(|_| count + 1))?.into())
            })
        })
    }),
    ("REGEXP_REPLACE", |call| {
        call.takes("sss")?.compiles(1, Regex::of_java, Utf8, |regex, args| {
            let (text, mut made, mut start) = (args[0].text(), Text::default(), 0);
            regex.search(text, |regex, haystack| {
                for found in regex.find_iter(haystack) {
                    let found = found?;
                    made.push(&text[start..found.start])?;
                    made.push(args[2].text())?;
                    start = found.end;
                }
                made.push(&text[start..])
            })?;
            Ok(made.finish().into())
        })
    }),
    ("STR_TO_MAP", |call| {
        let call = call.takes("sSS")?.or_text(1, ",").or_text(2, "=");
        let inner = Regex::of_java(limits::pattern(call.text_at(2)?)?)?;
        call.compiles(1, Regex::of_java, map_of(Utf8, Utf8), move |outer, args| {
            let mut entries = indexmap::IndexMap::new();
            for pair in split(outer, args[0].text())?.iter().map(Scalar::text) {
                match inner.search(pair, |regex, haystack| Ok(regex.find(haystack)?))? {
                    Some(between) => entries.insert(&pair[..between.start], Some(&pair[between.end..])),
                    None => entries.insert(pair, None),
                };
            }
            limits::list(entries.into_iter().map(|(key, value)| Ok(Scalar::pair(key, value))))
        })
    }),
    ("GROK", |call| {
        call.takes("ss")?.compiles(1, GrokPattern::new, map_of(Utf8, Utf8), |grok, args| grok.parts(args[0].text()))
    }),
];

fn matches<'a>(regex: &Regex, args: &[Scalar<'a>]) -> Result<Scalar<'a>> {
    regex.search(args[0].text(), |regex, haystack| Ok(regex.is_match(haystack)?.into()))
}

/// As in Java, with no empty parts at the end.
fn split<'a>(regex: &Regex, text: &'a str) -> Result<Vec<Scalar<'a>>> {
    let all = regex.search(text, |regex, haystack| {
        let mut start = 0;
        limits::list(regex.find_iter(haystack).chain([Ok(text.len()..text.len())]).map(|found| {
            let found = found?;
            Ok(&text[std::mem::replace(&mut start, found.end)..found.start])
        }))
    })?;
    let Scalar::List(mut parts) = all else { return Ok(Vec::new()) };
    while parts.pop_if(|last| last.text().is_empty()).is_some() {}
    Ok(parts)
}

fn like(pattern: &str, escape: Option<char>, is_similar: bool) -> Result<Regex> {
    let (mut own, mut letters) = (String::new(), pattern.chars());
    while let Some(letter) = letters.next() {
        match letter {
            _ if Some(letter) == escape => own += &fancy_regex::escape(&letters.next().unwrap_or(letter).to_string()),
            '%' => own += ".*",
            '_' => own += ".",
            _ if is_similar && "[]()|^-+*?{}".contains(letter) => own.push(letter),
            _ => own += &fancy_regex::escape(&letter.to_string()),
        }
    }
    Regex::of_java(&format!("(?s)^(?:{own})$"))
}
