use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(
    Step::new("ogcProcess", run).example(r#"{"server": "https://processes.example", "process": "contours"}"#)
);

/// Runs a job on a server of OGC API - Processes, with the mapped fields as its inputs, and offers its results as
/// `results.json`. No instance is held while the job runs.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Config {
    /// The server's root.
    server: field::Endpoint,
    /// The process's id.
    process: field::Required,
    /// 10 unless it is set.
    #[schemars(range(min = 0.01))]
    poll_seconds: Option<f64>,
}

#[derive(Deserialize)]
struct Job {
    #[serde(rename = "jobID")]
    id: String,
    status: String,
    message: Option<String>,
}

fn run(config: Config) -> Result<Outcome> {
    let request = |method, path: String| {
        http::Request::new(method, &http::join(&config.server, &path)).header("accept", "application/json")
    };
    let asked = match call::resumed::<String>()? {
        Some((id, _)) => request("GET", format!("jobs/{}", http::encode(&id))),
        None => request("POST", format!("processes/{}/execution", http::encode(&config.process)))
            .json_text(&format!(r#"{{"inputs":{}}}"#, call::payload()?))
            .header("prefer", "respond-async")
            .idempotent(),
    };
    let answer = asked.send()?.error_for_status()?;
    if call::is_dry_run() {
        return Ok(Outcome::Done);
    }
    let job: Job = answer.json()?;
    call::set_detail("jobId", &job.id);
    match job.status.as_str() {
        "accepted" | "running" => {
            Outcome::suspend(&job.id, [Wake::AfterMs((config.poll_seconds.unwrap_or(10.0) * 1000.0) as u64)])
        }
        "successful" => {
            let results =
                request("GET", format!("jobs/{}/results", http::encode(&job.id))).send()?.error_for_status()?;
            call::add_output_file("results.json", results.body());
            Outcome::respond(&json!({ "jobId": job.id }))
        }
        ended => {
            let said = job.message.as_deref().unwrap_or("the server's log has the cause");
            Err(Failure::permanent("JobFailed", format!("the job {} has ended as {ended}: {said}", job.id)))
        }
    }
}
