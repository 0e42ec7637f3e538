//! Reads a record's JSON straight into a [`Datum`], with no tree of values between them.
//!
//! It takes only a record that fits and has no unknown or repeated key, and gives for that what [`Checker::row`] does.
//! Any other is left to that method, which also says what is wrong.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use stepwell_config::streams::{Column, FieldType, TypeKind};

use super::{Checker, Datum, MAX_RECORD_VALUES, scalar};

struct Fields<'a>(&'a mut Checker, &'a [Column]);
struct Typed<'a>(&'a mut Checker, &'a FieldType);
/// Finds a key's column, from the one that is likely next.
struct Name<'a>(&'a [Column], usize);

fn given_up<E: Error>() -> E {
    E::custom("")
}

impl Checker {
    pub fn row_directly(&mut self, columns: &[Column], record: &[u8]) -> Option<Datum> {
        let mut json = serde_json::Deserializer::from_str(str::from_utf8(record).ok()?);
        let row = json.deserialize_map(Fields(self, columns)).ok()?;
        (json.end().is_ok() && self.values <= MAX_RECORD_VALUES).then_some(row)
    }

    fn null(&mut self, data_type: &FieldType) -> Option<Datum> {
        self.values += data_type.width();
        (data_type.is_nullable && self.values <= MAX_RECORD_VALUES).then_some(Datum::Null)
    }

    fn leaf(&mut self, data_type: &FieldType, json: &str) -> Option<Datum> {
        let plain_text = || json.get(1..json.len() - 1).filter(|text| !text.contains('\\'));
        let datum = match (json.as_bytes().first()?, &data_type.kind) {
            (b'n', _) => return self.null(data_type),
            (b'"', TypeKind::Text(limit)) => {
                plain_text().filter(|text| text.len() <= *limit as usize).map(|text| Datum::Bytes(text.into()))
            }
            (b'"', kind) => plain_text().and_then(|text| scalar(kind, text, true)),
            (b'-' | b'0'..=b'9', kind) => scalar(kind, json, false),
            (first @ (b't' | b'f'), TypeKind::Boolean) => Some(Datum::Whole((*first == b't').into())),
            _ => None,
        };
        let Some(datum) = datum else { return self.datum(data_type, serde_json::from_str(json).ok()?).ok() };
        self.values += 1;
        (self.values <= MAX_RECORD_VALUES).then_some(datum)
    }
}

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<usize, D::Error> {
        json.deserialize_str(self)
    }
}

impl Visitor<'_> for Name<'_> {
    type Value = usize;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a field's name")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<usize, E> {
        let Self(columns, next) = self;
        (next..columns.len()).chain(0..next).find(|index| columns[*index].name == name).ok_or_else(given_up)
    }
}

impl<'de> Visitor<'de> for Fields<'_> {
    type Value = Datum;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Datum, A::Error> {
        let Self(checker, columns) = self;
        let (mut fields, mut next) = (columns.iter().map(|_| None).collect::<Vec<_>>(), 0);
        while let Some(index) = members.next_key_seed(Name(columns, next))? {
            let datum = members.next_value_seed(Typed(checker, &columns[index].data_type))?;
            if fields[index].replace(datum).is_some() {
                return Err(given_up());
            }
            next = index + 1;
        }
        for (field, column) in fields.iter_mut().zip(columns).filter(|(field, _)| field.is_none()) {
            *field = Some(checker.null(&column.data_type).ok_or_else(given_up)?);
        }
        Ok(Datum::List(fields.into_iter().map(|field| field.unwrap_or(Datum::Null)).collect()))
    }
}

impl<'de> DeserializeSeed<'de> for Typed<'_> {
    type Value = Datum;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Datum, D::Error> {
        if matches!(self.1.kind, TypeKind::Row(_) | TypeKind::Array(_)) {
            return json.deserialize_option(self);
        }
        let raw: &RawValue = serde::Deserialize::deserialize(json)?;
        self.0.leaf(self.1, raw.get()).ok_or_else(given_up)
    }
}

impl<'de> Visitor<'de> for Typed<'_> {
    type Value = Datum;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object or a list")
    }

    fn visit_none<E: Error>(self) -> Result<Datum, E> {
        self.0.null(self.1).ok_or_else(given_up)
    }

    fn visit_some<D: Deserializer<'de>>(self, json: D) -> Result<Datum, D::Error> {
        self.0.values += 1;
        match &self.1.kind {
            _ if self.0.values > MAX_RECORD_VALUES => Err(given_up()),
            TypeKind::Row(columns) => json.deserialize_map(Fields(self.0, columns)),
            _ => json.deserialize_seq(self),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Datum, A::Error> {
        let TypeKind::Array(item_type) = &self.1.kind else { return Err(given_up()) };
        let mut items = Vec::new();
        while let Some(item) = list.next_element_seed(Typed(self.0, item_type))? {
            items.push(item);
        }
        Ok(Datum::List(items))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn types() -> Vec<FieldType> {
        let (int, text) = (|| TypeKind::Integer(32), || TypeKind::Text(100).nullable());
        let list = |item| TypeKind::Array(Box::new(item));
        let kinds = [
            int(),
            TypeKind::Text(2),
            TypeKind::Boolean,
            TypeKind::Decimal { precision: 3, scale: 1 },
            TypeKind::Float,
            TypeKind::Bytes(2),
            TypeKind::Date,
            list(int().required()),
            TypeKind::Map(Box::new(text()), Box::new(int().nullable())),
            TypeKind::Row(vec![Column::new("a", int().nullable()), Column::new("b", list(text()).nullable())]),
        ];
        kinds.map(TypeKind::nullable).into_iter().chain([text(), TypeKind::Integer(8).required()]).collect()
    }

    const VALUES: [&str; 22] = [
        "null",
        "7",
        "-0",
        "128",
        "1.25",
        "1E2",
        "true",
        r#""TRUE""#,
        r#"" 7 ""#,
        r#""éé""#,
        r#""a\n\u00e9""#,
        r#""\ud800""#,
        r#""NaN""#,
        r#""AP8=""#,
        r#""2026-03-01""#,
        "[]",
        "[1, null]",
        "{}",
        r#"{"a": 1, "a": 2}"#,
        r#"{"b": ["x", 1e1], "a": 1}"#,
        r#"{"c": 1}"#,
        "",
    ];

    proptest! {
        #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_gives_what_the_tree_of_values_gives(
            data_type in prop::sample::select(types()),
            members in prop::collection::vec(("x|x|x|y|z", prop::sample::select(&VALUES[..])), 0..3),
        ) {
            let columns = [Column::new("y", TypeKind::Text(100).nullable()), Column::new("x", data_type)];
            let written: Vec<_> = members.iter().map(|(name, value)| format!(r#""{name}": {value}"#)).collect();
            let record = format!("{{{}}}", written.join(", "));
            let (mut direct, mut by_tree) = (Checker::default(), Checker::default());
            let found = direct.row_directly(&columns, record.as_bytes());
            let expected = serde_json::from_str(&record).ok().and_then(|object| by_tree.row(&columns, object).ok());
            if found.is_some() {
                prop_assert_eq!(format!("{found:?}"), format!("{expected:?}"));
                prop_assert_eq!((direct.values, by_tree.ignored.len()), (by_tree.values, 0));
            } else if expected.is_some() && by_tree.ignored.is_empty() {
                let is_repeated = |name: &str| record.matches(&format!(r#""{name}":"#)).count() > 1;
                prop_assert!(["x", "y", "a"].into_iter().any(is_repeated), "{}", record);
            }
        }
    }
}
