//! `stepwell invocation`.

use clap::Subcommand;
use serde_json::{Value, json};
use stepwell_contract::Status;

use crate::client::{Client, route};
use crate::exit::{Outcome, print, print_json};
use crate::show;

/// Look at, retry and cancel connectors' runs
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell invocation list --status FAILED")]
pub enum Command {
    /// List invocations, newest first
    #[command(after_help = "Example:\n  stepwell invocation list --status FAILED --connector catalogue")]
    List {
        #[arg(long, value_parser = status)]
        status: Option<Status>,
        /// Its name or id
        #[arg(long)]
        connector: Option<String>,
        /// Its name or id
        #[arg(long)]
        project: Option<String>,
        /// Its name or id
        #[arg(long)]
        asset: Option<String>,
        /// Only the runs that one write has led to
        #[arg(long, value_name = "ID")]
        lifecycle: Option<String>,
        /// Only the children of this fan-out
        #[arg(long, value_name = "ID")]
        parent: Option<String>,
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
        #[arg(long)]
        json: bool,
    },
    /// Show an invocation, with each step's requests, answers and logs
    #[command(after_help = "Example:\n  stepwell invocation show invocation-019b3a...")]
    Show {
        id: String,
        #[arg(long)]
        json: bool,
    },
    /// Run a failed invocation again, from the step that failed
    #[command(after_help = "Example:\n  stepwell invocation retry invocation-019b3a... --latest")]
    Retry {
        id: String,
        /// Use the connector as it is now, not the version that the run started with
        #[arg(long)]
        latest: bool,
        /// Send it even if a later run on the same asset or file has overtaken it
        #[arg(long)]
        force: bool,
        /// Go on from this step, counted from 1
        #[arg(long, value_name = "N")]
        from_step: Option<u16>,
        #[arg(long)]
        json: bool,
    },
    /// Stop an invocation, or keep one that has failed or was missed out of replays
    #[command(after_help = "Example:\n  stepwell invocation cancel invocation-019b3a...")]
    Cancel {
        id: String,
        #[arg(long)]
        json: bool,
    },
}

fn status(text: &str) -> Result<Status, String> {
    Status::named(text).ok_or_else(|| format!("use one of: {}", Status::ALL.map(Status::name).join(", ")))
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let client = Client::from_environment()?;
        let (invocation, as_json) = match self {
            Self::List { status, connector, project, asset, lifecycle, parent, limit, json } => {
                let filters = [
                    ("status", status.map(Status::name)),
                    ("connector", connector.as_deref()),
                    ("project", project.as_deref()),
                    ("asset", asset.as_deref()),
                    ("lifecycle", lifecycle.as_deref()),
                    ("parent", parent.as_deref()),
                ];
                let invocations = client.list(&route(&["invocations"]), &filters, limit).await?;
                let columns = [
                    ("ID", "/invocationId"),
                    ("CONNECTOR", "/connectorName"),
                    ("EVENT", "/event"),
                    ("FILE", "/filePath"),
                    ("STATUS", "/status"),
                    ("ERROR", "/error/code"),
                    ("CREATED", "/createdAt"),
                ];
                show::list(&invocations, json, &columns);
                return Ok(());
            }
            Self::Show { id, json } => (client.get(&route(&["invocations", &id])).await?, json),
            Self::Retry { id, latest, force, from_step, json } => {
                let request = json!({ "latest": latest, "force": force, "fromStep": from_step });
                (client.post(&route(&["invocations", &id, "retry"]), &request).await?, json)
            }
            Self::Cancel { id, json } => {
                (client.post(&route(&["invocations", &id, "cancel"]), &json!({})).await?, json)
            }
        };
        print_invocation(&invocation, as_json);
        Ok(())
    }
}

fn print_invocation(invocation: &Value, as_json: bool) {
    if as_json { print_json(invocation) } else { print(&show::invocation(invocation, true)) }
}
