//! Logical types: what Avro, Kafka Connect and Debezium mean by a number or by some bytes.
//!
//! A value is converted only for a field that asks for what it means. So a timestamp becomes text for a `TIMESTAMP`,
//! and stays a number for a `BIGINT`. What is left as it is may still be refused by the field's own check.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::Value;
use stepwell_config::streams::{TypeKind, UNBOUNDED};

use crate::datum::{Flaw, unit_nanos};
use crate::records::text;
use crate::scalars::{NANOS_IN_A_DAY, date_time, write_date, write_decimal, write_time, write_timestamp};
use crate::wanted::Wanted;

const TEXT: &TypeKind = &TypeKind::Text(UNBOUNDED);
/// Turning a decimal into digits takes time by the square of its length.
const MAX_DECIMAL_BYTES: usize = 1024;
const MAX_SCALE: u64 = 2500;

/// A time's number is 3, 6 or 9, for a count of milliseconds, microseconds or nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Logical {
    /// Days since 1970.
    Date,
    Time(u8),
    Timestamp {
        digits: u8,
        is_instant: bool,
    },
    Duration(u8),
    /// The unscaled number, big-endian in two's complement.
    Decimal {
        precision: Option<u64>,
        scale: i64,
    },
    /// The same as `value`, beside its own `scale`.
    VariableScaleDecimal,
    /// This many, in little-endian bytes.
    Bits(usize),
    /// In a string.
    Json,
    /// Text that ends in `Z`, and is a date, a time, a timestamp or an instant.
    IsoDate,
    ZonedTime,
    IsoTimestamp,
    ZonedTimestamp,
}

impl Logical {
    /// `schema` is an Avro type of the kind `base`.
    pub fn of_avro(base: &str, schema: &Value) -> Option<Self> {
        let name = schema["logicalType"].as_str()?;
        let timestamp = |digits| Self::Timestamp { digits, is_instant: !name.starts_with("local-") };
        Some(match (base, name.trim_start_matches("local-")) {
            ("bytes" | "fixed", "decimal") => {
                Self::Decimal { precision: schema["precision"].as_u64(), scale: schema["scale"].as_i64().unwrap_or(0) }
            }
            ("int", "date") => Self::Date,
            ("int", "time-millis") => Self::Time(3),
            ("long", "time-micros") => Self::Time(6),
            ("long", "timestamp-millis") => timestamp(3),
            ("long", "timestamp-micros") => timestamp(6),
            ("long", "timestamp-nanos") => timestamp(9),
            _ => return None,
        })
    }

    /// By the name and the parameters of a schema of Kafka Connect's.
    pub fn of_connect(name: &Value, parameters: &Value) -> Option<Self> {
        let name = name.as_str()?;
        let number = |key: &str| parameters[key].as_str()?.parse::<i64>().ok();
        let local = |digits| Self::Timestamp { digits, is_instant: false };
        let packages = ["org.apache.kafka.connect.data.", "io.debezium.time.", "io.debezium.data."];
        Some(match packages.iter().find_map(|package| name.strip_prefix(package))? {
            "Date" => Self::Date,
            "Time" => Self::Time(3),
            "MicroTime" => Self::Time(6),
            "NanoTime" => Self::Time(9),
            "Timestamp" => local(3),
            "MicroTimestamp" => local(6),
            "NanoTimestamp" => local(9),
            "MicroDuration" => Self::Duration(6),
            "NanoDuration" => Self::Duration(9),
            "Decimal" => Self::Decimal {
                precision: number("connect.decimal.precision").map(i64::unsigned_abs),
                scale: number("scale")?,
            },
            "VariableScaleDecimal" => Self::VariableScaleDecimal,
            "Bits" => Self::Bits(number("length").and_then(|length| length.try_into().ok()).unwrap_or(usize::MAX)),
            "Json" => Self::Json,
            "IsoDate" => Self::IsoDate,
            "ZonedTime" | "IsoTime" => Self::ZonedTime,
            "IsoTimestamp" => Self::IsoTimestamp,
            "ZonedTimestamp" => Self::ZonedTimestamp,
            _ => return None,
        })
    }

    /// The field that holds all its values.
    pub fn field_kind(self) -> TypeKind {
        match self {
            Self::Date | Self::IsoDate => TypeKind::Date,
            Self::Time(digits) => TypeKind::Time(digits),
            Self::ZonedTime => TypeKind::Time(6),
            Self::Timestamp { digits, is_instant } => TypeKind::Timestamp { digits, is_instant },
            Self::IsoTimestamp => TypeKind::Timestamp { digits: 6, is_instant: false },
            Self::ZonedTimestamp => TypeKind::Timestamp { digits: 6, is_instant: true },
            Self::Duration(_) => TypeKind::Integer(64),
            Self::Decimal { precision: Some(precision @ 1..=38), scale } if (0..=precision as i64).contains(&scale) => {
                TypeKind::Decimal { precision: precision as u8, scale: scale as u8 }
            }
            Self::Decimal { .. } | Self::VariableScaleDecimal | Self::Bits(_) | Self::Json => TEXT.clone(),
        }
    }

    pub fn convert(self, value: Value, wanted: Wanted) -> Result<Value, Flaw> {
        use TypeKind::*;
        let kind = match wanted {
            Wanted::Nothing => return Ok(value),
            Wanted::Anything => TEXT,
            Wanted::Field(Array(_) | Map(..)) | Wanted::Row(_) | Wanted::Envelope(_) => {
                let inside = value.as_str().filter(|_| self == Self::Json).map(serde_json::from_str);
                return Ok(inside.and_then(Result::ok).unwrap_or(value));
            }
            Wanted::Field(kind) => kind,
        };
        let takes_time = matches!(kind, Date | Time(_) | Timestamp { .. } | Text(_));
        let takes_number = matches!(kind, Decimal { .. } | Integer(_) | Float | Double | Text(_));
        let converted = match (self, &value) {
            (Self::Time(digits) | Self::Duration(digits), Value::Number(count)) if *kind == DayInterval => {
                count.as_i64().map(|count| ((i128::from(count) * unit_nanos(digits) / unit_nanos(3)) as i64).into())
            }
            (Self::Date | Self::Time(_) | Self::Timestamp { .. }, Value::Number(count)) if takes_time => {
                count.as_i64().and_then(|count| self.time_text(count.into())).map(Value::from)
            }
            (Self::Decimal { scale, .. }, Value::String(_)) if takes_number => decimal_text(&value, scale),
            (Self::VariableScaleDecimal, Value::Object(_)) if takes_number => {
                value["scale"].as_i64().and_then(|scale| decimal_text(&value["value"], scale))
            }
            (Self::Bits(length), Value::String(bits)) if !matches!(kind, Bytes(_)) => read_bits(bits, length, kind),
            (Self::IsoDate | Self::ZonedTime, Value::String(text)) if matches!(kind, Date | Time(_)) => {
                Some(text.trim_end_matches('Z').into())
            }
            _ => return Ok(value),
        };
        converted.ok_or_else(|| self.refusal(&value))
    }

    fn time_text(self, count: i128) -> Option<String> {
        match self {
            Self::Time(digits) => {
                let nanos = count * unit_nanos(digits);
                (0..NANOS_IN_A_DAY).contains(&nanos).then(|| text(|out| write_time(nanos, out)))
            }
            Self::Timestamp { digits, .. } => {
                let nanos = count * unit_nanos(digits);
                date_time(nanos).map(|_| text(|out| write_timestamp(nanos, b' ', out)))
            }
            _ => date_time(count * NANOS_IN_A_DAY).map(|_| text(|out| write_date(count as i32, out))),
        }
    }

    fn refusal(self, value: &Value) -> Flaw {
        let unit =
            |digits| ["milliseconds", "microseconds", "nanoseconds"][usize::from(digits > 3) + usize::from(digits > 6)];
        let as_number = "check the field's type, or make it BIGINT to keep the number";
        let (meant, fix) = match self {
            Self::Date => ("a date in days since 1970".to_owned(), as_number),
            Self::Time(digits) => (format!("a time of day in {}", unit(digits)), as_number),
            Self::Duration(digits) => (format!("a whole number of {}", unit(digits)), as_number),
            Self::Timestamp { digits, .. } => (format!("a timestamp in {} since 1970", unit(digits)), as_number),
            Self::Bits(_) => ("bits that the field can hold".to_owned(), "make it STRING or BYTES"),
            _ => ("a decimal in base64, of at most 1 KiB".to_owned(), "check the field's type"),
        };
        Flaw::new(format!("{:.60} is not {meant}; {fix}", value.to_string()))
    }
}

fn read_bits(base64: &str, length: usize, kind: &TypeKind) -> Option<Value> {
    let bytes = BASE64.decode(base64).ok()?;
    // Zero bytes at the high end may be left out. A varying length is given as the greatest there is.
    let shown = if length <= 1 << 16 { length } else { bytes.len() * 8 };
    let is_set = |bit: usize| bytes.get(bit / 8).is_some_and(|byte| byte >> (bit % 8) & 1 == 1);
    let digits: String = (0..shown).rev().map(|bit| if is_set(bit) { '1' } else { '0' }).collect();
    match kind {
        TypeKind::Text(_) => Some(digits.into()),
        TypeKind::Boolean => (length == 1).then(|| is_set(0).into()),
        _ => u128::from_str_radix(&format!("0{digits}"), 2).ok().map(|number| number.to_string().into()),
    }
}

fn decimal_text(base64: &Value, scale: i64) -> Option<Value> {
    let bytes = BASE64.decode(base64.as_str()?).ok()?;
    let (first, rest) = bytes.split_first()?;
    if let (0..16, 0..=38) = (rest.len(), scale) {
        let unscaled = rest.iter().fold(i128::from(*first as i8), |sum, byte| sum << 8 | i128::from(*byte));
        return Some(text(|out| write_decimal(unscaled, scale as i8, true, out)).into());
    } else if bytes.len() > MAX_DECIMAL_BYTES || scale.unsigned_abs() > MAX_SCALE {
        return None;
    }
    let (sign, places) = (if *first >= 0x80 { "-" } else { "" }, scale.max(0) as usize);
    let digits = digits_of(&bytes) + &"0".repeat(scale.min(0).unsigned_abs() as usize);
    let padded = format!("{:0>width$}", digits.trim_start_matches('0'), width = places + 1);
    let (whole, fraction) = padded.split_at(padded.len() - places);
    Some(format!("{sign}{whole}.{}", fraction.trim_end_matches('0')).trim_end_matches('.').into())
}

/// Of the magnitude of a number in two's complement, with zeros in front.
fn digits_of(bytes: &[u8]) -> String {
    const BASE: u64 = 1_000_000_000;
    let is_negative = bytes.first().is_some_and(|first| *first >= 0x80);
    // Nine digits each, with the lowest first.
    let mut groups = vec![0u64];
    let mut multiply_and_add = |factor: u64, mut carry: u64| {
        for group in &mut groups {
            let sum = *group * factor + carry;
            (*group, carry) = (sum % BASE, sum / BASE);
        }
        if carry > 0 {
            groups.push(carry);
        }
    };
    for byte in bytes {
        multiply_and_add(256, u64::from(if is_negative { !byte } else { *byte }));
    }
    multiply_and_add(1, is_negative.into());
    groups.iter().rev().map(|group| format!("{group:09}")).collect()
}
