//! Problems found in a file, each with its place, cause and fix.

use std::collections::BTreeSet;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize};

use super::Span;

/// More than this of one severity would only bury the first.
const MOST_SHOWN: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// Sorts by place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub start: usize,
    pub end: usize,
    pub severity: Severity,
    pub message: String,
    pub help: String,
}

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
pub struct Problems(BTreeSet<Problem>);

impl Problems {
    pub fn error(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.add(Severity::Error, span, message.into(), help.into());
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.add(Severity::Warning, span, message.into(), help.into());
    }

    pub fn add(&mut self, severity: Severity, span: Span, message: String, help: String) {
        self.0.insert(Problem { start: span.start, end: span.end, severity, message, help });
    }

    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        self.0.iter()
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.iter().filter(|problem| problem.severity == severity).count()
    }

    pub fn has_errors(&self) -> bool {
        self.iter().any(|problem| problem.severity == Severity::Error)
    }

    pub(super) fn shown(&self) -> impl Iterator<Item = &Problem> {
        let mut seen = [0, 0];
        self.iter().filter(move |problem| {
            seen[problem.severity as usize] += 1;
            seen[problem.severity as usize] <= MOST_SHOWN
        })
    }

    pub fn located(&self, file: &str, text: &str) -> Vec<Located> {
        let locate = |problem: &Problem| {
            let before = &text[..text.floor_char_boundary(problem.start)];
            Located {
                file: file.to_owned(),
                line: before.matches('\n').count() + 1,
                column: before.rsplit('\n').next().map_or(0, |line| line.chars().count()) + 1,
                severity: problem.severity,
                message: problem.message.clone(),
                help: problem.help.clone(),
            }
        };
        self.shown().map(locate).collect()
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
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let text = &if self.0.is_empty() { String::new() } else { super::mask::masked(text) };
        let mut rendered = String::new();
        for problem in self.shown() {
            let start = text.floor_char_boundary(problem.start);
            let line_end = text[start..].find('\n').map_or(text.len(), |length| start + length);
            let end = text.ceil_char_boundary(problem.end).clamp(start, line_end);
            let level = if problem.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
            let snippet = Snippet::source(text).path(file).annotation(AnnotationKind::Primary.span(start..end));
            let group =
                level.primary_title(&problem.message).element(snippet).element(Level::HELP.message(&problem.help));
            rendered += &renderer.render(&[group]);
            rendered += "\n\n";
        }
        match self.0.len() - self.shown().count() {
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
    known.into_iter().filter_map(score).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, candidate)| candidate)
}

/// Help for a word that is not among the `known` ones.
pub fn one_of<'a>(word: &str, known: impl IntoIterator<Item = &'a str> + Clone) -> String {
    match nearest(word, known.clone()) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => format!("use one of: {}", known.into_iter().collect::<Vec<_>>().join(", ")),
    }
}
