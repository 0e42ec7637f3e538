//! Functions that take a pattern: `LIKE`, regular expressions, and Decodable's `grok`.

use arrow::datatypes::DataType::{Boolean, Int32, Utf8};
use fancy_regex::{NoExpand, Regex};

use super::Table;
use super::text::check_length;
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::{list_of, map_of};
use crate::{Problem, Result};

pub const ALL: Table = &[
    ("$LIKE $SIMILAR", |call| {
        let call = call.takes("ssS")?.or_text(2, "");
        let (escape, is_similar) = (call.text_at(2)?.chars().next(), call.name == "$SIMILAR");
        call.compiles(1, move |pattern| like(pattern, escape, is_similar), Boolean, matches)
    }),
    ("REGEXP", |call| call.takes("ss")?.compiles(1, regex, Boolean, matches)),
    ("REGEXP_EXTRACT", |call| {
        call.takes("ssI")?.compiles(1, regex, Utf8, |regex, args| {
            let found = regex.captures(args[0].text()).map_err(gave_up)?;
            Ok(found
                .and_then(|found| found.get(args.get(2).map_or(0, Scalar::whole).try_into().ok()?))
                .map(|group| group.as_str())
                .into())
        })
    }),
    ("REGEXP_EXTRACT_ALL", |call| {
        call.takes("ssI")?.compiles(1, regex, list_of(Utf8), |regex, args| {
            let index = usize::try_from(args.get(2).map_or(1, Scalar::whole))
                .ok()
                .filter(|index| *index < regex.captures_len());
            let all = |index| {
                regex
                    .captures_iter(args[0].text())
                    .map(|found| Ok(found.map_err(gave_up)?.get(index).map(|group| group.as_str())))
                    .collect()
            };
            index.map_or(Ok(Scalar::Null), all)
        })
    }),
    ("REGEXP_COUNT", |call| {
        call.takes("ss")?.compiles(1, regex, Int32, |regex, args| Ok(count(regex, args[0].text())?.into()))
    }),
    ("REGEXP_REPLACE", |call| {
        call.takes("sss")?.compiles(1, regex, Utf8, |regex, args| {
            let (text, new) = (args[0].text(), args[2].text());
            if check_length((text.len() * new.len()) as i128).is_err() {
                check_length((count(regex, text)? * new.len()) as i128)?;
            }
            Ok(regex.try_replacen(text, 0, NoExpand(new)).map_err(gave_up)?.into_owned().into())
        })
    }),
    ("STR_TO_MAP", |call| {
        let call = call.takes("sSS")?.or_text(1, ",").or_text(2, "=");
        let inner = regex(call.text_at(2)?)?;
        call.compiles(1, regex, map_of(Utf8, Utf8), move |outer, args| {
            let mut entries = indexmap::IndexMap::new();
            for pair in split(outer, args[0].text())? {
                let between = inner.find(pair).map_err(gave_up)?;
                entries.insert(
                    between.map_or(pair, |found| &pair[..found.start()]),
                    between.map(|found| &pair[found.end()..]),
                );
            }
            Ok(entries.into_iter().map(|(key, value)| Scalar::pair(key, value)).collect())
        })
    }),
    ("GROK", |call| {
        let compile = |pattern: &str| {
            let compiled = grok::Grok::with_default_patterns().compile(pattern, true);
            compiled.map_err(|error| {
                problem(format!("this is no grok pattern: {error}"), "write its parts like %{NUMBER:name}")
            })
        };
        call.takes("ss")?.compiles(1, compile, map_of(Utf8, Utf8), |pattern, args| {
            let found = pattern.match_against(args[0].text());
            Ok(found
                .iter()
                .flat_map(|found| found.iter())
                .map(|(name, text)| Scalar::pair(name.to_owned(), text.to_owned()))
                .collect())
        })
    }),
];

fn gave_up(error: fancy_regex::Error) -> Problem {
    problem(format!("a regular expression gave up on a text: {error}"), "write one that goes back less")
}

fn matches<'a>(regex: &Regex, args: &[Scalar<'a>]) -> Result<Scalar<'a>> {
    regex.is_match(args[0].text()).map(Into::into).map_err(gave_up)
}

fn count(regex: &Regex, text: &str) -> Result<usize> {
    regex.find_iter(text).try_fold(0, |count, found| found.map(|_| count + 1).map_err(gave_up))
}

/// As in Java, with no empty parts at the end.
fn split<'a>(regex: &Regex, text: &'a str) -> Result<Vec<&'a str>> {
    let mut parts = regex.split(text).collect::<Result<Vec<_>, _>>().map_err(gave_up)?;
    while parts.pop_if(|last| last.is_empty()).is_some() {}
    Ok(parts)
}

/// In Java's syntax, whose classes have ASCII alone.
fn regex(pattern: &str) -> Result<Regex> {
    let (mut own, mut rest) = (String::new(), pattern);
    while let Some((before, after)) = rest.split_once('\\') {
        let (letter, after) = after.split_at(after.ceil_char_boundary(1));
        let (quoted, after) = if letter == "Q" { after.split_once("\\E").unwrap_or((after, "")) } else { ("", after) };
        own += before;
        match letter {
            "d" | "D" | "w" | "W" | "s" | "S" => {
                let class =
                    ["0-9", "0-9A-Za-z_", r" \t\n\x0B\f\r"]["dws".find(&letter.to_ascii_lowercase()).unwrap_or(0)];
                own += &format!("[{}{class}]", if letter < "a" { "^" } else { "" });
            }
            "Q" => own += &fancy_regex::escape(quoted),
            "<" | ">" => own += letter,
            _ => own += &format!("\\{letter}"),
        }
        rest = after;
    }
    Regex::new(&(own + rest)).map_err(|error| problem(format!("this is no regular expression: {error}"), "correct it"))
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
    regex(&format!("(?s)^(?:{own})$"))
}
