//! Connected resources: how a project, an asset or a file is linked to something in another system.

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::reader::{Reader, check_url};
use super::response_mapping::Section;
use super::{AttributeWrite, Captured, Owner, ResponseMappings};
use crate::Catalog;
use crate::expr::{Mode, Path, Phase, Response, Scope, Template, text_of};
use crate::source::{Kind, Member, Node};

/// The parameter that holds a page's offset.
pub const OFFSET_PARAMETER: &str = "pageOffset";

const UNSUPPORTED_IN_DISCOVER: [(&str, &str); 4] = [
    ("rawResponse", "passing an API's answer through"),
    ("responseFormat", "passing an API's bytes through"),
    ("encodedQueryParam", "a document in one query parameter"),
    ("async", "a discovery that ends later"),
];

pub struct Connection {
    pub owner: Owner,
    pub discover: Option<Discover>,
    pub validate: Option<Validate>,
    pub display: Option<Display>,
}

pub struct Discover {
    /// The trigger that holds its one step.
    pub trigger_index: usize,
    /// A page's size, and the most pages to ask for.
    pub paging: Option<(usize, usize)>,
    list_field: Option<Path>,
    label_field: Path,
    value_field: Path,
    mappings: ResponseMappings,
}

/// One thing that can be linked to.
pub struct Choice {
    pub label: String,
    pub value: String,
    /// What linking to it stores.
    pub attributes: Vec<AttributeWrite>,
}

pub struct Validate {
    pub trigger_index: usize,
    /// Empty for any 2xx.
    pub status_codes: Vec<u16>,
}

pub struct Display {
    pub resource_name: Option<String>,
    pub id_name: Option<String>,
    id: Option<Template>,
    deep_link: Option<Template>,
}

impl Connection {
    /// `add_step` plans a request, and gives the index of the trigger that holds it.
    pub(super) fn read(
        member: &Member,
        catalog: &Catalog,
        reader: &mut Reader,
        add_step: &mut dyn FnMut(&Node, &mut Reader) -> usize,
    ) -> Option<Self> {
        let owner = [("project", Owner::Project), ("asset", Owner::Asset), ("file", Owner::File)]
            .into_iter()
            .find(|(name, _)| *name == member.key);
        let Some((_, owner)) = owner else {
            reader.report_unsupported(member, "a connected resource other than `project`, `asset` and `file`");
            return None;
        };
        for (key, feature) in UNSUPPORTED_IN_DISCOVER {
            let is_asked_for = |discover: &&Node| discover.flag(key) != Some(false);
            member
                .value
                .get("discover")
                .filter(is_asked_for)
                .into_iter()
                .for_each(|discover| reader.unsupported(discover, key, feature));
        }
        let mut node = member.value.clone();
        qualify(&mut node, &member.key);
        let discover = node.get("discover").and_then(|node| {
            let trigger_index = add_step(&step_of(node, catalog), reader);
            Discover::read(node, owner, trigger_index, reader)
        });
        let validate = node.get("validate").map(|node| {
            let codes = node.get("successCriteria").map_or(&[][..], |criteria| criteria.list("statusCodes"));
            let status_codes = codes.iter().filter_map(|code| code.to_value().as_u64()?.try_into().ok()).collect();
            Validate { trigger_index: add_step(&step_of(node, catalog), reader), status_codes }
        });
        Some(Self { owner, discover, validate, display: node.get("display").map(|node| Display::read(node, reader)) })
    }
}

/// Here `${external_id}` is short for the linked resource's attribute of that name.
fn qualify(node: &mut Node, owner: &str) {
    match &mut node.kind {
        Kind::String(text) => {
            let in_full = |opened: &str| match opened.split_once(['}', '|']) {
                Some((name, _)) if !name.contains(['.', '[']) && name.trim() != "eventName" => {
                    format!("${{{owner}.metadataAttributes.{}", opened.trim_start())
                }
                _ => format!("${{{opened}"),
            };
            let mut pieces = text.split("${");
            *text = pieces.next().unwrap_or_default().to_owned() + &pieces.map(in_full).collect::<String>();
        }
        Kind::Array(items) => items.iter_mut().for_each(|item| qualify(item, owner)),
        Kind::Object(members) => members.iter_mut().for_each(|member| qualify(&mut member.value, owner)),
        _ => {}
    }
}

/// The request as a step, with a page's parameters in its query, and none of the connector's mappings.
fn step_of(node: &Node, catalog: &Catalog) -> Node {
    let made = |value: Value| Node::made(&value, &node.span);
    let mut step = made(serde_json::json!({ "method": "GET" }));
    if let Some(name) = node.text("type").or_else(|| catalog.default_request_type(node)) {
        step.merge(&made(serde_json::json!({ "stepType": name })));
    }
    step.merge(node);
    step.merge(&made(serde_json::json!({ "fieldMappings": [], "responseFieldMapping": [] })));
    if let Some((paging, (size, _))) = node.get("pagination").zip(paging_of(node)) {
        let offset = (paging.text("offsetParam").unwrap_or("offset"), format!("${{parameters.{OFFSET_PARAMETER}}}"));
        let limit = (paging.text("limitParam").unwrap_or("limit"), size.to_string());
        step.merge(&made(Value::from_iter([("queryParams", Value::from_iter([offset, limit]))])));
    }
    step
}

fn paging_of(node: &Node) -> Option<(usize, usize)> {
    node.get("pagination").map(|paging| {
        (paging.number("pageSize").unwrap_or(100.0) as usize, paging.number("maxPages").unwrap_or(10.0) as usize)
    })
}

impl Discover {
    fn read(node: &Node, owner: Owner, trigger_index: usize, reader: &mut Reader) -> Option<Self> {
        let mut path = |key: &str, usual: Option<&str>| {
            reader.path(node.get(key).unwrap_or(node), node.text(key).or(usual)?, Phase::Response)
        };
        let value_name = node.text("valueField").unwrap_or("id");
        let (list_field, label_field, value_field) =
            (path("responseListField", None), path("labelField", Some(value_name)), path("valueField", Some("id")));
        // The older form is an object from target to source.
        let older = |member: &Member| {
            let mut mapping = Node::made(&serde_json::json!({ "target": member.key }), &member.key_span);
            mapping.merge_members([&Member { key: "source".into(), ..member.clone() }]);
            mapping
        };
        let nodes: Vec<Node> = node
            .get("fieldMapping")
            .map_or(&[][..], Node::members)
            .iter()
            .map(older)
            .chain(node.list("fieldMappings").iter().cloned())
            .collect();
        let mappings = ResponseMappings::read(&nodes, Section::Record(owner), reader);
        Some(Self {
            trigger_index,
            paging: paging_of(node),
            list_field,
            label_field: label_field?,
            value_field: value_field?,
            mappings,
        })
    }

    /// The choices on one page, and how many items it has. One without a value is left out.
    pub fn choices(&self, scope: Scope, page: &Response) -> Result<(Vec<Choice>, usize)> {
        let list = match &self.list_field {
            Some(path) => scope.with_response(page).response_value(path)?,
            None => Some(std::borrow::Cow::Borrowed(&page.body)),
        };
        let items = list.as_ref().and_then(|list| list.as_array()).ok_or_else(|| {
            let keys: Vec<&str> =
                page.body.as_object().into_iter().flatten().map(|(key, _)| key.as_str()).take(20).collect();
            let message = format!(
                "the answer has no list there; set `responseListField` to one of its fields: {}",
                keys.join(", ")
            );
            Failure::invalid_config("ListNotFound", message)
        })?;
        let mut choices = Vec::new();
        for item in items {
            let response = Response { body: item.clone(), ..Response::default() };
            let scope = scope.with_response(&response);
            let text = |path| {
                Ok::<_, Failure>(
                    scope
                        .response_value(path)?
                        .filter(|value| !value.is_null())
                        .map(|value| text_of(&value).into_owned()),
                )
            };
            let Some(value) = text(&self.value_field)? else { continue };
            let mut captured = Captured::default();
            self.mappings.apply(scope, &mut captured)?;
            choices.push(Choice {
                label: text(&self.label_field)?.unwrap_or_else(|| value.clone()),
                value,
                attributes: captured.attributes,
            });
        }
        if choices.is_empty() && !items.is_empty() {
            let message = format!("no item has the field `{}`; check `valueField`", self.value_field.text);
            return Err(Failure::invalid_config("ListNotFound", message));
        }
        Ok((choices, items.len()))
    }
}

impl Display {
    fn read(node: &Node, reader: &mut Reader) -> Self {
        node.get("deepLinkUrl").into_iter().for_each(|url| check_url(url, reader.problems));
        let id = node.get("displayId");
        let mut template = |node: Option<&Node>| reader.template(node?, node?.as_str()?, Phase::Response);
        Self {
            resource_name: node.text("connectedResourceName").map(str::to_owned),
            id_name: id.and_then(|id| id.text("name")).map(str::to_owned),
            id: template(id.and_then(|id| id.get("value"))),
            deep_link: template(node.get("deepLinkUrl")),
        }
    }

    /// The id to show and the deep link. Each is absent while the attributes that it needs are.
    pub fn render(&self, scope: Scope) -> (Option<String>, Option<String>) {
        let render = |template: &Option<Template>, mode| template.as_ref()?.render(scope, mode).ok();
        (render(&self.id, Mode::Required), render(&self.deep_link, Mode::Url))
    }
}
