//! Patterns with `*`, as cases write them.

/// Whether the text fits a pattern in which `*` stands for any text.
pub(crate) fn is_like(pattern: &str, text: &str) -> bool {
    let mut pieces = pattern.split('*');
    let Some(rest) = text.strip_prefix(pieces.next().unwrap_or_default()) else { return false };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)).is_some_and(|rest| rest.ends_with(last))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::is_like;

    fn is_like_slowly(pattern: &[u8], text: &[u8]) -> bool {
        match pattern.split_first() {
            None => text.is_empty(),
            Some((b'*', rest)) => (0..=text.len()).any(|skipped| is_like_slowly(rest, &text[skipped..])),
            Some((first, rest)) => text.first() == Some(first) && is_like_slowly(rest, &text[1..]),
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_pattern_matches_as_its_definition_says(pattern in "[ab*]{0,6}", text in "[ab]{0,6}") {
            prop_assert_eq!(is_like(&pattern, &text), is_like_slowly(pattern.as_bytes(), text.as_bytes()));
        }
    }
}
