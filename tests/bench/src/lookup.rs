//! Joins a large CSV to an asset's files: in the `s3Lookup` component, and with the same code built natively.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};
use stepwell_table::{Join, Query, Spelling, read};

use crate::service::{command, scratch_folder};
use crate::{Options, percentile};

const TRIES: usize = 3;

fn name(row: usize) -> String {
    format!("scan-{row:07}.laz")
}

fn write_table(path: &Path, rows: usize) -> Result<()> {
    let mut table = BufWriter::new(std::fs::File::create(path)?);
    writeln!(table, "filename,site,operator,depth,surveyed,note")?;
    for row in 0..rows {
        let (site, crew, depth, day) = (row % 977, row % 31, row % 90, row % 28 + 1);
        writeln!(table, "{},S{site:04},crew {crew},{depth}.25,2025-03-{day:02},\"calm, low tide\"", name(row))?;
    }
    Ok(table.flush()?)
}

/// The step's own time: the read, the join, and the routing of three attributes to each file.
fn in_component(options: &Options, folder: &Path, files: &[usize]) -> Result<Duration> {
    let output = command(&options.binary, folder)?
        .args(["run", "connector.json", "--event", "asset.create", "--record", "record.json"])
        .args(["--buckets", ".", "--json"])
        .output()?;
    ensure!(output.status.success(), "the run failed: {:.2000}", String::from_utf8_lossy(&output.stdout));
    let report: Value = serde_json::from_slice(&output.stdout)?;
    for (position, row) in files.iter().enumerate() {
        let site = &report["record"]["asset"]["files"][position]["metadataAttributes"]["site"];
        ensure!(*site == format!("S{:04}", row % 977), "{} has the site {site}", name(*row));
    }
    let milliseconds = report["invocations"][0]["steps"][0]["durationMs"].as_f64().context("no duration")?;
    Ok(Duration::from_secs_f64(milliseconds / 1000.0))
}

/// The read and the join alone.
fn natively(table: &Path, files: &[usize]) -> Result<Duration> {
    let keys: Vec<String> = files.iter().copied().map(name).collect();
    let query: Query = serde_json::from_value(json!({
        "match": { "field": "filename", "keys": keys, "ignoreCase": false },
        "fields": [{ "name": "site" }, { "name": "depth", "type": "number" }, { "name": "surveyed", "type": "date" }],
    }))?;
    let (started, mut join) = (Instant::now(), Join::new(&query, Spelling::default()));
    let fed = read::table(&mut std::fs::File::open(table)?, &read::Options::default(), &mut join);
    let answer = fed.and_then(|()| join.finish("table".into())).map_err(|error| anyhow!(error.message))?;
    ensure!(answer.records.len() == files.len(), "the native join found {} records", answer.records.len());
    Ok(started.elapsed())
}

/// The median times of each, in milliseconds.
fn measure(options: &Options, folder: &Path, rows: usize, file_count: usize) -> Result<(f64, f64)> {
    let (table, files) = (folder.join("bench/table.csv"), (0..rows).step_by(rows / file_count).collect::<Vec<_>>());
    write_table(&table, rows)?;
    let listed: Value = files.iter().map(|row| json!({ "path": format!("scans/{}", name(*row)) })).collect();
    std::fs::write(folder.join("record.json"), json!({ "asset": { "files": listed } }).to_string())?;
    in_component(options, folder, &files)?;
    let both = |_| Ok((in_component(options, folder, &files)?, natively(&table, &files)?));
    let (mut component, mut native): (Vec<_>, Vec<_>) = (0..TRIES).map(both).collect::<Result<_>>()?;
    Ok((percentile(&mut component, 0.5), percentile(&mut native, 0.5)))
}

pub fn run(options: &Options) -> Result<()> {
    let folder = scratch_folder(&options.binary)?;
    std::fs::create_dir(folder.path().join("bench"))?;
    let mappings = [("site", "file.site"), ("depth", "file.depth:number"), ("surveyed", "file.surveyed:date")]
        .map(|(source, target)| json!({ "source": source, "target": target }));
    let matching = json!({ "source": "filename", "target": "file.path:basename" });
    let derivation = json!({
        "op": "s3Lookup",
        "s3Config": { "bucketName": "bench", "objectKey": "table.csv" },
        "applyTo": { "resource": "file", "match": matching, "responseFieldMapping": mappings },
    });
    let config = json!({ "triggers": [{ "resources": ["asset"], "events": ["create"], "derivation": derivation }] });
    std::fs::write(folder.path().join("connector.json"), config.to_string())?;

    let files = options.scaled(10_000);
    println!("\nA CSV joined to {files} files, within the default plugin limits");
    let mut before = None;
    for rows in [files * 10, files * 100, files * 1000] {
        let (component, native) = measure(options, folder.path(), rows, files)?;
        let megabytes = std::fs::metadata(folder.path().join("bench/table.csv"))?.len() / 1_000_000;
        let growth = before.replace(component).map(|before| format!("; {:.1} times the last", component / before));
        println!(
            "  {rows} rows, {megabytes} MB: {component:.0} ms, {:.2} times the native join ({native:.0} ms){}",
            component / native,
            growth.unwrap_or_default()
        );
    }
    Ok(())
}
