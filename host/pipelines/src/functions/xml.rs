//! Decodable's `xpaths`.

use arrow::datatypes::DataType::Utf8;
use datafusion_expr::Expr;
use sxd_document::dom::{ChildOfElement, Element};
use sxd_xpath::context::Evaluation;
use sxd_xpath::{Value, XPath, function};

use super::call::{Call, Table};
use super::limits::{self, MOST_VALUE_BYTES, past_limit};
use super::xml_shape::Shape;
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::map_of;
use crate::{Result, budget};

/// Documents and paths are walked by recursion.
const MOST_XML_DEPTH: usize = 100;
const MOST_XPATH_BYTES: usize = 500;
/// The parser compares each attribute with the others, and copies a namespace for each element in it.
const MOST_ATTRIBUTES: usize = 500;
const MOST_NAMESPACE_BYTES: usize = 1024;

/// The parts of a path that can make its time grow faster than the document: predicates, and the axes that lead from
/// each node to many. Text in quotes is matched so as to be passed over.
const COSTLY_PARTS: &str = r#"(?x) "[^"]*" | '[^']*' | \[ | \] | //
    | ((?:following|preceding|ancestor|descendant)[a-z-]*) \s* :: \s*
      (\* | [\w.-]+ (?: : (?:\*|[\w.-]+) )? (?: \s* \( \s* (?:"[^"]*"|'[^']*')? \s* \) )? )"#;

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

/// The function `tick` of a path, which gives its argument, and fails when the budget says so.
struct Tick {
    document_bytes: usize,
}

impl function::Function for Tick {
    fn evaluate<'d>(&self, _: &Evaluation<'_, 'd>, mut args: Vec<Value<'d>>) -> Result<Value<'d>, function::Error> {
        budget::tick(self.document_bytes).map_err(|problem| function::Error::Other { what: problem.to_string() })?;
        args.pop().ok_or(function::Error::ArgumentMissing)
    }
}

/// The same path, with calls of [`Tick`]. The library has no other way to interrupt one.
fn with_ticks(path: &str, costly_parts: &fancy_regex::Regex) -> String {
    let ticked = costly_parts.replace_all(path, |found: &fancy_regex::Captures<str>| match (&found[0], found.get(1)) {
        (_, Some(axis)) => format!("{}::node()[tick(true())][self::{}]", axis.as_str(), &found[2]),
        ("[", _) => "[tick(".to_owned(),
        ("]", _) => ")]".to_owned(),
        ("//", _) => "/descendant-or-self::node()[tick(true())]/".to_owned(),
        (quoted, _) => quoted.to_owned(),
    });
    ticked.into_owned()
}

fn compile(path: &str) -> Result<XPath> {
    let compiled = sxd_xpath::Factory::new().build(path);
    compiled.map_err(|error| problem(format!("'{path:.60}' is no XPath: {error}"), "correct it"))
}

/// A function's arguments may each be all the document's text, and an element has a node for each namespace.
fn check_memory(path: &str, xml: &str, shape: &Shape) -> Result<()> {
    let namespace_nodes = if path.contains("namespace::") { shape.elements * shape.namespaces } else { 0 };
    if xml.len() * path.split(',').count() + namespace_nodes * 128 > MOST_VALUE_BYTES {
        return Err(past_limit("a path's values could pass the limit of 64 MiB"));
    }
    Ok(())
}

/// `paths` have their names.
fn find_all(xml: &str, paths: &[(String, String)]) -> Result<Scalar<'static>> {
    let Some(shape) = Shape::of(xml).filter(|shape| shape.depth <= MOST_XML_DEPTH) else { return Ok(Scalar::Null) };
    if shape.most_attributes > MOST_ATTRIBUTES {
        return Err(past_limit("an element passes the limit of 500 attributes"));
    } else if shape.longest_namespace > MOST_NAMESPACE_BYTES {
        return Err(past_limit("a namespace passes the limit of 1,024 bytes"));
    }
    let Ok(package) = sxd_document::parser::parse(xml) else { return Ok(Scalar::Null) };
    let (document, mut context) = (package.as_document(), sxd_xpath::Context::new());
    context.set_function("tick", Tick { document_bytes: xml.len() });
    document.root().children().iter().filter_map(|child| child.element()).for_each(join_texts);
    limits::list(paths.iter().map(|(name, path)| {
        check_memory(path, xml, &shape)?;
        // A compiled path cannot be shared between threads.
        let found = compile(path)?.evaluate(&context, document.root());
        // If it has been interrupted, this says why.
        budget::tick(if found.is_ok() { xml.len() } else { usize::MAX })?;
        let found = found.map_err(|error| problem(format!("an XPath failed: {error}"), "correct it"))?;
        Ok(Scalar::pair(name.clone(), found.into_string()))
    }))
}

/// The document, and then names and paths by turns. A document that is not XML gives null.
fn xpaths(call: Call) -> Result<Expr> {
    let (call, costly_parts, mut paths) = (call.takes("sss*")?, fancy_regex::Regex::new(COSTLY_PARTS)?, Vec::new());
    for index in (1..call.args.len()).step_by(2) {
        let (name, path) = (call.text_at(index)?, call.text_at(index + 1)?);
        if path.len() > MOST_XPATH_BYTES || path.matches(['(', '[']).count() > 20 {
            return Err(problem(format!("'{path:.60}' is no XPath: it is too long"), "correct it"));
        }
        compile(path)?;
        paths.push((name.to_owned(), with_ticks(path, &costly_parts)));
    }
    call.tries(map_of(Utf8, Utf8), move |args| find_all(limits::document(args[0].text())?, &paths))
}
