//! `stepwell connector`.

use std::time::Duration;

use clap::{Args, Subcommand};
use serde_json::{Value, json};
use stepwell_contract::Status;

use crate::client::{Client, route};
use crate::exit::{Outcome, Stop, print, print_json};
use crate::run::{name_and_value, parameter_object};
use crate::show;

/// Run and enable connectors, and ask them for choices and links
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell connector trigger catalogue --project harbour --asset pier-4 --wait")]
pub enum Command {
    /// List connectors and their states
    #[command(after_help = "Example:\n  stepwell connector list")]
    List {
        #[arg(long)]
        json: bool,
    },
    Trigger(Trigger),
    /// Enable a connector that its failure policy has disabled
    #[command(after_help = "Example:\n  stepwell connector enable catalogue --replay")]
    Enable {
        connector: String,
        /// Also queue the events that it has missed, ahead of any new ones
        #[arg(long)]
        replay: bool,
    },
    /// Queue the events that a connector missed while it was disabled
    #[command(after_help = "Example:\n  stepwell connector replay catalogue")]
    Replay {
        connector: String,
    },
    #[command(flatten)]
    Choices(crate::choices::Command),
}

/// Run a connector's onDemand triggers
#[derive(Args)]
#[command(
    after_help = "Example:\n  stepwell connector trigger convert --project harbour --asset pier-4 --param format=glb --wait"
)]
pub struct Trigger {
    connector: String,
    #[arg(long)]
    project: String,
    /// Without it, the run is on the project
    #[arg(long)]
    asset: Option<String>,
    /// A path, or a file's id
    #[arg(long, requires = "asset")]
    file: Option<String>,
    /// A trigger parameter. Repeat a name to give a list.
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = name_and_value)]
    parameters: Vec<(String, String)>,
    /// Wait for the runs to end, and show them
    #[arg(long)]
    wait: bool,
    /// Print {"invocationIds"}, and with --wait "invocations" too
    #[arg(long)]
    json: bool,
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let client = Client::from_environment()?;
        let answer = match self {
            Self::Trigger(trigger) => return trigger.execute(&client).await,
            Self::Choices(command) => return command.execute(&client).await,
            Self::List { json } => {
                let connectors = client.list(&route(&["connectors"]), &[], usize::MAX).await?;
                let columns = [
                    ("ID", "/connectorId"),
                    ("NAME", "/connectorName"),
                    ("VERSION", "/version"),
                    ("STATUS", "/status"),
                    ("MISSED", "/missed"),
                ];
                show::list(&connectors, json, &columns);
                return Ok(());
            }
            Self::Enable { connector, replay } => {
                client.post(&route(&["connectors", &connector, "enable"]), &json!({ "replay": replay })).await?
            }
            Self::Replay { connector } => {
                client.post(&route(&["connectors", &connector, "replay"]), &json!({})).await?
            }
        };
        print(&format!("the connector is enabled; missed events queued again: {}\n", answer["replayed"]));
        Ok(())
    }
}

impl Trigger {
    async fn execute(self, client: &Client) -> Outcome {
        let request = json!({ "project": self.project, "asset": self.asset, "file": self.file, "parameters": parameter_object(&self.parameters) });
        let mut started = client.post(&route(&["connectors", &self.connector, "trigger"]), &request).await?;
        let mut ended = Vec::new();
        for id in started["invocationIds"].as_array().into_iter().flatten().filter_map(Value::as_str) {
            let shown = if self.wait {
                ended.push(wait_for(client, id).await?);
                ended.last().map(|invocation| show::invocation(invocation, false))
            } else {
                Some(format!("{id}\n"))
            };
            shown.filter(|_| !self.json).into_iter().for_each(|text| print(&text));
        }
        let has_failed = ended.iter().any(|invocation| invocation["status"] != Status::Succeeded.name());
        if self.wait {
            started["invocations"] = ended.into();
        }
        if self.json {
            print_json(&started);
        }
        if has_failed { Err(Stop::failed("")) } else { Ok(()) }
    }
}

async fn wait_for(client: &Client, id: &str) -> Outcome<Value> {
    let mut pause = Duration::from_millis(20);
    loop {
        let invocation = client.get(&route(&["invocations", id])).await?;
        if invocation["status"].as_str().and_then(Status::named).is_none_or(Status::has_ended) {
            return Ok(invocation);
        }
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_secs(2));
    }
}
