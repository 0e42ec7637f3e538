//! Reads a record's JSON straight into its batch's columns, with no tree of values between them.
//!
//! It takes only a record that fits and has no unknown or repeated key, and adds for that what [`Checker::row`] gives.
//! Any other is left to that method, which also says what is wrong.

mod tokens;

use stepwell_config::streams::{Column, FieldType, TypeKind};

use crate::builder::Builder;
use crate::datum::{Checker, Datum, MAX_RECORD_VALUES, scalar};
use tokens::Tokens;

/// Each method gives nothing if it gives up.
struct Reader<'a> {
    checker: &'a mut Checker,
    json: Tokens<'a>,
}

impl Checker {
    /// Says whether it could. If not, a part of the record may be left at the end of `rows`.
    pub fn add_directly(&mut self, columns: &[Column], record: &[u8], rows: &mut Builder) -> bool {
        let Ok(text) = str::from_utf8(record) else { return false };
        let mut reader = Reader { checker: self, json: Tokens(text) };
        reader.json.take(b'{') && reader.row(columns, rows, rows.len()).is_some() && reader.json.peek().is_none()
    }
}

impl Reader<'_> {
    fn count(&mut self, values: usize) -> Option<()> {
        self.checker.values += values;
        (self.checker.values <= MAX_RECORD_VALUES).then_some(())
    }

    fn count_null(&mut self, data_type: &FieldType) -> Option<()> {
        self.count(data_type.width()).filter(|()| data_type.is_nullable)
    }

    /// From after its brace.
    fn row(&mut self, columns: &[Column], rows: &mut Builder, index: usize) -> Option<()> {
        let (fields, mut next, mut members) = (rows.start_row(index), 0, 0);
        let mut has_more = !self.json.take(b'}');
        while has_more {
            let name = self.json.key()?;
            let column = (next..columns.len()).chain(0..next).find(|column| columns[*column].name == name)?;
            let field = fields.get_mut(column).filter(|field| field.len() <= index)?;
            self.value(&columns[column].data_type, field, index)?;
            (next, members, has_more) = (column + 1, members + 1, self.json.goes_on(b'}')?);
        }
        if members < columns.len() {
            for (_, left_out) in fields.iter().zip(columns).filter(|(field, _)| field.len() <= index) {
                self.count_null(&left_out.data_type)?;
            }
        }
        Some(())
    }

    /// From after its bracket.
    fn list(&mut self, item_type: &FieldType, items: &mut Builder) -> Option<()> {
        let mut has_more = !self.json.take(b']');
        while has_more {
            self.value(item_type, items, items.len())?;
            has_more = self.json.goes_on(b']')?;
        }
        Some(())
    }

    fn value(&mut self, data_type: &FieldType, column: &mut Builder, index: usize) -> Option<()> {
        let start = self.json;
        match &data_type.kind {
            _ if self.json.peek()? == b'n' && self.json.take_word("null") => {
                column.set_null(index);
                return self.count_null(data_type);
            }
            TypeKind::Row(columns) if self.json.take(b'{') => self.row(columns, column, index)?,
            TypeKind::Array(item_type) if self.json.take(b'[') => self.list(item_type, column.start_list(index)?)?,
            kind if self.plain_value(kind, column, index).is_some() => {}
            _ => {
                self.json = start;
                column.set(index, &self.checker.datum(data_type, self.json.any()?).ok()?);
                return Some(());
            }
        }
        self.count(1)
    }

    fn plain_value(&mut self, kind: &TypeKind, column: &mut Builder, index: usize) -> Option<()> {
        let datum = match (self.json.peek()?, kind) {
            (b'"', TypeKind::Text(limit)) => {
                let text = self.json.plain_text().filter(|text| text.len() <= *limit as usize)?;
                column.set_bytes(index, text.as_bytes());
                return Some(());
            }
            (b'"', _) => scalar(kind, self.json.plain_text()?, true)?,
            (b't', TypeKind::Boolean) if self.json.take_word("true") => Datum::Whole(1),
            (b'f', TypeKind::Boolean) if self.json.take_word("false") => Datum::Whole(0),
            _ => scalar(kind, self.json.number()?, false)?,
        };
        column.set(index, &datum);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::arrays::{batch_of, schema_of};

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
            TypeKind::Map(Box::new(TypeKind::Text(100).required()), Box::new(int().nullable())),
            TypeKind::Row(vec![Column::new("a", int().nullable()), Column::new("b", list(text()).nullable())]),
        ];
        kinds.map(TypeKind::nullable).into_iter().chain([text(), TypeKind::Integer(8).required()]).collect()
    }

    const VALUES: [&str; 32] = [
        "nul",
        "07",
        "1.",
        "-",
        "1e",
        "truex",
        "[1,]",
        "\"a\tb\"",
        r#"{"a" 1}"#,
        r#"{"\u0061": 1 }"#,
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
        #![proptest_config(ProptestConfig { cases: 8000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_adds_what_the_tree_of_values_gives_and_what_it_gives_up_leaves_no_trace(
            data_type in prop::sample::select(types()),
            (stray, at) in ("[ \t\u{c},:\"}]?", any::<prop::sample::Index>()),
            records in prop::collection::vec(prop::collection::vec(("x|x|x|y|z", prop::sample::select(&VALUES[..])), 0..3), 1..6),
        ) {
            let columns = [Column::new("y", TypeKind::Text(100).nullable()), Column::new("x", data_type)];
            let schema = schema_of(&columns);
            let (mut rows, mut expected_rows) = (Builder::of_rows(schema.fields()), Vec::new());
            for members in records {
                let written: Vec<_> = members.iter().map(|(name, value)| format!(r#""{name}": {value}"#)).collect();
                let mut record = format!("{{{}}}", written.join(", "));
                record.insert_str(record.floor_char_boundary(at.index(record.len() + 1)), &stray);
                let (mut direct, mut by_tree) = (Checker::default(), Checker::default());
                let expected = serde_json::from_str(&record).ok().and_then(|object| by_tree.row(&columns, object).ok());
                if direct.add_directly(&columns, record.as_bytes(), &mut rows) {
                    prop_assert_eq!((direct.values, by_tree.ignored.len()), (by_tree.values, 0));
                    expected_rows.push(expected.unwrap());
                    continue;
                }
                rows.truncate(expected_rows.len());
                if expected.is_some() && by_tree.ignored.is_empty() {
                    let is_repeated = |name: &str| record.matches(&format!(r#""{name}""#)).count() > 1;
                    prop_assert!(["x", "y", "a"].into_iter().any(is_repeated), "{}", record);
                }
            }
            prop_assert_eq!(rows.finish_batch(&schema).unwrap(), batch_of(&schema, &expected_rows).unwrap());
        }
    }
}
