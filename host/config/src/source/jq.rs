//! Checks a jq program in a field whose schema has `x-jq`, without running it.
//!
//! jaq's lexer, parser and compiler recurse, once for each bracket and for each link of a chain such as `a | b | c`.
//! So both are counted first, and the work is done on a thread whose stack holds the most that is let through.

use std::ops::Range;

use jaq_core::Bind;
use jaq_core::compile::{Compiler, Undefined};
use jaq_core::load::lex::{self, StrPart, Tok, Token};
use jaq_core::load::{self, Arena, File, Lexer, Loader, parse};

use super::{Node, Problems, nearest};

const MAX_PROGRAM_BYTES: usize = 64 << 10;
const MAX_BRACKETS: usize = 4_000;
const MAX_CHAIN_TOKENS: usize = 2_000;
const STACK_BYTES: usize = 128 << 20;
const MOST_FAULTS: usize = 20;

/// What a program may refer to.
pub(crate) struct JqNames<'a> {
    /// Each as `name/arity`, with spaces between them.
    pub functions: &'a str,
    /// Without their `$`.
    pub variables: Vec<&'a str>,
    /// The field in which a config adds variables.
    pub variables_field: Option<&'a str>,
}

struct Fault {
    /// Within the program.
    at: Range<usize>,
    message: String,
    help: String,
}

impl JqNames<'_> {
    /// Gives whether it is a valid program.
    pub fn check(&self, node: &Node, problems: &mut Problems) -> bool {
        let Some(code) = node.as_str() else { return false };
        let faults = std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || self.faults(code));
            thread.ok()?.join().ok()
        });
        let Some(faults) = faults else {
            problems.error(
                node.span.clone(),
                "this jq program could not be checked",
                "free some memory, and try again",
            );
            return false;
        };
        let is_valid = faults.is_empty();
        for Fault { at, mut message, help } in faults {
            let span = node.span_of(at.clone()).unwrap_or_else(|| {
                let before = &code[..at.start];
                let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
                message += &format!(", at line {} and column {column} of the program", before.split('\n').count());
                node.span.clone()
            });
            problems.error(span, message, help);
        }
        is_valid
    }

    /// How to get a value into a program.
    pub fn how_to_pass(&self) -> String {
        match self.variables_field {
            Some(field) => format!("put the value in \"{field}\", and read it as `$name`"),
            None => "read the value from the program's input".to_owned(),
        }
    }

    fn faults(&self, code: &str) -> Vec<Fault> {
        if let Some(limit) = passed_limit(code) {
            let help = "pass large values as data, and split the work over several steps".to_owned();
            return vec![Fault { at: 0..0, message: format!("this jq program passes the limit of {limit}"), help }];
        }
        let arena = Arena::default();
        let modules = match Loader::new([]).load(&arena, File { code, path: () }) {
            Ok(modules) => modules,
            // Later ones mostly follow from the first.
            Err(errors) => return errors.into_iter().filter_map(|(_, error)| self.syntax_fault(code, error)).collect(),
        };
        let variables: Vec<String> = self.variables.iter().map(|name| format!("${name}")).collect();
        let functions = self.signatures().map(|(name, arity)| (name, vec![Bind::Fun(()); arity].into(), ()));
        let compiler = Compiler::default().with_funs(functions).with_global_vars(variables.iter().map(String::as_str));
        let undefined = compiler.compile(modules).err().into_iter().flatten().flat_map(|(_, undefined)| undefined);
        undefined.take(MOST_FAULTS).map(|(name, kind)| self.undefined_fault(code, name, &kind)).collect()
    }

    fn signatures(&self) -> impl Iterator<Item = (&str, usize)> + Clone {
        self.functions.split(' ').filter_map(|signature| {
            let (name, arity) = signature.split_once('/')?;
            Some((name, usize::from(arity.parse::<u8>().ok()?)))
        })
    }

    fn syntax_fault(&self, code: &str, error: load::Error<&str>) -> Option<Fault> {
        let (expected, found) = match error {
            load::Error::Io(imports) => {
                let (message, help) =
                    ("a jq program cannot load modules".into(), "write the definitions into it".into());
                return Some(Fault { at: place(code, imports.first()?.0), message, help });
            }
            load::Error::Lex(errors) => match errors.into_iter().next()? {
                (lex::Expect::Token, found) => (String::new(), &found[..found.ceil_char_boundary(1)]),
                (expected, found) => (with_article(expected.as_str()), &found[..found.ceil_char_boundary(1)]),
            },
            load::Error::Parse(errors) => match errors.into_iter().next()? {
                (parse::Expect::Nothing | parse::Expect::AssocOp, found) => (String::new(), found),
                (parse::Expect::Just(word), found) => (format!("`{word}`"), found),
                (parse::Expect::ElseOrEnd, found) => ("`else` or `end`".to_owned(), found),
                (parse::Expect::Term, found) => ("an expression".to_owned(), found),
                (expected, found) => (with_article(expected.as_str()), found),
            },
        };
        let at = place(code, found);
        let shown = if found.is_empty() { "its end".to_owned() } else { format!("`{found:.40}`") };
        let help = match found {
            "{" if code[..at.start].ends_with('$') => format!("`${{}}` is not filled in here; {}", self.how_to_pass()),
            "'" => "jq's strings take double quotes".to_owned(),
            _ if expected.is_empty() => "remove it, or look for a missing `|`, comma or bracket before it".to_owned(),
            _ => format!("{expected} is expected here"),
        };
        Some(Fault { at, message: format!("the jq program has a syntax error at {shown}"), help })
    }

    fn undefined_fault(&self, code: &str, name: &str, kind: &Undefined) -> Fault {
        let arities = self.signatures().filter(|(known, _)| *known == name).map(|(_, arity)| arity.to_string());
        let arities: Vec<String> = arities.collect();
        let (message, help) = match kind {
            Undefined::Filter(arity) if !arities.is_empty() => (
                format!("the number of arguments of jq's `{name}` is {}, not {arity}", arities.join(" or ")),
                "arguments go in ( ), with `;` between them".to_owned(),
            ),
            Undefined::Filter(_) => (
                format!("there is no jq function `{name:.60}`"),
                match nearest(name, self.signatures().map(|(known, _)| known)) {
                    Some(meant) => format!("did you mean `{meant}`, or the field `.{name:.60}`?"),
                    None => format!("define it with `def`, or write `.{name:.60}` for a field"),
                },
            ),
            Undefined::Var => (
                format!("the jq program has no variable `{name:.60}`"),
                match nearest(name.trim_start_matches('$'), self.variables.iter().copied()) {
                    Some(meant) => format!("did you mean `${meant}`?"),
                    None => self.how_to_pass(),
                },
            ),
            _ => (format!("the jq program has no {} `{name:.60}`", kind.as_str()), "define it before its use".into()),
        };
        Fault { at: place(code, name), message, help }
    }
}

fn with_article(noun: &str) -> String {
    format!("{} {noun}", if noun.starts_with(['a', 'e', 'i']) { "an" } else { "a" })
}

/// Where a slice of the program is. jaq also names things that are not in it.
fn place(code: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr().wrapping_sub(code.as_ptr().addr());
    let at = start..start.saturating_add(part.len());
    if code.get(at.clone()).is_some() { at } else { 0..code.len() }
}

fn passed_limit(code: &str) -> Option<String> {
    if code.len() > MAX_PROGRAM_BYTES {
        Some(format!("{} KiB", MAX_PROGRAM_BYTES >> 10))
    } else if code.matches(['(', '[', '{']).count() > MAX_BRACKETS {
        Some(format!("{MAX_BRACKETS} opening brackets"))
    } else if Lexer::new(code).lex().is_ok_and(|tokens| longest_chain(&tokens) > MAX_CHAIN_TOKENS) {
        Some(format!("{MAX_CHAIN_TOKENS} tokens in a row or within each other"))
    } else {
        None
    }
}

/// The tokens of a level, and of the longest level within it, and so on down.
fn longest_chain(tokens: &[Token<&str>]) -> usize {
    let within = |Token(_, kind): &Token<&str>| match kind {
        Tok::Block(inner) => longest_chain(inner),
        Tok::Str(parts) => {
            let terms = parts.iter().filter_map(|part| if let StrPart::Term(term) = part { Some(term) } else { None });
            parts.len() + terms.map(|term| longest_chain(std::slice::from_ref(term))).max().unwrap_or(0)
        }
        _ => 0,
    };
    tokens.len() + tokens.iter().map(within).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::source::parse_json;

    /// Each problem's message, and the part of the file that it points at.
    fn problems_of(code: &str) -> Vec<(String, String)> {
        let (file, mut problems) = (serde_json::Value::from(code).to_string(), Problems::default());
        let node = parse_json(&file, &mut problems).unwrap();
        JqNames { functions: "f/0 f/1", variables: vec!["v"], variables_field: None }.check(&node, &mut problems);
        problems.iter().map(|each| (each.message.clone(), file[each.start..each.end].to_owned())).collect()
    }

    #[test]
    fn the_deepest_programs_are_checked_and_deeper_ones_refused() {
        // What opens a level, what closes it, and how many tokens that is.
        for (open, close, tokens) in [
            ("-", "", 1),
            ("try ", "", 1),
            ("[", "]", 2),
            ("f(", ")", 3),
            ("{a:", "}", 4),
            ("\"\\(", ")\"", 4),
            (".|", "", 2),
            ("1,", "", 2),
            (". as $v|", "", 4),
            ("if . then ", " end", 4),
            ("def g:", ";.", 5),
        ] {
            let nested = |levels: usize| format!("{}.{}", open.repeat(levels), close.repeat(levels));
            assert_eq!(problems_of(&nested((MAX_CHAIN_TOKENS - 1) / tokens)), [], "{open}");
            for levels in [MAX_CHAIN_TOKENS, MAX_BRACKETS, MAX_PROGRAM_BYTES] {
                assert!(problems_of(&nested(levels))[0].0.contains("passes the limit"), "{open}");
            }
        }
        assert!(problems_of(&"\"\\(".repeat(MAX_BRACKETS))[0].0.contains("syntax error"));
    }

    proptest! {
        #![proptest_config(Config { cases: 500, rng_seed: RngSeed::Fixed(20), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_text_is_checked(code in r#"([.|,;:(){}"$@#?ö1\[\]\\\n-]|\\\(|\\u| f | g |\$v|if |then |end |def |as |reduce |break |m::f){0,12}"#) {
            prop_assert!(problems_of(&code).iter().all(|(message, _)| !message.contains("could not be checked")));
        }

        #[test]
        fn an_unknown_name_is_pointed_at_whatever_stands_before_it(text in "[\"\\\\ö\t/a]{0,8}") {
            let found = problems_of(&format!("{} | nope", serde_json::Value::from(text)));
            prop_assert_eq!(&found[0].1, "nope");
        }
    }
}
