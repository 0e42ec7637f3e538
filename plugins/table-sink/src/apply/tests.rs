use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::*;
use crate::record::Shape;

const INVALID: u32 = 0;

/// Each id's code, which is unique and is checked row by row.
#[derive(Default)]
struct Model {
    rows: BTreeMap<u32, u32>,
    attempts: usize,
}

impl Model {
    fn attempt(&mut self, changes: &Changes) -> Option<Fault> {
        self.attempts += 1;
        let number = |row: &Row, index: usize| row.cells[index].json().parse::<u32>().unwrap();
        let mut rows = self.rows.clone();
        let [step] = changes.steps.as_slice() else { unreachable!() };
        for row in step.deleted.iter().chain(step.written.iter().filter(|_| changes.vacates)) {
            rows.remove(&number(row, 0));
        }
        for (id, code) in step.written.iter().map(|row| (number(row, 0), number(row, 1))) {
            if code == INVALID {
                return Some(Fault::Invalid);
            } else if rows.iter().any(|(other, held)| *other != id && *held == code) {
                return Some(Fault::Duplicate);
            }
            rows.insert(id, code);
        }
        self.rows = rows;
        None
    }

    /// Each step is an old id, and the new id and code. Gives the offsets of those that are refused.
    fn apply(&mut self, steps: &[(u32, Option<(u32, u32)>)], can_vacate: bool, finds_all: bool) -> Vec<u64> {
        let text = |(old, new): &(u32, Option<(u32, u32)>)| {
            let after = new.map(|(id, code)| json!({ "a": id, "b": code }));
            json!({ "op": if new.is_some() { "u" } else { "d" }, "before": { "a": old, "b": null }, "after": after })
                .to_string()
        };
        let texts: Vec<_> = steps.iter().map(text).collect();
        let shape = Shape { fields: 2, key: vec![0], is_change_stream: true };
        let records: Vec<_> = texts.iter().zip(0..).map(|(text, offset)| shape.read(offset, text).unwrap()).collect();
        let mut attempt = |changes: &Changes| {
            Ok(self.attempt(changes).map(|fault| Refusal { fault, column: None, cause: String::new() }))
        };
        let rules = Rules { has_key: true, can_vacate, keeps_deletes_in_place: false, finds_all };
        let refused = apply(&Vec::from_iter(&records), &rules, &mut attempt).unwrap().refused;
        refused.iter().map(|(record, _)| record.offset).collect()
    }
}

fn set(id: u32, code: u32) -> (u32, Option<(u32, u32)>) {
    (id, Some((id, code)))
}

fn holding(rows: &[(u32, u32)]) -> Model {
    Model { rows: rows.iter().copied().collect(), attempts: 0 }
}

#[test]
fn a_batch_takes_one_attempt_and_a_refused_row_two_for_each_halving() {
    let (mut model, mut steps) = (Model::default(), Vec::from_iter((1..=256).map(|id| set(id, id))));
    assert_eq!((model.apply(&steps, false, true), model.attempts), (vec![], 1));
    steps[100] = set(101, INVALID);
    assert_eq!((model.apply(&steps, false, true), model.attempts), (vec![100], 1 + 17));
}

#[test]
fn a_row_keeps_its_last_value_that_the_table_takes() {
    let mut model = Model::default();
    assert_eq!(model.apply(&[set(1, 5), set(1, INVALID), set(2, 6), (2, Some((3, 5)))], true, true), [1, 3]);
    assert_eq!(model.rows, holding(&[(1, 5), (2, 6)]).rows);
}

#[test]
fn a_direct_swap_needs_its_values_freed_even_beside_a_refused_row() {
    let steps = [set(1, 6), set(3, INVALID), set(2, 5)];
    let mut model = holding(&[(1, 5), (2, 6)]);
    assert_eq!(model.apply(&steps, false, true), [0, 1, 2]);
    assert_eq!(model.apply(&steps, true, true), [1]);
    assert_eq!(model.rows, holding(&[(1, 6), (2, 5)]).rows);
}

#[test]
fn after_many_refusals_the_rest_is_left_untouched() {
    let invalid = vec![set(9, INVALID); MOST_REFUSED];
    let steps = [&[set(1, 6), set(2, 5)], invalid.as_slice(), &[set(1, 7), set(3, INVALID)]].concat();
    let mut model = holding(&[(1, 5), (2, 6)]);
    assert_eq!(model.apply(&steps, true, true).len(), MOST_REFUSED);
    assert_eq!(model.rows, holding(&[(1, 6), (2, 5)]).rows);
}

#[test]
fn the_search_may_end_at_the_first_refusal() {
    assert_eq!(Model::default().apply(&[set(1, 1), set(2, INVALID), set(3, INVALID)], true, false), [1]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_table_ends_as_if_each_record_that_is_not_refused_was_applied_in_turn(
        steps in prop::collection::vec((0..5u32, prop::option::weighted(0.8, (0..5u32, 0..6u32))), 0..24),
        can_vacate: bool,
    ) {
        let mut model = Model::default();
        let refused = model.apply(&steps, can_vacate, true);
        let mut expected = BTreeMap::new();
        for ((old, new), _) in steps.iter().zip(0..).filter(|(_, offset)| !refused.contains(offset)) {
            expected.remove(old);
            expected.extend(*new);
        }
        prop_assert_eq!(model.rows, expected);
    }

    #[test]
    fn nothing_is_refused_that_a_source_with_the_same_keys_has_taken(
        steps in prop::collection::vec((0..5u32, prop::option::weighted(0.8, (0..5u32, 1..6u32))), 0..40),
    ) {
        let (mut source, mut target) = (Model::default(), Model::default());
        let taken: Vec<_> = steps.into_iter().filter(|step| source.apply(&[*step], false, true).is_empty()).collect();
        prop_assert_eq!(target.apply(&taken, false, true), [0; 0]);
        prop_assert_eq!(target.rows, source.rows);
    }
}
