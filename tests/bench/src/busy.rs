//! How long a lone event takes while a stream and a pipeline keep the service's disk busy.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::delivery::alone;
use crate::job::{Job, Way};
use crate::service::{Service, TOKEN, document};
use crate::{Options, percentile};

const STREAM_BYTES_A_SECOND: f64 = 100e6;
const STATE_BYTES: usize = 1_000_000_000;
const RECORD_BYTES: usize = 16_000;
const IN_A_REQUEST: usize = 125;
/// Each group's state is its longest text, and is stored again whenever the group gets a record.
const QUERY: &str = "INSERT INTO lengths SELECT id, CHAR_LENGTH(MAX(text)), COUNT(*) FROM grouped GROUP BY id";

/// Random letters, which compress by only a quarter.
fn records(first_id: usize) -> String {
    let mut state = first_id as u64;
    let mut letter = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let number = (state >> 33) as u8 % 52;
        char::from(if number < 26 { b'a' + number } else { b'A' + number - 26 })
    };
    let record =
        |id| format!("{{\"id\":{id},\"text\":\"{}\"}}\n", (0..RECORD_BYTES).map(|_| letter()).collect::<String>());
    (first_id..first_id + IN_A_REQUEST).map(record).collect()
}

async fn prepare(service: &Service, groups: usize) -> Result<()> {
    let field = |name: &str, data_type: &str| json!({ "name": name, "type": data_type });
    let texts = json!({ "fields": [field("id", "BIGINT NOT NULL"), field("text", "STRING")] });
    let lengths = json!({
        "fields": [field("id", "BIGINT NOT NULL"), field("length", "INT"), field("records", "BIGINT")],
        "constraints": { "primary_key": ["id"] },
    });
    let execution = json!({ "active": true, "task_size": "LM2" });
    let mut pipeline = document("pipeline", "bench", json!({ "type": "SQL", "sql": QUERY, "execution": execution }));
    pipeline["spec_version"] = "v2".into();
    let documents = vec![
        document("stream", "busy", json!({ "schema_v2": texts, "properties": { "retention.bytes": STATE_BYTES } })),
        document("stream", "grouped", json!({ "schema_v2": texts })),
        document("stream", "lengths", json!({ "schema_v2": lengths })),
        pipeline,
    ];
    service.apply_documents(documents).await?;
    for first_id in (0..groups).step_by(IN_A_REQUEST) {
        service.post("/v1/streams/grouped/records", records(first_id)).await?;
    }
    catch_up(service).await.map(drop)
}

/// Gives the size of the pipeline's state.
async fn catch_up(service: &Service) -> Result<f64> {
    let started = Instant::now();
    loop {
        let status = serde_json::from_str::<Value>(&service.get("/v1/pipelines/bench").await?)?["status"].take();
        let is_stuck = status["actual_state"] == "FAILED" || started.elapsed() > Duration::from_secs(600);
        ensure!(!is_stuck, "the pipeline does not catch up: {status}");
        if status["metrics"]["lag"] == 0 {
            return status["metrics"]["state_bytes"].as_f64().context("the pipeline has no state");
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

/// Has all the state stored three times over. By then it has also been compacted, which is one checkpoint of all of it.
async fn checkpoint(service: &Service, groups: usize) -> Result<f64> {
    let mut state_bytes = 0.0;
    for _ in 0..3 {
        service
            .post("/v1/streams/grouped/records", (0..groups).map(|id| format!("{{\"id\":{id}}}\n")).collect())
            .await?;
        state_bytes = catch_up(service).await?;
    }
    Ok(state_bytes)
}

/// On a thread of its own, so that it does not hold up the events' client. Gives bytes a second.
#[tokio::main(flavor = "current_thread")]
async fn feed(url: String, body: bytes::Bytes, stop: tokio::sync::oneshot::Receiver<()>) -> Result<f64> {
    let (client, started) = (reqwest::Client::builder().no_proxy().build()?, tokio::time::Instant::now());
    let put = async |number: u32| {
        let sent_before = f64::from(number) * body.len() as f64;
        tokio::time::sleep_until(started + Duration::from_secs_f64(sent_before / STREAM_BYTES_A_SECOND)).await;
        let request = client.post(format!("{url}/v1/streams/busy/records")).bearer_auth(TOKEN).body(body.clone());
        request.send().await?.error_for_status().map(|_| body.len())
    };
    let puts = futures::stream::iter(0..100_000).take_until(stop).map(put).buffered(4);
    Ok(puts.try_collect::<Vec<_>>().await?.iter().sum::<usize>() as f64 / started.elapsed().as_secs_f64())
}

pub async fn run(options: &Options) -> Result<()> {
    let (job, groups) = (Job::new().await?, options.scaled(STATE_BYTES / RECORD_BYTES));
    let service = job.on_stepwell(options).await?;
    let through = Way::Through(&service.url);
    prepare(&service, groups).await?;
    job.deliver(through, 20, Duration::from_millis(10)).await?;
    let mut at_rest = alone(&job, through, options.scaled(1000)).await?;

    let (stop, stopped) = tokio::sync::oneshot::channel();
    let (url, body) = (service.url.clone(), records(0).into());
    let feeder = std::thread::spawn(move || feed(url, body, stopped));
    let (mut busy, is_over) = (Vec::new(), std::cell::Cell::new(false));
    let checkpoints = async { checkpoint(&service, groups).await.inspect(|_| is_over.set(true)) };
    let events = async {
        while !is_over.get() {
            busy.extend(alone(&job, through, 1).await?);
        }
        Ok(())
    };
    let (state_bytes, ()) = tokio::try_join!(checkpoints, events)?;
    drop(stop);
    let rate = feeder.join().ok().context("the stream's client has panicked")??;

    let [usual, slow, slowest] = [0.5, 0.99, 1.0].map(|share| percentile(&mut busy, share));
    let slow_at_rest = percentile(&mut at_rest, 0.99);
    println!(
        "\nA lone event while a stream takes {:.0} MB a second, and a pipeline checkpoints {:.2} GB ({} events)",
        rate / 1e6,
        state_bytes / 1e9,
        busy.len()
    );
    println!("  median {usual:.1} ms, p99 {slow:.1} ms, slowest {slowest:.0} ms");
    println!("  p99 is {:.1} times that at rest ({slow_at_rest:.1} ms)", slow / slow_at_rest);
    Ok(())
}
