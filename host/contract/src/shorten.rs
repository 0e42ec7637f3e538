//! Keeps messages short, however large the input that they quote.
//!
//! Hide secrets first: one that has been cut in two can no longer be found.

use std::borrow::Cow;

/// The longest error, warning or other message that is shown or stored.
pub const MAX_MESSAGE_BYTES: usize = 4096;
/// The most of one name or value that a message quotes.
const MAX_EXCERPT_BYTES: usize = 200;
/// For the text between two quotation marks, which may be the message's own words.
const MAX_PHRASE_BYTES: usize = 600;
const GAP: &str = "[…]";

/// A name or a value, short enough to be quoted in a message.
pub fn excerpt(input: &str) -> Cow<'_, str> {
    shorten_to(input, MAX_EXCERPT_BYTES)
}

/// The start and the end of `text`, in at most `most` bytes with the mark between them.
pub fn shorten_to(text: &str, most: usize) -> Cow<'_, str> {
    if text.len() <= most {
        return text.into();
    }
    let half = most.saturating_sub(GAP.len()) / 2;
    let (start, end) = (text.floor_char_boundary(half), text.ceil_char_boundary(text.len() - half));
    format!("{}{GAP}{}", &text[..start], &text[end..]).into()
}

/// A whole message, in at most [`MAX_MESSAGE_BYTES`].
///
/// The cause and the fix may stand before, between or after the inputs. So overlong words are cut first, then overlong
/// quotations, and only then the middle of the whole.
pub fn shorten(message: &str) -> Cow<'_, str> {
    if message.len() <= MAX_MESSAGE_BYTES {
        return message.into();
    }
    let mut message = shorten_parts(message, &[' ', '\n'], MAX_EXCERPT_BYTES);
    if message.len() > MAX_MESSAGE_BYTES {
        message = shorten_parts(&message, &['`', '"', '\''], MAX_PHRASE_BYTES);
    }
    shorten_to(&message, MAX_MESSAGE_BYTES).into_owned().into()
}

fn shorten_parts(text: &str, separators: &[char], most: usize) -> String {
    text.split_inclusive(separators).map(|part| shorten_to(part, most)).collect()
}

/// For `#[serde(serialize_with)]`, so that a message is short wherever it is sent or stored.
pub fn serialize_shortened<S: serde::Serializer>(message: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&shorten(message))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_within_the_limit_is_left_alone() {
        let message = "x".repeat(MAX_MESSAGE_BYTES);
        assert_eq!(shorten(&message), message);
    }

    #[test]
    fn the_place_the_cause_and_the_fix_outlast_the_input() {
        for unit in ["k", "é", "two words ", "🦀\n"] {
            let input = unit.repeat(20_000);
            let message = format!("in the body, {input}: unknown field `{input}`, expected `name`; remove it");
            let short = shorten(&message);
            assert!(short.len() < 1400, "{unit}: {}", short.len());
            assert!(short.starts_with("in the body, ") && short.ends_with("`, expected `name`; remove it"), "{short}");
            assert!(short.contains(": unknown field `") && short.contains(GAP), "{short}");
        }
    }

    #[test]
    fn input_full_of_separators_is_bounded_too() {
        let message = format!("the key {} is unknown; remove it", "` \"é".repeat(20_000));
        let short = shorten(&message);
        assert!(short.len() <= MAX_MESSAGE_BYTES);
        assert!(short.starts_with("the key ") && short.ends_with(" is unknown; remove it"));
        assert_eq!(shorten(&short), short);
    }

    #[test]
    fn no_cut_splits_a_character() {
        for most in GAP.len()..40 {
            assert!(shorten_to(&"a🦀é".repeat(10), most).len() <= most);
        }
    }
}
