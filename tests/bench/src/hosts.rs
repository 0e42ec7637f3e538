//! The main job on PostgreSQL: beside SQLite, across a network, and on several hosts.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::Options;
use crate::job::{Job, Way};
use crate::latency::delay_before;
use crate::process::cpu_time;
use crate::service::Service;

const ROUND_TRIP: Duration = Duration::from_millis(2);
const SLOW_ANSWER: Duration = Duration::from_millis(100);

struct Figures {
    rate: f64,
    /// Microseconds for each event.
    host_cpu: f64,
    database_cpu: f64,
}

impl std::fmt::Display for Figures {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { rate, host_cpu, database_cpu } = self;
        write!(
            out,
            "{rate:.0} a second; for each, {host_cpu:.0} µs of the hosts' CPU and {database_cpu:.0} of PostgreSQL's"
        )
    }
}

fn across_a_network(url: &str) -> Result<String> {
    let address = url.split_once('@').and_then(|(_, rest)| rest.split_once('/')).context("the URL has no address")?.0;
    Ok(url.replace(address, &delay_before(address.parse()?, ROUND_TRIP)?.to_string()))
}

async fn measure(options: &Options, job: &Job, database: Option<&str>, hosts: usize, count: usize) -> Result<Figures> {
    let mut flags = job.flags();
    // No file is stored, so the bucket is never called.
    flags.extend(database.iter().flat_map(|url| [format!("--database={url}"), "--content=s3://unused".to_owned()]));
    let services = (0..hosts).map(|_| Service::start(&options.binary, &flags)).collect::<Result<Vec<_>>>()?;
    services[0].apply(job.connector()).await?;
    let urls: Vec<String> = services.iter().map(|service| service.url.clone()).collect();
    let used = || {
        let of_hosts = services.iter().map(|service| service.process.cpu_time()).sum::<Result<Duration>>()?;
        let of_database = options.database_process.map(cpu_time).transpose()?.unwrap_or_default();
        anyhow::Ok([of_hosts, of_database].map(|time| time.as_secs_f64() * 1e6 / count as f64))
    };
    job.flood(Way::Across(&urls), count / 10 + 1).await?;
    let (before, rate, after) = (used()?, job.flood(Way::Across(&urls), count).await?, used()?);
    Ok(Figures { rate, host_cpu: after[0] - before[0], database_cpu: after[1] - before[1] })
}

pub async fn run(options: &Options) -> Result<()> {
    let [near, far, of_one, of_three] = &options.databases[..] else {
        bail!("`hosts` needs four databases; run it with `make bench BENCH=hosts`");
    };
    let (job, count) = (Job::new().await?, options.scaled(15_000));
    println!("\nEvents on PostgreSQL, which shares the cores ({count} events)");
    let on_sqlite = measure(options, &job, None, 1, count).await?;
    println!("  SQLite: {on_sqlite}");
    let near = measure(options, &job, Some(near), 1, count).await?;
    println!("  PostgreSQL: {near}; {:.2} times SQLite's rate", near.rate / on_sqlite.rate);
    let far = measure(options, &job, Some(&across_a_network(far)?), 1, count).await?;
    println!("  {ROUND_TRIP:?} away: {far}; {:.2} times the rate without", far.rate / near.rate);

    job.receiver.answer_after(SLOW_ANSWER);
    println!("With that, and a destination that takes {SLOW_ANSWER:?}");
    let one = measure(options, &job, Some(&across_a_network(of_one)?), 1, count / 10).await?;
    println!("  one host: {one}");
    let three = measure(options, &job, Some(&across_a_network(of_three)?), 3, 3 * count / 10).await?;
    println!("  three hosts: {three}; {:.2} times one's rate", three.rate / one.rate);
    Ok(())
}
