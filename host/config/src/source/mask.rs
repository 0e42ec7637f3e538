//! Blots out credentials that a file spells out, before its lines are shown beside a problem.

/// How the key of such a value ends, in lower case.
const KEY_ENDINGS: [&str; 9] =
    ["literal", "value", "password", "secret", "token", "apikey", "api_key", "api-key", "authorization"];

/// The text with each byte of such a value turned into `*`, so that every offset still holds.
/// It works on the text, since the file may be one that does not parse.
pub fn masked(text: &str) -> String {
    let mut bytes = text.as_bytes().to_vec();
    let mut done = 0;
    for (colon, _) in text.match_indices(':') {
        let key = text[..colon].trim_end_matches(['"', '\'', ' ']).as_bytes();
        let ends_with = |ending: &&str| {
            key.len().checked_sub(ending.len()).is_some_and(|at| key[at..].eq_ignore_ascii_case(ending.as_bytes()))
        };
        if colon < done || !KEY_ENDINGS.iter().any(ends_with) {
            continue;
        }
        let value = value_after(text, colon);
        done = value.end;
        if !["${secret.", "${$temp."].iter().any(|variable| text[value.clone()].contains(variable)) {
            bytes[value].iter_mut().filter(|byte| !b"\n \"".contains(byte)).for_each(|byte| *byte = b'*');
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn value_after(text: &str, colon: usize) -> std::ops::Range<usize> {
    let start = text.len() - text[colon + 1..].trim_start_matches(' ').len();
    let rest = &text[start..];
    if let Some(quoted) = rest.strip_prefix('"') {
        let mut is_escaped = false;
        let is_end = |found: char| {
            let ends = found == '\n' || found == '"' && !is_escaped;
            is_escaped = found == '\\' && !is_escaped;
            ends
        };
        return start..start + 1 + quoted.find(is_end).unwrap_or(quoted.len());
    }
    if rest.starts_with(['{', '[']) {
        return start..start;
    }
    // The rest of the line, and the lines indented beneath it.
    let indent = |line: &str| line.len() - line.trim_start().len();
    let own_indent = indent(&text[text[..colon].rfind('\n').map_or(0, |end| end + 1)..]);
    let mut lines = rest.split_inclusive('\n');
    let first = lines.next().map_or(0, str::len);
    start
        ..start
            + first
            + lines.take_while(|line| line.trim().is_empty() || indent(line) > own_indent).map(str::len).sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::masked;

    #[test]
    fn a_written_credential_is_blotted_out_and_nothing_moves() {
        assert_eq!(masked(r#"{"password": "a\"ö", "user": "me"}"#), r#"{"password": "**"**", "user": "me"}"#);
        assert_eq!(
            masked("  value_literal: |\n    one\n    two\nkind: x"),
            "  value_literal: *\n    ***\n    ***\nkind: x"
        );
        assert_eq!(masked(r#""password": "${secret.password}""#), r#""password": "${secret.password}""#);
    }
}
