//! What an item of a `forEach` costs in a short list and in a long one, and what a kill repeats.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::json;

use crate::Options;
use crate::receiver::Receiver;
use crate::service::Service;

const CONCURRENCY: usize = 8;

async fn start(options: &Options, receiver: &Receiver, items: usize) -> Result<(Service, [String; 1])> {
    let flags = [format!("--allow-host={}", receiver.address)];
    let service = Service::start(&options.binary, &flags)?;
    let list = json!({ "stepType": "transform", "jq": format!("{{all: [range({items}) | {{id: ., name: \"part \\(.)\"}}]}}"),
        "responseFieldMapping": [{ "source": "all", "target": "$temp.all" }] });
    let each = json!({ "forEach": { "items": "$temp.all", "concurrency": CONCURRENCY, "collect": "$temp.answers" },
        "steps": [{ "method": "POST", "path": "/${item.id}", "body": { "name": "${item.name}" } }] });
    let trigger = json!({ "resources": ["asset"], "events": ["create"], "steps": [list, each] });
    let api = json!({ "apiBase": format!("http://{}", receiver.address) });
    service.apply(json!({ "restConfig": api, "triggers": [trigger] })).await?;
    Ok((service, flags))
}

async fn run_once(service: &Service, name: usize) -> Result<()> {
    service.post("/v1/projects/bench/assets", json!({ "assetName": name.to_string() }).to_string()).await.map(drop)
}

async fn settle(service: &Service) -> Result<()> {
    for _ in 0..6000 {
        if service.metric("stepwell_backlog").await? == 0.0 {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    anyhow::bail!("the run did not end")
}

/// Microseconds of CPU and of wall time for each item, in that many runs one after another. Making the list counts.
async fn cost(options: &Options, receiver: &Receiver, items: usize, runs: usize) -> Result<(f64, f64)> {
    let (service, _) = start(options, receiver, items).await?;
    let mut before = (Duration::ZERO, Instant::now());
    // The first run compiles the plugins, and is not counted.
    for name in 0..=runs {
        run_once(&service, name).await?;
        let arrivals = receiver.take(items).await?;
        ensure!(arrivals.iter().map(|arrival| arrival.number).eq(0..items), "an item is missing or repeated");
        settle(&service).await?;
        if name == 0 {
            before = (service.process.cpu_time()?, Instant::now());
        }
    }
    let each = |time: Duration| time.as_secs_f64() * 1e6 / (items * runs) as f64;
    Ok((each(service.process.cpu_time()? - before.0), each(before.1.elapsed())))
}

/// How many items arrive twice when the service is killed halfway.
async fn repeated(options: &Options, receiver: &Receiver, items: usize) -> Result<usize> {
    let (mut service, flags) = start(options, receiver, items).await?;
    run_once(&service, 0).await?;
    let mut arrivals = receiver.take(items / 2).await?;
    service.restart(&options.binary, &flags)?;
    arrivals.extend(receiver.take(items - arrivals.len()).await?);
    settle(&service).await?;
    arrivals.extend(receiver.take(0).await?);
    let distinct: std::collections::HashSet<_> = arrivals.iter().map(|arrival| arrival.number).collect();
    ensure!(distinct.len() == items, "an item is missing");
    Ok(arrivals.len() - items)
}

pub async fn run(options: &Options) -> Result<()> {
    let receiver = Receiver::start().await?;
    let (few, many, killed) = (options.scaled(1000), options.scaled(100_000), options.scaled(10_000));
    let (base_cpu, base_wall) = cost(options, &receiver, few, 20).await?;
    let (cpu, wall) = cost(options, &receiver, many, 1).await?;
    println!("\nAn item of a loop, {CONCURRENCY} at a time, in a list of {many} beside one of {few}");
    println!("  {cpu:.0} µs of CPU, {:.2} times as much ({base_cpu:.0} µs)", cpu / base_cpu);
    println!("  {wall:.0} µs of wall time, {:.2} times as much ({base_wall:.0} µs)", wall / base_wall);
    println!("  a kill halfway through {killed} repeats {}", repeated(options, &receiver, killed).await?);
    Ok(())
}
