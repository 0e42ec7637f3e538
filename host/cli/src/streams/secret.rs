//! `stepwell secret`.

use std::path::Path;

use clap::Subcommand;
use serde_json::{Value, json};
use stepwell_config::ResourceKind;

use super::{Collection, Described, One, Shown};
use crate::documents::{MAX_SECRET_BYTES, SourceFile};
use crate::exit::{Outcome, Stop};

/// Manage secrets, which can be written and never read
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell secret write intake-key < key.txt")]
pub enum Command {
    /// Make a secret
    #[command(after_help = "Example:\n  stepwell secret create --name intake-key")]
    Create {
        #[arg(long)]
        name: String,
        /// Other users of this machine can see it; `secret write` can read standard input
        #[arg(long, allow_hyphen_values = true)]
        value: Option<String>,
        #[command(flatten)]
        described: Described,
        #[command(flatten)]
        shown: Shown,
    },
    /// List secrets
    #[command(after_help = "Example:\n  stepwell secret list")]
    List(Shown),
    /// Show a secret, without its value
    #[command(after_help = "Example:\n  stepwell secret get intake-key")]
    Get(One),
    /// Change a secret's description or tags
    #[command(after_help = "Example:\n  stepwell secret update intake-key --description 'For the gauges'")]
    Update {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        described: Described,
    },
    /// Set a secret's value
    #[command(after_help = "Example:\n  stepwell secret write intake-key < key.txt")]
    Write {
        #[command(flatten)]
        one: One,
        /// [default: standard input, without the line break at its end]
        #[arg(long, allow_hyphen_values = true)]
        value: Option<String>,
    },
    /// Delete a secret that nothing uses
    #[command(after_help = "Example:\n  stepwell secret delete intake-key")]
    Delete { name: String },
}

/// Its problems are not shown with their lines, which would show the value.
fn read_value() -> Outcome<String> {
    let file = SourceFile::read(Path::new("-"), MAX_SECRET_BYTES);
    match (file.problems.iter().next(), file.text.strip_suffix('\n').unwrap_or(&file.text)) {
        (Some(problem), _) => {
            Err(Stop::invalid(format!("standard input: {}; give at most 64 KiB of UTF-8", problem.message)))
        }
        (None, "") => Err(Stop::invalid("standard input is empty; give the value there, or with --value")),
        (None, value) => Ok(value.to_owned()),
    }
}

fn with_value(mut document: Value, value: Option<String>) -> Value {
    document["spec"] = value.map_or_else(|| json!({}), |value| json!({ "value_literal": value }));
    document
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let secrets = Collection::of(ResourceKind::Secret)?;
        match self {
            Self::Create { name, value, described, shown } => {
                let mut document = with_value(secrets.blank(&name).await?, value);
                described.write_to(&mut document);
                secrets.save(&[document], &shown).await
            }
            Self::List(shown) => secrets.list(&shown, &[("has value", "/status/has_value")]).await,
            Self::Get(one) => secrets.get(&one).await,
            Self::Update { one, described } => {
                let mut document = secrets.document(&one.target).await?;
                described.write_to(&mut document);
                secrets.save(&[document], &one.shown).await
            }
            Self::Write { one, value } => {
                let document = secrets.document(&one.target).await?;
                secrets.save(&[with_value(document, Some(value.map_or_else(read_value, Ok)?))], &one.shown).await
            }
            Self::Delete { name } => secrets.delete(&name).await,
        }
    }
}
