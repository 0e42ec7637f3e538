//! What an event or a file costs once there is ten times as much of something.

use anyhow::Result;
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::Options;
use crate::job::{CLIENTS, EVENTS_PATH, Job, Way};
use crate::service::{Service, document};

#[derive(Clone, Copy, Debug)]
enum Of {
    History,
    /// Of another connector, whose runs wait to be tried again.
    Backlog,
    /// That other templates permit.
    Connectors,
    FilesInAnAsset,
}

/// Adds a connector on `event` of `resource`, whose one step goes to this path of the receiver.
async fn add_connector(job: &Job, service: &Service, (resource, event): (&str, &str), step: Value) -> Result<()> {
    let config = json!({ "restConfig": job.connector()["restConfig"], "triggers": [{ "resources": [resource], "events": [event], "steps": [step] }] });
    service
        .apply_documents(vec![document("connector", "second", json!({ "default": true, "connectorConfig": config }))])
        .await
}

async fn grow(job: &Job, service: &Service, of: Of, size: usize) -> Result<()> {
    match of {
        Of::History => job.flood(Way::Through(&service.url), size).await.map(drop),
        Of::Connectors => {
            let connector = |number| {
                document("connector", &format!("other-{number}"), json!({ "connectorConfig": job.connector() }))
            };
            service.apply_documents((0..size).map(connector).collect()).await
        }
        Of::Backlog => {
            add_connector(
                job,
                service,
                ("asset", "update"),
                json!({ "method": "POST", "path": "/busy", "sleepTime": 3600 }),
            )
            .await?;
            job.flood(Way::Through(&service.url), 1).await?;
            let change = |number: usize| {
                service.patch(format!("{EVENTS_PATH}/0"), json!({ "metadataAttributes": { "turn": number } }))
            };
            futures::stream::iter(0..size).map(change).buffer_unordered(CLIENTS).try_collect().await
        }
        Of::FilesInAnAsset => {
            let step = json!({ "method": "POST", "path": "/${file.name}", "fieldMappings": [{ "source": "file.size", "target": "size" }] });
            add_connector(job, service, ("file", "upload"), step).await
        }
    }
}

/// In microseconds of CPU.
async fn cost(options: &Options, of: Of, size: usize) -> Result<f64> {
    let (job, count) = (Job::new().await?, options.scaled(10_000));
    let service = job.on_stepwell(options).await?;
    grow(&job, &service, of, size).await?;
    job.flood(Way::Through(&service.url), 100).await?;
    service.settle().await?;
    let before = service.process.cpu_time()?;
    if let Of::FilesInAnAsset = of {
        let hash = serde_json::from_str::<Value>(&service.post("/v1/content", "points".into()).await?)?["hash"].take();
        let files: Value = (0..size).map(|number| json!({ "path": number.to_string(), "hash": hash })).collect();
        for _ in 0..count / size {
            service.post(EVENTS_PATH, json!({ "assetName": "0", "files": files }).to_string()).await?;
            job.receiver.take(size + 1).await?;
        }
    } else {
        job.flood(Way::Through(&service.url), count).await?;
    }
    service.settle().await?;
    Ok((service.process.cpu_time()? - before).as_secs_f64() * 1e6 / count as f64)
}

pub async fn run(options: &Options) -> Result<()> {
    println!("\nCPU for each event or file, with ten times as much");
    for (of, size) in [(Of::History, 5000), (Of::Backlog, 5000), (Of::Connectors, 100), (Of::FilesInAnAsset, 1000)] {
        let size = options.scaled(size);
        let (fewer, more) = (cost(options, of, size).await?, cost(options, of, 10 * size).await?);
        println!("  {of:?}: {fewer:.0} µs at {size}, {more:.0} µs at {}: {:.2} times", 10 * size, more / fewer);
    }
    Ok(())
}
