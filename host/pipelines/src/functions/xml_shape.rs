//! Measures an XML document before it is parsed, since the parser's time grows with the square of some of its parts.
//!
//! Comments, CDATA, instructions, the DOCTYPE and quoted values must end here exactly where they do for the parser, or
//! tags could be hidden in them.

#[derive(Debug, Default, PartialEq)]
pub struct Shape {
    pub depth: usize,
    pub elements: usize,
    /// On one element.
    pub most_attributes: usize,
    /// That it declares.
    pub namespaces: usize,
    pub longest_namespace: usize,
}

fn after<'a>(text: &'a str, end: &str) -> Option<&'a str> {
    text.split_once(end).map(|(_, rest)| rest)
}

impl Shape {
    /// Absent if something in it does not end, so that it is not XML.
    pub fn of(xml: &str) -> Option<Self> {
        let (mut shape, mut depth, mut rest) = (Self::default(), 0usize, xml);
        while let Some(markup) = after(rest, "<") {
            rest = if let Some(comment) = markup.strip_prefix("!--") {
                after(comment, "-->")?
            } else if let Some(data) = markup.strip_prefix("![CDATA[") {
                after(data, "]]>")?
            } else if let Some(instruction) = markup.strip_prefix('?') {
                after(instruction, "?>")?
            } else if markup.starts_with('!') {
                shape.read_tag(markup)?.1
            } else if markup.starts_with('/') {
                depth = depth.checked_sub(1)?;
                markup
            } else {
                let (is_empty, rest) = shape.read_tag(markup)?;
                (shape.depth, shape.elements) = (shape.depth.max(depth + usize::from(!is_empty)), shape.elements + 1);
                depth += usize::from(!is_empty);
                rest
            };
        }
        Some(shape)
    }

    /// Of a start tag or a DOCTYPE. Gives whether it closes itself, and what follows it.
    fn read_tag<'a>(&mut self, mut rest: &'a str) -> Option<(bool, &'a str)> {
        let mut attributes = 0;
        loop {
            let (before, from_sign) = rest.split_at(rest.find(['>', '"', '\'', '['])?);
            let (sign, inside) = from_sign.split_at(1);
            if sign == ">" {
                return Some((before.ends_with('/'), inside));
            }
            let (value, following) = inside.split_once(if sign == "[" { "]" } else { sign })?;
            attributes += 1;
            self.most_attributes = self.most_attributes.max(attributes);
            if sign != "[" && before.contains("xmlns") {
                self.namespaces += 1;
                self.longest_namespace = self.longest_namespace.max(value.len());
            }
            rest = following;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use sxd_document::dom::Element;

    use super::Shape;

    fn count(element: Element) -> usize {
        1 + element.children().iter().filter_map(|child| child.element()).map(count).sum::<usize>()
    }

    fn content() -> impl Strategy<Value = String> {
        let leaves = vec![
            "t>",
            "<b/>",
            "<!--</a>-->",
            "<!--><a>-->",
            "<![CDATA[</a><!--]]>",
            "<?p </a> ?>",
            "<b c='/>'/>",
            "<b c=\"'\"/>",
        ];
        prop::sample::select(leaves).prop_map(String::from).prop_recursive(5, 30, 4, |inner| {
            let tags = prop::sample::select(vec!["<a>", "<a c='/>'>", "<a c=\"'/>\" d='['>"]);
            (tags, prop::collection::vec(inner, 0..4)).prop_map(|(tag, inside)| format!("{tag}{}</a>", inside.concat()))
        })
    }

    fn depth(element: Element) -> usize {
        let children = element.children();
        usize::from(element.name().local_part() == "a")
            + children.iter().filter_map(|child| child.element()).map(depth).max().unwrap_or(0)
    }

    proptest! {
        #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

        #[test]
        fn it_sees_the_elements_that_the_parser_does(
            head in prop::sample::select(vec!["", "<?xml version='1.0'?>", "<?xml version='1.0'?><!DOCTYPE a SYSTEM '[>' [<!-- ']>"]),
            inside in content(),
        ) {
            let xml = format!("{head}<a>{inside}</a>");
            let (shape, package) = (Shape::of(&xml).unwrap(), sxd_document::parser::parse(&xml).unwrap());
            let top = package.as_document().root().children().iter().find_map(|child| child.element()).unwrap();
            prop_assert_eq!((shape.depth, shape.elements), (depth(top), count(top)));
        }
    }
}
