//! From an API call to its delivery, alone and under load.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::job::{CLIENTS, Job, Way};
use crate::{Options, percentile};

/// Each event finds the service idle.
pub async fn alone(job: &Job, way: Way<'_>, count: usize) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    for _ in 0..count {
        tokio::time::sleep(Duration::from_millis(10)).await;
        times.extend(job.deliver(way, 1, Duration::ZERO).await?.0);
    }
    Ok(times)
}

fn sync_times(folder: &Path, count: usize) -> Result<Vec<Duration>> {
    let mut file = std::fs::File::create(folder.join("sync"))?;
    let sync = |_| {
        let started = Instant::now();
        file.write_all(&[1; 4096]).and_then(|()| file.sync_data())?;
        Ok(started.elapsed())
    };
    (0..count).map(sync).collect()
}

pub async fn run(options: &Options) -> Result<()> {
    let (job, lone_count, count) = (Job::new().await?, options.scaled(300), options.scaled(30_000));
    let service = job.on_stepwell(options).await?;
    let through = Way::Through(&service.url);
    job.deliver(through, 20, Duration::from_millis(10)).await?;

    let mut lone = alone(&job, through, lone_count).await?;
    let floor = percentile(&mut alone(&job, Way::Direct, lone_count).await?, 0.5)
        + percentile(&mut sync_times(service.folder.path(), lone_count)?, 0.5);
    let median = percentile(&mut lone, 0.5);
    println!("\nA lone event, from API call to delivery ({lone_count} events)");
    println!("  median {median:.2} ms, p99 {:.2} ms", percentile(&mut lone, 0.99));
    println!("  {:.1} times one direct request and one sync to disk ({floor:.2} ms)", median / floor);

    let counters = async || {
        Ok::<_, anyhow::Error>([
            service.process.cpu_time()?.as_secs_f64() * 1e6 / count as f64,
            service.metric("stepwell_writes").await?,
            service.metric("stepwell_commits").await?,
        ])
    };
    let (before, rate, after) = (counters().await?, job.flood(through, count).await?, counters().await?);
    let [cpu, writes, commits] = std::array::from_fn(|index| after[index] - before[index]);
    println!("\nUnder load ({count} events, {CLIENTS} clients)");
    println!("  {rate:.0} events a second, {:.2} times the direct rate", rate / job.flood(Way::Direct, count).await?);
    println!("  {cpu:.0} µs of CPU for each event, {:.1} writes for each commit", writes / commits);
    println!("  peak memory {:.0} MB", service.process.memory_mb("VmHWM")?);

    // At the full rate, the time to delivery is only the length of the backlog.
    let mut paced = job.deliver(through, count / 6 + 1, Duration::from_secs_f64(2.0 / rate)).await?.0;
    let (median, p99) = (percentile(&mut paced, 0.5), percentile(&mut paced, 0.99));
    println!("  at half that rate, to delivery: median {median:.1} ms, p99 {p99:.1} ms");
    Ok(())
}
