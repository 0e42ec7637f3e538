//! `output.assets`: the assets that a step may make.

use serde_json::Value;
use stepwell_contract::Result;

use super::reader::Reader;
use super::roles::RoleRule;
use super::route_keys::{Text, filter, security, uri};
use super::setting::Setting;
use super::{FileFilter, SecurityPlan};
use crate::expr::{Phase, Scope};
use crate::source::Node;

const IDENTITY: [&str; 3] = ["templateId", "name", "idempotencyKey"];
const CONTENTS: [&str; 3] = ["metadataAttributes", "files", "manifest"];

pub struct AssetRoute {
    pub template_ids: Vec<String>,
    /// With either of these, the envelopes are in files.
    pub filter: Option<FileFilter>,
    pub uri: Option<Text>,
    pub security: Option<SecurityPlan>,
    envelope: Option<Setting>,
    /// The `s3Uri` of each file of its own envelope.
    pub file_uris: Vec<Text>,
}

impl AssetRoute {
    pub(super) fn read(node: &Node, roles: &RoleRule, reader: &mut Reader) -> Self {
        let template_ids: Vec<String> = node.texts("assetTemplateIds").map(str::to_owned).collect();
        let is_inline = node.get("filter").or(node.get("uri")).is_none();
        let mut error =
            |node: &Node, message: &str, help: &str| reader.problems.error(node.span.clone(), message, help);
        match IDENTITY.iter().filter(|key| node.get(key).is_some()).count() {
            0..3 if is_inline => error(
                node,
                "this entry does not say which asset to make",
                "give it a `filter`, or all of `templateId`, `name` and `idempotencyKey`",
            ),
            1.. if !is_inline => {
                error(node, "an entry that describes its asset takes no `filter` or `uri`", "remove one or the other")
            }
            _ => {}
        }
        if let Some(manifest) = node.get("manifest").filter(|_| node.get("files").is_some()) {
            error(manifest, "`files` and `manifest` exclude each other", "remove one of the two");
        }
        let is_unlisted = |id: &str| !id.contains("${") && !template_ids.iter().any(|listed| listed == id);
        if let Some(template) = node.get("templateId").filter(|template| template.as_str().is_some_and(is_unlisted)) {
            error(template, "this template is not in `assetTemplateIds`", "add it there");
        }

        let mut envelope = Node::empty_object(node.span.clone());
        envelope.merge_members(IDENTITY.iter().chain(&CONTENTS).filter_map(|key| node.member(key)));
        let files =
            node.list("files").iter().chain(node.get("manifest").map_or(&[][..], |manifest| manifest.list("paths")));
        Self {
            file_uris: files.filter_map(|file| uri(file, "s3Uri", reader)).collect(),
            envelope: is_inline.then(|| Setting::read(&envelope, None, Phase::Response, reader)),
            filter: filter(node, reader),
            uri: uri(node, "uri", reader),
            security: security(node, roles, reader),
            template_ids,
        }
    }

    /// The envelope that the entry itself is, if it is one.
    pub fn envelope(&self, scope: Scope) -> Option<Result<Value>> {
        self.envelope.as_ref().map(|envelope| envelope.resolve(scope, &mut Vec::new()))
    }
}
