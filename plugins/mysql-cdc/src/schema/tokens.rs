//! Splits a logged statement into words, names and literals, as the server did under its `sql_mode`.

const ANSI_QUOTES: u64 = 1 << 2;
const NO_BACKSLASH_ESCAPES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    /// A keyword, a number, or a name without quotes.
    Word(String),
    Quoted(String),
    Text(String),
    Sign(char),
}

pub fn tokens(sql: &str, sql_mode: u64, is_mariadb: bool) -> impl Iterator<Item = Token> {
    let mut rest = sql;
    std::iter::from_fn(move || {
        rest = after_comments(rest, is_mariadb);
        let first = rest.chars().next()?;
        let length = rest.find(|each: char| !is_in_word(each)).unwrap_or(rest.len());
        if length > 0 {
            let word;
            (word, rest) = rest.split_at(length);
            return Some(Token::Word(word.to_owned()));
        }
        rest = &rest[1..];
        Some(match first {
            '`' => Token::Quoted(take_quoted(&mut rest, first, false)),
            '"' if sql_mode & ANSI_QUOTES != 0 => Token::Quoted(take_quoted(&mut rest, first, false)),
            '"' | '\'' => Token::Text(take_quoted(&mut rest, first, sql_mode & NO_BACKSLASH_ESCAPES == 0)),
            _ => Token::Sign(first),
        })
    })
}

fn is_in_word(each: char) -> bool {
    each.is_ascii_alphanumeric() || matches!(each, '_' | '$') || !each.is_ascii()
}

/// What is in `/*!50100 … */` is code. The server takes the `!` out of one that it has not run.
fn after_comments(mut rest: &str, is_mariadb: bool) -> &str {
    loop {
        rest = rest.trim_ascii_start();
        let is_dashes =
            rest.strip_prefix("--").is_some_and(|after| after.bytes().next().is_none_or(|next| next <= b' '));
        if let Some(code) = rest.strip_prefix("/*!").or(rest.strip_prefix("/*M!").filter(|_| is_mariadb)) {
            rest = code.trim_start_matches(|each: char| each.is_ascii_digit());
        } else if let Some(comment) = rest.strip_prefix("/*") {
            rest = comment.split_once("*/").unwrap_or_default().1;
        } else if let Some(after) = rest.strip_prefix("*/").filter(|after| !after.starts_with('*')) {
            rest = after;
        } else if is_dashes || rest.starts_with('#') {
            rest = rest.split_once('\n').unwrap_or_default().1;
        } else {
            return rest;
        }
    }
}

fn take_quoted(rest: &mut &str, quote: char, has_escapes: bool) -> String {
    let (mut text, mut chars) = (String::new(), rest.chars());
    while let Some(each) = chars.next() {
        if each == quote {
            if !chars.as_str().starts_with(quote) {
                break;
            }
            text.extend(chars.next());
        } else if each == '\\' && has_escapes {
            match chars.next() {
                Some('0') => text.push('\0'),
                Some('b') => text.push('\x08'),
                Some('n') => text.push('\n'),
                Some('r') => text.push('\r'),
                Some('t') => text.push('\t'),
                Some('Z') => text.push('\x1a'),
                Some(wildcard @ ('%' | '_')) => text.extend(['\\', wildcard]),
                other => text.extend(other),
            }
        } else {
            text.push(each);
        }
    }
    *rest = chars.as_str();
    text
}

/// The tokens that are left of a statement, or of a part of one.
#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a [Token]);

impl<'a> Cursor<'a> {
    /// Takes these keywords, which have spaces between them, if all of them come next.
    pub fn eat(&mut self, keywords: &str) -> bool {
        let mut rest = self.0;
        for keyword in keywords.split(' ') {
            match rest.split_off_first() {
                Some(Token::Word(word)) if word.eq_ignore_ascii_case(keyword) => {}
                _ => return false,
            }
        }
        self.0 = rest;
        true
    }

    pub fn eat_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|keywords| self.eat(keywords))
    }

    pub fn eat_sign(&mut self, sign: char) -> bool {
        let is_next = self.0.first() == Some(&Token::Sign(sign));
        self.0 = &self.0[usize::from(is_next)..];
        is_next
    }

    /// Goes on to what follows these keywords, outside any parentheses.
    pub fn seek(&mut self, keywords: &str) -> bool {
        while !self.eat(keywords) {
            if !self.skip() {
                return false;
            }
        }
        true
    }

    pub fn name(&mut self) -> Option<&'a str> {
        let (Token::Word(name) | Token::Quoted(name), rest) = self.0.split_first()? else { return None };
        self.0 = rest;
        Some(name)
    }

    /// A name or a text, as a character set is given.
    pub fn value(&mut self) -> Option<&'a str> {
        self.eat_sign('=');
        match self.0.split_off_first()? {
            Token::Word(value) | Token::Quoted(value) | Token::Text(value) => Some(value),
            Token::Sign(_) => None,
        }
    }

    /// Takes what is in the parentheses that come next.
    pub fn group(&mut self) -> Option<Self> {
        let mut depth = 0usize;
        for (index, token) in self.0.iter().enumerate() {
            match token {
                Token::Sign('(') => depth += 1,
                _ if depth == 0 => return None,
                Token::Sign(')') if depth == 1 => {
                    let inside = &self.0[1..index];
                    self.0 = &self.0[index + 1..];
                    return Some(Self(inside));
                }
                Token::Sign(')') => depth -= 1,
                _ => {}
            }
        }
        None
    }

    /// Passes over a token, or over parentheses with all that is in them. False at the end.
    pub fn skip(&mut self) -> bool {
        self.group().is_some() || self.0.split_off_first().is_some()
    }

    /// The parts between commas that are in no parentheses.
    pub fn list(mut self) -> Vec<Self> {
        let mut parts = Vec::new();
        while !self.0.is_empty() {
            let start = self.0;
            while self.0.first() != Some(&Token::Sign(',')) && self.skip() {}
            parts.push(Self(&start[..start.len() - self.0.len()]));
            self.eat_sign(',');
        }
        parts
    }
}
