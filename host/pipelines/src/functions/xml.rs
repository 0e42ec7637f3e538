//! Decodable's `xpaths`.

use arrow::datatypes::DataType::Utf8;
use datafusion_expr::Expr;
use sxd_document::dom::{ChildOfElement, Element};

use super::{Call, Table};
use crate::Result;
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::map_of;

/// Its parser and its paths are walked by recursion.
const MOST_XML_DEPTH: usize = 100;
const MOST_XPATH_BYTES: usize = 500;

pub const ALL: Table = &[("XPATHS", xpaths)];

/// The parser ends a text at each entity, and `text()` would give only its first part.
fn join_texts(element: Element) {
    let children = element.children();
    element.clear_children();
    for run in children.chunk_by(|a, b| a.text().is_some() && b.text().is_some()) {
        match run[0] {
            ChildOfElement::Text(first) => {
                first.set_text(&run.iter().filter_map(|part| Some(part.text()?.text())).collect::<String>())
            }
            other => other.element().into_iter().for_each(join_texts),
        }
        element.append_child(run[0]);
    }
}

fn depth_of(xml: &str) -> usize {
    let (mut depth, mut deepest) = (0usize, 0);
    for tag in xml.split('<').skip(1).filter(|tag| !tag.starts_with(['!', '?'])) {
        let is_empty = tag
            .split_once('>')
            .is_some_and(|(inside, _)| inside.ends_with('/') && inside.matches(['"', '\'']).count() % 2 == 0);
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!is_empty) };
        deepest = deepest.max(depth);
    }
    deepest
}

/// The document, and then names and paths by turns. A document that is not XML gives null.
fn xpaths(call: Call) -> Result<Expr> {
    let call = call.takes("sss*")?;
    let compile = |path: &str| {
        let wrong = |cause: String| problem(format!("'{path:.60}' is no XPath: {cause}"), "correct it");
        if path.len() > MOST_XPATH_BYTES || path.matches(['(', '[']).count() > 20 {
            return Err(wrong("it is too long".into()));
        }
        sxd_xpath::Factory::new().build(path).map_err(|error| wrong(error.to_string()))
    };
    (1..call.args.len())
        .step_by(2)
        .try_for_each(|name| call.text_at(name).and(call.text_at(name + 1)).and_then(compile).map(drop))?;
    call.tries(map_of(Utf8, Utf8), move |args| {
        let xml = Some(args[0].text()).filter(|xml| depth_of(xml) <= MOST_XML_DEPTH);
        let Some(package) = xml.and_then(|xml| sxd_document::parser::parse(xml).ok()) else { return Ok(Scalar::Null) };
        let (document, context) = (package.as_document(), sxd_xpath::Context::new());
        document.root().children().iter().filter_map(|child| child.element()).for_each(join_texts);
        let entry = |pair: &[Scalar]| {
            // A compiled path cannot be shared between threads.
            let found = compile(pair[1].text())?.evaluate(&context, document.root()).map(|found| found.into_string());
            Ok(Scalar::pair(
                pair[0].text().to_owned(),
                found.map_err(|error| problem(format!("an XPath failed: {error}"), "correct it"))?,
            ))
        };
        args[1..].chunks_exact(2).map(entry).collect()
    })
}
