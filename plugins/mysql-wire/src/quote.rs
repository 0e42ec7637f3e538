//! Names and values as SQL writes them. Each means the same under every `sql_mode`.

const HEX: &[u8; 16] = b"0123456789ABCDEF";

/// A name, whatever characters it has.
pub fn quoted_name(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// See [`push_text`].
pub fn quoted_text(text: &str) -> String {
    let mut sql = String::new();
    push_text(text, &mut sql);
    sql
}

/// See [`push_bytes`].
pub fn quoted_bytes(bytes: &[u8]) -> String {
    let mut sql = String::new();
    push_bytes(bytes, &mut sql);
    sql
}

/// Adds a text literal.
pub fn push_text(text: &str, sql: &mut String) {
    // What a backslash means depends on NO_BACKSLASH_ESCAPES, and what '' means on MariaDB's EMPTY_STRING_IS_NULL.
    if text.is_empty() || text.contains(['\\', '\0']) {
        sql.push_str("_utf8mb4 ");
        return push_bytes(text.as_bytes(), sql);
    }
    sql.push('\'');
    for (index, part) in text.split('\'').enumerate() {
        if index > 0 {
            sql.push_str("''");
        }
        sql.push_str(part);
    }
    sql.push('\'');
}

/// Adds a binary literal.
pub fn push_bytes(bytes: &[u8], sql: &mut String) {
    sql.reserve(bytes.len() * 2 + 3);
    sql.push_str("X'");
    for byte in bytes {
        sql.push(char::from(HEX[usize::from(byte >> 4)]));
        sql.push(char::from(HEX[usize::from(byte & 15)]));
    }
    sql.push('\'');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_literal_has_a_backslash_or_a_lone_quote() {
        assert_eq!(quoted_text("it's é"), "'it''s é'");
        assert_eq!(quoted_text("\\'"), "_utf8mb4 X'5C27'");
        assert_eq!(quoted_text(""), "_utf8mb4 X''");
        assert_eq!(quoted_name("a`b\\"), "`a``b\\`");
    }
}
