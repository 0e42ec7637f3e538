//! XML as an object, in the shape that an XML body is written in: `@name` is an attribute, `#text` is text beside
//! attributes or elements, and an element that repeats is a list. No DTD is read, so no entity of one is expanded.

use serde_json::Map;
use stepwell_sdk::prelude::*;
use xmlparser::{ElementEnd, Token, Tokenizer};

/// With a list at each level, it is still within what the host reads as JSON.
const MAX_DEPTH: usize = 60;

#[derive(Default)]
struct Element {
    name: String,
    fields: Map<String, Value>,
    text: String,
}

impl Element {
    fn add_child(&mut self, child: Self, lists: &[String]) {
        let Self { name, mut fields, text } = child;
        let value = match text.trim_ascii() {
            "" if fields.is_empty() => Value::Null,
            text if fields.is_empty() => text.into(),
            "" => fields.into(),
            text => {
                fields.insert("#text".into(), text.into());
                fields.into()
            }
        };
        match self.fields.get_mut(&name) {
            Some(Value::Array(items)) => items.push(value),
            Some(first) => *first = vec![first.take(), value].into(),
            None => {
                let value = if lists.contains(&name) { vec![value].into() } else { value };
                self.fields.insert(name, value);
            }
        }
    }
}

#[derive(Default)]
struct Tree {
    /// At the top, it is the document, whose one field is the root.
    current: Element,
    outer: Vec<Element>,
}

impl Tree {
    fn take(&mut self, token: Token, lists: &[String]) -> Result<(), String> {
        match token {
            Token::ElementStart { .. } if self.outer.len() == MAX_DEPTH => {
                return Err(format!("it nests over {MAX_DEPTH} deep"));
            }
            Token::ElementStart { prefix, local, .. } => {
                let element = Element { name: full_name(&prefix, &local), ..Element::default() };
                self.outer.push(std::mem::replace(&mut self.current, element));
            }
            Token::Attribute { prefix, local, value, .. } => {
                let text = unescaped(&value.replace(['\n', '\t'], " "))?;
                self.current.fields.insert(format!("@{}", full_name(&prefix, &local)), text.into());
            }
            Token::ElementEnd { end: ElementEnd::Close(prefix, local), .. }
                if full_name(&prefix, &local) != self.current.name =>
            {
                return Err(self.never_closed());
            }
            Token::ElementEnd { end: ElementEnd::Close(..) | ElementEnd::Empty, .. } => {
                let child = std::mem::replace(&mut self.current, self.outer.pop().unwrap_or_default());
                self.current.add_child(child, lists);
            }
            Token::Text { text } => self.current.text.push_str(&unescaped(&text)?),
            Token::Cdata { text, .. } => self.current.text.push_str(&text),
            _ => {}
        }
        Ok(())
    }

    fn never_closed(&self) -> String {
        format!("`{:.80}` is never closed", self.current.name)
    }
}

fn full_name(prefix: &str, local: &str) -> String {
    if prefix.is_empty() { local.to_owned() } else { format!("{prefix}:{local}") }
}

fn unescaped(text: &str) -> Result<String, String> {
    let mut pieces = text.split('&');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once(';').ok_or("a `&` is not written as `&amp;`")?;
        let number = |digits: &str, radix| u32::from_str_radix(digits, radix).ok().and_then(char::from_u32);
        let found = match name {
            "amp" => Some('&'),
            "lt" => Some('<'),
            "gt" => Some('>'),
            "quot" => Some('"'),
            "apos" => Some('\''),
            _ if name.starts_with("#x") => number(&name[2..], 16),
            _ => name.strip_prefix('#').and_then(|digits| number(digits, 10)),
        };
        plain.push(found.ok_or_else(|| format!("the entity `&{name:.40};` is not one of XML's own"))?);
        plain.push_str(rest);
    }
    Ok(plain)
}

/// An `Err` is the place, the cause and the fix.
pub fn read(text: &str, lists: &[String]) -> Result<Value, String> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // Templates often put a blank line before the declaration.
    let document = text.trim_start();
    let lines_before = text[..text.len() - document.len()].matches('\n').count();
    let refuse = |row: u32, cause: String| {
        let line = lines_before + row as usize;
        format!("it is not XML at line {line} ({cause:.200}); check the address, or change `responseFormat`")
    };
    let (mut tokens, mut tree) = (Tokenizer::from(document), Tree::default());
    while let Some(token) = tokens.next() {
        let token = token.map_err(|error| refuse(error.pos().row, error.to_string()))?;
        tree.take(token, lists).map_err(|cause| refuse(tokens.stream().gen_text_pos().row, cause))?;
    }
    match (tree.outer.is_empty(), tree.current.fields.is_empty()) {
        (true, false) => Ok(tree.current.fields.into()),
        (true, true) => Err(refuse(1, "it has no element".to_owned())),
        (false, _) => Err(refuse(tokens.stream().gen_text_pos().row, tree.never_closed())),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn escape(text: &str) -> String {
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&#62;").replace('"', "&#x22;")
    }

    #[test]
    fn what_is_not_one_whole_document_is_refused_with_its_line() {
        let deep = "<a>".repeat(61) + &"</a>".repeat(61);
        let entity = "<!DOCTYPE a [<!ENTITY b 'c'>]>\n<a>&b;</a>";
        for (text, cause) in [
            ("<a>\n<b>", "line 2"),
            ("\n<a/>\n<b/>", "line 3"),
            ("<a><b></a>", "`b` is never"),
            (&deep, "deep"),
            (entity, "`&b;`"),
            ("<!-- a -->", "no element"),
        ] {
            assert!(read(text, &[]).unwrap_err().contains(cause), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn text_and_attributes_are_read_back(texts in prop::collection::vec("[!-~é]([ -~é]{0,8}[!-~])?", 1..4)) {
            let items: String = texts.iter().map(|text| format!("<i a=\"{0}\">{0}</i>\r\n", escape(text))).collect();
            let expected: Value = texts.iter().map(|text| json!({ "@a": text, "#text": text })).collect();
            prop_assert_eq!(read(&format!("<r>{items}</r>"), &["i".into()]).unwrap(), json!({ "r": { "i": expected } }));
        }

        #[test]
        fn any_text_has_one_root_or_is_refused(text in "(<a>|</a>|<b/>|<a x='|[<>&;'é/]|&#x0;|<!\\[CDATA\\[|]]>|<!--){0,10}") {
            prop_assert!(read(&text, &[]).ok().is_none_or(|value| value.as_object().unwrap().len() == 1));
        }
    }
}
