//! A key that stands twice loses its first value. That is a warning, unless the value guards something.

use super::guards::Guards;
use super::{Node, Problems, Severity};

/// Users' own data, in which a guard's name means nothing.
const FREE_FORM: [&str; 5] = ["body", "headers", "queryParams", "metadataAttributes", "tags"];

/// For a connector or a resource as it is parsed, since its JSON value has no trace of a repeat. It goes by names
/// alone, as `apply` has no plugin's schema at hand.
pub fn refuse_repeated_guards(document: &Node, problems: &mut Problems) {
    walk(document, false, problems);
}

fn walk(node: &Node, is_within_guard: bool, problems: &mut Problems) {
    for item in node.items() {
        walk(item, is_within_guard, problems);
    }
    for member in node.members() {
        let (key, all) = (member.key.as_str(), [&Guards::CONNECTOR, &Guards::RESOURCE]);
        let is_guard = is_within_guard || all.iter().any(|guards| guards.has(key));
        if is_guard && member.replaces_another {
            let message = format!("`{key:.80}` stands twice in this object, so what the first guards is left open");
            problems.withdraw_warning(&member.key_span);
            problems.hazard(Severity::Error, member.key_span.clone(), message, "merge the two, or remove one");
        }
        if is_within_guard || !FREE_FORM.contains(&key) {
            let holds_guards =
                |guards: &&Guards| guards.objects.contains(&key) || guards.conditions.contains(&key) || key == "when";
            walk(&member.value, is_within_guard || all.iter().any(holds_guards), problems);
        }
    }
}
