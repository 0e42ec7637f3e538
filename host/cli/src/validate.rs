//! `stepwell validate` and `stepwell schema`.

use std::path::PathBuf;

use clap::Args;
use stepwell_config::source::{Problems, Severity, longest_encoding_of};
use stepwell_config::{MAX_CONFIG_BYTES, connector_schema, read_connector};
use stepwell_sandbox::Limits;

use crate::exit::{Outcome, Stop, print, print_json};
use crate::files;
use crate::options::{PluginOptions, RoleOptions};

/// Check connector files, offline, and report every problem at once
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell validate connectors/*.json")]
pub struct Validate {
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Print the problems as a JSON array
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    plugins: PluginOptions,
    #[command(flatten)]
    roles: RoleOptions,
}

impl Validate {
    pub async fn execute(self) -> Outcome {
        let plugins = self.plugins.load(Limits::default(), 4).await?;
        let (mut located, mut any_error) = (Vec::new(), false);
        for path in &self.files {
            let (name, mut problems) = (path.to_string_lossy(), Problems::default());
            let text = match files::read_bytes(path, longest_encoding_of(MAX_CONFIG_BYTES)) {
                Ok(bytes) => read_connector(&bytes, plugins.catalog(), &self.roles.prefixes(), &mut problems).0,
                Err(error) => {
                    problems.error(0..0, files::unreadable(path, &error), "check the path");
                    String::new()
                }
            };
            any_error |= problems.has_errors();
            if self.json {
                located.extend(problems.located(&name, &text));
            } else {
                print(&problems.render(&name, &text, files::wants_colour(std::io::stdout())));
                print(&format!("{name}: {}\n", summary(&problems)));
            }
        }
        if self.json {
            print_json(&located);
        }
        if any_error { Err(Stop::invalid("")) } else { Ok(()) }
    }
}

fn summary(problems: &Problems) -> String {
    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    match (problems.count(Severity::Error), problems.count(Severity::Warning)) {
        (0, 0) => "ok".to_owned(),
        (0, warnings) => format!("ok, with {}", counted(warnings, "warning")),
        (errors, 0) => counted(errors, "error"),
        (errors, warnings) => format!("{}, {}", counted(errors, "error"), counted(warnings, "warning")),
    }
}

/// Print the JSON Schema of the connector format, for editors
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell schema --plugin my-step.wasm > connector.schema.json")]
pub struct Schema {
    /// Print each step type's fields as Markdown
    #[arg(long)]
    markdown: bool,
    #[command(flatten)]
    plugins: PluginOptions,
}

impl Schema {
    pub async fn execute(self) -> Outcome {
        let plugins = self.plugins.load(Limits::default(), 4).await?;
        if self.markdown {
            print(&crate::reference::step_types(plugins.catalog()));
        } else {
            print_json(&connector_schema(plugins.catalog()));
        }
        Ok(())
    }
}
