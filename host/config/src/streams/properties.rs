//! The `properties` of a stream or a connection.

use std::collections::BTreeMap;

use crate::expr::text_of;
use crate::source::{Kind, Node, Problems};

pub(super) const POLICY: &str = "parse-error-policy";

/// Always text, however the file writes them.
pub type Properties = BTreeMap<String, String>;

pub fn ignores_misfits(properties: &Properties) -> bool {
    properties.get(POLICY).is_some_and(|policy| policy.eq_ignore_ascii_case("ignore"))
}

pub(super) fn check_policy(node: Option<&Node>, problems: &mut Problems) {
    let is_known = |text: &str| ["fail", "ignore"].iter().any(|known| text.eq_ignore_ascii_case(known));
    if let Some(node) = node.filter(|node| !node.as_str().is_some_and(is_known)) {
        problems.error(node.span.clone(), format!("there is no such `{POLICY}`"), "write FAIL or IGNORE");
    }
}

pub(super) fn read_properties(node: Option<&Node>) -> Properties {
    let members = node.map_or(&[][..], Node::members).iter().filter(|member| !matches!(member.value.kind, Kind::Null));
    members.map(|member| (member.key.clone(), text_of(&member.value.to_value()).into_owned())).collect()
}
