//! Connected resources: how a project, an asset or a file is linked to something in another system.

mod request;

use stepwell_contract::{Failure, Result};

use super::reader::{Reader, check_url};
use super::response_mapping::Section;
use super::{AttributeWrite, Captured, Owner, ResponseMappings};
use crate::Catalog;
use crate::expr::{Mode, Path, Phase, Response, Scope, Template, text_of};
use crate::source::{Member, Node, nearest};

pub use request::OFFSET_PARAMETER;

const OWNERS: [(&str, Owner); 3] = [("project", Owner::Project), ("asset", Owner::Asset), ("file", Owner::File)];

pub struct Connection {
    /// Its key under `resources`.
    pub name: String,
    /// Absent for an operation with a name of its own, which links nothing.
    pub owner: Option<Owner>,
    pub discover: Option<Discover>,
    pub validate: Option<Validate>,
    pub display: Option<Display>,
}

pub struct Discover {
    /// The trigger that holds its one step.
    pub trigger_index: usize,
    /// A page's size, and the most pages to ask for. Absent if there is one page, or the step itself reads them all.
    pub paging: Option<(usize, usize)>,
    pub reply: Reply,
    /// The API may answer before its work is done.
    pub is_async: bool,
    /// It has a `${file[*]...}`.
    pub reads_files: bool,
    list_field: Option<Path>,
    label_field: Path,
    value_field: Path,
    mappings: ResponseMappings,
}

/// What a discovery gives its caller.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Choices,
    /// The step's response.
    Json,
    /// The answer's bytes, which the step's response has in base64 at `data`.
    Bytes {
        media_type: String,
    },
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
        let owner = OWNERS.into_iter().find(|(name, _)| *name == member.key).map(|(_, owner)| owner);
        if owner.is_none() {
            check_operation(member, reader);
        }
        let holder = owner.unwrap_or(Owner::Asset);
        let part = |key: &str| Some(request::in_full(member.value.get(key)?, holder, key == "discover"));
        let discover = part("discover").and_then(|node| {
            let trigger_index = add_step(&request::of_discover(&node, catalog), reader);
            Discover::read(&node, holder, trigger_index, reader)
        });
        let validate = part("validate").map(|node| {
            let codes = node.get("successCriteria").map_or(&[][..], |criteria| criteria.list("statusCodes"));
            let status_codes = codes.iter().filter_map(|code| code.to_value().as_u64()?.try_into().ok()).collect();
            Validate { trigger_index: add_step(&request::of_validate(&node, catalog), reader), status_codes }
        });
        let display = part("display").map(|node| Display::read(&node, reader));
        member.value.is_object().then(|| Self { name: member.key.clone(), owner, discover, validate, display })
    }
}

/// A name that is not a resource's is most often a slip for one.
fn check_operation(member: &Member, reader: &mut Reader) {
    let name = &member.key;
    let meant = nearest(name, OWNERS.map(|(name, _)| name));
    let help =
        meant.map_or("move it to `project`, `asset` or `file`".to_owned(), |meant| format!("did you mean `{meant}`?"));
    let discover = member.value.get("discover");
    let mappings = ["fieldMappings", "fieldMapping"].into_iter().filter_map(|key| discover?.member(key));
    for part in ["validate", "display"].into_iter().filter_map(|key| member.value.member(key)).chain(mappings) {
        let message = format!("`{}` has no effect, since `{name:.80}` is no resource that can be linked", part.key);
        reader.problems.warning(part.key_span.clone(), message, &help);
    }
}

impl Reply {
    fn of(discover: &Node, reader: &mut Reader) -> Self {
        let format = discover.get("responseFormat");
        match format.and_then(|format| format.as_str().or(format.text("type"))).zip(format) {
            Some(("binary", format)) if format.text("encoding") == Some("passthrough") => {
                let media_type = format.text("mediaType").unwrap_or_default();
                if media_type.contains("${") || http::HeaderValue::from_str(media_type).is_err() {
                    let help = "write it out, such as \"image/png\"";
                    reader.problems.error(format.span.clone(), "`mediaType` is not a media type", help);
                }
                Self::Bytes { media_type: media_type.to_owned() }
            }
            Some(("binary" | "text", _)) => Self::Json,
            Some(("file", format)) => {
                let help = "use {\"type\": \"binary\"} to give its bytes to the caller";
                reader.problems.error(format.span.clone(), "a discovery has nowhere to store a file", help);
                Self::Json
            }
            _ if discover.flag("rawResponse") == Some(true) => Self::Json,
            _ if discover.flag("async") == Some(true) && discover.get("responseListField").is_none() => Self::Json,
            _ => Self::Choices,
        }
    }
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
            paging: request::offset_paging(node),
            reply: Reply::of(node, reader),
            is_async: node.flag("async") == Some(true),
            reads_files: node.to_value().to_string().contains("${files["),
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
