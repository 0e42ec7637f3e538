//! What it costs to hold many invocations that wait.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::Options;
use crate::service::Service;

const IDLE: Duration = Duration::from_secs(10);

/// Starts that many more, and comes back when `total` are waiting.
async fn suspend(service: &Service, more: usize, total: usize) -> Result<()> {
    let create = |number: usize| {
        service.post("/v1/projects/bench/assets", json!({ "assetName": number.to_string() }).to_string())
    };
    futures::stream::iter(0..more).map(create).buffer_unordered(16).try_for_each(async |_| Ok(())).await?;
    for _ in 0..600 {
        if count_waiting(service).await? == total {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    anyhow::bail!("the invocations did not all come to wait")
}

async fn count_waiting(service: &Service) -> Result<usize> {
    let (mut count, mut next) = (0, String::new());
    loop {
        let page: Value =
            serde_json::from_str(&service.get(&format!("/v1/invocations?status=WAITING&limit=200{next}")).await?)?;
        count += page["items"].as_array().context("no items")?.len();
        let Some(token) = page["nextToken"].as_str() else { return Ok(count) };
        next = format!("&nextToken={token}");
    }
}

/// Resident megabytes, and milliseconds on a core while nothing happens.
async fn at_rest(service: &Service) -> Result<(f64, u128)> {
    let before = service.process.cpu_time()?;
    tokio::time::sleep(IDLE).await;
    Ok((service.process.memory_mb("VmRSS")?, (service.process.cpu_time()? - before).as_millis()))
}

pub async fn run(options: &Options) -> Result<()> {
    let (few, many) = (options.scaled(100), options.scaled(10_000));
    let service = Service::start(&options.binary, &[format!("--max-backlog={many}")])?;
    let step = json!({ "stepType": "wait", "wait": { "externalCompletion": { "successWhen": { "status": "done" } } } });
    service.apply(json!({ "triggers": [{ "resources": ["asset"], "events": ["create"], "steps": [step] }] })).await?;
    suspend(&service, few, few).await?;
    let (base_memory, base_cpu) = at_rest(&service).await?;
    suspend(&service, many - few, many).await?;
    let (memory, cpu) = at_rest(&service).await?;
    ensure!(service.metric("stepwell_running").await? == 0.0, "a waiting invocation holds a worker");
    println!("\n{many} suspended invocations, beside {few}");
    println!("  {memory:.0} MB resident, {:.2} times as much ({base_memory:.0} MB)", memory / base_memory);
    println!("  {cpu} ms of CPU in {IDLE:?} of rest, beside {base_cpu} ms; it is counted in ticks of 10 ms");
    Ok(())
}
