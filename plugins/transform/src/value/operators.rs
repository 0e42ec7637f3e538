//! `+`, `-`, `*`, `/` and `%`.

use std::collections::BTreeSet;
use std::ops::{Add, Div, Mul, Neg, Rem, Sub};
use std::rc::Rc;

use super::{Error, Object, Val, ValR};

fn cannot(verb: &str, left: &Val, joint: &str, right: &Val) -> ValR {
    Err(Error::str(format_args!("cannot {verb} {} {joint} {}", left.described(), right.described())))
}

impl Add for Val {
    type Output = ValR;

    fn add(self, other: Self) -> ValR {
        Ok(match (self, other) {
            (Self::Null, only) | (only, Self::Null) => only,
            (Self::Number(left), Self::Number(right)) => (left.float() + right.float()).into(),
            (Self::String(mut left), Self::String(right)) => {
                Rc::make_mut(&mut left).push_str(&right);
                Self::String(left)
            }
            (Self::Array(mut left), Self::Array(right)) => {
                Rc::make_mut(&mut left).extend_from_slice(&right);
                Self::Array(left)
            }
            (Self::Object(mut left), Self::Object(right)) => {
                Rc::make_mut(&mut left).extend(right.iter().map(|(key, value)| (key.clone(), value.clone())));
                Self::Object(left)
            }
            (left, right) => return cannot("add", &left, "and", &right),
        })
    }
}

impl Sub for Val {
    type Output = ValR;

    fn sub(self, other: Self) -> ValR {
        match (&self, &other) {
            (Self::Number(left), Self::Number(right)) => Ok((left.float() - right.float()).into()),
            (Self::Array(left), Self::Array(right)) => {
                let removed: BTreeSet<&Self> = right.iter().collect();
                Ok(left.iter().filter(|item| !removed.contains(item)).cloned().collect())
            }
            _ => cannot("subtract", &other, "from", &self),
        }
    }
}

fn merge_deeply(earlier: &mut Object, later: &Object) {
    for (key, value) in later {
        match (earlier.entry(key.clone()).or_default(), value) {
            (Val::Object(earlier), Val::Object(later)) => merge_deeply(Rc::make_mut(earlier), later),
            (place, _) => *place = value.clone(),
        }
    }
}

impl Mul for Val {
    type Output = ValR;

    fn mul(self, other: Self) -> ValR {
        match (self, other) {
            (Self::Number(left), Self::Number(right)) => Ok((left.float() * right.float()).into()),
            (Self::String(text), Self::Number(times)) | (Self::Number(times), Self::String(text)) => {
                if times.float() <= 0.0 {
                    return Ok(Self::Null);
                }
                let times = (times.float() as usize).max(1);
                match text.len().checked_mul(times).filter(|length| *length < 1 << 30) {
                    Some(_) => Ok(text.repeat(times).into()),
                    None => Err(Error::str("the repeated string would be too long")),
                }
            }
            (Self::Object(mut left), Self::Object(right)) => {
                merge_deeply(Rc::make_mut(&mut left), &right);
                Ok(Self::Object(left))
            }
            (left, right) => cannot("multiply", &left, "by", &right),
        }
    }
}

impl Div for Val {
    type Output = ValR;

    fn div(self, other: Self) -> ValR {
        Ok(match (&self, &other) {
            (Self::Number(left), Self::Number(right)) if right.float() != 0.0 => (left.float() / right.float()).into(),
            (Self::String(text), Self::String(_)) if text.is_empty() => Self::Array(Rc::default()),
            (Self::String(text), Self::String(separator)) if separator.is_empty() => {
                text.chars().map(|found| found.to_string().into()).collect()
            }
            (Self::String(text), Self::String(separator)) => text.split(separator.as_str()).map(Self::from).collect(),
            _ => return cannot("divide", &self, "by", &other),
        })
    }
}

impl Rem for Val {
    type Output = ValR;

    fn rem(self, other: Self) -> ValR {
        match (&self, &other) {
            (Self::Number(left), Self::Number(right)) if right.float() as i64 != 0 => {
                Ok(((left.float() as i64).wrapping_rem(right.float() as i64) as f64).into())
            }
            _ => cannot("divide", &self, "by", &other),
        }
    }
}

impl Neg for Val {
    type Output = ValR;

    fn neg(self) -> ValR {
        if let Self::Number(number) = &self { Ok(Self::Number(number.negated())) } else { Err(self.is_not("a number")) }
    }
}
