use serde_json::json;
use stepwell_config::source::{Node, Problems, Severity, parse_json};

#[test]
fn a_report_is_small_whatever_it_quotes() {
    for unit in ["k", "é", "a b", "\u{200b}"] {
        let huge = unit.repeat(50_000);
        let text = format!("{{\"{huge}\": 1, \"next\": 2}}");
        let mut problems = Problems::default();
        for member in parse_json(&text, &mut problems).unwrap().members() {
            problems.error(member.key_span.clone(), format!("`{huge}` is wrong"), format!("rename `{huge}` now"));
        }
        let rendered = problems.render("c.json", &text, false);
        let column = huge.chars().count() + 9;
        assert!(rendered.len() < 6000 && rendered.contains(&format!("--> c.json:1:{column}")), "{rendered:.6000}");
        let located = problems.located("c.json", &text);
        assert_eq!([located[0].column, located[1].column], [2, column]);
        assert!(located[0].message.ends_with("` is wrong") && located[0].help.ends_with("` now"));
    }
}

#[test]
fn a_pointer_through_a_huge_key_is_short_and_still_finds_its_place() {
    let mut problems = Problems::default();
    let root = Node::from_value(&json!({ "k".repeat(50_000): { "inner": 1 } }), &mut problems);
    let span = root.members()[0].value.members()[0].key_span.clone();
    problems.error(span.clone(), "wrong", "mend it");
    let finding = &root.findings(&problems)[0];
    assert!(finding.pointer.len() < 320);
    assert_eq!(root.span_at(&finding.pointer, finding.is_key), (span, true));
}

#[test]
fn all_problems_are_counted_and_the_first_are_shown() {
    let mut problems = Problems::default();
    for start in (0..500).rev().chain(0..500) {
        problems.warning(start..start, "odd", "mend it");
        problems.hazard(Severity::Error, start..start, "unsafe", "mend it");
    }
    problems.error(900..900, "wrong", "mend it");
    assert_eq!((problems.count(Severity::Error), problems.count(Severity::Warning)), (501, 500));
    assert_eq!(problems.first_flaw().unwrap().message, "wrong");
    let located = problems.located("c.json", &" ".repeat(1000));
    assert_eq!((located.len(), located[199].column), (200, 100));
    assert_eq!(located[199].help, "mend it (801 more problems are not shown)");

    problems.deny_warnings();
    assert_eq!((problems.count(Severity::Error), problems.count(Severity::Warning)), (1001, 0));
    assert!(problems.iter().all(|problem| problem.severity == Severity::Error));
}
