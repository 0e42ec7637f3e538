//! Which changes to a query give its state another meaning.

use stepwell_streams::query::{Outline, SqlEngine};

use super::streams_of;
use crate::Engine;

const FIELDS: [(&str, &str); 8] = [
    ("k", "STRING"),
    ("s", "STRING"),
    ("n", "INT"),
    ("o", "INT"),
    ("t", "TIMESTAMP(3)"),
    ("u", "TIMESTAMP(3)"),
    ("l", "ARRAY<INT>"),
    ("r", "ARRAY<INT>"),
];

const GROUPS: &str = "SELECT k, SUM(n) AS total FROM a WHERE o > 0 AND o < 9 GROUP BY k";
const VIEW: &str = "WITH v AS (SELECT UPPER(k) AS g, n + 1 AS x FROM a) SELECT g, SUM(x) FROM v GROUP BY g";
const TUMBLE: &str = "SELECT window_end, SUM(n) FROM TABLE(TUMBLE(TABLE a, DESCRIPTOR(t), INTERVAL '1' MINUTE)) GROUP BY window_start, window_end";
const HOP: &str = "SELECT SUM(n) FROM TABLE(HOP(TABLE a, DESCRIPTOR(t), INTERVAL '1' MINUTE, INTERVAL '6' MINUTE)) GROUP BY window_start, window_end";
const OLD_STYLE: &str = "SELECT SUM(n) FROM a GROUP BY TUMBLE(t, INTERVAL '1' MINUTE)";
const SESSION: &str = "SELECT SUM(n) FROM TABLE(SESSION(TABLE a PARTITION BY k, DESCRIPTOR(t), INTERVAL '1' MINUTE)) GROUP BY window_start, window_end";
const JOIN: &str = "SELECT p.n, q.o FROM a p JOIN b q ON p.k = q.k AND p.n < q.o";
const INTERVAL: &str = "SELECT p.n FROM a p JOIN b q ON p.k = q.k AND p.t BETWEEN q.t AND q.t + INTERVAL '1' MINUTE";
const SELF_JOIN: &str = "SELECT SUM(p.n) FROM a p JOIN a q ON p.n < q.n";
const TOP: &str = "SELECT k, s, n, o FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY k ORDER BY n DESC) AS place FROM a) WHERE place <= 3";
const OVER: &str = "SELECT k, s, n, o, SUM(n) OVER (PARTITION BY k ORDER BY t ROWS 5 PRECEDING) FROM a";
const UNNEST: &str = "SELECT SUM(x) FROM a CROSS JOIN UNNEST(l) AS items (x)";
const UNION: &str = "SELECT SUM(n) FROM (SELECT n FROM a UNION ALL SELECT o FROM b)";
const TWICE: &str = "SELECT MAX(total) FROM (SELECT k, SUM(n) + 1 AS total FROM a GROUP BY k)";

fn outline(sql: &str) -> Outline {
    let mut streams = streams_of(&FIELDS);
    streams.insert("b".into(), streams["a"].clone());
    Engine.plan(sql, &streams, true).unwrap_or_else(|problem| panic!("{sql}: {}", problem.cause)).outline().clone()
}

fn outlines(sql: &str, old: &str, new: &str) -> (Outline, Outline) {
    assert!(sql.contains(old), "{sql} has no {old}");
    (outline(sql), outline(&sql.replace(old, new)))
}

#[test]
fn a_change_of_meaning_is_named() {
    let cases = [
        (TUMBLE, "'1'", "'5'", "windows `TUMBLE(t, 1 min)`, and this one has `TUMBLE(t, 5 min)`"),
        (TUMBLE, "MINUTE", "MINUTE, INTERVAL '10' SECOND", "this one has `TUMBLE(t, 1 min, 10 s)`"),
        (HOP, "'1'", "'2'", "windows `HOP(t, 1 min, 6 min)`"),
        (HOP, "'6'", "'8'", "this one has `HOP(t, 1 min, 8 min)`"),
        (HOP, "HOP", "CUMULATE", "this one has `CUMULATE(t, 1 min, 6 min)`"),
        (OLD_STYLE, "MINUTE", "HOUR", "this one has `TUMBLE(t, 1 h)`"),
        (SESSION, "'1'", "'2'", "this one has `SESSION(t, k, 2 min)`"),
        (SESSION, "BY k", "BY s", "this one has `SESSION(t, s, 1 min)`"),
        (SESSION, "SUM(n)", "SUM(o)", "stored columns"),
        (GROUPS, "k", "s", "keys `k`, and this one has `s`"),
        (GROUPS, "SUM(n)", "SUM(o)", "aggregates `SUM(n)`, and this one has `SUM(o)`"),
        (GROUPS, "SUM(n)", "SUM(n * 10)", "this one has `SUM(n * 10)`"),
        (GROUPS, "SUM(n)", "SUM(n) FILTER (WHERE s = 'x')", "this one has `SUM(n) FILTER (WHERE s = 'x')`"),
        (GROUPS, "SUM(n)", "SUM(DISTINCT n)", "DISTINCT"),
        (GROUPS, "FROM a", "FROM b", "input `a`, and this one has `b`"),
        (GROUPS, "> 0", "> 1", "filter"),
        (GROUPS, "WHERE o > 0 AND o < 9", "", "and this one has none"),
        (GROUPS, "GROUP BY k", "GROUP BY k HAVING k <> 'x'", "filter"),
        (VIEW, "UPPER", "LOWER", "keys `UPPER(k)`, and this one has `LOWER(k)`"),
        (VIEW, "+ 1", "+ 2", "aggregates `SUM(n + 1)`"),
        ("SELECT SUM(n), SUM(o) FROM a", "SUM(n), SUM(o)", "SUM(o), SUM(n)", "aggregates"),
        ("SELECT k, s, COUNT(*) FROM a GROUP BY k, s", "BY k, s", "BY s, k", "keys"),
        ("SELECT DISTINCT k FROM a", " k ", " s ", "keys"),
        ("SELECT COUNT(*) FROM a WHERE ARRAY[k] = ARRAY['a, b']", "'a, b'", "'a', 'b'", "differs in the filter"),
        (JOIN, "= q.k", "= q.s", "join keys `left.k = right.k`, and this one has `left.k = right.s`"),
        (JOIN, "<", ">", "join condition `left.n < right.o`"),
        (JOIN, "JOIN", "LEFT JOIN", "kind of join `INNER`, and this one has `LEFT`"),
        (JOIN, "p.k = q.k", "p.k IS NOT DISTINCT FROM q.k", "join keys"),
        (JOIN, "a p JOIN b", "b p JOIN a", "input"),
        (INTERVAL, "'1'", "'2'", "join condition"),
        (INTERVAL, "p.n", "p.o", "stored columns"),
        (SELF_JOIN, "SUM(p.n)", "SUM(q.n)", "aggregates `SUM(left.n)`"),
        (TOP, "BY n", "BY o", "ORDER BY `n DESC`, and this one has `o DESC`"),
        (TOP, "DESC", "ASC", "ORDER BY"),
        (TOP, "BY k", "BY s", "PARTITION BY"),
        (TOP, "<= 3", "<= 4", "last rank `3`"),
        (OVER, "ROWS 5", "ROWS 6", "frame `ROWS 5 PRECEDING`"),
        (OVER, "BY k", "BY s", "PARTITION BY"),
        (OVER, "SUM(n)", "SUM(o)", "functions"),
        (UNNEST, "(l)", "(r)", "UNNEST"),
        (UNION, "SELECT o", "SELECT n", "aggregates"),
        (TWICE, "+ 1", "+ 2", "aggregates `MAX(SUM(n) + 1)`"),
    ];
    for (sql, old, new, told) in cases {
        let (before, after) = outlines(sql, old, new);
        let change = after.changed_premise(&before).unwrap_or_default();
        assert!(change.contains(told), "{old} to {new} in {sql}: {change}");
    }
}

#[test]
fn a_harmless_change_keeps_the_state() {
    let cases = [
        (GROUPS, "AS total", "AS amount"),
        (GROUPS, "SELECT k, SUM(n) AS total", "select -- by key\n  sum( `n` ), k"),
        (GROUPS, "SELECT k, SUM(n)", "SELECT UPPER(k), SUM(n) * 10"),
        (GROUPS, "GROUP BY k", "GROUP BY k HAVING SUM(n) > 5"),
        (GROUPS, "o > 0 AND o < 9", "9 > o AND (0 < o)"),
        (GROUPS, "FROM a", "FROM (SELECT o, n, k, s FROM a) AS renamed"),
        (VIEW, "n + 1", "1 + n"),
        (VIEW, VIEW, "SELECT SUM(n + 1) FROM a GROUP BY UPPER(k)"),
        ("SELECT SUM(CAST(s AS INT)) FROM a", "CAST", "TRY_CAST"),
        (TUMBLE, "'1' MINUTE", "'60' SECOND"),
        (TUMBLE, "SELECT window_end", "SELECT window_start"),
        (JOIN, "p.k = q.k AND p.n < q.o", "q.o > p.n AND q.k = p.k"),
        (JOIN, "SELECT p.n, q.o", "SELECT q.o - p.n"),
        (JOIN, JOIN, "SELECT x.n, y.o FROM a x, b y WHERE x.k = y.k AND x.n < y.o"),
        (TOP, "place", "rn"),
        (TOP, "<= 3", "< 4"),
        (TOP, "SELECT k, s", "SELECT s, LOWER(k)"),
        (OVER, "PRECEDING)", "PRECEDING) + 1"),
        (UNION, "SELECT n FROM a UNION ALL SELECT o FROM b", "SELECT o AS n FROM b UNION ALL SELECT n FROM a"),
        (TWICE, "MAX(total)", "MAX(total) + 2"),
    ];
    for (sql, old, new) in cases {
        let (before, after) = outlines(sql, old, new);
        assert_eq!(after.changed_premise(&before), None, "{old} to {new} in {sql}");
        // A preview also holds its result, which a stream would.
        let of_operators = |outline: &Outline| outline.shape.split("output(").next().map(str::to_owned);
        assert_eq!(of_operators(&after), of_operators(&before), "{old} to {new} in {sql}");
    }
}
