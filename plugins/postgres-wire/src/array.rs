//! The text form of arrays, such as `{{1,NULL},{"a \"b\"",4}}`.

use std::iter::Peekable;
use std::str::Chars;

/// PostgreSQL's own limit.
const MAX_DIMENSIONS: usize = 6;

/// Adds the JSON of an element, which may be null.
type WriteElement<'a> = &'a dyn Fn(Option<&str>, &mut String);

/// Adds an array's JSON to `out`. If the text is not an array, it adds nothing and gives false.
pub fn write_array(text: &str, delimiter: char, element: WriteElement, out: &mut String) -> bool {
    // Bounds are written only if an array does not start at 1, as in `[0:1]={7,8}`.
    let text = if text.starts_with('[') { text.split_once('=').unwrap_or_default().1 } else { text };
    let start = out.len();
    let mut reader = Reader { rest: text.chars().peekable(), element, delimiter, json: out };
    let is_array = reader.list(1).is_some() && reader.rest.next().is_none();
    if !is_array {
        out.truncate(start);
    }
    is_array
}

/// Adds an element that is not null, in quotes. An `hstore` writes its keys and values so too.
pub fn push_element(text: &str, out: &mut String) {
    out.push('"');
    for each in text.chars() {
        if matches!(each, '"' | '\\') {
            out.push('\\');
        }
        out.push(each);
    }
    out.push('"');
}

struct Reader<'a> {
    rest: Peekable<Chars<'a>>,
    element: WriteElement<'a>,
    delimiter: char,
    json: &'a mut String,
}

impl Reader<'_> {
    fn list(&mut self, dimension: usize) -> Option<()> {
        self.rest.next_if_eq(&'{').filter(|_| dimension <= MAX_DIMENSIONS)?;
        self.json.push('[');
        if self.rest.peek() != Some(&'}') {
            self.item(dimension)?;
            while self.rest.next_if_eq(&self.delimiter).is_some() {
                self.json.push(',');
                self.item(dimension)?;
            }
        }
        self.rest.next_if_eq(&'}')?;
        self.json.push(']');
        Some(())
    }

    fn item(&mut self, dimension: usize) -> Option<()> {
        let text = match self.rest.peek()? {
            '{' => return self.list(dimension + 1),
            '"' => Some(self.quoted()?),
            _ => Some(self.bare()).filter(|text| text != "NULL"),
        };
        (self.element)(text.as_deref(), self.json);
        Some(())
    }

    fn bare(&mut self) -> String {
        std::iter::from_fn(|| self.rest.next_if(|each| *each != self.delimiter && *each != '}')).collect()
    }

    fn quoted(&mut self) -> Option<String> {
        self.rest.next();
        let mut text = String::new();
        loop {
            match self.rest.next()? {
                '"' => return Some(text),
                '\\' => text.push(self.rest.next()?),
                other => text.push(other),
            }
        }
    }
}
