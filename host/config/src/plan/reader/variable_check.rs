//! What `validate` says of the functions in a `${}`.

use super::source_check::{Supply, check_fields};
use crate::expr::{Path, Phase, Variable, check_root};
use crate::source::{Node, Problems, Severity};

/// Gives the paths that it reads, but for any that is reported here.
pub(super) fn check<'a>(
    node: &Node,
    variable: &'a Variable,
    phase: Phase,
    supply: &mut Supply,
    problems: &mut Problems,
) -> Vec<&'a Path> {
    match variable.doubt.as_deref() {
        // A connector that is stored already goes on reading it as a name.
        Some((Severity::Error, doubt)) => {
            problems.hazard(Severity::Error, node.span.clone(), &doubt.message, &doubt.help)
        }
        Some((Severity::Warning, doubt)) => problems.warning(node.span.clone(), &doubt.message, &doubt.help),
        None => {}
    }
    let mut paths = vec![&variable.path];
    for fallback in variable.paths().skip(1) {
        if fallback.segments.len() == 1 && check_root(fallback, phase).is_err() {
            let help = format!("text goes in quotes, as in `default('{:.60}')`", fallback.text);
            problems.error(node.span.clone(), format!("`{:.60}` is not a variable", fallback.text), help);
        } else {
            paths.push(fallback);
        }
    }
    // With a default, no failed run would show a mistyped name. A resource that the event lacks is what it is for.
    if variable.has_default() {
        for path in &paths {
            check_fields(node, path, problems);
            if phase == Phase::Request && matches!(path.root(), "$temp" | "parameters") {
                supply.note_use(node, path);
            }
        }
    } else if phase == Phase::Request && supply.is_by_time_or_webhook() {
        // Such a run may be the first of the night, with nobody watching it fail.
        supply.note_use(node, &variable.path);
    }
    paths
}
