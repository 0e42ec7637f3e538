//! Types as text, and records through the log and back.

#![cfg(test)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Map, Value, json};
use stepwell_config::streams::{Column, FieldType, MessageFormat, MessageLayout, Schema, StreamSpec};
use stepwell_streams::{Intake, JsonStyle, Records, Taken, from_message, to_messages};

/// A type as a user may write it, and a value of it as `stream read` writes it.
fn typed_value() -> impl Strategy<Value = (String, Value)> {
    fn of<T: Into<Value> + std::fmt::Debug>(
        name: &'static str,
        values: impl Strategy<Value = T> + 'static,
    ) -> BoxedStrategy<(String, Value)> {
        values.prop_map(move |value| (name.to_owned(), value.into())).boxed()
    }
    let number = |text: String| serde_json::from_str::<Value>(&text).unwrap();
    let leaf = prop_oneof![
        of("string", any::<String>()),
        of("TINYINT", any::<i8>()),
        of("Integer NOT NULL", any::<i32>()),
        of("BIGINT", any::<Option<i64>>()),
        of("BOOLEAN", any::<Option<bool>>()),
        of("DOUBLE PRECISION", prop::num::f64::NORMAL),
        of("dec( 38 ,9 )", "-?[1-9][0-9]{0,28}(\\.[0-9]{0,8}[1-9])?".prop_map(number)),
        of("BYTES", "([A-Za-z0-9+/]{4}){0,5}"),
        of("DATE", "[0-9]{4}-0[1-9]-1[0-9]"),
        of("TIME(9)", "[01][0-9]:[0-5][0-9]:[0-5][0-9](\\.[0-9]{0,8}[1-9])?"),
        of("TIMESTAMP", "[0-8][0-9]{3}-1[0-2]-2[0-8] 2[0-3]:59:59(\\.[0-9]{0,5}[1-9])?"),
        of("TIMESTAMP(9) WITH LOCAL TIME ZONE", "19[0-9]{2}-01-01 00:00:00(\\.[0-9]{8}[1-9])?Z"),
    ];
    leaf.prop_recursive(4, 24, 3, |inner| {
        prop_oneof![
            (inner.clone(), 0..3usize)
                .prop_map(|((name, value), count)| (format!("{name} ARRAY"), vec![value; count].into())),
            (inner.clone(), any::<i16>())
                .prop_map(|((name, value), key)| (format!("MAP<SMALLINT,{name}>"), json!({ key.to_string(): value }))),
            inner.clone().prop_map(|(name, _)| (format!("ROW<x {name}>"), Value::Null)),
            prop::collection::btree_map("[a-zö `<]{1,4}", inner, 1..4).prop_map(|fields| {
                let declared: Vec<_> =
                    fields.iter().map(|(key, (name, _))| format!("`{}` {name}", key.replace('`', "``"))).collect();
                let values: Map<_, _> = fields.into_iter().map(|(key, (_, value))| (key, value)).collect();
                (format!("ROW<{}>", declared.join(", ")), values.into())
            }),
        ]
    })
}

fn take(data_type: &str, lines: &[u8]) -> (Vec<Column>, Taken) {
    let columns = vec![Column::new("x", data_type.parse().unwrap())];
    let stream =
        StreamSpec { schema: Schema { columns: columns.clone(), ..Schema::default() }, ..StreamSpec::default() };
    let mut intake = Intake::new(&stream, &columns, true, 0);
    intake.add_lines(lines, "line", 1).unwrap();
    (columns, intake.finish().unwrap())
}

fn read(columns: &[Column], taken: &Taken, from: u64) -> Vec<String> {
    let sealed = taken.batches.iter().map(|batch| (0, &batch.bytes[..]));
    Records::open(sealed, columns, from, 0).unwrap().json(JsonStyle::PLAIN, usize::MAX)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_type_reads_back_from_how_it_is_shown((written, _) in typed_value()) {
        let data_type: FieldType = written.parse().unwrap();
        prop_assert!(data_type.holds(&data_type));
        prop_assert_eq!(data_type.to_string().parse(), Ok(data_type));
    }

    #[test]
    fn a_damaged_type_is_read_or_refused_with_a_fix((written, _) in typed_value(), at: prop::sample::Index, stray in "[<>(),`' é0-9]{0,2}") {
        let cut = written.floor_char_boundary(at.index(written.len()));
        for text in [format!("{}{stray}", &written[..cut]), format!("{}{stray}{}", &written[..cut], &written[cut..])] {
            prop_assert!(text.parse::<FieldType>().err().is_none_or(|message| message.contains("; ")));
        }
    }

    #[test]
    fn a_record_reads_back_as_it_was_put((data_type, value) in typed_value()) {
        let line = json!({ "x": value }).to_string();
        let (columns, taken) = take(&data_type, format!("{line}\n{line}\n").as_bytes());
        prop_assert_eq!(read(&columns, &taken, 1), [line]);
    }

    #[test]
    fn a_record_comes_back_from_avro_and_a_damaged_one_is_taken_or_refused((data_type, value) in typed_value(), at: prop::sample::Index, stray: u8) {
        let (data_type, line) = (data_type.replace("MAP<SMALLINT", "MAP<STRING"), json!({ "x": value }).to_string());
        let (columns, taken) = take(&data_type, line.as_bytes());
        let layout = MessageLayout { value_format: MessageFormat::Avro, value: columns.clone(), ..MessageLayout::of_stream(&StreamSpec::default()) };
        let records = Records::open([(0, &taken.batches[0].bytes[..])], &columns, 0, 0).unwrap();
        let mut bytes = to_messages(&layout, &records).unwrap().remove(0).value.unwrap();
        let decode = |bytes: &[u8]| from_message(&layout, None, Some(bytes), &Value::Null).map(|json| take(&data_type, &json.unwrap()).1);
        prop_assert_eq!(read(&columns, &decode(&bytes).unwrap(), 0), [line]);
        prop_assert!(decode(&bytes[..at.index(bytes.len())]).is_err());
        *at.get_mut(&mut bytes) = stray;
        prop_assert!(decode(&bytes).ok().is_none_or(|taken| taken.count() as usize + taken.set_aside.len() == 1));
    }

    #[test]
    fn any_value_is_stored_or_set_aside((data_type, _) in typed_value(), (_, value) in typed_value(), noise in "[-+0-9eE.:TZ ]{1,30}") {
        let lines = format!("{}\n{}\n{{\"x\": {noise}}}", json!({ "x": value }), json!({ "x": noise }));
        let (columns, taken) = take(&data_type, lines.as_bytes());
        let stored = read(&columns, &taken, 0);
        prop_assert_eq!(stored.len() + taken.set_aside.len(), 3);
        prop_assert_eq!(read(&columns, &take(&data_type, stored.join("\n").as_bytes()).1, 0), stored);
    }
}
