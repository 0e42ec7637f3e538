//! The main job on Stepwell and on its peers, one after the other. `scripts/peer` installs and starts those.

use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Options;
use crate::job::{CLIENTS, Job, Way};
use crate::process::Process;

const PEERS: [&str; 4] = ["node", "node-red", "camel", "benthos"];
const COLUMNS: &str = "| | Events a second | CPU for each, µs | Idle MB | Peak MB | Start to first delivery, ms |";
const REST: Duration = Duration::from_secs(2);

/// In the order of [`COLUMNS`].
async fn measure(job: &Job, process: &Process, url: &str, started: Instant, count: usize) -> Result<[f64; 5]> {
    while job.flood(Way::Through(url), 1).await.is_err() {
        ensure!(started.elapsed() < Duration::from_secs(60), "{url} has not started");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    let start_ms = started.elapsed().as_secs_f64() * 1000.0;
    tokio::time::sleep(REST).await;
    let idle = process.memory_mb("VmRSS")?;
    // For the compilers of the JVM and of V8.
    job.flood(Way::Through(url), 2 * count).await?;
    let before = process.cpu_time()?;
    let rate = job.flood(Way::Through(url), count).await?;
    let cpu = (process.cpu_time()? - before).as_secs_f64() * 1e6 / count as f64;
    Ok([rate, cpu, idle, process.memory_mb("VmHWM")?, start_ms])
}

fn show(name: &str, figures: [f64; 5], own: [f64; 5]) {
    let cells: Vec<_> =
        figures.iter().zip(own).map(|(figure, own)| format!("{figure:.0} ({:.2})", own / figure)).collect();
    println!("| {name} | {} |", cells.join(" | "));
}

pub async fn run(options: &Options) -> Result<()> {
    let (job, count) = (Job::new().await?, options.scaled(30_000));
    println!(
        "\nBeside its peers ({count} events, {CLIENTS} clients). In brackets: Stepwell's figure over this one.\n{COLUMNS}"
    );
    let mut service = job.on_stepwell(options).await?;
    job.flood(Way::Through(&service.url), 1).await?;
    tokio::time::sleep(REST).await;
    service.process.end();
    let started = Instant::now();
    service.restart(&options.binary, &job.flags(options))?;
    let own = measure(&job, &service.process, &service.url, started, count).await?;
    show("stepwell", own, own);
    service.process.end();
    for name in PEERS {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port().to_string();
        let (mut command, started) =
            (Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/peer")), Instant::now());
        command.arg(name).env("PORT", &port).env("RECEIVER", job.receiver.address.to_string()).stdout(Stdio::null());
        let process = Process(command.spawn()?);
        show(name, measure(&job, &process, &format!("http://127.0.0.1:{port}"), started, count).await?, own);
    }
    println!("The load and the receiver alone: {:.0} a second", job.flood(Way::Direct, count).await?);
    Ok(())
}
