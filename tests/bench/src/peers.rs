//! The main job on Stepwell and on its peers, one after the other. `scripts/peer` installs and starts those.

use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Options;
use crate::job::{CLIENTS, EVENTS_PATH, Job, Way};
use crate::process::Process;

pub const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts");
/// Restate answers here once the event is durable, as Stepwell does.
const RESTATE_PATH: &str = "/relay/deliver/send";
const COLUMNS: &str = "| | Events a second | CPU for each, µs | Idle MB | Peak MB | Start to first delivery, ms |";
const REST: Duration = Duration::from_secs(2);

/// In milliseconds.
async fn first_delivery(job: &Job, way: Way<'_>, started: Instant) -> Result<f64> {
    while job.flood(way, 1).await.is_err() {
        ensure!(started.elapsed() < Duration::from_secs(60), "it has not started");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    Ok(started.elapsed().as_secs_f64() * 1000.0)
}

/// In the order of [`COLUMNS`].
async fn measure(job: &Job, process: &Process, way: Way<'_>, started: Instant, count: usize) -> Result<[f64; 5]> {
    let start_ms = first_delivery(job, way, started).await?;
    tokio::time::sleep(REST).await;
    let idle = process.memory_mb("VmRSS")?;
    // For the compilers of the JVM and of V8.
    job.flood(way, 2 * count).await?;
    let before = process.cpu_time()?;
    let rate = job.flood(way, count).await?;
    let cpu = (process.cpu_time()? - before).as_secs_f64() * 1e6 / count as f64;
    Ok([rate, cpu, idle, process.memory_mb("VmHWM")?, start_ms])
}

fn show(name: &str, figures: [f64; 5], own: [f64; 5]) {
    let cells: Vec<_> =
        figures.iter().zip(own).map(|(figure, own)| format!("{figure:.0} ({:.2})", own / figure)).collect();
    println!("| {name} | {} |", cells.join(" | "));
}

/// Restate looks for updates as it starts. So all of them run with no network but loopback, beside the load.
pub fn run(options: &Options) -> Result<()> {
    let mut again = Command::new(format!("{SCRIPTS}/loopback-only"));
    again.arg(std::env::current_exe()?).args(std::env::args_os().skip(1)).arg("--is-isolated");
    ensure!(again.status()?.success(), "{} could not be compared with its peers", options.binary.display());
    Ok(())
}

pub async fn compare(options: &Options) -> Result<()> {
    let (job, count) = (Job::new().await?, options.scaled(30_000));
    println!(
        "\nBeside its peers ({count} events, {CLIENTS} clients). In brackets: Stepwell's figure over this one.\n{COLUMNS}"
    );
    let mut service = job.on_stepwell(options).await?;
    service.process.end();
    std::fs::remove_dir_all(service.folder.path().join("cache"))?;
    let started = Instant::now();
    service.restart(&options.binary, &job.flags())?;
    let cold_ms = first_delivery(&job, Way::Through(&service.url), started).await?;
    tokio::time::sleep(REST).await;
    service.process.end();

    let started = Instant::now();
    service.restart(&options.binary, &job.flags())?;
    let own = measure(&job, &service.process, Way::Through(&service.url), started, count).await?;
    show("stepwell", own, own);
    service.process.end();
    for name in &options.peers {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port().to_string();
        let (mut command, started) = (Command::new(format!("{SCRIPTS}/peer")), Instant::now());
        command.arg(name).env("PORT", &port).env("RECEIVER", job.receiver.address.to_string()).stdout(Stdio::null());
        let process = Process(command.spawn()?);
        let url = format!("http://127.0.0.1:{port}{}", if name == "restate" { RESTATE_PATH } else { EVENTS_PATH });
        show(name, measure(&job, &process, Way::At(&url), started, count).await?, own);
    }
    println!("Stepwell's start to first delivery with no plugin compiled yet: {cold_ms:.0} ms");
    println!("The load and the receiver alone: {:.0} a second", job.flood(Way::Direct, count).await?);
    Ok(())
}
