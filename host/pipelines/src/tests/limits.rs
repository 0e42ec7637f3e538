//! No value and no query takes memory or time without bound.

use std::time::Duration;

use datafusion_common::{Column, DFSchema};
use datafusion_expr::Expr;
use datafusion_expr::execution_props::ExecutionProps;
use datafusion_expr::physical_planning_context::PhysicalPlanningContext;
use serde_json::{Value, json};
use stepwell_contract::Result;
use stepwell_streams::query::{Run, RunLimits, STEP_TOO_LARGE, STOPPED, SqlEngine, Stop};

use super::memory::peak_of;
use super::{records, streams_of};
use crate::Engine;
use crate::budget::Budget;
use crate::functions::{aggregates, bind, names};
use crate::operators::Chunk;
use crate::types::{engine_type, schema_of};

const FIELDS: [(&str, &str); 7] = [
    ("x", "STRING"),
    ("sep", "STRING"),
    ("comma", "STRING"),
    ("n", "INT"),
    ("l", "ARRAY<STRING>"),
    ("m", "MAP<STRING, STRING>"),
    ("t", "TIMESTAMP(3)"),
];
const SMALLEST_TASK: RunLimits = RunLimits { memory_bytes: 256 << 20, time_to_live_ms: None };

fn start(sql: &str, stop: Stop) -> Box<dyn Run> {
    let query = Engine.plan(sql, &streams_of(&FIELDS), true).unwrap_or_else(|problem| panic!("{}", problem.cause));
    query.start(SMALLEST_TASK, stop).unwrap()
}

/// Takes the rows in one step. Whatever comes of it, it must keep to a few times the task's size.
fn preview(sql: &str, rows: &[Value]) -> Result<Vec<Value>> {
    let (mut run, records) = (start(sql, Stop::default()), records(&FIELDS, rows));
    let (result, peak) = peak_of(|| run.step(Some((0, &records)), 0).and_then(|()| run.finish(100)));
    assert!(peak < 512, "{sql:.200} took {peak} MiB");
    Ok(result?.iter().map(|row| serde_json::from_str(row).unwrap()).collect())
}

fn value_of(expr: &str, row: Value) -> Result<Value> {
    preview(&format!("SELECT {expr} AS v FROM a"), &[row]).map(|rows| rows[0]["v"].clone())
}

fn many(part: &str, count: usize) -> String {
    vec![part; count].join(", ")
}

/// Subqueries inside one another, each of which makes `v` anew.
fn chain(first: &str, next: &str, count: usize, last: &str) -> String {
    let steps: String = (1..=count).map(|at| format!(", q{at} AS (SELECT {next} AS v FROM q{})", at - 1)).collect();
    format!("WITH q0 AS (SELECT {first} AS v FROM a){steps} SELECT v FROM q{count} {last}")
}

/// Puts `first` in the place of the `#` in `form`, and that in its place again.
fn nested(form: &str, first: &str, count: usize) -> String {
    (0..count).fold(first.to_owned(), |inner, _| form.replace('#', &inner))
}

/// The product of any two of its values is some 300 MB.
fn multiplying_row() -> Value {
    let items: Vec<_> = (0..12_000).map(|index| (index % 2 == 0).then_some("a")).collect();
    let entries: serde_json::Map<_, _> = (0..12_000).map(|index| (index.to_string(), json!("a"))).collect();
    json!({ "x": "a,".repeat(12_000), "sep": "-".repeat(24_000), "comma": ",", "n": 12_000, "l": items, "m": entries })
}

/// For the functions that no columns alone will do for.
const EXAMPLES: [(&str, &str); 13] = [
    ("CAST", "CAST(l AS STRING)"),
    ("TRY_CAST", "TRY_CAST(x AS DECIMAL(38, 38))"),
    ("EXTRACT", "EXTRACT(DAY FROM t)"),
    ("TIMESTAMPADD", "TIMESTAMPADD(YEAR, n, t)"),
    ("TIMESTAMPDIFF", "TIMESTAMPDIFF(MONTH, t, t)"),
    ("JSON_VALUE", "JSON_VALUE(JSON_STRING(l), '$[0]' DEFAULT sep ON EMPTY)"),
    ("XPATHS", "XPATHS('<a>' || REPLACE(x, ',', '<b/>') || '</a>', 'all', '/a')"),
    ("IF", "IF(n > 0, x, sep)"),
    ("$FLOOR $CEIL", "ROW(FLOOR(t TO DAY), CEIL(t TO DAY))"),
    ("$AND $OR $NOT $TRUE $FALSE", "(NOT x = sep OR n > 0) IS TRUE AND (n > 0) IS FALSE"),
    ("$NUMBER $INTERVAL", "t + 2 * INTERVAL '1' DAY"),
    ("$FIELD", "ROW(x, l).`EXPR$1`"),
    ("$CASE $SWITCH", "CASE WHEN n > 0 THEN CASE x WHEN sep THEN l END END"),
];

#[test]
fn no_function_multiplies_its_arguments_without_bound() {
    let batch = records(&FIELDS, &[multiplying_row()]).batch;
    let types = streams_of(&FIELDS)["a"]
        .schema
        .columns
        .iter()
        .map(|each| engine_type(&each.data_type.kind))
        .collect::<Vec<_>>();
    let columns = batch.columns().iter().zip(&types).map(|(column, to)| arrow::compute::cast(column, to).unwrap());
    let chunk = Chunk::new(columns.collect(), 1, 0);
    let schema = DFSchema::try_from(schema_of(FIELDS.iter().map(|(name, _)| *name).zip(types))).unwrap();
    let mut argument_lists: Vec<Vec<Expr>> = vec![Vec::new()];
    for index in 0..1 + FIELDS.len() + FIELDS.len().pow(2) {
        // To be quick, a third argument is only a text or a number.
        for (name, _) in &FIELDS[..if argument_lists[index].len() < 2 { FIELDS.len() } else { 4 }] {
            argument_lists.push([argument_lists[index].clone(), vec![Column::new_unqualified(*name).into()]].concat());
        }
    }
    let has_example = |name: &str| EXAMPLES.iter().any(|(names, _)| names.split(' ').any(|each| each == name));
    let is_aggregate = |name: &str| aggregates::NAMES.split(' ').any(|each| each == name);
    for name in names().filter(|name| !has_example(name) && !is_aggregate(name)) {
        // The parser gives an operator its operands.
        let is_possible = |args: &&Vec<Expr>| match name {
            "$NEGATIVE" => args.len() == 1,
            "$BETWEEN" => args.len() == 3,
            _ => name.starts_with(char::is_alphabetic) || args.len() == 2,
        };
        let mut calls = 0;
        for args in argument_lists.iter().filter(is_possible) {
            let Ok(call) = bind(name, args.clone(), &schema) else { continue };
            let context = PhysicalPlanningContext::default();
            let formula =
                datafusion_physical_expr::create_physical_expr(&call, &schema, &ExecutionProps::new(), &context);
            let budget = Budget::for_step(usize::MAX, Stop::default());
            let (_, peak) = peak_of(|| budget.run(|| chunk.evaluate([&formula.unwrap()])));
            assert!(peak < 100, "{call} took {peak} MiB; make its result with what is in `limits`");
            calls += 1;
        }
        assert!(calls > 0, "{name} takes none of these columns; give it an example");
    }
    for (_, example) in EXAMPLES {
        value_of(example, multiplying_row()).unwrap();
    }
}

#[test]
fn no_aggregate_multiplies_its_arguments_without_bound() {
    let (wide, rows) = (format!("'{}'", "-".repeat(500_000)), vec![json!({ "comma": ",", "n": 1 }); 2000]);
    for name in aggregates::NAMES.split(' ') {
        let forms = [
            format!("comma, 5000, {wide}"),
            format!("comma, {wide}"),
            "comma".into(),
            "n, 0.5".into(),
            "n * 1E0".into(),
            String::new(),
        ];
        let queries = forms.into_iter().flat_map(|args| {
            ["OVER (ORDER BY t ROWS UNBOUNDED PRECEDING)", ""]
                .map(|over| format!("SELECT {name}({args}) {over} FROM a"))
        });
        let sql = queries.into_iter().find(|sql| Engine.plan(sql, &streams_of(&FIELDS), true).is_ok());
        if let Err(failure) = preview(&sql.unwrap_or_else(|| panic!("{name} takes none of these")), &rows) {
            assert!(failure.code == STEP_TOO_LARGE || failure.message.contains("the limit of"), "{name}: {failure}");
        }
    }
}

#[test]
fn a_value_past_a_limit_is_refused_with_the_function_and_the_limit() {
    let row = json!({ "x": "a,".repeat(300_000), "sep": "-".repeat(1_000_000), "comma": "" });
    let long_name = "f".repeat(60_000);
    let cases = [
        ("ARRAY_JOIN(SPLIT(x, ','), sep)".to_owned(), "in ARRAY_JOIN, a text would pass the limit of 16 MiB"),
        (format!("CONCAT_WS(sep, {})", many("comma", 5000)), "in CONCAT_WS, a text would pass the limit of 16 MiB"),
        (format!("CONCAT({})", many("sep", 5000)), "in CONCAT, the arguments pass the limit of 64 MiB"),
        (format!("ARRAY[{}]", many("sep", 5000)), "in ARRAY, the arguments pass the limit of 64 MiB"),
        ("REPLACE(x, ',', sep)".into(), "in REPLACE, a text would pass the limit of 4 MiB"),
        ("REGEXP_REPLACE(x, ',', sep)".into(), "in REGEXP_REPLACE, a text would pass the limit of 16 MiB"),
        ("REPEAT(sep, 2000000000)".into(), "in REPEAT, a text would pass the limit of 4 MiB"),
        ("LPAD(x, 2000000000, sep)".into(), "in LPAD, a text would pass the limit of 4 MiB"),
        ("SPLIT(REPEAT(sep, 4), comma)".into(), "in SPLIT, a value would pass the limit of 64 MiB"),
        ("x LIKE sep".into(), "in LIKE, a pattern passes the limit of 64 KiB"),
        ("DATE_FORMAT(NOW(), sep)".into(), "in DATE_FORMAT, a pattern passes the limit of 64 KiB"),
        ("REGEXP(x, '[a,]*a[a,]{2000}c')".into(), "in REGEXP, a text of 600000 bytes is too long for this pattern"),
        (format!("x LIKE '{}b'", "%a".repeat(2000)), "in LIKE, a text of 600000 bytes is too long for this pattern"),
        ("REGEXP(x, '(((a{99}){99}){99}){99}' || comma)".into(), "in REGEXP, a regular expression is too large"),
        ("REGEXP(LEFT(sep, 40), '^(-|--|-(?=-))*(-*)*\\1b')".into(), "a regular expression gave up"),
        ("REPEAT(sep, 4) || sep IS JSON".into(), "in IS_JSON, a document passes the limit of 4 MiB"),
        (
            format!("JSON_STRING(CAST(ARRAY[{}] AS ARRAY<ROW<{long_name} STRING>>))", many("ROW(comma)", 2000)),
            "in JSON_STRING, a text would pass the limit of 16 MiB",
        ),
        ("XPATHS('<a xmlns=\"' || sep || '\"/>', 'a', '/a')".into(), "in XPATHS, a namespace passes the limit"),
        ("XPATHS('<a' || REPEAT(' b=\"c\"', 501) || '/>', 'a', '/a')".into(), "in XPATHS, an element passes the limit"),
        (format!("XPATHS('<a>' || sep || '</a>', 'a', 'concat({})')", many("/a", 100)), "in XPATHS, a path's values"),
    ];
    for (expr, told) in cases {
        let failure = value_of(&expr, row.clone()).expect_err(&expr);
        assert!(failure.message.starts_with(told), "{expr:.100}: {failure}");
    }
    let doubling = preview(&chain("sep", "v || v", 40, ""), &[row]).unwrap_err();
    assert!(doubling.message.contains("a text would pass the limit of 16 MiB"), "{doubling}");
}

#[test]
fn large_values_within_the_limits_have_their_results() {
    let row = json!({ "x": format!("{}b", "a".repeat(1_000_000)), "sep": format!("{}a", "-".repeat(1_000_000)), "comma": "," });
    let cases = [
        ("LTRIM(x, sep)".to_owned(), json!("b")),
        ("CHAR_LENGTH(CONCAT(x, x, x, x, x))".into(), json!(5_000_005)),
        (format!("x LIKE '%{}%'", "the quick brown fox ".repeat(50)), json!(false)),
        ("ARRAY_JOIN(SPLIT('a,b', comma), '+')".into(), json!("a+b")),
        ("REPEAT('[', 100000) || REPEAT(']', 100000) || LEFT(x, 0) IS JSON".into(), json!(false)),
        ("CAST('0e2000000000' || LEFT(x, 0) AS DECIMAL(38, 38))".into(), json!(0)),
    ];
    for (expr, expected) in cases {
        assert_eq!(value_of(&expr, row.clone()).unwrap(), expected, "{expr:.100}");
    }
}

#[test]
fn xml_that_nests_too_deeply_is_null_however_its_tags_are_hidden() {
    let hidden = ["<a>", "<a><!--</-->", "<a><![CDATA[</]]>", "<a><?p </?>", "<a b='/>\"'>", "<a b=\"'\" c='\"/>'>"];
    for opening in hidden {
        let nested = |depth| json!({ "x": format!("{}{}", opening.repeat(depth), "</a>".repeat(depth)) });
        assert_eq!(value_of("XPATHS(x, 'n', 'count(//a)')['n']", nested(100)).unwrap(), "100", "{opening}");
        for depth in [101, 20_000] {
            assert_eq!(value_of("XPATHS(x, 'n', 'count(//a)')", nested(depth)).unwrap(), Value::Null, "{opening}");
        }
    }
}

#[test]
fn a_path_that_can_be_interrupted_finds_the_same() {
    let row = json!({ "x": "<r><a k='[//]'>1</a><b>2</b><a>3<c>4</c></a><b>5</b></r>" });
    let cases = [
        ("/r/a[2]/text()", "3"),
        ("//b[last()]", "5"),
        ("//a[@k=\"[//]\"]", "1"),
        ("//a[c[.=4]]//c", "4"),
        ("/r/a[1]/following-sibling::b[2]", "5"),
        ("/r/b[2]/preceding-sibling::*[1]", "34"),
        ("//c/following::text()", "5"),
        ("name(//c/ancestor::*[2])", "r"),
        ("count(/r/descendant-or-self::node())", "11"),
        ("//a//@k", "[//]"),
    ];
    for (path, found) in cases {
        assert_eq!(value_of(&format!("XPATHS(x, 'v', '{path}')['v']"), row.clone()).unwrap(), found, "{path}");
    }
}

#[test]
fn grok_names_its_parts_and_has_every_usual_pattern() {
    let found = value_of(
        "GROK(x, '%{IP:from} %{WORD:w} %{WORD:w} %{N:n=[0-9]+}-%{N:m}(?<rest>.*)')",
        json!({ "x": "10.0.0.1 a b 7-8!" }),
    );
    assert_eq!(found.unwrap(), json!({ "from": "10.0.0.1", "m": "8", "n": "7", "rest": "!", "w": "a", "w[1]": "b" }));
    assert_eq!(value_of("GROK(x, '%{INT:n}')", json!({ "x": "none" })).unwrap(), json!({}));
    let other_form = json!({ "x": "x ".repeat(300) });
    assert_eq!(value_of("GROK(x, '%{DATA:a} %{DATA:b} %{NUMBER:c}')", other_form).unwrap(), json!({}));
    for (name, _) in grok::patterns() {
        let pattern = format!("%{{{name}:all}}");
        if let Err(problem) = crate::functions::grok_pattern::GrokPattern::new(&pattern) {
            assert!(grok::Grok::default().compile(&pattern, true).is_err(), "{name}: {problem}");
        }
    }
}

#[test]
fn a_step_whose_rows_multiply_asks_for_a_smaller_one() {
    let mut rows = vec![json!({ "x": "x", "n": 1 }); 4000];
    rows.push(json!({ "x": "x", "sep": "-".repeat(2_000_000), "n": 1, "l": vec!["a"; 3000] }));
    let (wide, numbered) = (format!("'{}'", "-".repeat(500_000)), |form: &str| {
        (0..400).map(|number| form.replace('#', &number.to_string())).collect::<Vec<_>>().join(", ")
    });
    let queries = [
        "SELECT REPEAT(x, 4000000) FROM a".to_owned(),
        format!("SELECT {wide} FROM a"),
        format!("SELECT IF(n > 0, {wide}, x) FROM a"),
        format!("SELECT ARRAY[{wide}][n] FROM a"),
        format!("SELECT {} FROM a", numbered("sep AS c#")),
        format!("SELECT {} FROM a", numbered("COALESCE(sep, '#')")),
        format!("SELECT {} FROM a", numbered("MAX(sep) FILTER (WHERE n > -#)")),
        "SELECT sep, item FROM a CROSS JOIN UNNEST(l) AS u (item)".into(),
        "SELECT p.sep FROM a p JOIN a q ON p.n = q.n AND p.sep <> q.x WHERE p.sep IS NOT NULL".into(),
        "SELECT sep FROM TABLE(HOP(TABLE a, DESCRIPTOR(t), INTERVAL '1' SECOND, INTERVAL '200' SECOND))".into(),
        "SELECT n FROM TABLE(HOP(TABLE a, DESCRIPTOR(t), INTERVAL '0.001' SECOND, INTERVAL '10' SECOND))".into(),
        ["SELECT sep FROM a"; 100].join(" UNION ALL "),
    ];
    for sql in queries {
        assert_eq!(
            preview(&sql, &rows).err().map(|failure| failure.code).as_deref(),
            Some(STEP_TOO_LARGE),
            "{sql:.100}"
        );
    }
}

#[test]
fn sql_that_stands_for_a_vast_plan_is_refused() {
    let cases = [
        (format!("SELECT '{}' FROM a", "-".repeat(1 << 20)), "longer than 1 MiB"),
        (chain("n", "v + v", 60, "WHERE v > 0"), "too large once its parts are written out"),
        (chain("n", "ROW(v, v)", 60, ""), "more than 10,000 parts"),
        (chain("n", "ARRAY[v]", 70, ""), "nests more than 64 deep"),
        (chain("n", &format!("v{}", " + 1".repeat(200)), 4, "WHERE v > 0"), "nests more than 700 deep"),
        (
            nested(&format!("SELECT n{} AS n FROM (#)", " + 1".repeat(200)), "SELECT n FROM a", 4),
            "nests more than 700 deep",
        ),
        (format!("SELECT {} FROM a", nested("UPPER(IF(n > 0, #, ''))", "x", 30)), "inside one another"),
        (nested("SELECT UPPER(IF(RAND() < 2, x, '')) AS x FROM (#)", "SELECT x FROM a", 24), "inside one another"),
        (format!("SELECT CASE '{}' {} END FROM a", "-".repeat(900_000), "WHEN x THEN 1 ".repeat(4000)), "too large"),
        (
            format!(
                "SELECT {} FROM a WINDOW w AS (PARTITION BY `{}` ORDER BY t)",
                many("COUNT(n) OVER w", 2000),
                "-".repeat(900_000)
            ),
            "too large",
        ),
        (nested("SELECT 1 FROM a GROUP BY TUMBLE((#))", "SELECT 1 FROM a", 14), "too large"),
    ];
    for (sql, told) in cases {
        let cause =
            Engine.plan(&sql, &streams_of(&FIELDS), true).err().map(|problem| problem.cause).unwrap_or_default();
        assert!(cause.contains(told), "{sql:.100}: {cause}");
    }
}

#[test]
fn calls_of_constants_that_are_too_large_are_left_for_the_run() {
    let failure =
        value_of("ARRAY_JOIN(SPLIT(REPEAT('a,', 300000), ','), REPEAT('-', 1000000))", json!({})).unwrap_err();
    assert!(failure.message.starts_with("in ARRAY_JOIN, a text would pass"), "{failure}");
    let long = "CHAR_LENGTH(CONCAT(REPEAT('a', 4000000), REPEAT('b', 4000000), REPEAT('c', 4000000)))";
    assert_eq!(value_of(long, json!({})).unwrap(), 12_000_000);
}

/// The service's threads have a stack of this size.
#[test]
fn the_deepest_expressions_fit_the_stack() {
    let deepest = || {
        let row = [json!({ "x": "a", "n": 1 })];
        let merged = |v: String, first, count| nested(&format!("SELECT {v} AS v FROM (#)"), first, count);
        let sums = preview(&merged(format!("v{}", " + 1".repeat(230)), "SELECT n AS v FROM a", 3), &row).unwrap();
        let choices =
            preview(&merged(nested("IF(RAND() < 2, #, '')", "v", 40), "SELECT x AS v FROM a", 16), &row).unwrap();
        assert_eq!((&sums[0]["v"], &choices[0]["v"]), (&json!(691), &json!("a")));
    };
    std::thread::Builder::new().stack_size(8 << 20).spawn(deepest).unwrap().join().unwrap();
}

/// Each would take hours, or fail on the limit of one call, if it were not stopped.
#[test]
fn a_step_ends_when_it_is_told_to() {
    let flat = json!({ "x": format!("<a>{}</a>", "<b/>".repeat(20_000)), "sep": "-".repeat(900_000) });
    let small = vec![json!({ "n": 1, "x": "a" }); 8000];
    let cases = [
        ("SELECT XPATHS(x, 'v', 'count(//b[count(//b[count(//b) > 1]) > 1])') FROM a", vec![flat.clone()]),
        ("SELECT XPATHS(x, 'v', '/a/b/following::none') FROM a", vec![flat.clone()]),
        ("SELECT REGEXP(sep, '(?=(-*)$)(?<!-)\\1x|(?=-*$)(?!-)x') FROM a", vec![flat]),
        ("SELECT MD5(REPEAT(p.x, 100 + q.n)) FROM a p JOIN a q ON MD5(REPEAT(p.x, 100 + q.n)) = q.x", small),
    ];
    for (sql, rows) in cases {
        let stop = Stop::default();
        let (mut run, records) = (start(sql, stop.clone()), records(&FIELDS, &rows));
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(500));
            stop.request();
        });
        assert_eq!(
            run.step(Some((0, &records)), 0).err().map(|failure| failure.code).as_deref(),
            Some(STOPPED),
            "{sql}"
        );
        assert!(run.finish(100).unwrap().is_empty());
    }
}
