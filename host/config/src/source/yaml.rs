//! YAML 1.2, with anchors and merge keys, under limits on nesting and on what aliases may expand to.

use std::collections::HashMap;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle};

use super::json::{finite_number, too_deep};
use super::{Kind, MAX_NESTING, Member, Node, Problems, Span};

/// How much a file's anchors and aliases may copy, counting each value as its text and a little more.
const MAX_ALIAS_BYTES: usize = 16 * 1024 * 1024;
const VALUE_COST: usize = 64;

/// The documents that are not empty. Gives none if the file is not valid YAML.
pub fn parse_yaml(text: &str, problems: &mut Problems) -> Vec<Node> {
    let byte_offsets =
        if text.is_ascii() { Vec::new() } else { text.char_indices().map(|(at, _)| at as u32).collect() };
    let mut builder = Builder {
        parser: Parser::new_from_str(text),
        text,
        byte_offsets,
        anchors: HashMap::new(),
        copied: 0,
        problems,
    };
    builder.documents().unwrap_or_default()
}

struct Builder<'a> {
    parser: Parser<'a, saphyr_parser::StrInput<'a>>,
    text: &'a str,
    /// The parser counts characters. Empty if those are bytes.
    byte_offsets: Vec<u32>,
    anchors: HashMap<usize, Node>,
    copied: usize,
    problems: &'a mut Problems,
}

impl<'a> Builder<'a> {
    fn offset(&self, marker: &Marker) -> usize {
        match self.byte_offsets.is_empty() {
            true => marker.index().min(self.text.len()),
            false => self.byte_offsets.get(marker.index()).map_or(self.text.len(), |at| *at as usize),
        }
    }

    fn fail<T>(&mut self, span: Span, message: impl Into<String>, help: &str) -> Option<T> {
        self.problems.error(span, message, help);
        None
    }

    fn next(&mut self) -> Option<(Event<'a>, Span)> {
        match self.parser.next()? {
            Ok((event, span)) => Some((event, self.offset(&span.start)..self.offset(&span.end))),
            Err(error) if error.info().contains("recursion limit") => {
                too_deep(self.offset(error.marker())..self.offset(error.marker()), self.problems);
                None
            }
            Err(error) => {
                let at = self.offset(error.marker());
                let line = self.text[self.text[..at].rfind('\n').map_or(0, |end| end + 1)..]
                    .lines()
                    .next()
                    .unwrap_or_default();
                let help = match line.trim_start_matches(' ').chars().next() {
                    Some('\t' | '\u{a0}') => "indent with plain spaces only",
                    _ => "check the indentation, and put quotes around text that has `: `, `#` or `${`",
                };
                self.fail(at..at, format!("this is not valid YAML: {}", error.info()), help)
            }
        }
    }

    fn documents(&mut self) -> Option<Vec<Node>> {
        let mut documents = Vec::new();
        loop {
            match self.next()? {
                (Event::StreamEnd, _) => return Some(documents),
                (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing, _) => {}
                (event, span) => {
                    documents.extend(Some(self.node(event, span, 1)?).filter(|node| !matches!(node.kind, Kind::Null)))
                }
            }
        }
    }

    fn node(&mut self, event: Event<'a>, span: Span, depth: usize) -> Option<Node> {
        let (node, anchor) = match event {
            Event::SequenceStart(..) | Event::MappingStart(..) if depth > MAX_NESTING => {
                too_deep(span, self.problems);
                return None;
            }
            Event::Scalar(text, style, anchor, tag) => {
                let is_text = style != ScalarStyle::Plain || tag.is_some_and(|tag| tag.suffix == "str");
                (Node { span, kind: if is_text { Kind::String(text.into_owned()) } else { plain(&text) } }, anchor)
            }
            Event::SequenceStart(anchor, _) => (self.sequence(span, depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.mapping(span, depth)?, anchor),
            Event::Alias(anchor) => return self.alias(anchor, span, depth),
            _ => return self.fail(span, "a value is missing here", "check the indentation"),
        };
        if anchor != 0 {
            self.charge(measure(&node).0, &node.span)?;
            self.anchors.insert(anchor, node.clone());
        }
        Some(node)
    }

    fn charge(&mut self, bytes: usize, span: &Span) -> Option<()> {
        self.copied += bytes;
        if self.copied <= MAX_ALIAS_BYTES {
            return Some(());
        }
        self.fail(
            span.clone(),
            "this file's aliases expand past the limit of 16 MiB",
            "use fewer aliases, or split the file",
        )
    }

    fn alias(&mut self, anchor: usize, span: Span, depth: usize) -> Option<Node> {
        let Some((bytes, height)) = self.anchors.get(&anchor).map(measure) else {
            return self.fail(span, "this alias stands inside its own anchor", "write the value out");
        };
        if depth + height > MAX_NESTING + 1 {
            too_deep(span, self.problems);
            return None;
        }
        self.charge(bytes, &span)?;
        self.anchors.get(&anchor).cloned()
    }

    fn sequence(&mut self, start: Span, depth: usize) -> Option<Node> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, end) => {
                    return Some(Node { span: start.start..end.end, kind: Kind::Array(items) });
                }
                (event, span) => items.push(self.node(event, span, depth + 1)?),
            }
        }
    }

    fn mapping(&mut self, start: Span, depth: usize) -> Option<Node> {
        let (mut members, mut merged) = (Vec::new(), Vec::new());
        let end = loop {
            let (key, style, key_span) = match self.next()? {
                (Event::MappingEnd, end) => break end,
                (Event::Scalar(key, style, ..), span) => (key.into_owned(), style, span),
                (_, span) => {
                    return self.fail(
                        span,
                        "a key must be plain text",
                        "put quotes around it, and around any text with `${`",
                    );
                }
            };
            let (event, span) = self.next()?;
            let value = self.node(event, span, depth + 1)?;
            if key == "<<" && style == ScalarStyle::Plain {
                merged.extend(value.one_or_many().iter().flat_map(Node::members).cloned());
            } else {
                members.push(Member::new(key, key_span, value));
            }
        };
        let mut taken: std::collections::HashSet<String> = members.iter().map(|member| member.key.clone()).collect();
        members.extend(merged.into_iter().filter(|member| taken.insert(member.key.clone())));
        Some(Node::object(start.start..end.end, members, self.problems))
    }
}

/// Only what JSON would call a number is one, so `007` and `0x1F` stay the text that was written.
fn plain(text: &str) -> Kind {
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Kind::Null,
        "true" | "True" | "TRUE" => Kind::Bool(true),
        "false" | "False" | "FALSE" => Kind::Bool(false),
        _ => finite_number(text).map_or_else(|| Kind::String(text.to_owned()), Kind::Number),
    }
}

/// What a copy would cost, and how many levels of lists and objects it has.
fn measure(node: &Node) -> (usize, usize) {
    let children = node
        .items()
        .iter()
        .map(|item| (0, item))
        .chain(node.members().iter().map(|member| (member.key.len(), &member.value)));
    let own = match &node.kind {
        Kind::String(text) => (VALUE_COST + text.len(), 0),
        Kind::Number(number) => (VALUE_COST + number.as_str().len(), 0),
        Kind::Array(_) | Kind::Object(_) => (VALUE_COST, 1),
        _ => (VALUE_COST, 0),
    };
    children.fold(own, |(bytes, height), (key_bytes, child)| {
        let (child_bytes, child_height) = measure(child);
        (bytes + key_bytes + child_bytes, height.max(child_height + 1))
    })
}
