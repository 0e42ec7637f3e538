//! `stepwell batch`, and what the commands share that start an operation on many runs.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use clap::{Args, Subcommand};
use serde_json::{Value, json};
use stepwell_service::{BatchCounts, BatchOperation, BatchStatus};
use tokio::signal::unix::{SignalKind, signal};

use crate::client::{Client, route};
use crate::exit::{Outcome, Stop, print, print_aside, print_json, printable};
use crate::show;

/// Between two lines of progress, where they do not replace each other.
const LOG_PAUSE: Duration = Duration::from_secs(2);

/// Follow and stop back-fills, and retries and cancellations of many runs
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell batch list")]
pub enum Command {
    /// List batch operations, newest first
    #[command(after_help = "Example:\n  stepwell batch list --connector catalogue")]
    List {
        /// Its name or id
        #[arg(long)]
        connector: Option<String>,
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: usize,
        #[arg(long)]
        json: bool,
    },
    /// Show how far one has come
    #[command(after_help = "Example:\n  stepwell batch show batch-019b3a...")]
    Show {
        id: String,
        #[arg(long)]
        json: bool,
    },
    /// Stop one. The runs that it has queued stay queued.
    #[command(after_help = "Example:\n  stepwell batch stop batch-019b3a...")]
    Stop {
        id: String,
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let client = Client::from_environment()?;
        match self {
            Self::List { connector, limit, json } => {
                let all =
                    client.list(&route(&["batch-operations"]), &[("connector", connector.as_deref())], limit).await?;
                let columns = [
                    ("ID", "/batchOperationId"),
                    ("KIND", "/kind"),
                    ("CONNECTOR", "/connectorName"),
                    ("STATUS", "/status"),
                    ("DONE", "/counts/done"),
                    ("TOTAL", "/counts/total"),
                    ("CREATED", "/createdAt"),
                ];
                show::list(&all, json, &columns);
            }
            Self::Show { id, json } => {
                print_operation(&read(client.get(&route(&["batch-operations", &id])).await?)?, json)
            }
            Self::Stop { id, json } => print_operation(&stop(&client, &id).await?, json),
        }
        Ok(())
    }
}

fn read(answer: Value) -> Outcome<BatchOperation> {
    serde_json::from_value(answer).map_err(Stop::failed)
}

async fn stop(client: &Client, id: &str) -> Outcome<BatchOperation> {
    read(client.post(&route(&["batch-operations", id, "stop"]), &json!({})).await?)
}

#[derive(Args)]
pub struct Following {
    /// Print the batch operation's id, and do not wait for it
    #[arg(long)]
    detach: bool,
    #[arg(long)]
    pub json: bool,
}

impl Following {
    /// Starts an operation of a connector, and shows its progress until it ends. Ctrl-C stops it.
    pub async fn start(&self, client: &Client, (connector, verb): (&str, &str), request: &Value) -> Outcome {
        let mut interrupt = signal(SignalKind::interrupt()).map_err(Stop::failed)?;
        let mut operation = read(client.post(&route(&["connectors", connector, verb]), request).await?)?;
        let id = operation.batch_operation_id.clone();
        if self.detach {
            if self.json {
                print_json(&operation)
            } else {
                print(&format!("{id}\n"))
            }
            return Ok(());
        }
        let (mut pause, mut shown_at, is_terminal) =
            (Duration::from_millis(20), Instant::now(), std::io::stderr().is_terminal());
        while operation.status == BatchStatus::Running {
            operation = tokio::select! {
                _ = interrupt.recv() => stop(client, &id).await?,
                () = tokio::time::sleep(pause) => read(client.get(&route(&["batch-operations", &id])).await?)?,
            };
            pause = (pause * 2).min(Duration::from_millis(500));
            let progress = format!(
                "{} of {} done; Ctrl-C or `stepwell batch stop {id}` stops it",
                operation.counts.done, operation.counts.total
            );
            match operation.status {
                BatchStatus::Running if is_terminal => print_aside(&format!("\r{progress}")),
                BatchStatus::Running if shown_at.elapsed() >= LOG_PAUSE => {
                    print_aside(&format!("{progress}\n"));
                    shown_at = Instant::now();
                }
                _ if is_terminal => print_aside("\r\x1b[K"),
                _ => {}
            }
        }
        print_operation(&operation, self.json);
        match (operation.status, operation.counts.kept_because) {
            (BatchStatus::Succeeded, None) => Ok(()),
            (BatchStatus::Succeeded, Some(cause)) => {
                Err(Stop::Failed(format!("not all were sent. The first that was not is {cause}")))
            }
            _ => Err(Stop::Failed(operation.error.unwrap_or_else(|| "it was stopped before its end".to_owned()))),
        }
    }
}

fn print_operation(operation: &BatchOperation, as_json: bool) {
    if as_json {
        return print_json(operation);
    }
    let BatchOperation { batch_operation_id: id, kind, connector_name, counts, .. } = operation;
    let BatchCounts { total, done, .. } = counts;
    let (status, is_backfill) = (show::cell(&json!(operation.status)), kind == "backfill");
    let unit = if is_backfill { "assets" } else { "runs" };
    let mut lines =
        vec![format!("{id}  {status}"), format!("{kind} of {connector_name}: {done} of {total} {unit} done")];
    lines.push(match kind.as_str() {
        "cancel" => format!("runs cancelled: {}", counts.cancelled),
        _ if operation.dry_run => format!("runs that would be queued: {}", counts.queued),
        _ => format!("runs queued: {}", counts.queued),
    });
    let ruled_out = match is_backfill {
        true => "assets that --where, their template or the triggers rule out",
        false => "not sent, since the trigger's filter no longer passes them",
    };
    let others = [
        ("not sent, since later runs have overtaken them", counts.overtaken),
        (ruled_out, counts.filtered_out),
        ("assets left out by --skip-succeeded", counts.skipped),
        ("not sent, and kept for a later retry", counts.kept),
    ];
    lines.extend(others.into_iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!("{what}: {count}")));
    if operation.dry_run && !counts.assets.is_empty() {
        lines.push(format!("the first assets: {}", counts.assets.join(", ")));
    }
    lines.extend(operation.error.iter().map(|error| format!("error: {error}")));
    print(&(printable(&lines.join("\n")) + "\n"));
}
