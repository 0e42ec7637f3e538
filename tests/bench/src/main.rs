//! Runs a `stepwell` binary as it ships, on loopback, and prints each figure beside a baseline from the same run.

mod busy;
mod delivery;
mod growth;
mod hosts;
mod job;
mod latency;
mod lookup;
mod loops;
mod peers;
mod plugins;
mod process;
mod put;
mod receiver;
mod service;
mod sockets;
mod start_up;
mod step_call;
mod streams;
mod suspended;
mod unmatched;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};

#[derive(Parser)]
struct Options {
    binary: PathBuf,
    /// Which benchmarks to run [default: all]
    only: Vec<Benchmark>,
    /// Multiplies each benchmark's size
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// The id of PostgreSQL's process
    #[arg(long)]
    database_process: Option<u32>,
    /// Four empty PostgreSQL databases on that server, for `hosts`
    #[arg(long, value_delimiter = ',')]
    databases: Vec<String>,
    /// Which peers to measure
    #[arg(long, value_delimiter = ',', default_value = "node,node-red,camel,benthos,restate")]
    peers: Vec<String>,
    /// It has started itself again, for `peers`, with no network but loopback
    #[arg(long, hide = true)]
    is_isolated: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    Busy,
    Delivery,
    Growth,
    Hosts,
    Lookup,
    Loops,
    Peers,
    Plugins,
    Put,
    Sockets,
    StartUp,
    StepCall,
    Streams,
    Suspended,
    Unmatched,
}

impl Options {
    fn scaled(&self, count: usize) -> usize {
        ((count as f64 * self.scale) as usize).max(2)
    }
}

/// The time below which this share of them lie, in milliseconds.
fn percentile(times: &mut [Duration], share: f64) -> f64 {
    times.sort();
    times[((times.len() - 1) as f64 * share).round() as usize].as_secs_f64() * 1000.0
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    stepwell_egress::install_tls_provider();
    if options.is_isolated {
        return peers::compare(&options).await;
    }
    println!("{} cores, shared with the load and the receiver", std::thread::available_parallelism()?);
    for benchmark in
        Benchmark::value_variants().iter().filter(|each| options.only.is_empty() || options.only.contains(each))
    {
        match benchmark {
            Benchmark::Busy => busy::run(&options).await?,
            Benchmark::Delivery => delivery::run(&options).await?,
            Benchmark::Growth => growth::run(&options).await?,
            Benchmark::Hosts => hosts::run(&options).await?,
            Benchmark::Peers => peers::run(&options)?,
            Benchmark::Lookup => lookup::run(&options)?,
            Benchmark::Loops => loops::run(&options).await?,
            Benchmark::Plugins => plugins::run(&options)?,
            Benchmark::Put => put::run(&options).await?,
            Benchmark::Sockets => sockets::run(&options)?,
            Benchmark::StartUp => start_up::run(&options)?,
            Benchmark::StepCall => step_call::run(&options).await?,
            Benchmark::Streams => streams::run(&options).await?,
            Benchmark::Suspended => suspended::run(&options).await?,
            Benchmark::Unmatched => unmatched::run(&options).await?,
        }
    }
    Ok(())
}
