mod limits;
mod meaning;
mod memory;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use stepwell_config::streams::{Column, Schema, StreamSpec};
use stepwell_streams::Records;
use stepwell_streams::query::{SqlEngine, StreamSpecs};

use crate::Engine;

fn streams() -> StreamSpecs {
    streams_of(&[
        ("n", "INT"),
        ("d", "DECIMAL(38, 9)"),
        ("s", "STRING"),
        ("t", "TIMESTAMP(3)"),
        ("l", "ARRAY<INT>"),
        ("m", "MAP<STRING, ROW<x INT>>"),
    ])
}

/// The stream `a`, whose watermark is on `t`.
fn streams_of(fields: &[(&str, &str)]) -> StreamSpecs {
    let columns = fields.iter().map(|(name, data_type)| Column::new(name, data_type.parse().unwrap())).collect();
    let schema = Schema {
        names: fields.iter().map(|(name, _)| name.to_string()).collect(),
        watermark: Some(("t".into(), "t".into())),
        columns,
        ..Schema::default()
    };
    [("a".to_owned(), StreamSpec { schema, ..StreamSpec::default() })].into()
}

/// A row with no `t` is given one.
fn records(fields: &[(&str, &str)], rows: &[serde_json::Value]) -> Records {
    let text = |row: &serde_json::Value| {
        let mut row = row.clone();
        row.as_object_mut().unwrap().entry("t").or_insert("2026-01-01 00:00:00".into());
        row.to_string()
    };
    let texts: Vec<String> = rows.iter().map(text).collect();
    let (records, misfits) =
        Records::parse(texts.iter().map(String::as_bytes), &streams_of(fields)["a"].schema.columns, 0).unwrap();
    assert_eq!(misfits, []);
    records
}

/// A panic while it plans is given as a fault.
fn check(sql: &str) -> Result<(), TestCaseError> {
    let Err(problem) = Engine.plan(sql, &streams(), true) else { return Ok(()) };
    prop_assert!(!problem.cause.contains("has met a fault") && !problem.fix.is_empty(), "{sql}: {}", problem.cause);
    Ok(())
}

fn word() -> impl Strategy<Value = &'static str> {
    let words = "n d s t l m a * , , ( ( ) ) [ ] . + - / = < || 1 0.5 'x' '' NULL AS FROM WHERE GROUP BY JOIN ON UNION ALL SELECT CASE WHEN \
        THEN END CAST INT INTERVAL '1' DAY TABLE TUMBLE DESCRIPTOR UNNEST OVER ORDER COUNT ROW_NUMBER IN NOT IS ARRAY MAP ROW ` é";
    prop::sample::select(words.split_whitespace().collect::<Vec<_>>())
}

fn argument() -> impl Strategy<Value = String> {
    let known = [
        "n",
        "d",
        "s",
        "t",
        "l",
        "m",
        "NULL",
        "TRUE",
        "0",
        "-1",
        "38",
        "2147483647",
        "1E300",
        "ARRAY[1]",
        "INTERVAL '1' DAY",
        "TIMESTAMP '9999-12-31 23:59:59'",
    ];
    prop_oneof![4 => prop::sample::select(known.to_vec()).prop_map(String::from), 1 => r"[-$.\[\]%_\\(){}:*/a-dyMHQE0-9é ]{0,10}".prop_map(|text| format!("'{text}'"))]
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_words_give_a_plan_or_a_problem(before in prop::collection::vec(word(), 1..6), after in prop::collection::vec(word(), 0..5)) {
        check(&format!("SELECT {} FROM a {}", before.join(" "), after.join(" ")))?;
    }

    /// A call of constants is worked out as it is planned, and a pattern is compiled.
    #[test]
    fn any_call_gives_a_plan_or_a_problem(
        name in prop::sample::select(crate::functions::names().filter(|name| name.starts_with(char::is_alphabetic)).collect::<Vec<_>>()),
        args in prop::collection::vec(argument(), 0..4),
        is_quoted: bool,
    ) {
        let quote = if is_quoted { "`" } else { "" };
        check(&format!("SELECT {quote}{name}{quote}({}) FROM a", args.join(", ")))?;
    }
}
