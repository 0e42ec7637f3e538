//! The JobManager's REST API.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use serde_json::{Value, json};
use stepwell_contract::{Failure, Result, error_chain};

use crate::{Program, ProgramKind};

const USUAL_TIMEOUT: Duration = Duration::from_secs(30);
/// For a job's `main`, and for a savepoint.
const LONG_TIMEOUT: Duration = Duration::from_secs(600);
const POLL: Duration = Duration::from_millis(200);

/// The operator's own, so it is not held to the address rules.
pub struct Flink {
    url: Url,
    /// On the JobManager: what holds the folders of a custom pipeline's files.
    files_root: String,
    client: Client,
}

pub struct Submission {
    /// 32 hex digits. Flink takes no second job under one id.
    pub job_id: String,
    pub program: Program,
    pub parallelism: usize,
    pub resume_from: Option<String>,
    pub settings: BTreeMap<String, String>,
}

pub struct JobView {
    /// Flink's own word.
    pub state: String,
    pub has_ended: bool,
    /// Where its latest checkpoint or savepoint is, and when that was begun.
    pub saved: Option<(String, i64)>,
    pub is_saved_by_request: bool,
    /// The cause of its latest failure, and when that was.
    pub failure: Option<(String, i64)>,
    vertices: Vec<String>,
}

/// The innermost exception of a Java stack trace, without its frames.
fn root_cause(trace: &str) -> String {
    let innermost = trace.rsplit("\nCaused by: ").next().unwrap_or(trace);
    let lines: Vec<&str> = innermost.lines().take_while(|line| !line.starts_with('\t')).collect();
    lines.join(" ").trim().to_owned()
}

fn refused(trace: &str) -> Failure {
    Failure::retryable("FlinkRefused", format!("Flink: {}; the JobManager's log has more", root_cause(trace)))
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

impl Flink {
    pub fn new(url: &str, files_root: &str) -> Result<Self, String> {
        let parsed = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = parsed.ok_or("Flink's URL cannot be read; write that of its JobManager, like http://flink:8081")?;
        let builder = Client::builder().timeout(USUAL_TIMEOUT);
        let client = if url.scheme() == "http" { builder.tls_certs_only([]) } else { builder }.build();
        Ok(Self { client: client.map_err(|error| error_chain(&error))?, files_root: files_root.to_owned(), url })
    }

    fn request(&self, method: Method, path: &[&str], query: &[(&str, &str)]) -> RequestBuilder {
        let mut url = self.url.clone();
        url.path_segments_mut().into_iter().for_each(|mut segments| {
            segments.pop_if_empty().extend(path);
        });
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        self.client.request(method, url)
    }

    /// Null for a job that Flink does not know.
    async fn send(&self, request: RequestBuilder) -> Result<Value> {
        let unreachable = |error: reqwest::Error| {
            let message =
                format!("Flink gives no answer: {}; check the cluster and --flink", error_chain(&error.without_url()));
            Failure::retryable("FlinkUnreachable", message)
        };
        let response = request.send().await.map_err(unreachable)?;
        let (status, answer) = (response.status(), response.json::<Value>().await.map_err(unreachable)?);
        let trace = items(&answer["errors"]).last().map(text).unwrap_or_default();
        match status {
            _ if status.is_success() => Ok(answer),
            StatusCode::NOT_FOUND if trace.contains("NotFoundException") && trace.contains("Job") => Ok(Value::Null),
            _ => Err(refused(&trace)),
        }
    }

    async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Value> {
        self.send(self.request(Method::GET, path, query)).await
    }

    pub async fn version(&self) -> Result<String> {
        Ok(text(&self.get(&["config"], &[]).await?["flink-version"]))
    }

    /// Shows that it takes jars, and has somewhere to keep state.
    pub async fn check(&self) -> Result<()> {
        self.get(&["jars"], &[]).await?;
        let settings = self.get(&["jobmanager", "config"], &[]).await?;
        let wanted = [
            ["execution.checkpointing.dir", "state.checkpoints.dir"],
            ["execution.checkpointing.savepoint-dir", "state.savepoints.dir"],
        ];
        match wanted.iter().find(|names| !items(&settings).any(|each| names.iter().any(|name| each["key"] == *name))) {
            Some([name, _]) => {
                Err(Failure::invalid_config("FlinkRefused", format!("the cluster has no `{name}`; set it")))
            }
            None => Ok(()),
        }
    }

    pub async fn submit(
        &self,
        Submission { job_id, program, parallelism, resume_from, mut settings }: Submission,
    ) -> Result<()> {
        let jar = program
            .to_jar()
            .map_err(|error| Failure::other("InternalFault", format!("the job's jar could not be made: {error}")))?;
        let boundary = uuid::Uuid::new_v4().simple().to_string();
        let head = format!(
            "--{boundary}\r\nContent-Disposition: form-data; name=\"jarfile\"; filename=\"stepwell.jar\"\r\n\r\n"
        );
        let upload = self
            .request(Method::POST, &["jars", "upload"], &[])
            .header("content-type", format!("multipart/form-data; boundary={boundary}"))
            .body([head.as_bytes(), &jar, format!("\r\n--{boundary}--\r\n").as_bytes()].concat());
        let path = text(&self.send(upload.timeout(LONG_TIMEOUT)).await?["filename"]);
        let jar_id = path.rsplit('/').next().unwrap_or_default();
        if matches!(program.kind, ProgramKind::Python(_)) {
            settings.insert(
                "python.files".into(),
                format!("{0}/pipeline-job,{0}/pipeline-job/python-libs", self.files_root),
            );
        }
        let body = json!({
            "jobId": job_id, "parallelism": parallelism, "savepointPath": resume_from, "flinkConfiguration": settings,
            "programArgsList": program.launcher_arguments(&self.files_root),
        });
        let ran = self
            .send(self.request(Method::POST, &["jars", jar_id, "run"], &[]).json(&body).timeout(LONG_TIMEOUT))
            .await;
        // The job has its own copy by now.
        let _ = self.send(self.request(Method::DELETE, &["jars", jar_id], &[])).await;
        ran.map(drop)
    }

    pub async fn job(&self, id: &str) -> Result<Option<JobView>> {
        let job = self.get(&["jobs", id], &[]).await?;
        let Some(state) = job["state"].as_str() else { return Ok(None) };
        let checkpoints = match self.get(&["jobs", id, "checkpoints"], &[]).await {
            Err(failure) if failure.message.contains("Checkpointing has not been enabled") => Value::Null,
            checkpoints => checkpoints?,
        };
        let kept = ["completed", "savepoint"].map(|kind| &checkpoints["latest"][kind]);
        let saved = kept.into_iter().filter(|each| each["discarded"] == false).max_by_key(|each| each["id"].as_i64());
        let exceptions = self.get(&["jobs", id, "exceptions"], &[("maxExceptions", "1")]).await?;
        let latest = &exceptions["exceptionHistory"]["entries"][0];
        Ok(Some(JobView {
            has_ended: matches!(state, "FINISHED" | "FAILED" | "CANCELED"),
            state: state.to_owned(),
            saved: saved.and_then(|saved| Some((text(&saved["external_path"]), saved["trigger_timestamp"].as_i64()?))),
            is_saved_by_request: saved.is_some_and(|saved| saved["is_savepoint"] == true),
            failure: latest["stacktrace"].as_str().map(root_cause).zip(latest["timestamp"].as_i64()),
            vertices: items(&job["vertices"]).map(|vertex| text(&vertex["id"])).collect(),
        }))
    }

    /// In the cluster's own folder for savepoints. Gives where it is.
    pub async fn savepoint(&self, id: &str, then_stop: bool) -> Result<String> {
        let request = self.request(Method::POST, &["jobs", id, if then_stop { "stop" } else { "savepoints" }], &[]);
        let trigger = text(&self.send(request.json(&json!({}))).await?["request-id"]);
        for _ in 0..LONG_TIMEOUT.div_duration_f32(POLL) as u32 {
            let progress = self.get(&["jobs", id, "savepoints", &trigger], &[]).await?;
            match progress["operation"]["location"].as_str() {
                Some(location) => return Ok(location.to_owned()),
                None if progress["status"]["id"] == "IN_PROGRESS" => tokio::time::sleep(POLL).await,
                None => return Err(refused(&text(&progress["operation"]["failure-cause"]["stack-trace"]))),
            }
        }
        Err(refused("the savepoint has taken too long"))
    }

    pub async fn cancel(&self, id: &str) -> Result<()> {
        self.send(self.request(Method::PATCH, &["jobs", id], &[("mode", "cancel")])).await.map(drop)
    }

    /// Each is the job's own, or else summed over all the operators and tasks that have it.
    pub async fn metrics(&self, id: &str, job: &JobView, names: &[&str]) -> Result<BTreeMap<String, Value>> {
        let mut sums = BTreeMap::<String, f64>::new();
        let of_vertex = |vertex| vec!["jobs", id, "vertices", vertex, "subtasks", "metrics"];
        let paths: Vec<_> =
            job.vertices.iter().map(String::as_str).map(of_vertex).chain([vec!["jobs", id, "metrics"]]).collect();
        for path in paths.iter().filter(|_| !names.is_empty()) {
            let offered: Vec<String> = items(&self.get(path, &[]).await?).map(|each| text(&each["id"])).collect();
            for name in names {
                // A task repeats some of its operators' metrics under the bare name.
                let (is_bare, suffix) = (offered.iter().any(|each| each == name), format!(".{name}"));
                for full in offered.iter().filter(|each| if is_bare { each == name } else { each.ends_with(&suffix) }) {
                    let found = self.get(path, &[("get", full)]).await?;
                    if let Some(value) = found[0]["sum"].as_f64().or_else(|| found[0]["value"].as_str()?.parse().ok()) {
                        *sums.entry((*name).to_owned()).or_default() += value;
                    }
                }
            }
        }
        Ok(sums.into_iter().map(|(name, sum)| (name, sum.into())).collect())
    }
}
