//! A connected resource's `discover` or `validate` as a step, with SDMA's short forms written out.

use serde_json::{Value, json};

use crate::source::{Kind, Node};
use crate::{Catalog, Owner};

/// The parameter that holds a page's offset.
pub const OFFSET_PARAMETER: &str = "pageOffset";

/// All that SDMA's own `pagination` has.
const OFFSET_KEYS: [&str; 5] = ["type", "offsetParam", "limitParam", "pageSize", "maxPages"];

/// A copy in which each `${}` is spelt as a step's would be.
pub(super) fn in_full(node: &Node, owner: Owner, is_discover: bool) -> Node {
    let mut node = node.clone();
    rewrite(&mut node, &|opened| variable_in_full(opened, owner, is_discover));
    node
}

fn rewrite(node: &mut Node, change: &dyn Fn(&str) -> String) {
    match &mut node.kind {
        Kind::String(text) => {
            let mut pieces = text.split("${");
            let start = pieces.next().unwrap_or_default().to_owned();
            *text = pieces.fold(start, |text, opened| text + "${" + &change(opened));
        }
        Kind::Array(items) => items.iter_mut().for_each(|item| rewrite(item, change)),
        Kind::Object(members) => members.iter_mut().for_each(|member| rewrite(&mut member.value, change)),
        _ => {}
    }
}

/// `opened` is the text after a `${`.
fn variable_in_full(opened: &str, owner: Owner, is_discover: bool) -> String {
    let Some((inner, rest)) = opened.split_once('}') else { return opened.to_owned() };
    let (path, functions) = inner.split_at(inner.find('|').unwrap_or(inner.len()));
    let mut path = path.trim().to_owned();
    if is_discover && let Some(name) = path.strip_suffix(":intArray") {
        path = format!("{name}:numberList");
    }
    if !path.contains(['.', '[']) && path != "eventName" {
        path = format!("{}.metadataAttributes.{path}", owner.name());
    } else if is_discover && path.starts_with("params.") {
        path = format!("parameters.{path}");
    } else if is_discover && let Some(inside) = path.strip_prefix("file[") {
        path = format!("files[{inside}");
    }
    format!("{path}{functions}}}{rest}")
}

/// The page's size and the most pages, for SDMA's own paging, in which the host asks for each page.
pub(super) fn offset_paging(discover: &Node) -> Option<(usize, usize)> {
    let paging = discover.get("pagination").filter(|paging| paging.is_object())?;
    let is_sdmas = paging.text("type").is_none_or(|name| name == "offset")
        && paging.members().iter().all(|member| OFFSET_KEYS.contains(&member.key.as_str()));
    let number = |key: &str, usual: f64| paging.number(key).unwrap_or(usual) as usize;
    // A raw answer has no list for the host to count.
    (is_sdmas && discover.flag("rawResponse") != Some(true))
        .then(|| (number("pageSize", 100.0), number("maxPages", 10.0)))
}

/// The request laid over `defaults`, without the connector's mappings. A default counts only if its step type has that field.
fn step_of(node: &Node, catalog: &Catalog, defaults: &[(&str, Value)]) -> Node {
    let made = |value: Value| Node::made(&value, &node.span);
    let mut step = made(json!({ "method": "GET" }));
    if let Some(name) = node.text("type").or_else(|| catalog.default_request_type(node)) {
        step.merge(&made(json!({ "stepType": name })));
        let is_field = |(key, _): &&(&str, Value)| catalog.get(name).is_some_and(|step_type| step_type.has_field(key));
        step.merge(&made(defaults.iter().filter(is_field).cloned().collect()));
    }
    step.merge(node);
    step.merge(&made(json!({ "fieldMappings": [], "responseFieldMapping": [] })));
    step
}

/// It is judged by its own status, so a redirect to a sign-in page must not pass for a 200.
pub(super) fn of_validate(node: &Node, catalog: &Catalog) -> Node {
    step_of(node, catalog, &[("followRedirects", false.into()), ("pagination", Value::Null)])
}

pub(super) fn of_discover(node: &Node, catalog: &Catalog) -> Node {
    let mut node = node.clone();
    if let Kind::Object(members) = &mut node.kind {
        let may_be_off = |key: &str| key == "responseFormat" || key == "encodedQueryParam";
        members.retain(|member| !(may_be_off(&member.key) && matches!(member.value.kind, Kind::Bool(false))));
    }
    let mut defaults = Vec::new();
    let paging = node.get("pagination").filter(|paging| paging.is_object()).cloned();
    if let Some((paging, (size, _))) = paging.as_ref().zip(offset_paging(&node)) {
        let offset = (paging.text("offsetParam").unwrap_or("offset"), format!("${{parameters.{OFFSET_PARAMETER}}}"));
        let limit = (paging.text("limitParam").unwrap_or("limit"), size.to_string());
        node.merge(&Node::made(&json!({ "queryParams": Value::from_iter([offset, limit]) }), &node.span));
        if let Kind::Object(members) = &mut node.kind {
            members.retain(|member| member.key != "pagination");
        }
        defaults.push(("pagination", Value::Null));
    } else if paging.is_some() {
        let mut usual = json!({ "type": "offset", "maxPages": 10 });
        if let Some(list) = node.text("responseListField") {
            usual["items"] = list.into();
        }
        defaults.push(("pagination", usual));
    }
    // The bytes reach the host in the step's response, which is JSON.
    if let Some(format) = node.get("responseFormat")
        && format.text("encoding") == Some("passthrough")
        && format.get("mediaType").is_some()
    {
        node.merge(&Node::made(&json!({ "responseFormat": { "encoding": "base64" } }), &format.span.clone()));
    }
    step_of(&node, catalog, &defaults)
}
