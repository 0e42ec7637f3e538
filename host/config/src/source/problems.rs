//! Problems found in a file, each with its place, cause and fix.
//!
//! A report has a bounded size whatever the file holds: messages are shortened as they are added, and only the first
//! few problems are kept, though all are counted.

use std::collections::{BTreeSet, HashSet};
use std::hash::BuildHasher;

use serde::{Deserialize, Serialize};
use stepwell_contract::{excerpt, shorten, shorten_to};

use super::Span;
use super::problem::{Problem, Severity};
use super::render::{Cursor, render};

/// More than this of one severity would only bury the first.
const MOST_SHOWN: usize = 100;
/// For a problem's message, and for its help.
const MAX_TEXT_BYTES: usize = 1024;
/// How many known words are compared with an unknown one, and how many are listed for it.
const MOST_COMPARED: usize = 1000;
const MOST_LISTED: usize = 100;
const MAX_WORD_BYTES: usize = 256;

/// A problem for a program to read. It quotes nothing of the file but what its message names.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Located {
    pub file: String,
    pub line: usize,
    pub column: usize,
    pub severity: Severity,
    pub message: String,
    pub help: String,
}

impl std::fmt::Display for Located {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}:{}:{}: {}; {}", self.file, self.line, self.column, self.message, self.help)
    }
}

/// A set, because a setting that many steps inherit is checked for each of them.
#[derive(Debug, Default)]
pub struct Problems {
    errors: Tally,
    warnings: Tally,
}

/// The problems of one severity. Hazards are kept apart, so that neither kind can crowd out the other.
#[derive(Debug, Default)]
struct Tally {
    plain: BTreeSet<Problem>,
    hazards: BTreeSet<Problem>,
    /// A hash of each, kept or not.
    seen: HashSet<u64>,
}

impl Tally {
    fn add(&mut self, problem: Problem) {
        self.seen.insert(self.seen.hasher().hash_one(&problem));
        self.keep(problem);
    }

    fn keep(&mut self, problem: Problem) {
        let kept = if problem.is_hazard { &mut self.hazards } else { &mut self.plain };
        kept.insert(problem);
        if kept.len() > MOST_SHOWN {
            kept.pop_last();
        }
    }

    fn first(&self) -> impl Iterator<Item = &Problem> {
        self.plain.union(&self.hazards).take(MOST_SHOWN)
    }

    fn hidden(&self) -> usize {
        self.seen.len().saturating_sub(MOST_SHOWN)
    }
}

impl Problems {
    pub fn error(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.add(Severity::Error, span, message.into(), help.into());
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.add(Severity::Warning, span, message.into(), help.into());
    }

    pub fn add(&mut self, severity: Severity, span: Span, message: String, help: String) {
        self.insert(Problem { start: span.start, end: span.end, severity, message, help, is_hazard: false });
    }

    /// Something that leaves a document able to run, but most likely to a wrong result. Even as an error it does not
    /// stop one that is stored already, which is flagged with it.
    pub fn hazard(&mut self, severity: Severity, span: Span, message: impl Into<String>, help: impl Into<String>) {
        let (message, help) = (message.into(), help.into());
        self.insert(Problem { start: span.start, end: span.end, severity, message, help, is_hazard: true });
    }

    fn insert(&mut self, mut problem: Problem) {
        for text in [&mut problem.message, &mut problem.help] {
            if text.len() > MAX_TEXT_BYTES {
                *text = shorten_to(&shorten(text), MAX_TEXT_BYTES).into_owned();
            }
        }
        match problem.severity {
            Severity::Error => self.errors.add(problem),
            Severity::Warning => self.warnings.add(problem),
        }
    }

    /// For a warning whose place a later problem takes.
    pub(super) fn withdraw_warning(&mut self, span: &Span) {
        let Tally { plain, seen, .. } = &mut self.warnings;
        for warning in plain.extract_if(.., |warning| (warning.start..warning.end) == *span) {
            seen.remove(&seen.hasher().hash_one(&warning));
        }
    }

    /// Makes each warning so far an error.
    pub fn deny_warnings(&mut self) {
        let Tally { plain, hazards, seen } = std::mem::take(&mut self.warnings);
        self.errors.seen.extend(seen);
        for warning in plain.into_iter().chain(hazards) {
            self.errors.keep(Problem { severity: Severity::Error, ..warning });
        }
    }

    /// The first hundred of each severity, by place.
    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        let mut shown: Vec<&Problem> = self.errors.first().chain(self.warnings.first()).collect();
        shown.sort();
        shown.into_iter()
    }

    pub fn count(&self, severity: Severity) -> usize {
        match severity {
            Severity::Error => self.errors.seen.len(),
            Severity::Warning => self.warnings.seen.len(),
        }
    }

    /// How many are counted, and left out of a report.
    pub fn hidden(&self) -> usize {
        self.errors.hidden() + self.warnings.hidden()
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    /// The first error that keeps even a stored document from running.
    pub fn first_flaw(&self) -> Option<&Problem> {
        self.errors.plain.first()
    }

    /// Errors first.
    pub fn hazards(&self) -> impl Iterator<Item = &Problem> {
        self.errors.hazards.iter().chain(&self.warnings.hazards)
    }

    /// For a list of problems, which has no other place to say that it is cut short than its last one's help.
    pub(super) fn listed(&self) -> Vec<Problem> {
        let mut listed: Vec<Problem> = self.iter().cloned().collect();
        if let (Some(last), hidden @ 1..) = (listed.last_mut(), self.hidden()) {
            last.help += &format!(" ({hidden} more problems are not shown)");
        }
        listed
    }

    pub fn located(&self, file: &str, text: &str) -> Vec<Located> {
        let mut cursor = Cursor::new(text);
        let locate = |problem: Problem| {
            cursor.advance_to(problem.start);
            Located {
                file: file.to_owned(),
                line: cursor.line,
                column: cursor.column,
                severity: problem.severity,
                message: problem.message,
                help: problem.help,
            }
        };
        self.listed().into_iter().map(locate).collect()
    }

    /// The first error on one line, for where there is no room for more.
    pub fn first_error(&self, file: &str, text: &str) -> String {
        self.located(file, text)
            .iter()
            .find(|each| each.severity == Severity::Error)
            .map(ToString::to_string)
            .unwrap_or_default()
    }

    /// The problems as a compiler shows them, with the line and a caret.
    pub fn render(&self, file: &str, text: &str, colour: bool) -> String {
        if self.iter().next().is_none() {
            return String::new();
        }
        let rendered = render(self.iter(), file, &super::mask::masked(text), colour);
        match self.hidden() {
            0 => rendered,
            hidden => format!("{rendered}{hidden} more problems are not shown.\n\n"),
        }
    }
}

/// The known word that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.chars().take(64).collect::<String>().to_lowercase();
    let score = |candidate: &'a str| {
        let lower = candidate.to_lowercase();
        let contained = word.len() > 2 && lower.len() > 2 && (lower.contains(&word) || word.contains(&lower));
        let likeness = strsim::normalized_damerau_levenshtein(&word, &lower);
        (likeness >= 0.6 || contained).then_some((likeness, candidate))
    };
    // The known words may be a user's too.
    let candidates = known.into_iter().take(MOST_COMPARED).filter(|candidate| candidate.len() <= MAX_WORD_BYTES);
    candidates.filter_map(score).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, candidate)| candidate)
}

/// Help for a word that is not among the `known` ones.
pub fn one_of<'a>(word: &str, known: impl IntoIterator<Item = &'a str> + Clone) -> String {
    match nearest(word, known.clone()) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => {
            format!("use one of: {}", known.into_iter().take(MOST_LISTED).map(excerpt).collect::<Vec<_>>().join(", "))
        }
    }
}
