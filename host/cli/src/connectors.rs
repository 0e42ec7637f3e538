//! `stepwell connector`.

use std::time::Duration;

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Map, Value, json};
use stepwell_config::Event;
use stepwell_contract::Status;
use stepwell_service::Replayed;

use crate::batches::Following;
use crate::client::{Client, route};
use crate::exit::{Outcome, Stop, print, print_json, printable};
use crate::run::{name_and_value, parameter_object};
use crate::show;

/// Run, pause and enable connectors, and ask them for choices and links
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
    Backfill(Backfill),
    /// Start no more of a connector's runs, and keep its events
    #[command(after_help = "Example:\n  stepwell connector pause catalogue")]
    Pause {
        connector: String,
    },
    /// Let a paused connector's runs go on
    #[command(after_help = "Example:\n  stepwell connector resume catalogue")]
    Resume {
        connector: String,
    },
    State(State),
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

/// Run a connector's onDemand triggers, or run its schedule now
#[derive(Args)]
#[command(
    after_help = "Example:\n  stepwell connector trigger convert --project harbour --asset pier-4 --param format=glb --wait\n  \
    stepwell connector trigger nightly-pull"
)]
pub struct Trigger {
    connector: String,
    /// Without it, the connector's schedules run now
    #[arg(long)]
    project: Option<String>,
    /// Only this one of its schedules, counted from 1
    #[arg(long, value_name = "N", conflicts_with = "project")]
    schedule: Option<u16>,
    /// Without it, the run is on the project
    #[arg(long, requires = "project")]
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

/// Run a connector on the assets that a project has already
#[derive(Args)]
#[command(
    after_help = "Example:\n  stepwell connector backfill catalogue --project harbour --where '{\"status\": \"approved\"}' --dry-run"
)]
pub struct Backfill {
    connector: String,
    #[arg(long)]
    project: String,
    /// The event to raise for it [default: all those of a new asset]
    #[arg(long, value_name = "RESOURCE.EVENT")]
    event: Option<Event>,
    /// Only the assets whose attributes pass these conditions, as in a trigger's filter
    #[arg(long = "where", value_name = "JSON", value_parser = object)]
    conditions: Option<Map<String, Value>>,
    /// Leave out the assets on which it has succeeded, or has a run to come
    #[arg(long)]
    skip_succeeded: bool,
    /// Count the runs, and queue none
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    following: Following,
}

fn object(text: &str) -> Result<Map<String, Value>, String> {
    serde_json::from_str(text)
        .map_err(|error| format!("{error}; write a JSON object, such as '{{\"status\": \"approved\"}}'"))
}

/// Show or change a connector's $state, as JSON
#[derive(Args)]
#[command(
    after_help = "Example:\n  stepwell connector state nightly-pull --set '{\"since\": \"2027-01-01T00:00:00Z\"}'"
)]
pub struct State {
    connector: String,
    /// Set these names. Null removes one.
    #[arg(long, value_name = "JSON", value_parser = object)]
    set: Option<Map<String, Value>>,
    /// Remove all names, so that the next run is like the first
    #[arg(long, conflicts_with = "set")]
    reset: bool,
    /// It prints JSON with or without this
    #[arg(long)]
    json: bool,
}

impl State {
    async fn execute(self, client: &Client) -> Outcome {
        let path = route(&["connectors", &self.connector, "state"]);
        if self.reset {
            client.delete(&path).await?;
        }
        let answer = match self.set {
            Some(state) => client.send(client.request(Method::PATCH, &path).json(&json!({ "state": state }))).await?,
            None => client.get(&path).await?,
        };
        print_json(&answer["state"]);
        Ok(())
    }
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let client = Client::from_environment()?;
        match self {
            Self::Trigger(trigger) => trigger.execute(&client).await,
            Self::Choices(command) => command.execute(&client).await,
            Self::Backfill(Backfill { connector, project, event, conditions, skip_succeeded, dry_run, following }) => {
                let request = json!({ "project": project, "event": event, "where": conditions.unwrap_or_default(),
                    "skipSucceeded": skip_succeeded, "dryRun": dry_run });
                following.start(&client, (&connector, "backfill"), &request).await
            }
            Self::Pause { connector } => {
                client.post(&route(&["connectors", &connector, "pause"]), &json!({})).await?;
                print("the connector is paused; its events are kept until it is resumed\n");
                Ok(())
            }
            Self::Resume { connector } => {
                client.post(&route(&["connectors", &connector, "resume"]), &json!({})).await?;
                print("the connector is resumed\n");
                Ok(())
            }
            Self::State(state) => state.execute(&client).await,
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
        let times = connector["schedules"].as_array().into_iter().flatten().filter_map(|each| each["nextAt"].as_str());
        connector["nextAt"] = json!(times.min());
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
    let has_schedules = connectors.iter().any(|connector| connector.get("schedules").is_some());
    let columns: Vec<_> = columns.into_iter().chain(has_schedules.then_some(("NEXT RUN", "/nextAt"))).collect();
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
        let request = json!({ "project": self.project, "schedule": self.schedule, "asset": self.asset, "file": self.file, "parameters": parameter_object(&self.parameters) });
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
