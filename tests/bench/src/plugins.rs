//! The plugin that `stepwell plugin new` makes, in each language: its size, and what it costs to compile and to call.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::service::{command, scratch_folder};
use crate::{Options, percentile};

const LANGUAGES: [&str; 5] = ["rust", "c", "go", "python", "js"];

fn output_of(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(output.stdout)
}

/// With the toolchains of this process's environment.
fn build(binary: &Path, folder: &Path, language: &str) -> Result<()> {
    for arguments in [&["new", "notify", "--lang", language][..], &["build", "notify", "--cache-dir", "built"]] {
        output_of(Command::new(binary.canonicalize()?).current_dir(folder).arg("plugin").args(arguments))?;
    }
    Ok(())
}

/// The median of many dry runs of the step, each in a fresh instance, in milliseconds.
fn call_time(options: &Options, folder: &Path) -> Result<f64> {
    let files: Value = (0..options.scaled(300)).map(|number| json!({ "path": number.to_string() })).collect();
    std::fs::write(folder.join("record.json"), json!({ "asset": { "files": files } }).to_string())?;
    let mut run = command(&options.binary, folder)?;
    run.args(["run", "connector.json", "--event", "file.upload", "--record", "record.json", "--dry-run", "--json"]);
    let report: Value = serde_json::from_slice(&output_of(run.args(["--plugin", "notify/plugin.wasm"]))?)?;
    let time = |invocation: &Value| {
        let step = &invocation["steps"][0];
        ensure!(step["requests"][0]["method"] == "POST", "the step sent nothing: {step}");
        Ok(Duration::from_secs_f64(step["durationMs"].as_f64().context("no duration")? / 1000.0))
    };
    let invocations = report["invocations"].as_array().context("no invocations")?;
    Ok(percentile(&mut invocations.iter().map(time).collect::<Result<Vec<_>>>()?, 0.5))
}

pub fn run(options: &Options) -> Result<()> {
    let step = json!({ "stepType": "notify", "url": "https://hooks.example" });
    let config = json!({ "triggers": [{ "resources": ["file"], "events": ["upload"], "steps": [step] }] });
    println!("\nA new plugin's step, which posts its payload, in a dry run");
    let mut in_rust = None;
    for language in LANGUAGES {
        let scratch = scratch_folder(&options.binary)?;
        let folder = scratch.path();
        build(&options.binary, folder, language)?;
        std::fs::write(folder.join("connector.json"), config.to_string())?;
        let started = Instant::now();
        output_of(command(&options.binary, folder)?.args([
            "validate",
            "connector.json",
            "--plugin",
            "notify/plugin.wasm",
        ]))?;
        let (compile, call) = (started.elapsed().as_secs_f64(), call_time(options, folder)?);
        let megabytes = folder.join("notify/plugin.wasm").metadata()?.len() as f64 / 1e6;
        let ratio = call / *in_rust.get_or_insert(call);
        println!(
            "  {language:6} {megabytes:5.2} MB, compiled in {compile:4.1} s; {call:.2} ms a call, {ratio:.1} times Rust's"
        );
    }
    Ok(())
}
