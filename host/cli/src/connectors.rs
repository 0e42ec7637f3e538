//! `stepwell connector`.

use std::time::Duration;

use clap::{Args, Subcommand};
use serde_json::{Value, json};
use stepwell_contract::Status;
use stepwell_service::Replayed;

use crate::client::{Client, route};
use crate::exit::{Outcome, Stop, print, print_json, printable};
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
        /// Also queue again all that it has not delivered
        #[arg(long)]
        replay: bool,
        /// Also replay the runs that later ones have overtaken
        #[arg(long, requires = "replay")]
        force: bool,
    },
    /// Queue again all that a connector has not delivered: its failed runs, and the events that it missed
    #[command(after_help = "Example:\n  stepwell connector replay catalogue")]
    Replay {
        connector: String,
        /// Also the runs that later ones have overtaken
        #[arg(long)]
        force: bool,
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
        match self {
            Self::Trigger(trigger) => trigger.execute(&client).await,
            Self::Choices(command) => command.execute(&client).await,
            Self::List { json } => list(&client, json).await,
            Self::Enable { connector, replay, force } => {
                let request = json!({ "replay": replay, "force": force });
                let answer = client.post(&route(&["connectors", &connector, "enable"]), &request).await?;
                print("the connector is enabled\n");
                if replay { print_replayed(answer) } else { Ok(()) }
            }
            Self::Replay { connector, force } => print_replayed(
                client.post(&route(&["connectors", &connector, "replay"]), &json!({ "force": force })).await?,
            ),
        }
    }
}

async fn list(client: &Client, as_json: bool) -> Outcome {
    let mut connectors = client.list(&route(&["connectors"]), &[], usize::MAX).await?;
    if as_json {
        print_json(&connectors);
        return Ok(());
    }
    for connector in &mut connectors {
        if connector["status"] == "READY" && connector["health"].as_str().is_some_and(|health| health != "OK") {
            connector["status"] = connector["health"].clone();
        }
    }
    let columns = [
        ("ID", "/connectorId"),
        ("NAME", "/connectorName"),
        ("VERSION", "/version"),
        ("STATUS", "/status"),
        ("MISSED", "/missed"),
        ("FAILED", "/failed"),
        ("BACKLOG", "/backlog"),
    ];
    show::list(&connectors, false, &columns);
    for connector in &connectors {
        for note in ["problems", "warnings"].iter().filter_map(|key| connector[key].as_array()).flatten() {
            let (name, note) = (show::cell(&connector["connectorName"]), show::cell(note));
            tell!("{}", printable(&format!("warning: {name}: {note}")));
        }
    }
    Ok(())
}

fn print_replayed(answer: Value) -> Outcome {
    let Replayed { replayed, overtaken, filtered_out, kept, kept_because } =
        serde_json::from_value(answer).map_err(Stop::failed)?;
    print(&format!("failed runs and missed events queued again: {replayed}\n"));
    if overtaken > 0 {
        print(&format!("not sent, since later runs have overtaken them: {overtaken}; --force would send them\n"));
    }
    if filtered_out > 0 {
        print(&format!("not sent, since the trigger's filter no longer passes them: {filtered_out}\n"));
    }
    match kept_because {
        Some(cause) => {
            Err(Stop::Failed(format!("not sent, and kept for a later replay: {kept}. The first is {cause}")))
        }
        None => Ok(()),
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
