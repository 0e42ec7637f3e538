//! The `output` block: which of a step's results may enter the record, and where.

use serde::{Deserialize, Serialize};

use super::reader::Reader;
use super::response_mapping::Section;
use super::roles::RoleRule;
use super::route_keys::{Text, filter, security, text, uri};
use super::{AssetRoute, FileFilter, Resource, ResponseMappings, SecurityPlan};
use crate::source::Node;

#[derive(Default)]
pub struct Output {
    pub attributes: Option<AttributeRoute>,
    pub files: Vec<FileRoute>,
    pub assets: Vec<AssetRoute>,
}

pub struct AttributeRoute {
    pub mappings: ResponseMappings,
    pub uri: Option<Text>,
    pub filter: Option<FileFilter>,
    pub security: Option<SecurityPlan>,
}

pub struct FileRoute {
    pub placement: Placement,
    pub filter: Option<FileFilter>,
    pub uri: Option<Text>,
    pub hash: Option<Text>,
    pub path: Option<Text>,
    pub preview: bool,
    pub security: Option<SecurityPlan>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Placement {
    /// Beneath the file that the event is about.
    Derived,
    /// Beside the derived file that the event is about.
    Sibling,
    /// Among the asset's own files.
    TopLevel,
}

const ROUTES: [(&str, Placement, &[Resource]); 3] = [
    ("derivedFiles", Placement::Derived, &[Resource::Asset, Resource::File, Resource::DerivedFile]),
    ("siblingDerivedFiles", Placement::Sibling, &[Resource::DerivedFile]),
    ("files", Placement::TopLevel, &[Resource::Asset, Resource::File, Resource::DerivedFile]),
];

impl Output {
    pub(super) fn read(node: &Node, resources: &[Resource], roles: &RoleRule, reader: &mut Reader) -> Self {
        let attributes = node.get("metadataAttributes").map(|node| AttributeRoute {
            mappings: ResponseMappings::read(node.list("fieldMappings"), Section::Output, reader),
            uri: uri(node, "uri", reader),
            filter: filter(node, reader),
            security: security(node, roles, reader),
        });
        let mut files = Vec::new();
        for (key, placement, allowed) in ROUTES {
            files.extend(
                entries(node, key, allowed, resources, reader)
                    .iter()
                    .map(|entry| file_route(entry, placement, roles, reader)),
            );
        }
        let assets = entries(node, "assets", &[Resource::Project, Resource::Asset], resources, reader);
        Self { attributes, files, assets: assets.iter().map(|entry| AssetRoute::read(entry, roles, reader)).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.attributes.is_none() && self.files.is_empty() && self.assets.is_empty()
    }

    /// Each S3 object that it reads, or with a filter each prefix.
    pub fn stored(&self) -> impl Iterator<Item = (&Text, Option<&FileFilter>, Option<&SecurityPlan>)> {
        let of_attributes = self.attributes.iter().map(|route| (&route.uri, &route.filter, &route.security));
        let of_files = self.files.iter().map(|route| (&route.uri, &route.filter, &route.security));
        let of_envelopes = self.assets.iter().map(|route| (&route.uri, &route.filter, &route.security));
        let at_uris = of_attributes.chain(of_files).chain(of_envelopes);
        let inline =
            self.assets.iter().flat_map(|route| route.file_uris.iter().map(|uri| (uri, None, route.security.as_ref())));
        at_uris
            .filter_map(|(uri, filter, security)| Some((uri.as_ref()?, filter.as_ref(), security.as_ref())))
            .chain(inline)
    }
}

fn entries<'a>(
    output: &'a Node,
    key: &str,
    allowed: &[Resource],
    resources: &[Resource],
    reader: &mut Reader,
) -> &'a [Node] {
    if let Some((member, wrong)) = output.member(key).zip(resources.iter().find(|resource| !allowed.contains(resource)))
    {
        let allowed: Vec<&str> = allowed.iter().map(|resource| resource.name()).collect();
        let message = format!("`{key}` has no place to go on a trigger for `{}`", wrong.name());
        let or_bind = if wrong.is_of_the_record() { "" } else { "; give the trigger a `bind`" };
        reader.problems.error(
            member.key_span.clone(),
            message,
            format!("it works on: {}{or_bind}", allowed.join(", ")),
        );
    }
    output.list(key)
}

fn file_route(node: &Node, placement: Placement, roles: &RoleRule, reader: &mut Reader) -> FileRoute {
    if let Some(hash) = node.member("hash") {
        if node.get("uri").is_some() {
            reader.problems.error(
                hash.key_span.clone(),
                "`hash` and `uri` exclude each other",
                "remove one of the two",
            );
        } else if node.get("path").is_none() {
            reader.problems.error(
                hash.key_span.clone(),
                "an entry with `hash` needs `path`",
                "add the file's \"path\"",
            );
        }
    }
    FileRoute {
        placement,
        filter: filter(node, reader),
        uri: uri(node, "uri", reader),
        hash: text(node, "hash", reader),
        path: text(node, "path", reader),
        preview: node.flag("preview").unwrap_or(false),
        security: security(node, roles, reader),
    }
}
