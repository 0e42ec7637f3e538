//! A whole `stepwell run` of one step, with and without compiled plugins in the cache.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;

use crate::service::{command, scratch_folder};
use crate::{Options, percentile};

pub fn run(options: &Options) -> Result<()> {
    let folder = scratch_folder(&options.binary)?;
    let step = json!({ "stepType": "s3PutObject", "bucketName": "bench", "objectKey": "asset.json" });
    let config = json!({ "triggers": [{ "resources": ["asset"], "events": ["create"], "steps": [step] }] });
    std::fs::write(folder.path().join("connector.json"), config.to_string())?;
    std::fs::write(folder.path().join("record.json"), r#"{"asset": {}}"#)?;
    let run = |_| {
        let (mut command, started) = (command(&options.binary, folder.path())?, Instant::now());
        let output = command
            .args(["run", "connector.json", "--event", "asset.create", "--record", "record.json", "--buckets", "out"])
            .output()?;
        ensure!(output.status.success(), "the run failed: {}", String::from_utf8_lossy(&output.stderr));
        Ok(started.elapsed())
    };
    let cold = run(0)?.as_secs_f64() * 1000.0;
    let warm = percentile(&mut (0..options.scaled(30)).map(run).collect::<Result<Vec<_>>>()?, 0.5);
    println!(
        "\n`stepwell run`, from start to exit\n  {warm:.0} ms with a warm cache, {:.0} times quicker than the first run ({cold:.0} ms)",
        cold / warm
    );
    Ok(())
}
