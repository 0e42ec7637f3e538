use proptest::prelude::*;
use serde_json::{Value, json};
use stepwell_config::source::Severity::{Error, Warning};
use stepwell_config::source::{Node, Problems};
use stepwell_config::{Connector, FileFilter, RolePrefixes, read_documents};

use crate::{assert_only, catalog, problems_of, read, seeded, with, with_step};

const TRIGGER: &str = "/triggers/0";
const STEP: &str = "/triggers/0/steps/0";

fn sound() -> Value {
    let security = json!({ "type": "ApiKey", "secretArn": "stepwell:key" });
    let mut document = with_step(json!({ "securityConfig": security, "successConditions": {} }));
    document["failurePolicy"] = json!({});
    document
}

fn adding(holder: &str, key: &str, value: Value) -> Value {
    with(sound(), &format!("{holder}/{key}"), value)
}

#[test]
fn an_unknown_key_in_any_filter_is_an_error() {
    assert_eq!(problems_of(&sound()), []);
    let attribute = json!({ "asset": { "status": "approved" } });
    assert_only(&adding(TRIGGER, "filter", attribute.clone()), Error, r#""metadataAttributes": { "status""#);
    assert_only(&adding(TRIGGER, "filter", json!({ "colour": "red" })), Error, "use one of");
    let slip = json!({ "file": { "metadataAttribute": { "a": 1 } } });
    assert_only(&adding(TRIGGER, "filter", slip), Error, "did you mean `metadataAttributes`?");
    assert_only(&adding(TRIGGER, "filter", json!({ "record": { "depth": {} } })), Error, "is empty");
    assert_only(&adding(TRIGGER, "applyTo", json!({ "resource": "file", "filter": attribute })), Error, "`status`");
    let filter = json!({ "extension": ".png" });
    for output in [
        json!({ "derivedFiles": [{ "filter": filter }] }),
        json!({ "files": [{ "filter": filter }] }),
        json!({ "metadataAttributes": { "filter": filter } }),
        json!({ "assets": [{ "assetTemplateIds": ["a"], "filter": filter }] }),
    ] {
        assert_only(&adding(STEP, "output", output), Error, "did you mean `fileExtensionFilter`?");
    }
    assert_only(&adding(STEP, "successConditions", json!({ "status": 200 })), Error, "`status`");
}

#[test]
fn a_filter_in_an_answer_is_held_to_the_same() {
    for (filter, is_sound) in [
        (json!({ "fileExtensionFilter": ".png" }), true),
        (Value::Null, true),
        (json!({ "extension": ".png" }), false),
        (json!(".png"), false),
    ] {
        let mut problems = Problems::default();
        FileFilter::read_alone(&Node::made(&filter, &(0..0)), &mut problems);
        assert_eq!(problems.has_errors(), !is_sound, "{filter}");
    }
}

#[test]
fn conditions_on_the_asset_hold_in_a_fan_outs_filter_too() {
    let filter = json!({ "asset": { "metadataAttributes": { "status": "approved" } } });
    let document = adding(TRIGGER, "applyTo", json!({ "resource": "file", "filter": filter }));
    let connector = read(document.to_string().as_bytes()).0.unwrap();
    let matches = |status| {
        let record = json!({ "asset": { "metadataAttributes": { "status": status } } });
        connector.triggers[0].filter.matches(&record, &|_| None)
    };
    assert_eq!((matches("approved"), matches("draft")), (true, false));
}

#[test]
fn a_near_miss_of_a_guard_is_an_error_that_names_it() {
    for (holder, meant, slips) in [
        (STEP, "securityConfig", "securityconfig security_config Security-Config securityConfigs security auth"),
        (TRIGGER, "filter", "Filter filters fitler filtr fileFilter when"),
        (TRIGGER, "dependsOn", "depends_on dependOn dependencies"),
        (TRIGGER, "applyTo", "applyto"),
        ("", "enabled", "Enabled enable enbled disabled"),
        ("", "failurePolicy", "failurePolicies failurPolcy"),
        ("/failurePolicy", "maxFailures", "maxFailure max_failures"),
        (STEP, "successConditions", "successCondition sucessConditions"),
        (STEP, "allowedOrigins", "allowedOrigin allowed_origins allowOrigins"),
        (STEP, "payload", "paylaod"),
        ("/triggers/0/steps/0/securityConfig", "headerName", "headername header-name"),
        ("/triggers/0/steps/0/securityConfig", "externalId", "externalID"),
    ] {
        for slip in slips.split(' ') {
            assert_only(&adding(holder, slip, json!(false)), Error, &format!("did you mean `{meant}`?"));
        }
    }
}

#[test]
fn a_guard_in_the_wrong_place_is_an_error_that_says_where_it_goes() {
    assert_only(&adding(STEP, "filter", json!({})), Error, "on a trigger");
    assert_only(&adding("", "dependsOn", json!(["first"])), Error, "on a trigger");
    assert_only(&adding(TRIGGER, "enabled", json!(false)), Error, "top of the connector");
    assert_only(&adding(TRIGGER, "pathRegex", json!("a")), Error, "inside a `filter`");
    assert_only(&adding(STEP, "secretArn", json!("a")), Error, "inside `securityConfig`");
    assert_only(&json!({ "securityConfig": {}, "connectorConfig": sound() }), Error, "`securityConfig` belongs");
}

#[test]
fn a_guard_that_stands_twice_is_an_error_if_its_first_value_is_lost() {
    let severities = |holder: &str, members: &str| -> Vec<_> {
        let text = adding(holder, "PLACE", json!(0)).to_string().replace(r#""PLACE":0"#, members);
        read(text.as_bytes()).1.iter().map(|problem| problem.severity).collect()
    };
    for (holder, members, severity) in [
        (TRIGGER, r#""filter": {"pathRegex": "a"}, "filter": {"fileNameRegex": "b"}"#, Error),
        (TRIGGER, r#""filter": {"pathRegex": "a"}, "filter": {}, "filter": {}"#, Error),
        (TRIGGER, r#""filter": {"asset": {"metadataAttributes": {"a": {"$ne": 1, "$ne": 2}}}}"#, Error),
        (TRIGGER, r#""filter": {"asset": {"metadataAttributes": {"a": {"$gt": 1}, "a": {"$lt": 9}}}}"#, Error),
        ("", r#""enabled": false, "enabled": true"#, Error),
        (TRIGGER, r#""filter": {"pathRegex": "a"}, "filter": {"pathRegex": "a"}"#, Warning),
        (STEP, r#""retryCount": 1, "retryCount": 2"#, Warning),
        (STEP, r#""body": {"filter": 1, "filter": 2}"#, Warning),
    ] {
        assert_eq!(severities(holder, members), [severity], "{members}");
    }
}

#[test]
fn other_unknown_keys_stay_warnings() {
    for key in ["schemaVersion", "retryCuont", "fieldMapings", "folder", "replyTo", "loggingEnabled", "directory"] {
        for holder in ["", TRIGGER, STEP, "/triggers/0/steps/0/securityConfig"] {
            assert_only(&adding(holder, key, json!(1)), Warning, "is ignored");
        }
    }
    assert_only(&adding(TRIGGER, "enabled", json!(true)), Warning, "is ignored");
    let named_like_guards = json!({ "filters": { "securityconfig": 1 } });
    assert_eq!(problems_of(&adding(STEP, "body", named_like_guards)), []);
}

#[test]
fn a_secret_that_nothing_would_send_is_told_of() {
    let security = |written: Value| adding(STEP, "securityConfig", written);
    assert_only(&security(json!({ "secretArn": "a", "headerName": "X-Key" })), Error, "without `type`");
    assert_only(&security(json!({ "secretArn": "a" })), Warning, "nothing sends this secret");
    let placed = with(security(json!({ "secretArn": "a" })), &format!("{STEP}/header"), json!("${secret.key}"));
    assert_eq!(problems_of(&placed), []);
}

#[test]
fn a_connector_that_can_do_nothing_is_an_error() {
    for document in [json!({}), json!({ "triggers": [] }), json!({ "resources": { "asset": {} } })] {
        assert_only(&document, Error, "no triggers");
    }
    for (spec, is_refused) in [(json!({ "triggers": [] }), false), (json!({}), true)] {
        let mut problems = Problems::default();
        let document =
            json!({ "kind": "connector", "metadata": { "name": "later" }, "spec_version": "v1", "spec": spec });
        read_documents(
            &[Node::from_value(&document, &mut problems)],
            &catalog(),
            &RolePrefixes::default(),
            &mut problems,
        );
        assert_eq!((problems.hazards().count(), problems.has_errors()), (1, is_refused));
    }
}

#[test]
fn a_hazard_refuses_a_new_connector_and_is_no_flaw_in_a_stored_one() {
    let mut problems = Problems::default();
    let node = Node::from_value(&adding(TRIGGER, "filtr", json!({})), &mut problems);
    assert!(Connector::read(&node, &catalog(), &RolePrefixes::default(), &mut problems).is_none());
    assert_eq!((problems.first_flaw(), problems.hazards().count()), (None, 1));
}

#[test]
fn resources_of_other_kinds_have_guards_too() {
    for (kind, spec, is_refused) in [
        ("project", json!({ "permittedTemplateIDs": ["scans"] }), true),
        ("project", json!({ "permittedTemplates": ["scans"] }), true),
        ("plugin", json!({ "limits": { "memoryMB": 1 } }), true),
        ("pipeline", json!({ "sql": "x", "execution": { "activ": false } }), true),
        ("project", json!({ "owner": "me" }), false),
    ] {
        let mut problems = Problems::default();
        let document = json!({ "kind": kind, "metadata": { "name": "a" }, "spec_version": "v1", "spec": spec });
        let document = with(document, "/spec_version", json!(if kind == "pipeline" { "v2" } else { "v1" }));
        let node = Node::from_value(&document, &mut problems);
        read_documents(&[node], &catalog(), &RolePrefixes::default(), &mut problems);
        assert_eq!((problems.iter().count(), problems.has_errors()), (1, is_refused), "{document}");
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_one_typo_in_a_guard_is_an_error(
        guard in prop::sample::select(vec!["securityConfig", "filter", "dependsOn", "successConditions", "allowedOrigins"]),
        at: prop::sample::Index,
        edit in 0..4,
    ) {
        let (mut letters, at) = (guard.chars().collect::<Vec<_>>(), at.index(guard.len() - 1));
        match edit {
            0 => drop(letters.remove(at)),
            1 => letters.insert(at, 'x'),
            2 => letters[at] = 'x',
            _ => letters.swap(at, at + 1),
        }
        let slip = String::from_iter(letters);
        prop_assume!(slip != guard);
        assert_only(&adding(TRIGGER, &slip, json!({})), Error, guard);
    }
}
