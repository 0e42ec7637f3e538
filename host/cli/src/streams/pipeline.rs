//! `stepwell pipeline`.

use std::path::Path;

use clap::Subcommand;
use serde_json::Value;
use stepwell_config::source::decode;
use stepwell_config::{MAX_CONFIG_BYTES, ResourceKind};

use super::execution::Activate;
use super::{Collection, Described, One, Shown};
use crate::exit::Outcome;
use crate::files;

/// Manage pipelines, which this version stores and does not run
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell pipeline list")]
pub enum Command {
    /// Make a pipeline
    #[command(
        after_help = "Example:\n  stepwell pipeline create --name deep 'INSERT INTO deep SELECT * FROM readings WHERE depth > 10'"
    )]
    Create {
        #[arg(long)]
        name: String,
        /// `-` is standard input
        sql: String,
        #[command(flatten)]
        described: Described,
        #[command(flatten)]
        shown: Shown,
    },
    /// List pipelines
    #[command(after_help = "Example:\n  stepwell pipeline list")]
    List(Shown),
    /// Show a pipeline
    #[command(after_help = "Example:\n  stepwell pipeline get deep")]
    Get(One),
    /// Change a pipeline
    #[command(after_help = "Example:\n  stepwell pipeline update deep - < deep.sql")]
    Update {
        #[command(flatten)]
        one: One,
        /// `-` is standard input
        sql: Option<String>,
        #[command(flatten)]
        described: Described,
    },
    /// Delete a pipeline that is not active
    #[command(after_help = "Example:\n  stepwell pipeline delete deep")]
    Delete { name: String },
    /// Set a pipeline's target state to RUNNING
    #[command(after_help = "Example:\n  stepwell pipeline activate deep")]
    Activate(Activate),
    /// Set a pipeline's target state to STOPPED
    #[command(after_help = "Example:\n  stepwell pipeline deactivate deep")]
    Deactivate(One),
    /// Make a pipeline that is not active forget where it was
    #[command(after_help = "Example:\n  stepwell pipeline reset-state deep")]
    ResetState(One),
}

fn fill(mut document: Value, sql: Option<String>, described: &Described) -> Outcome<Value> {
    described.write_to(&mut document);
    document["spec"]["sql"] = match sql {
        None => return Ok(document),
        Some(sql) if sql != "-" => sql.into(),
        Some(_) => files::load(Path::new("-"), MAX_CONFIG_BYTES, |bytes, problems| {
            let text = decode(bytes, MAX_CONFIG_BYTES, problems);
            (text.clone(), (!problems.has_errors()).then(|| text.into()))
        })?,
    };
    Ok(document)
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let pipelines = Collection::of(ResourceKind::Pipeline)?;
        match self {
            Self::Create { name, sql, described, shown } => {
                pipelines.save(&[fill(pipelines.blank(&name).await?, Some(sql), &described)?], &shown).await
            }
            Self::List(shown) => pipelines.list(&shown, &[("state", "/status/actual_state")]).await,
            Self::Get(one) => pipelines.get(&one).await,
            Self::Update { one, sql, described } => {
                pipelines.save(&[fill(pipelines.to_update(&one.target).await?, sql, &described)?], &one.shown).await
            }
            Self::Delete { name } => pipelines.delete(&name).await,
            Self::Activate(how) => pipelines.activate(how).await,
            Self::Deactivate(one) => pipelines.deactivate(one).await,
            Self::ResetState(one) => pipelines.reset_state(one).await,
        }
    }
}
