//! What each of PostgreSQL's types is in JSON.

use postgres_protocol::Oid;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::array;

/// A type, as far as JSON tells it from others.
#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    /// `boolean`.
    Boolean,
    /// An integer, a float or `numeric`, with all its digits. `NaN` and the infinities are text.
    Number,
    /// `json` or `jsonb`.
    Json,
    /// `timestamp` or `timestamptz`, as ISO 8601.
    Timestamp,
    /// Any other, as PostgreSQL writes it. For `date` and `time`, that is ISO 8601 already.
    Text,
    /// An array of any number of dimensions.
    Array {
        /// The type of its elements.
        element: Box<Type>,
        /// What stands between them.
        delimiter: char,
    },
}

/// The OIDs of the usual types, and of their arrays. They are the same on every server.
const BUILT_IN: [(Oid, Oid, Type); 20] = [
    (16, 1000, Type::Boolean),
    (20, 1016, Type::Number),      // bigint
    (21, 1005, Type::Number),      // smallint
    (23, 1007, Type::Number),      // integer
    (26, 1028, Type::Number),      // oid
    (700, 1021, Type::Number),     // real
    (701, 1022, Type::Number),     // double precision
    (1700, 1231, Type::Number),    // numeric
    (114, 199, Type::Json),        // json
    (3802, 3807, Type::Json),      // jsonb
    (1114, 1115, Type::Timestamp), // timestamp
    (1184, 1185, Type::Timestamp), // timestamptz
    (17, 1001, Type::Text),        // bytea
    (19, 1003, Type::Text),        // name
    (25, 1009, Type::Text),        // text
    (1042, 1014, Type::Text),      // char
    (1043, 1015, Type::Text),      // varchar
    (1082, 1182, Type::Text),      // date
    (1083, 1183, Type::Text),      // time
    (2950, 2951, Type::Text),      // uuid
];

impl Type {
    /// `None` for a type that only the catalogue knows: see [`crate::Client::type_of`].
    pub fn built_in(oid: Oid) -> Option<Self> {
        let (own, _, found) = BUILT_IN.into_iter().find(|(own, array, _)| oid == *own || oid == *array)?;
        Some(if oid == own { found } else { Self::Array { element: Box::new(found), delimiter: ',' } })
    }

    /// Adds a value's JSON to `out`. What has no such form, like `NaN`, is added as text.
    pub fn write_json(&self, text: Option<&str>, out: &mut String) {
        let Some(text) = text else { return out.push_str("null") };
        let string = |text: &str| Value::from(text).to_string();
        let json = match self {
            Self::Boolean => Some((text == "t").to_string()),
            Self::Number | Self::Json => serde_json::from_str::<IgnoredAny>(text).ok().map(|_| text.to_owned()),
            Self::Timestamp => iso_timestamp(text).map(|text| string(&text)),
            Self::Array { element, delimiter } => {
                if array::write_array(text, *delimiter, &|text, out| element.write_json(text, out), out) {
                    return;
                }
                None
            }
            Self::Text => None,
        };
        out.push_str(&json.unwrap_or_else(|| string(text)));
    }
}

/// From `2026-03-01 14:30:00.5+01`. `None` for `infinity`, and for a year BC.
fn iso_timestamp(text: &str) -> Option<String> {
    let (date, time) = text.split_once(' ').filter(|(_, time)| !time.contains(' '))?;
    let (time, offset) = time.split_at(time.find(['+', '-']).unwrap_or(time.len()));
    Some(match offset {
        "+00" => format!("{date}T{time}Z"),
        hours if hours.len() == 3 => format!("{date}T{time}{hours}:00"),
        _ => format!("{date}T{time}{offset}"),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;
    use crate::parameter::text_of;

    fn read(kind: &Type, text: &str) -> Value {
        let mut json = String::new();
        kind.write_json(Some(text), &mut json);
        serde_json::from_str(&json).unwrap()
    }

    #[test]
    fn a_timestamp_keeps_its_offset_and_one_that_iso_cannot_write_stays_as_it_is() {
        for (text, expected) in [
            ("2026-03-01 14:30:00.5", "2026-03-01T14:30:00.5"),
            ("2026-03-01 14:30:00+00", "2026-03-01T14:30:00Z"),
            ("2026-03-01 14:30:00-08", "2026-03-01T14:30:00-08:00"),
            ("2026-03-01 14:30:00+05:30", "2026-03-01T14:30:00+05:30"),
            ("0044-03-15 12:00:00 BC", "0044-03-15 12:00:00 BC"),
            ("-infinity", "-infinity"),
        ] {
            assert_eq!(read(&Type::Timestamp, text), expected);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_list_is_read_back_from_its_array(
            rows in prop::collection::vec(prop::collection::vec(prop::option::of("NULL|[{},;\"\\\\ é\n]{0,6}"), 0..4), 0..4),
            element in prop::sample::select(vec![Type::Text, Type::Json]),
            delimiter in prop::sample::select(vec![',', ';']),
        ) {
            let (list, kind) = (json!(rows), Type::Array { element: Box::new(element), delimiter });
            prop_assert_eq!(read(&kind, &text_of(&list, &kind).unwrap()), list);
        }

        #[test]
        fn any_text_of_any_type_gives_json(text in "[{\\[]?[{}\\[\\],=\"\\\\ é1t+-]{0,12}") {
            for (own, array, _) in BUILT_IN {
                read(&Type::built_in(own).unwrap(), &text);
                let list = read(&Type::built_in(array).unwrap(), &text);
                prop_assert!(list.is_array() || list == text.as_str());
            }
        }
    }
}
