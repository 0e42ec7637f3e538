//! One client puts records on a stream, here and in the first release.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

use crate::Options;
use crate::peers::SCRIPTS;
use crate::service::Service;
use crate::streams::fill;

const ROUNDS: usize = 3;

fn first_release() -> Result<PathBuf> {
    let built = Command::new(format!("{SCRIPTS}/build-first-release")).stderr(Stdio::inherit()).output()?;
    ensure!(built.status.success(), "the first release could not be built");
    Ok(String::from_utf8(built.stdout)?.trim().into())
}

async fn rate(binary: &Path, count: usize) -> Result<f64> {
    Ok(count as f64 / fill(&Service::start::<&str>(binary, &[])?, count).await?)
}

pub async fn run(options: &Options) -> Result<()> {
    let (released, count) = (first_release()?, options.scaled(1_000_000));
    let (mut now, mut then) = ([0.0; ROUNDS], [0.0; ROUNDS]);
    for round in 0..ROUNDS {
        now[round] = rate(&options.binary, count).await?;
        then[round] = rate(&released, count).await?;
    }
    let [now, then] = [now, then].map(|mut rates| {
        rates.sort_by(f64::total_cmp);
        rates[ROUNDS / 2]
    });
    println!("\nOne client puts {count} records on a stream (the median of {ROUNDS} rounds, taken in turn)");
    println!("  {now:.0} a second, {:.2} times the first release's rate ({then:.0})", now / then);
    Ok(())
}
