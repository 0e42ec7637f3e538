//! Runs one case on the engine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use stepwell_egress::Egress;
use stepwell_engine::Plugins;
use stepwell_engine::local::{LocalRun, RunReport};

use crate::case::Case;
use crate::files::CaseLibrary;
use crate::stage::{Seen, Stage, Trial};

/// Each pause takes a minute of a case's time, so a step that keeps failing is tried eleven times.
const LONGEST_RETRY: Duration = Duration::from_secs(600);

/// What came of a run.
pub(crate) struct Take {
    pub seen: Seen,
    /// In the shape of `expect`. An `Err` says why the case cannot be run.
    pub outcome: Result<Value, String>,
    pub has_opened_a_file: bool,
    pub duration: Duration,
}

pub(crate) async fn play(plugins: &Arc<Plugins>, case: &Case, trial: Trial) -> Take {
    let (started, stage) = (Instant::now(), Arc::new(Stage::new(case.clone(), trial)));
    let ran = Box::pin(run(plugins, case, &stage)).await;
    let seen = stage.take_seen();
    Take {
        has_opened_a_file: ran.iter().any(|(_, library)| case.files.iter().any(|(path, _)| library.has_opened(path))),
        outcome: ran.map(|(report, library)| outcome(&report, &library, &seen)),
        duration: started.elapsed(),
        seen,
    }
}

async fn run(plugins: &Arc<Plugins>, case: &Case, stage: &Arc<Stage>) -> Result<(RunReport, Arc<CaseLibrary>), String> {
    let (library, record) = CaseLibrary::new(case).await.map_err(|failure| failure.message)?;
    let library = Arc::new(library);
    let run = LocalRun {
        connector: case.connector.clone(),
        event: case.event,
        file: case.file.clone(),
        parameters: case.parameters.clone(),
        library: library.clone(),
        content_base_url: "https://stepwell.example/content".into(),
        plugins: plugins.clone(),
        egress: Egress::scripted(stage.clone(), stage.clone()),
        rehearsal: Some(stage.clone()),
        longest_retry: LONGEST_RETRY,
        record,
    };
    Ok((run.run(|_| {}).await?, library))
}

fn outcome(report: &RunReport, library: &CaseLibrary, seen: &Seen) -> Value {
    let invocations = || report.invocations.iter();
    let logs = invocations().flat_map(|each| &each.steps).flat_map(|step| &step.logs);
    let response = seen.calls.last().and_then(|call| serde_json::from_str::<Value>(call.response.as_ref()?).ok());
    json!({
        "status": report.status,
        "error": invocations().find_map(|each| each.error.as_ref()),
        "requests": seen.requests,
        "suspensions": seen.suspensions,
        "response": response,
        "record": report.record,
        "files": library.made_files(&report.record),
        "warnings": invocations().flat_map(|each| &each.warnings).collect::<Vec<_>>(),
        "steps": invocations().flat_map(|each| &each.steps).map(|step| step.status).collect::<Vec<_>>(),
        "logs": logs.map(|line| &line.message).collect::<Vec<_>>(),
    })
}
