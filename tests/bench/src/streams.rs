//! From a stream to JSON and to Parquet, beside writing the same records straight to a file.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use parquet::file::reader::{FileReader, SerializedFileReader};
use serde_json::{Value, json};

use crate::Options;
use crate::service::Service;

const IN_A_REQUEST: usize = 8000;
const FIELDS: [(&str, &str); 8] = [
    ("id", "BIGINT NOT NULL"),
    ("time", "TIMESTAMP(3)"),
    ("site", "STRING"),
    ("path", "STRING"),
    ("depth", "DOUBLE"),
    ("status", "INT"),
    ("is_checked", "BOOLEAN"),
    ("note", "STRING"),
];
/// Older records than this are overdue, so a sink closes its last file as soon as it has caught up.
const INTERVAL: Duration = Duration::from_secs(10);

fn record(id: usize) -> Value {
    let noise = (id as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    json!({
        "id": id, "time": format!("2026-03-01 {:02}:{:02}:{:02}.{:03}", id / 3_600_000 % 24, id / 60_000 % 60, id / 1000 % 60, id % 1000),
        "site": format!("pier-{}", noise % 16), "path": format!("scans/{noise:016x}.laz"), "depth": (noise >> 44) as f64 / 100.0,
        "status": noise >> 61, "is_checked": id.is_multiple_of(3), "note": "measured at low tide from the north pontoon",
    })
}

/// The seconds that `serde_json` takes to write them from memory to a file, and sync it.
fn write_directly(count: usize, folder: &Path) -> Result<f64> {
    let (mut file, mut spent) =
        (BufWriter::with_capacity(1 << 20, std::fs::File::create(folder.join("direct"))?), Duration::ZERO);
    for first in (0..count).step_by(IN_A_REQUEST) {
        let (records, started): (Vec<Value>, _) =
            ((first..count.min(first + IN_A_REQUEST)).map(record).collect(), Instant::now());
        for record in &records {
            serde_json::to_writer(&mut file, record)?;
            file.write_all(b"\n")?;
        }
        spent += started.elapsed();
    }
    let started = Instant::now();
    file.into_inner()?.sync_all()?;
    Ok((spent + started.elapsed()).as_secs_f64())
}

/// Gives the seconds that the requests have taken.
pub async fn fill(service: &Service, count: usize) -> Result<f64> {
    let fields = FIELDS.map(|(name, data_type)| json!({ "name": name, "type": data_type }));
    let stream =
        json!({ "metadata": { "name": "bench" }, "spec_version": "v1", "spec": { "schema_v2": { "fields": fields } } });
    service.post("/v1/streams", stream.to_string()).await?;
    let mut spent = Duration::ZERO;
    for first in (0..count).step_by(IN_A_REQUEST) {
        let (lines, started) =
            ((first..count.min(first + IN_A_REQUEST)).map(|id| format!("{}\n", record(id))).collect(), Instant::now());
        service.post("/v1/streams/bench/records", lines).await?;
        spent += started.elapsed();
    }
    Ok(spent.as_secs_f64())
}

fn records_in(folder: &Path) -> Result<usize> {
    let count = |entry: std::io::Result<std::fs::DirEntry>| -> Result<usize> {
        let path = entry?.path();
        Ok(match path.extension().and_then(|extension| extension.to_str()) {
            Some("json") => std::fs::read(path)?.iter().filter(|byte| **byte == b'\n').count(),
            Some("parquet") => {
                SerializedFileReader::new(std::fs::File::open(path)?)?.metadata().file_metadata().num_rows() as usize
            }
            _ => records_in(&path)?,
        })
    };
    std::fs::read_dir(folder)?.map(count).sum()
}

/// The seconds from activation until it has delivered them all.
async fn deliver(service: &Service, name: &str, mut properties: Value) -> Result<f64> {
    properties["path"] = format!("s3://lake/{name}").into();
    properties["sink.rolling-policy.rollover-interval"] = format!("{} s", INTERVAL.as_secs()).into();
    let spec = json!({ "connector": "s3-v2", "type": "sink", "stream_name": "bench", "properties": properties });
    service
        .post(
            "/v1/connections",
            json!({ "metadata": { "name": name }, "spec_version": "v1", "spec": spec }).to_string(),
        )
        .await?;
    let (path, started) = (format!("/v1/connections/{name}"), Instant::now());
    service.post(&format!("{path}/activate"), json!({ "startPosition": "earliest" }).to_string()).await?;
    while serde_json::from_str::<Value>(&service.get(&path).await?)?["status"]["metrics"]["lag"] != 0 {
        ensure!(
            started.elapsed() < Duration::from_secs(600),
            "the sink did not deliver: {}",
            service.get(&path).await?
        );
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    let seconds = started.elapsed().as_secs_f64();
    service.post(&format!("{path}/deactivate"), String::new()).await.map(|_| seconds)
}

pub async fn run(options: &Options) -> Result<()> {
    let (count, flags) = (options.scaled(3_000_000), ["--buckets", "buckets"]);
    let mut service = Service::start(&options.binary, &flags)?;
    let put = fill(&service, count).await?;
    let direct = write_directly(count, service.folder.path())?;
    let speed = |seconds: f64| {
        format!("{:.0} records a second, {:.2} times the direct rate", count as f64 / seconds, direct / seconds)
    };
    println!(
        "\n{count} records of {} bytes, beside serde_json writing them to a file ({:.0} a second)",
        record(1).to_string().len(),
        count as f64 / direct
    );
    println!("  put by one client: {}", speed(put));
    tokio::time::sleep(INTERVAL).await;
    let parquet = |partitions: &str| json!({ "format": "parquet", "parquet.compression": "SNAPPY", "partition-cols": partitions });
    for (name, properties) in
        [("json", json!({ "format": "json" })), ("parquet", parquet("")), ("parquet-by-site", parquet("site"))]
    {
        service.restart(&options.binary, &flags)?;
        let at_rest = service.process.memory_mb("VmRSS")?;
        let seconds = deliver(&service, name, properties).await?;
        let peak = service.process.memory_mb("VmHWM")?;
        ensure!(
            records_in(&service.folder.path().join("buckets/lake").join(name))? == count,
            "records are missing or doubled"
        );
        println!(
            "  to {name}: {}; peak {peak:.0} MB, {:.2} times that at rest ({at_rest:.0} MB)",
            speed(seconds),
            peak / at_rest
        );
    }
    Ok(())
}
