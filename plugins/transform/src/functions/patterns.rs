//! Regular expressions. The prelude makes jq's functions of these three.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use fancy_regex::Regex;
use jaq_core::native::{bome, v};
use jaq_core::{Cv, ValXs};

use super::{Data, Native};
use crate::value::{Error, Val, ValR, excerpt};

const MOST_CACHED: usize = 64;

pub fn all() -> Vec<Native> {
    vec![
        ("test", v(2), |call| search(call, |pattern, text| Ok((!pattern.find(text, false)?.is_empty()).into()))),
        ("_matches", v(2), |call| search(call, Pattern::matches)),
        ("_cut", v(2), |call| search(call, Pattern::cut)),
    ]
}

fn search<'a>(mut call: Cv<'a, Data>, work: fn(&Pattern, &str) -> ValR) -> ValXs<'a, Val> {
    let (flags, pattern) = (call.0.pop_var(), call.0.pop_var());
    bome(Pattern::new(&pattern, &flags).and_then(|pattern| work(&pattern, call.1.as_str()?)))
}

struct Pattern {
    regex: Rc<Regex>,
    is_global: bool,
    skips_empty: bool,
}

/// The bytes of one match, and of each of its groups that took part.
struct Match {
    whole: std::ops::Range<usize>,
    groups: Vec<Option<std::ops::Range<usize>>>,
}

/// Compiling costs far more than matching, and a program uses a pattern once for each item.
fn compiled(source: String) -> Result<Rc<Regex>, fancy_regex::Error> {
    thread_local!(static CACHE: RefCell<BTreeMap<String, Rc<Regex>>> = const { RefCell::new(BTreeMap::new()) });
    CACHE.with_borrow_mut(|cache| {
        if let Some(regex) = cache.get(&source) {
            return Ok(regex.clone());
        }
        if cache.len() == MOST_CACHED {
            cache.clear();
        }
        let regex = Rc::new(Regex::new(&source)?);
        cache.insert(source, regex.clone());
        Ok(regex)
    })
}

impl Pattern {
    fn new(pattern: &Val, flags: &Val) -> ValR<Self> {
        let (pattern, flags) = (pattern.as_str()?, if let Val::Null = flags { "" } else { flags.as_str()? });
        let mut source = String::new();
        for flag in flags.chars() {
            source.push_str(match flag {
                'i' => "(?i)",
                'x' => "(?x)",
                'p' => "(?s)",
                'g' | 'n' | 's' => "",
                _ => {
                    return Err(Error::str(format_args!(
                        "`{flag}` is not a flag of a pattern; use g, i, n, p, s or x"
                    )));
                }
            });
        }
        let regex = compiled(source + pattern)
            .map_err(|error| Error::str(format_args!("`{}` is not a valid pattern: {error}", excerpt(pattern, 100))))?;
        Ok(Self { regex, is_global: flags.contains('g'), skips_empty: flags.contains('n') })
    }

    fn find(&self, text: &str, is_global: bool) -> ValR<Vec<Match>> {
        let mut found = Vec::new();
        for captures in self.regex.captures_iter(text) {
            let captures = captures.map_err(Error::str)?;
            let mut groups = captures.iter().map(|group| Some(group?.range()));
            let Some(whole) = groups.next().flatten().filter(|whole| !(self.skips_empty && whole.is_empty())) else {
                continue;
            };
            found.push(Match { whole, groups: groups.collect() });
            if !is_global {
                break;
            }
        }
        Ok(found)
    }

    /// The objects that `match` gives. Their offsets count characters.
    fn matches(&self, text: &str) -> ValR {
        // Counted from the last place asked for, so that many matches in a long text stay cheap.
        let (mut byte, mut character) = (0, 0);
        let mut fields = |bytes: Option<std::ops::Range<usize>>| {
            let Some(bytes) = bytes else {
                return vec![("offset", Val::from(-1isize)), ("string", Val::Null), ("length", 0usize.into())];
            };
            let between = text[byte.min(bytes.start)..byte.max(bytes.start)].chars().count();
            character = if bytes.start < byte { character - between } else { character + between };
            byte = bytes.start;
            let part = &text[bytes];
            vec![("offset", Val::from(character)), ("length", part.chars().count().into()), ("string", part.into())]
        };
        let mut objects = Vec::new();
        for Match { whole, groups } in self.find(text, self.is_global)? {
            let whole = fields(Some(whole));
            let groups = groups.into_iter().zip(self.regex.capture_names().skip(1)).map(|(group, name)| {
                Val::object(fields(group).into_iter().chain([("name", name.map_or(Val::Null, Val::from))]))
            });
            objects.push(Val::object(whole.into_iter().chain([("captures", groups.collect())])));
        }
        Ok(objects.into_iter().collect())
    }

    /// The texts around the matches, and between each two an object of that match's named groups.
    fn cut(&self, text: &str) -> ValR {
        let (mut parts, mut rest_at) = (Vec::new(), 0);
        for Match { whole, groups } in self.find(text, self.is_global)? {
            let named = self.regex.capture_names().skip(1).zip(groups);
            let named = named.filter_map(|(name, group)| Some((name?, group.map_or(Val::Null, |at| text[at].into()))));
            parts.extend([text.get(rest_at..whole.start).unwrap_or_default().into(), Val::object(named)]);
            rest_at = whole.end;
        }
        parts.push(text[rest_at..].into());
        Ok(parts.into_iter().collect())
    }
}
