//! Partition transforms, and the property `partition-by`.

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use stepwell_sdk::Problem;

use super::types::{Field, Type};
use super::values::{EPOCH, decimal, unscaled};
use crate::avro::Datum;

const MICROS_IN_AN_HOUR: i64 = 3_600_000_000;
pub const FIRST_FIELD_ID: i32 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Identity,
    Bucket(i32),
    Truncate(i32),
    Year,
    Month,
    Day,
    Hour,
    Void,
}

/// As a table's metadata has it.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PartitionField {
    pub name: String,
    pub transform: String,
    pub source_id: i32,
    pub field_id: i32,
}

impl Transform {
    pub fn named(name: &str) -> Option<Self> {
        let (name, count) = name.strip_suffix(']').and_then(|name| name.split_once('[')).unwrap_or((name, ""));
        Some(match (name, count.parse().ok()) {
            ("bucket", Some(count @ 1..)) => Self::Bucket(count),
            ("truncate", Some(width @ 1..)) => Self::Truncate(width),
            _ if !count.is_empty() => return None,
            ("identity", _) => Self::Identity,
            ("year", _) => Self::Year,
            ("month", _) => Self::Month,
            ("day", _) => Self::Day,
            ("hour", _) => Self::Hour,
            ("void", _) => Self::Void,
            _ => return None,
        })
    }

    /// Absent if it does not take that type.
    pub fn result_type(self, source: &Type) -> Option<Type> {
        use Type::*;
        match (self, source) {
            _ if source.is_nested() => None,
            (Self::Identity | Self::Void, _) => Some(source.clone()),
            (Self::Bucket(_), Boolean | Float | Double) => None,
            (Self::Bucket(_), _) | (Self::Hour, Timestamp | Timestamptz) => Some(Int),
            (Self::Truncate(_), Int | Long | Decimal { .. } | String | Binary) => Some(source.clone()),
            (Self::Year | Self::Month, Date | Timestamp | Timestamptz) => Some(Int),
            (Self::Day, Date | Timestamp | Timestamptz) => Some(Date),
            _ => None,
        }
    }

    pub fn apply(self, source: &Type, value: Datum) -> Option<Datum> {
        let days =
            || if *source == Type::Date { value.long() } else { value.long().div_euclid(24 * MICROS_IN_AN_HOUR) };
        let months = || {
            let date = EPOCH.checked_add(SignedDuration::from_hours(24 * days())).ok()?;
            Some((i64::from(date.year()) - 1970) * 12 + i64::from(date.month()) - 1)
        };
        Some(match self {
            _ if value == Datum::Null => value,
            Self::Void => Datum::Null,
            Self::Identity => value,
            Self::Bucket(count) => Datum::Long(((hash(&value)? & i32::MAX) % count).into()),
            Self::Truncate(width) => truncate(source, &value, width)?,
            Self::Year => Datum::Long(months()?.div_euclid(12)),
            Self::Month => Datum::Long(months()?),
            Self::Day => Datum::Long(days()),
            Self::Hour => Datum::Long(value.long().div_euclid(MICROS_IN_AN_HOUR)),
        })
    }
}

fn hash(value: &Datum) -> Option<i32> {
    let whole = value.long().to_le_bytes();
    let mut bytes = if let Datum::Bytes(bytes) = value { &bytes[..] } else { &whole[..] };
    murmur3::murmur3_32(&mut bytes, 0).ok().map(|hash| hash as i32)
}

/// The least integers wrap round, as they do for the Java readers that prune by them.
fn truncate(source: &Type, value: &Datum, width: i32) -> Option<Datum> {
    let whole = value.long().wrapping_sub(value.long().rem_euclid(width.into()));
    Some(match source {
        Type::Int => Datum::Long((whole as i32).into()),
        Type::Long => Datum::Long(whole),
        Type::Decimal { .. } => decimal(unscaled(value.bytes()).div_euclid(width.into()) * i128::from(width)),
        Type::String => Datum::text(&value.as_text()?.chars().take(width as usize).collect::<String>()),
        _ => Datum::Bytes(value.bytes().iter().copied().take(width as usize).collect()),
    })
}

/// One term of `partition-by`.
pub struct Term {
    field: String,
    transform: String,
}

fn problem(cause: String, fix: &str) -> Problem {
    Problem::new("partition-by", cause, fix)
}

/// Splits at the commas that are outside parentheses and backquotes.
fn split(text: &str) -> Vec<&str> {
    let (mut is_quoted, mut is_within) = (false, false);
    let is_gap = |each: char| {
        is_quoted ^= each == '`';
        if !is_quoted && matches!(each, '(' | ')') {
            is_within = each == '(';
        }
        each == ',' && !is_quoted && !is_within
    };
    text.split(is_gap).map(str::trim).collect()
}

impl Term {
    fn parse(text: &str) -> Option<Self> {
        let call = text.strip_suffix(')').and_then(|call| call.split_once('('));
        let (name, arguments) = call.unwrap_or(("identity", text));
        // Spark writes `days(at)` and `bucket(8, id)`, and Trino `day(at)` and `bucket(id, 8)`.
        let name = name.trim().to_ascii_lowercase();
        let (field, transform) = match split(arguments)[..] {
            [field] => (field, name.strip_suffix('s').unwrap_or(&name).to_owned()),
            [count, field] | [field, count] if count.parse::<u32>().is_ok() => {
                (field, format!("{name}[{}]", count.parse::<u32>().ok()?))
            }
            _ => return None,
        };
        Transform::named(&transform)?;
        let quoted = field.strip_prefix('`').and_then(|field| field.strip_suffix('`'));
        let field = quoted.map_or_else(|| field.to_owned(), |field| field.replace("``", "`"));
        (!field.is_empty()).then_some(Self { field, transform })
    }

    pub fn parse_all(text: &str) -> Result<Vec<Self>, Problem> {
        let fix = "write a field, or year(f), month(f), day(f), hour(f), bucket(N, f) or truncate(N, f)";
        let parse = |term| Self::parse(term).ok_or_else(|| problem(format!("`{term:.100}` cannot be read"), fix));
        if text.trim().is_empty() { Ok(Vec::new()) } else { split(text).into_iter().map(parse).collect() }
    }
}

fn find<'a>(columns: &'a [Field], path: &str) -> Option<&'a Field> {
    columns.iter().find(|column| column.name == path).or_else(|| {
        columns.iter().find_map(|column| match &column.kind {
            Type::Struct(inner) => find(inner, path.strip_prefix(&column.name)?.strip_prefix('.')?),
            _ => None,
        })
    })
}

/// The spec of a new table with these columns.
pub fn spec_of(terms: &[Term], columns: &[Field]) -> Result<Vec<PartitionField>, Problem> {
    let mut spec: Vec<PartitionField> = Vec::new();
    for (Term { field, transform }, field_id) in terms.iter().zip(FIRST_FIELD_ID..) {
        let source = find(columns, field)
            .ok_or_else(|| problem(format!("the stream has no field `{field:.100}`"), "name one that it has"))?;
        if Transform::named(transform).and_then(|transform| transform.result_type(&source.kind)).is_none() {
            let cause = format!("`{field}` is {}, which {transform} does not take", source.kind);
            return Err(problem(cause, "use another field or another transform"));
        }
        let is_by_time = |transform: &str| ["year", "month", "day", "hour"].contains(&transform);
        let name = match transform.split('[').next() {
            Some("identity") | None => field.clone(),
            Some("truncate") => format!("{field}_trunc"),
            Some(word) => format!("{field}_{word}"),
        };
        let repeats = |other: &PartitionField| {
            other.name == name || other.source_id == source.id && is_by_time(&other.transform) && is_by_time(transform)
        };
        if spec.iter().any(repeats) {
            return Err(problem(format!("`{field}` is partitioned twice in the same way"), "keep the finer one"));
        } else if name != *field && find(columns, &name).is_some() {
            let cause = format!("the partition would be called `{name}`, as a field is");
            return Err(problem(cause, "partition by that field, or create the table yourself"));
        }
        spec.push(PartitionField { name, transform: transform.clone(), source_id: source.id, field_id });
    }
    Ok(spec)
}

#[cfg(test)]
mod tests {
    use super::super::stream_types::row;
    use super::super::values::from_text;
    use super::*;

    #[test]
    fn hashes_are_those_in_the_specification() {
        for (kind, text, expected) in [
            ("int", "34", 2017239379),
            ("decimal(9, 2)", "14.2", -500754589),
            ("date", "2017-11-16", -653330422),
            ("time", "22:31:08", -662762989),
            ("timestamptz", "2017-11-16 22:31:08.000001Z", -1207196810),
            ("string", "iceberg", 1210000089),
            ("binary", "AAECAw==", -188683207),
        ] {
            assert_eq!(hash(&from_text(&Type::named(kind).unwrap(), text).unwrap()), Some(expected), "{kind}");
        }
    }

    #[test]
    fn terms_are_read_in_either_order_and_checked_against_the_fields() {
        let columns = row(&[("a,b", "INT"), ("at", "DATE"), ("r", "ROW<`s` STRING>")]).fields;
        let read = |text| Term::parse_all(text).and_then(|terms| spec_of(&terms, &columns)).map_err(|each| each.cause);
        let spec = read("`a,b`, Days(at), bucket(8, `a,b`), truncate(r.s, 2)").unwrap();
        let shown: Vec<_> = spec.iter().map(|field| format!("{} {}", field.name, field.transform)).collect();
        assert_eq!(shown, ["a,b identity", "at_day day", "a,b_bucket bucket[8]", "r.s_trunc truncate[2]"]);
        for wrong in ["hour(at)", "day(at), year(at)", "bucket(0, at)", "bucket(at)", "day(3, at)", "r", "at,", "x"] {
            assert!(read(wrong).is_err(), "{wrong}");
        }
    }
}
