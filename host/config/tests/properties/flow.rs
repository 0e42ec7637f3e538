use proptest::prelude::*;
use serde_json::{Value, json};
use stepwell_config::Scope;

use crate::{read, seeded, with_step};

/// A condition on the attributes `a` to `c`, and whether it holds when those are 0 to 2.
fn conditions() -> impl Strategy<Value = (Value, bool)> {
    let comparison = (0..3usize, 0..3usize, 0..4usize).prop_map(|(own, other, form)| {
        let [own_name, other_name] = [own, other].map(|index| format!("asset.{}", ["a", "b", "c"][index]));
        match form {
            0 => (json!({ own_name: other }), own == other),
            1 => (json!({ own_name: { "$gt": other } }), own > other),
            2 => (json!({ own_name: { "$lte": format!("${{{other_name}:number}}") } }), own <= other),
            _ => (json!({ own_name: format!("${{{other_name}}}") }), own == other),
        }
    });
    comparison.prop_recursive(4, 24, 3, |inner| {
        let list = || prop::collection::vec(inner.clone(), 1..4).prop_map(|all| all.into_iter().unzip());
        prop_oneof![
            list().prop_map(|(all, holds): (Vec<Value>, Vec<bool>)| (json!({ "$and": all }), !holds.contains(&false))),
            list().prop_map(|(all, holds): (Vec<Value>, Vec<bool>)| (json!({ "$or": all }), holds.contains(&true))),
            inner.clone().prop_map(|(one, holds)| (json!({ "$not": one }), !holds)),
        ]
    })
}

fn any_flow() -> impl Strategy<Value = Value> {
    let word = r"when|steps|forEach|items|collect|as|\$and|\$or|\$not|\$eq|\$in|\$regex|\$temp\.a|item|\$\{item\}|\$\{";
    let leaf = prop_oneof![word.prop_map(Value::from), (-1..70).prop_map(Value::from), Just(Value::Null)];
    leaf.prop_recursive(6, 40, 3, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((word, inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_condition_holds_as_its_parts_say((when, holds) in conditions()) {
        let connector = read(with_step(json!({ "when": when })).to_string().as_bytes()).0.unwrap();
        let record = json!({ "asset": { "metadataAttributes": { "a": "0", "b": "1", "c": "2" } } });
        let when = connector.triggers[0].groups[0].when.as_ref().unwrap();
        prop_assert_eq!(when.holds(Scope::new(&record, &Value::Null)).unwrap(), holds);
    }

    #[test]
    fn any_nesting_of_the_keys_gives_a_connector_or_an_error(step in any_flow()) {
        let (connector, problems, _) = read(with_step(step).to_string().as_bytes());
        prop_assert_eq!(connector.is_none(), problems.has_errors());
    }

    #[test]
    fn a_schedule_is_refused_or_its_times_go_forward(
        cron in r"((\*|[0-9]|[1-3][0-9]|L|MON)([-,/#][0-9]{1,2})? ){4,6}",
        zone in "UTC|Europe/Berlin|Australia/Lord_Howe|America/Santiago",
        start in 1_790_000_000_000..1_830_000_000_000i64,
    ) {
        let trigger = json!({ "schedule": { "cron": cron, "timeZone": zone }, "steps": [{ "stepType": "probe" }] });
        let (connector, problems, _) = read(json!({ "triggers": [trigger] }).to_string().as_bytes());
        prop_assert_eq!(connector.is_none(), problems.has_errors());
        if let Some(schedule) = connector.as_ref().and_then(|connector| connector.triggers[0].schedule.as_ref()) {
            let times: Vec<_> = std::iter::successors(Some(start), |last| schedule.next(*last, *last)).take(4).collect();
            prop_assert!(times.len() == 4 && times.is_sorted_by(|earlier, later| earlier < later), "{times:?}");
        }
    }
}
