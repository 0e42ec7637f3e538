//! Checks the variables that only a loop, a failure, a webhook or a schedule gives, and those of `$state`.

use super::source_check::Supply;
use crate::Resource;
use crate::expr::{Path, SyntaxError};
use crate::source::{Problems, Span, one_of};

const FAILURE_FIELDS: [&str; 5] = ["code", "message", "step", "stepType", "connector"];
const WEBHOOK_FIELDS: [&str; 4] = ["body", "headers", "query", "id"];
const SCHEDULE_FIELDS: [&str; 1] = ["time"];

impl Supply {
    /// Whether the step that is being read has this one of those variables.
    pub fn gives(&self, root: &str) -> bool {
        match root {
            "item" | "itemIndex" => self.loops > 0,
            "failure" => self.is_on_failure,
            "webhook" => self.resources.contains(&Resource::Webhook),
            "schedule" => self.resources.contains(&Resource::Schedule),
            _ => root == "$state",
        }
    }

    pub fn check_flow_variable(&mut self, path: &Path, span: &Span) -> Result<(), SyntaxError> {
        let (root, field) = (path.root(), path.key_at(1));
        let (where_it_is, fields): (&str, &[&str]) = match root {
            "item" | "itemIndex" => ("the steps inside a `forEach`, and in their own `when`", &[]),
            "failure" => ("the steps of `onFailure`", &FAILURE_FIELDS),
            "webhook" => ("a trigger with `webhook`", &WEBHOOK_FIELDS),
            "schedule" => ("a trigger with `schedule`", &SCHEDULE_FIELDS),
            "$state" => {
                self.state_reads.extend(field.map(|name| (name.to_owned(), span.clone())));
                return Ok(());
            }
            _ => return Ok(()),
        };
        let no_value = |help: String| Err(SyntaxError::new(format!("`{:.100}` has no value here", path.text), help));
        match (field, path.key_at(2)) {
            _ if !self.gives(root) => no_value(format!("`{root}` is for {where_it_is}")),
            (Some(field), _) if !fields.is_empty() && !fields.contains(&field) => {
                no_value(one_of(field, fields.iter().copied()))
            }
            (Some("headers"), Some(name)) if root == "webhook" && name != name.to_ascii_lowercase() => {
                no_value(format!("write the header's name in lower case, as `{:.80}`", name.to_ascii_lowercase()))
            }
            _ => Ok(()),
        }
    }

    /// Once the whole connector is read. A name with a `${}` in it is empty, and may be any.
    pub fn check_state_reads(&self, problems: &mut Problems) {
        let written = &self.state_written;
        for (name, span) in self.state_reads.iter().filter(|(name, _)| !written.contains(name) && !written.contains(""))
        {
            let help = match written.is_empty() {
                true => "write it with a step's `responseFieldMapping`".to_owned(),
                false => one_of(name, written.iter().map(String::as_str)),
            };
            problems.error(span.clone(), format!("no step of this connector writes `$state.{name:.80}`"), help);
        }
    }
}
