//! `stepwell invocation`.

use clap::{Args, Subcommand};
use serde_json::{Value, json};
use stepwell_contract::Status;

use crate::batches::Following;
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
    /// Run a failed invocation again, from the step that failed; or all of a connector's, oldest first
    #[command(after_help = "Example:\n  stepwell invocation retry invocation-019b3a... --latest\n  \
        stepwell invocation retry --connector catalogue --since 2h")]
    Retry {
        #[command(flatten)]
        which: Which,
        /// Use the connector as it is now, not the version that the run started with
        #[arg(long)]
        latest: bool,
        /// Send it even if a later run on the same asset or file has overtaken it
        #[arg(long)]
        force: bool,
        /// Go on from this step, counted from 1
        #[arg(long, value_name = "N", conflicts_with = "connector")]
        from_step: Option<u16>,
    },
    /// Stop an invocation, or keep one that has failed or was missed out of replays; or do so to many
    #[command(after_help = "Example:\n  stepwell invocation cancel invocation-019b3a...\n  \
        stepwell invocation cancel --connector catalogue --status QUEUED")]
    Cancel {
        #[command(flatten)]
        which: Which,
    },
}

#[derive(Args)]
pub struct Which {
    #[arg(required_unless_present = "connector", conflicts_with_all = ["connector", "status", "since", "detach"])]
    id: Option<String>,
    /// In place of an id: the runs of this connector
    #[arg(long)]
    connector: Option<String>,
    /// Only those with this status [default: to retry, all undelivered ones; to cancel, all that have not ended]
    #[arg(long, value_parser = status)]
    status: Option<Status>,
    /// Only those that have ended since then, or else were made since then: a time, a date in UTC, or an age such as 2h
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    #[command(flatten)]
    following: Following,
}

impl Which {
    /// `request` has what the verb takes beside the filter.
    async fn act(self, client: &Client, verb: &str, mut request: Value) -> Outcome {
        let Some(connector) = &self.connector else {
            let id = self.id.unwrap_or_default();
            print_invocation(&client.post(&route(&["invocations", &id, verb]), &request).await?, self.following.json);
            return Ok(());
        };
        (request["status"], request["since"]) = (json!(self.status), json!(self.since));
        self.following.start(client, (connector, verb), &request).await
    }
}

fn status(text: &str) -> Result<Status, String> {
    Status::named(text).ok_or_else(|| format!("use one of: {}", Status::ALL.map(Status::name).join(", ")))
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let client = Client::from_environment()?;
        match self {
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
            }
            Self::Show { id, json } => print_invocation(&client.get(&route(&["invocations", &id])).await?, json),
            Self::Retry { which, latest, force, from_step } => {
                let mut request = json!({ "latest": latest, "force": force });
                if let Some(number) = from_step {
                    request["fromStep"] = number.into();
                }
                which.act(&client, "retry", request).await?;
            }
            Self::Cancel { which } => which.act(&client, "cancel", json!({})).await?,
        }
        Ok(())
    }
}

fn print_invocation(invocation: &Value, as_json: bool) {
    if as_json { print_json(invocation) } else { print(&show::invocation(invocation, true)) }
}
