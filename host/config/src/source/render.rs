//! Shows problems on their lines.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use super::{Problem, Severity};

/// How much of a long line is shown before a problem's start, and from it on.
const MOST_BEFORE: usize = 200;
const MOST_AFTER: usize = 200;
/// What is left before it when that part of the line is cut.
const CONTEXT: usize = 40;
const CUT: &str = "...";

/// Finds the lines and columns of rising offsets, in one pass over the text.
pub(super) struct Cursor<'a> {
    text: &'a str,
    at: usize,
    line_start: usize,
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, line_start: 0, line: 1, column: 1 }
    }

    pub fn advance_to(&mut self, offset: usize) {
        let to = self.text.floor_char_boundary(offset).max(self.at);
        for (index, passed) in self.text[self.at..to].char_indices() {
            if passed == '\n' {
                (self.line, self.column, self.line_start) = (self.line + 1, 1, self.at + index + 1);
            } else {
                self.column += 1;
            }
        }
        self.at = to;
    }
}

/// `problems` are in the order of their places.
pub(super) fn render<'a>(problems: impl Iterator<Item = &'a Problem>, file: &str, text: &str, colour: bool) -> String {
    let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
    let (mut cursor, mut rendered) = (Cursor::new(text), String::new());
    for problem in problems {
        cursor.advance_to(problem.start);
        let start = cursor.at;
        let before = match start - cursor.line_start > MOST_BEFORE {
            true => format!("{CUT}{}", &text[text.floor_char_boundary(start - CONTEXT)..start]),
            false => text[cursor.line_start..start].to_owned(),
        };
        let limit = text.floor_char_boundary(start + MOST_AFTER);
        let (after, ending) = match text[start..limit].split_once('\n') {
            Some((rest_of_line, _)) => (rest_of_line, "\n"),
            None => (&text[start..limit], if limit < text.len() { CUT } else { "" }),
        };
        let length = after.ceil_char_boundary(problem.end.saturating_sub(start));
        let snippet = Snippet::source(format!("{before}{after}{ending}"))
            .path(file)
            .line_start(cursor.line)
            .annotation(AnnotationKind::Primary.span(before.len()..before.len() + length));

        let level = if problem.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let group = level.primary_title(&problem.message).element(snippet).element(Level::HELP.message(&problem.help));
        // The renderer counts the column from the cut.
        let place = |column: usize| format!("{file}:{}:{column}", cursor.line);
        rendered += &renderer.render(&[group]).replacen(&place(before.chars().count() + 1), &place(cursor.column), 1);
        rendered += "\n\n";
    }
    rendered
}
