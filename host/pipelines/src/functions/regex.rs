//! Regular expressions whose size and time are bounded.
//!
//! The library runs what needs no backtracking as an automaton, which cannot be interrupted, and whose time is at worst
//! the text's length times the states that are active at once. That product is limited. The rest runs on a backtracking
//! machine, which asks for the text at each turn, and is interrupted there.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use fancy_regex::{Expr, Input, RegexBuilder};

use crate::problem::{PAST_LIMIT, problem};
use crate::{Problem, Result, budget};

const MOST_STATES: usize = 500_000;
const MOST_STEPS: usize = 1 << 28;
const MOST_INSTRUCTIONS: usize = 100_000;
/// An automaton keeps every group's place for every state, so one with more groups than these must be smaller.
const USUAL_GROUPS: usize = 16;
const MOST_AUTOMATON_BYTES: usize = 10 << 20;

pub struct Regex {
    compiled: fancy_regex::Regex,
    active_states: usize,
}

/// Estimates from above.
#[derive(Default)]
struct Cost {
    states: usize,
    active_states: usize,
    groups: usize,
}

fn literal(expr: &Expr) -> Option<&str> {
    if let Expr::Literal { val, .. } = expr { Some(val) } else { None }
}

impl Cost {
    fn of(expr: &Expr) -> Self {
        let single = |states| Self { states, active_states: 1, groups: 0 };
        match expr {
            // A class of Unicode's has hundreds of ranges.
            Expr::Delegate { inner, .. } if [r"\p", r"\P", r"\w", r"\W"].iter().any(|class| inner.contains(class)) => {
                single(400)
            }
            Expr::Repeat { child, lo, hi, .. } => {
                let (once, times) = (Self::of(child), if *hi == usize::MAX { *lo } else { *hi }.max(1));
                Self {
                    states: once.states.saturating_mul(times),
                    active_states: once.active_states.saturating_mul(times),
                    groups: once.groups,
                }
            }
            Expr::Concat(parts) => {
                let runs = parts.chunk_by(|one, next| literal(one).is_some() && literal(next).is_some());
                runs.map(Self::of_run).fold(Self::default(), Self::plus)
            }
            _ if expr.is_leaf_node() => single(1),
            _ => {
                let own = Self { groups: usize::from(matches!(expr, Expr::Group(_))), ..Self::default() };
                expr.children_iter().map(Self::of).fold(own, Self::plus)
            }
        }
    }

    /// Of one part, or of plain text. That is matched from no more places at once than it has its first letter.
    fn of_run(run: &[Expr]) -> Self {
        let Some(first) = literal(&run[0]).map(str::to_lowercase) else { return Self::of(&run[0]) };
        let active_states = run.iter().filter_map(literal).filter(|each| each.to_lowercase() == first).count();
        Self { states: run.len(), active_states, groups: 0 }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            states: self.states.saturating_add(other.states),
            active_states: self.active_states.saturating_add(other.active_states),
            groups: self.groups + other.groups,
        }
    }
}

impl Regex {
    /// In the library's own syntax.
    pub fn new(pattern: &str) -> Result<Self> {
        let wrong = |error| problem(format!("this is no regular expression: {error}"), "correct it");
        let cost = Cost::of(&Expr::parse_tree(pattern).map_err(wrong)?.expr);
        if cost.states > MOST_STATES {
            return Err(problem("a regular expression is too large", "repeat its parts less often").coded(PAST_LIMIT));
        }
        let compiled = RegexBuilder::new(pattern)
            .delegate_size_limit(MOST_AUTOMATON_BYTES * USUAL_GROUPS / cost.groups.max(USUAL_GROUPS))
            .max_prog_size(MOST_INSTRUCTIONS)
            .build()
            .map_err(wrong)?;
        Ok(Self { compiled, active_states: cost.active_states.max(1) })
    }

    /// In Java's syntax, whose classes have ASCII alone.
    pub fn of_java(pattern: &str) -> Result<Self> {
        let (mut own, mut rest) = (String::new(), pattern);
        while let Some((before, after)) = rest.split_once('\\') {
            let (letter, after) = after.split_at(after.ceil_char_boundary(1));
            let (quoted, after) =
                if letter == "Q" { after.split_once("\\E").unwrap_or((after, "")) } else { ("", after) };
            own += before;
            match letter {
                "d" | "D" | "w" | "W" | "s" | "S" => {
                    let class =
                        ["0-9", "0-9A-Za-z_", r" \t\n\x0B\f\r"]["dws".find(&letter.to_ascii_lowercase()).unwrap_or(0)];
                    own += &format!("[{}{class}]", if letter < "a" { "^" } else { "" });
                }
                "Q" => own += &fancy_regex::escape(quoted),
                "<" | ">" => own += letter,
                _ => own += &format!("\\{letter}"),
            }
            rest = after;
        }
        Self::new(&(own + rest))
    }

    /// Each group's name, from group 0 on.
    pub fn group_names(&self) -> impl Iterator<Item = Option<&str>> {
        self.compiled.capture_names()
    }

    /// The one way to run it.
    pub fn search<'t, T>(
        &self,
        text: &'t str,
        search: impl FnOnce(&fancy_regex::Regex, &Haystack<'t>) -> Result<T>,
    ) -> Result<T> {
        let steps = self.active_states.saturating_mul(text.len());
        if steps > MOST_STEPS {
            let cause = format!(
                "a text of {} bytes is too long for this pattern, which takes at most {}",
                text.len(),
                MOST_STEPS / self.active_states
            );
            return Err(problem(cause, "write a simpler pattern, or cut the text with LEFT").coded(PAST_LIMIT));
        }
        let searched = catch_unwind(AssertUnwindSafe(|| search(&self.compiled, &Haystack { text, steps })));
        searched.unwrap_or_else(|payload| match payload.downcast::<Problem>() {
            Ok(problem) => Err(*problem),
            Err(panic) => resume_unwind(panic),
        })
    }
}

impl From<fancy_regex::Error> for Problem {
    fn from(error: fancy_regex::Error) -> Self {
        problem(format!("a regular expression gave up on a text: {error}"), "write one that goes back less")
    }
}

/// A text that ends its search when the budget says so. The library gives it no way to fail, so it unwinds.
pub struct Haystack<'t> {
    text: &'t str,
    /// That the search may take before it asks for the text again.
    steps: usize,
}

impl Input for Haystack<'_> {
    type Match<'m>
        = Range<usize>
    where
        Self: 'm;

    fn len(&self) -> usize {
        self.text.len()
    }

    fn as_bytes(&self) -> &[u8] {
        if let Err(problem) = budget::tick(self.steps) {
            resume_unwind(Box::new(problem));
        }
        self.text.as_bytes()
    }

    fn is_char_boundary(&self, index: usize) -> bool {
        self.text.is_char_boundary(index)
    }

    fn is_ascii(&self) -> bool {
        self.text.is_ascii()
    }

    fn prev_codepoint_ix(&self, index: usize) -> usize {
        self.text.prev_codepoint_ix(index)
    }

    fn make_match(&self, start: usize, end: usize) -> Range<usize> {
        start..end
    }

    fn advance_position(&self, index: usize) -> usize {
        self.text.advance_position(index)
    }
}
