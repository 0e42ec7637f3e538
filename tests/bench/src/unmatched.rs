//! What an event costs when many connectors may run on its asset, and none of their filters passes it.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::Options;
use crate::job::{Job, Way};
use crate::service::document;

const CONNECTORS: usize = 100;

/// For each event, microseconds of CPU and bytes of the database.
async fn cost(options: &Options, others: usize) -> Result<(f64, f64)> {
    let (job, count) = (Job::new().await?, options.scaled(20_000));
    let service = job.on_stepwell(options).await?;
    let names: Vec<String> = (0..others).map(|number| format!("other-{number}")).collect();
    let other = |name: &String| {
        let mut config = job.connector();
        config["triggers"][0]["filter"] = json!({ "asset": { "metadataAttributes": { "field0": name } } });
        document("connector", name, json!({ "connectorConfig": config }))
    };
    let mut documents: Vec<Value> = names.iter().map(other).collect();
    documents.push(document("template", "bench", json!({ "permittedConnectorIds": names })));
    documents.push(document("project", "bench", json!({ "permittedTemplateIds": ["bench"] })));
    service.apply_documents(documents).await?;

    let used = async || {
        service.settle().await?;
        let bytes = std::fs::metadata(service.folder.path().join("data/stepwell.db"))?.len();
        anyhow::Ok((service.process.cpu_time()?.as_secs_f64() * 1e6, bytes as f64))
    };
    job.flood(Way::Through(&service.url), count / 10).await?;
    let before = used().await?;
    job.flood(Way::Through(&service.url), count).await?;
    let after = used().await?;
    let listed: Value = serde_json::from_str(&service.get("/v1/invocations?status=NOT_APPLICABLE&limit=1000").await?)?;
    let told = listed["items"].as_array().map_or(0, Vec::len);
    ensure!(told == 1000.min(others * count), "{told} invocations say that a connector had no work");
    Ok(((after.0 - before.0) / count as f64, (after.1 - before.1) / count as f64))
}

pub async fn run(options: &Options) -> Result<()> {
    let (alone, among) = (cost(options, 0).await?, cost(options, CONNECTORS).await?);
    println!("\nFor each event, with {CONNECTORS} more connectors on its template whose filters it does not pass");
    println!("  {:.0} µs of CPU, {:.2} times that without them ({:.0} µs)", among.0, among.0 / alone.0, alone.0);
    println!("  {:.0} bytes stored, {:.2} times that without them ({:.0} bytes)", among.1, among.1 / alone.1, alone.1);
    Ok(())
}
