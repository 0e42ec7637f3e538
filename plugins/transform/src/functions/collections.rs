//! Functions on arrays, objects and the paths into them.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use jaq_core::ValT;
use jaq_core::native::{bome, unary, v};

use super::Native;
use crate::value::{Error, Val, ValR, slice_bounds};

pub fn all() -> Vec<Native> {
    vec![
        ("null", v(0), |_| bome(Ok(Val::Null))),
        ("type", v(0), |call| bome(Ok(call.1.type_name().into()))),
        ("length", v(0), |call| bome(length(&call.1))),
        ("add", v(0), |call| bome(call.1.values().try_fold(Val::Null, |sum, item| sum + item?))),
        ("reverse", v(0), |call| bome(reverse(&call.1))),
        ("from_entries", v(0), |call| bome(from_entries(call.1))),
        ("has", v(1), |call| unary(call, |holder, key| has(&holder, &key))),
        ("contains", v(1), |call| unary(call, |whole, part| contains(&whole, &part))),
        ("indices", v(1), |call| unary(call, indices)),
        ("join", v(1), |call| unary(call, |items, separator| join(items, &separator))),
        ("bsearch", v(1), |call| {
            unary(call, |sorted, wanted| {
                Ok(sorted
                    .as_array()?
                    .binary_search(&wanted)
                    .map_or_else(|at| -1 - at as isize, |at| at as isize)
                    .into())
            })
        }),
        ("delpaths", v(1), |call| {
            unary(call, |value, paths| {
                without(value, &paths.as_array()?.iter().map(Val::as_array).collect::<ValR<Vec<_>>>()?)
            })
        }),
    ]
}

fn length(value: &Val) -> ValR {
    Ok(match value {
        Val::Null => 0usize.into(),
        Val::Bool(_) => return Err(Error::str(format_args!("{} has no length", value.described()))),
        Val::Number(number) => number.float().abs().into(),
        Val::String(text) => text.chars().count().into(),
        Val::Array(items) => items.len().into(),
        Val::Object(members) => members.len().into(),
    })
}

fn reverse(value: &Val) -> ValR {
    match value {
        Val::Null => Ok(Val::Array(Rc::default())),
        Val::String(text) => Ok(text.chars().rev().collect::<String>().into()),
        _ => Ok(value.as_array()?.iter().rev().cloned().collect()),
    }
}

/// Takes the spellings that jq does, such as the `Key` and `Value` of AWS's tags.
fn from_entries(entries: Val) -> ValR {
    let member = |entry: ValR| {
        let entry = entry?;
        let Val::Object(fields) = &entry else { return Err(entry.is_not("an object with `key` and `value`")) };
        let among = |names: &'static [&str]| names.iter().filter_map(|name| fields.get(&(*name).to_owned()));
        let key = among(&["key", "k", "name", "Name", "Key", "K"]).find(|key| key.as_bool());
        let key = key.ok_or_else(|| Error::str("an entry has no `key`"))?;
        Ok((key.clone().into_string(), among(&["value", "v", "Value", "V"]).next().cloned().unwrap_or_default()))
    };
    Val::from_map(entries.values().map(member).collect::<ValR<Vec<_>>>()?)
}

fn has(holder: &Val, key: &Val) -> ValR {
    Ok(Val::Bool(match (holder, key) {
        (Val::Null, _) => false,
        (Val::Object(members), Val::String(key)) => members.contains_key(key),
        (Val::Array(items), Val::Number(index)) => (0.0..items.len() as f64).contains(&index.float()),
        _ => return Err(Error::str(format_args!("{} cannot have {} as a key", holder.described(), key.described()))),
    }))
}

fn contains(whole: &Val, part: &Val) -> ValR {
    fn holds(whole: &Val, part: &Val) -> bool {
        match (whole, part) {
            (Val::String(whole), Val::String(part)) => whole.contains(part.as_str()),
            (Val::Array(whole), Val::Array(parts)) => {
                parts.iter().all(|part| whole.iter().any(|item| holds(item, part)))
            }
            (Val::Object(whole), Val::Object(parts)) => {
                parts.iter().all(|(key, part)| whole.get(key).is_some_and(|member| holds(member, part)))
            }
            _ => whole == part,
        }
    }
    if whole.type_name() != part.type_name() {
        return Err(Error::str(format_args!("{} cannot contain {}", whole.described(), part.described())));
    }
    Ok(holds(whole, part).into())
}

fn indices(whole: Val, part: Val) -> ValR {
    match (&whole, &part) {
        (Val::Null, _) => Ok(Val::Null),
        (Val::String(text), Val::String(part)) => {
            let is_start = |byte: usize| !part.is_empty() && text[byte..].starts_with(part.as_str());
            Ok(text
                .char_indices()
                .enumerate()
                .filter(|(_, (byte, _))| is_start(*byte))
                .map(|(at, _)| at.into())
                .collect())
        }
        (Val::Array(_), Val::Array(_)) => whole.index(&part),
        (Val::Array(_), _) => whole.index(&Val::from_iter([part])),
        _ => whole.index(&part),
    }
}

fn join(items: Val, separator: &Val) -> ValR {
    let mut joined = String::new();
    for (position, item) in items.values().enumerate() {
        if position > 0 {
            joined.push_str(separator.as_str()?);
        }
        match item? {
            Val::Null => {}
            nested @ (Val::Array(_) | Val::Object(_)) => return Err(nested.is_not("a string or a number to join")),
            plain => joined.push_str(&plain.text()),
        }
    }
    Ok(joined.into())
}

/// Removes all the paths at once, so that one removal does not shift the index of the next.
fn without(value: Val, paths: &[&[Val]]) -> ValR {
    if matches!(value, Val::Null) || paths.iter().any(|path| path.is_empty()) {
        return Ok(Val::Null);
    }
    let (mut removed, mut below) = (Vec::new(), BTreeMap::<&Val, Vec<&[Val]>>::new());
    for path in paths {
        match path {
            [last] => removed.push(last),
            _ => below.entry(&path[0]).or_default().push(&path[1..]),
        }
    }
    let mut value = value;
    for (key, paths) in below {
        if !matches!(value.clone().index(key)?, Val::Null) {
            let update = |child| std::iter::once(without(child, &paths).map_err(Into::into));
            let updated = value.map_index(key, jaq_core::path::Opt::Essential, update);
            value = updated.map_err(|exception| exception.get_err().unwrap_or_else(|_| Error::str("it stopped")))?;
        }
    }
    match &mut value {
        _ if removed.is_empty() => {}
        Val::Object(members) => {
            let keys = removed.into_iter().map(Val::as_str).collect::<ValR<BTreeSet<_>>>()?;
            Rc::make_mut(members).retain(|key, _| !keys.contains(key.as_str()));
        }
        Val::Array(items) => {
            let mut is_kept = vec![true; items.len()];
            for index in removed {
                is_kept[slice_bounds(index, items.len())?].fill(false);
            }
            let mut is_kept = is_kept.into_iter();
            Rc::make_mut(items).retain(|_| is_kept.next() == Some(true));
        }
        other => return Err(other.is_not("an array or an object to delete from")),
    }
    Ok(value)
}
