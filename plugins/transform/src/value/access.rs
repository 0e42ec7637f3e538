//! Reading and changing the parts of a value. As in jq, null has every part, and assigning to one makes its holder.

use std::ops::Range;
use std::rc::Rc;

use jaq_core::box_iter::{BoxIter, box_once};
use jaq_core::path::Opt;
use jaq_core::{Exn, ValT, ValX, val};

use super::{Error, Number, Object, Val, ValR};

/// An assignment fills an array with nulls up to its index.
const MOST_PADDING: usize = 1_000_000;

fn cannot_index(holder: &Val, index: &Val) -> Error {
    Error::str(format_args!("cannot index {} with {}", holder.described(), index.described()))
}

fn cannot_iterate(value: &Val) -> Error {
    Error::str(format_args!("cannot iterate over {}", value.described()))
}

/// A negative index counts from the end.
fn position(index: &Number, length: usize) -> Option<usize> {
    let index = index.float().floor();
    let from_start = if index < 0.0 { index + length as f64 } else { index };
    (from_start >= 0.0).then_some(from_start as usize)
}

/// The `start` and `end` of a slice in a path.
fn ends(slice: &Object) -> val::Range<&Val> {
    slice.get(&"start".to_owned())..slice.get(&"end".to_owned())
}

fn bounds(range: val::Range<&Val>, length: usize) -> ValR<Range<usize>> {
    let bound = |given: Option<&Val>, usual: usize| match given {
        None | Some(Val::Null) => Ok(usual as f64),
        Some(given) => {
            given.as_float().map(|at| if at < 0.0 { at + length as f64 } else { at }.clamp(0.0, length as f64))
        }
    };
    let start = bound(range.start, 0)? as usize;
    Ok(start..start.max(bound(range.end, length)?.ceil() as usize))
}

/// The positions that an index or a slice of a path names in an array.
pub fn slice_bounds(index: &Val, length: usize) -> ValR<Range<usize>> {
    match index {
        Val::Number(index) => Ok(position(index, length).filter(|at| *at < length).map_or(0..0, |at| at..at + 1)),
        Val::Object(slice) => bounds(ends(slice), length),
        _ => Err(cannot_index(&Val::Array(Rc::default()), index)),
    }
}

impl ValT for Val {
    fn from_num(text: &str) -> ValR {
        Number::parse(text).map(Self::Number).ok_or_else(|| Self::from(text).is_not("a number"))
    }

    fn from_map<I: IntoIterator<Item = (Self, Self)>>(members: I) -> ValR {
        let member = |(key, value): (Self, Self)| match key {
            Self::String(key) => Ok((key, value)),
            other => Err(other.is_not("a string as an object's key")),
        };
        Ok(Self::Object(Rc::new(members.into_iter().map(member).collect::<ValR<_>>()?)))
    }

    fn key_values(self) -> BoxIter<'static, ValR<(Self, Self)>> {
        match self {
            Self::Array(items) => Box::new((0..items.len()).map(move |at| Ok((at.into(), items[at].clone())))),
            Self::Object(members) => {
                Box::new(Rc::unwrap_or_clone(members).into_iter().map(|(key, value)| Ok((Self::String(key), value))))
            }
            other => box_once(Err(cannot_iterate(&other))),
        }
    }

    fn values(self) -> Box<dyn Iterator<Item = ValR>> {
        match self {
            Self::Array(items) => Box::new((0..items.len()).map(move |at| Ok(items[at].clone()))),
            Self::Object(members) => Box::new((0..members.len()).map(move |at| Ok(members[at].clone()))),
            other => box_once(Err(cannot_iterate(&other))),
        }
    }

    fn index(self, index: &Self) -> ValR {
        match (&self, index) {
            (Self::Null, Self::String(_) | Self::Number(_) | Self::Object(_)) => Ok(Self::Null),
            (Self::Object(members), Self::String(key)) => Ok(members.get(key).cloned().unwrap_or_default()),
            (Self::Array(items), Self::Number(index)) => {
                Ok(position(index, items.len()).and_then(|at| items.get(at)).cloned().unwrap_or_default())
            }
            (Self::Array(items), Self::Array(run)) => {
                let starts = (0..items.len()).filter(|at| !run.is_empty() && items[*at..].starts_with(run));
                Ok(starts.map(Self::from).collect())
            }
            (Self::Array(_) | Self::String(_), Self::Object(slice)) => self.range(ends(slice)),
            _ => Err(cannot_index(&self, index)),
        }
    }

    fn range(self, range: val::Range<&Self>) -> ValR {
        match &self {
            Self::Null => Ok(Self::Null),
            Self::Array(items) => Ok(items[bounds(range, items.len())?].iter().cloned().collect()),
            Self::String(text) => {
                let kept = bounds(range, text.chars().count())?;
                Ok(text.chars().skip(kept.start).take(kept.len()).collect::<String>().into())
            }
            _ => Err(self.is_not("an array or a string to slice")),
        }
    }

    fn map_values<'a, I: Iterator<Item = ValX<'a, Self>>>(
        self,
        opt: Opt,
        update: impl Fn(Self) -> I,
    ) -> ValX<'a, Self> {
        match self {
            Self::Array(items) => {
                Rc::unwrap_or_clone(items).into_iter().filter_map(|item| update(item).next()).collect()
            }
            Self::Object(members) => {
                let mut updated = Object::with_capacity(members.len());
                for (key, value) in Rc::unwrap_or_clone(members) {
                    if let Some(value) = update(value).next() {
                        updated.insert(key, value?);
                    }
                }
                Ok(Self::Object(Rc::new(updated)))
            }
            other => opt.fail(other, |other| cannot_iterate(&other).into()),
        }
    }

    fn map_index<'a, I: Iterator<Item = ValX<'a, Self>>>(
        self,
        index: &Self,
        opt: Opt,
        update: impl Fn(Self) -> I,
    ) -> ValX<'a, Self> {
        let was_null = matches!(self, Self::Null);
        let holder = match (self, index) {
            (Self::Null, Self::String(_)) => Self::Object(Rc::default()),
            (Self::Null, Self::Number(_)) => Self::Array(Rc::default()),
            (holder, _) => holder,
        };
        match (holder, index) {
            (Self::Object(mut members), Self::String(key)) => {
                let changed = Rc::make_mut(&mut members);
                match update(changed.get_mut(key).map(std::mem::take).unwrap_or_default()).next() {
                    Some(value) => changed.insert(key.clone(), value?),
                    None if was_null => return Ok(Self::Null),
                    None => changed.shift_remove(key),
                };
                Ok(Self::Object(members))
            }
            (Self::Array(mut items), Self::Number(index)) => {
                let changed = Rc::make_mut(&mut items);
                let at = position(index, changed.len()).filter(|at| at.saturating_sub(changed.len()) <= MOST_PADDING);
                let at = at.ok_or_else(|| Error::str(format_args!("the index {index} is out of range")))?;
                match update(changed.get_mut(at).map(std::mem::take).unwrap_or_default()).next() {
                    Some(value) => {
                        changed.resize(changed.len().max(at + 1), Self::Null);
                        changed[at] = value?;
                    }
                    None if was_null => return Ok(Self::Null),
                    None if at < changed.len() => drop(changed.remove(at)),
                    None => {}
                }
                Ok(Self::Array(items))
            }
            (holder @ (Self::Null | Self::Array(_)), Self::Object(slice)) => holder.map_range(ends(slice), opt, update),
            (holder, _) => opt.fail(holder, |holder| cannot_index(&holder, index).into()),
        }
    }

    fn map_range<'a, I: Iterator<Item = ValX<'a, Self>>>(
        self,
        range: val::Range<&Self>,
        opt: Opt,
        update: impl Fn(Self) -> I,
    ) -> ValX<'a, Self> {
        let mut items = match self {
            Self::Null => Vec::new(),
            Self::Array(items) => Rc::unwrap_or_clone(items),
            other => return opt.fail(other, |other| Exn::from(other.is_not("an array to change a slice of"))),
        };
        let replaced = bounds(range, items.len())?;
        let replacement = update(items[replaced.clone()].iter().cloned().collect()).next().transpose()?;
        let replacement = replacement.as_ref().map_or(Ok(&[][..]), Self::as_array)?;
        items.splice(replaced, replacement.iter().cloned());
        Ok(Self::Array(Rc::new(items)))
    }

    fn as_bool(&self) -> bool {
        !matches!(self, Self::Null | Self::Bool(false))
    }

    fn into_string(self) -> Self {
        if let Self::String(_) = self { self } else { self.to_string().into() }
    }
}
