//! `stepwell doctor`.

use clap::Args;
use serde_json::json;
use stepwell_service::Check;

use crate::client::{Client, route};
use crate::exit::{Outcome, Stop, print, print_json, printable};

/// Check a running service's database, credentials and destinations
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell doctor\n\n\
    The service assumes each role, reads each secret, and connects to each HTTP destination without sending to it.\n\
    What a role may do, and any name with `${}` in it, show only in a run.")]
pub struct Doctor {
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

fn line(Check { subject, used_by, problem }: &Check) -> String {
    let users = if used_by.is_empty() { String::new() } else { format!(" (for {})", used_by.join(", ")) };
    match problem {
        None => format!("ok      {subject}{users}\n"),
        Some(problem) => format!("FAILED  {subject}{users}\n        {problem}\n"),
    }
}

impl Doctor {
    pub async fn execute(self) -> Outcome {
        let mut answer = Client::from_environment()?.post(&route(&["checkups"]), &json!({})).await?;
        let checks: Vec<Check> = serde_json::from_value(answer["items"].take()).map_err(Stop::failed)?;
        if self.json {
            print_json(&checks)
        } else {
            print(&printable(&checks.iter().map(line).collect::<String>()))
        }
        match checks.iter().filter(|check| check.problem.is_some()).count() {
            0 => Ok(()),
            failed => Err(Stop::Failed(format!("{failed} of {} checks failed", checks.len()))),
        }
    }
}
