//! From an API call to its delivery: an asset is created, ten fields are mapped, and one REST call goes out.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::receiver::Receiver;
use crate::service::Service;
use crate::{Options, percentile};

const CLIENTS: usize = 64;

fn fields(number: usize) -> Value {
    (0..10).map(|field| (format!("field{field}"), format!("value {field} of event {number}"))).collect()
}

struct Bench {
    service: Service,
    receiver: Receiver,
}

#[derive(Clone, Copy)]
enum Way {
    ThroughStepwell,
    /// The same request straight to the receiver, which is the most that this machine and this load could show.
    Direct,
}

impl Bench {
    async fn send(&self, way: Way, number: usize) -> Result<Instant> {
        let sent = Instant::now();
        match way {
            Way::ThroughStepwell => {
                let asset = json!({ "assetName": number.to_string(), "metadataAttributes": fields(number) });
                self.service.post("/v1/projects/bench/assets", asset.to_string()).await?;
            }
            Way::Direct => {
                let request = self.service.client.post(format!("http://{}/{number}", self.receiver.address));
                request.body(fields(number).to_string()).send().await?.error_for_status()?;
            }
        }
        Ok(sent)
    }

    /// Gives each event's time to delivery, and the time for all. Fails unless each came once, with the right body.
    async fn deliver(&self, way: Way, count: usize, gap: Duration) -> Result<(Vec<Duration>, Duration)> {
        let start = tokio::time::Instant::now();
        let sends = futures::stream::iter(0..count).map(|number| async move {
            if !gap.is_zero() {
                tokio::time::sleep_until(start + gap * number as u32).await;
            }
            self.send(way, number).await
        });
        let sent: Vec<Instant> = sends.buffered(CLIENTS).try_collect().await?;
        let arrivals = self.receiver.take(count).await?;
        for (number, arrival) in arrivals.iter().enumerate() {
            ensure!(
                arrival.number == number && serde_json::from_slice::<Value>(&arrival.body)? == fields(number),
                "event {number} is wrong or repeated"
            );
        }
        let whole = arrivals.iter().map(|arrival| arrival.at - sent[0]).max().unwrap_or_default();
        Ok((arrivals.iter().zip(sent).map(|(arrival, sent)| arrival.at - sent).collect(), whole))
    }

    /// Each event finds the service idle.
    async fn alone(&self, way: Way, count: usize) -> Result<Vec<Duration>> {
        let mut times = Vec::new();
        for _ in 0..count {
            tokio::time::sleep(Duration::from_millis(10)).await;
            times.extend(self.deliver(way, 1, Duration::ZERO).await?.0);
        }
        Ok(times)
    }

    fn sync_times(&self, count: usize) -> Result<Vec<Duration>> {
        let mut file = std::fs::File::create(self.service.folder.path().join("sync"))?;
        let sync = |_| {
            let started = Instant::now();
            file.write_all(&[1; 4096]).and_then(|()| file.sync_data())?;
            Ok(started.elapsed())
        };
        (0..count).map(sync).collect()
    }
}

pub async fn run(options: &Options) -> Result<()> {
    let receiver = Receiver::start().await?;
    let service = Service::start(&options.binary, &["--allow-host".to_owned(), receiver.address.to_string()])?;
    let mapping = |field| json!({ "source": format!("asset.metadataAttributes.field{field}"), "target": format!("field{field}") });
    let config = json!({
        "restConfig": { "apiBase": format!("http://{}", receiver.address) },
        "fieldMappings": (0..10).map(mapping).collect::<Value>(),
        "triggers": [{ "resources": ["asset"], "events": ["create"], "steps": [{ "method": "POST", "path": "/${asset.assetName}" }] }],
    });
    service.apply(config).await?;
    let (bench, lone_count, count) = (Bench { service, receiver }, options.scaled(300), options.scaled(30_000));
    bench.deliver(Way::ThroughStepwell, 20, Duration::from_millis(10)).await?;

    let mut lone = bench.alone(Way::ThroughStepwell, lone_count).await?;
    let floor = percentile(&mut bench.alone(Way::Direct, lone_count).await?, 0.5)
        + percentile(&mut bench.sync_times(lone_count)?, 0.5);
    let median = percentile(&mut lone, 0.5);
    println!("\nA lone event, from API call to delivery ({lone_count} events)");
    println!("  median {median:.2} ms, p99 {:.2} ms", percentile(&mut lone, 0.99));
    println!("  {:.1} times one direct request and one sync to disk ({floor:.2} ms)", median / floor);

    let counters = async || {
        Ok::<_, anyhow::Error>((
            bench.service.metric("stepwell_writes").await?,
            bench.service.metric("stepwell_commits").await?,
        ))
    };
    let (before, cpu_before) = (counters().await?, bench.service.cpu_time()?);
    let whole = bench.deliver(Way::ThroughStepwell, count, Duration::ZERO).await?.1;
    let (after, cpu) = (counters().await?, bench.service.cpu_time()? - cpu_before);
    let direct = bench.deliver(Way::Direct, count, Duration::ZERO).await?.1;
    println!("\nUnder load ({count} events, {CLIENTS} clients)");
    println!(
        "  {:.0} events a second, {:.2} times the direct rate",
        count as f64 / whole.as_secs_f64(),
        direct.as_secs_f64() / whole.as_secs_f64()
    );
    println!(
        "  {:.0} µs of CPU for each event, {:.1} writes for each commit",
        cpu.as_secs_f64() * 1e6 / count as f64,
        (after.0 - before.0) / (after.1 - before.1)
    );
    println!("  peak memory {:.0} MB", bench.service.memory_mb("VmHWM")?);

    // At the full rate, the time to delivery is only the length of the backlog.
    let mut paced = bench.deliver(Way::ThroughStepwell, count / 6 + 1, whole * 2 / count as u32).await?.0;
    let (median, p99) = (percentile(&mut paced, 0.5), percentile(&mut paced, 0.99));
    println!("  at half that rate, to delivery: median {median:.1} ms, p99 {p99:.1} ms");
    Ok(())
}
