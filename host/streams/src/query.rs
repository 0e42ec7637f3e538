//! The seam between streams and a SQL engine, which a build may leave out.

use std::collections::BTreeMap;
use std::sync::Arc;

use stepwell_config::source::{Problems, one_of};
use stepwell_config::streams::{Column, StreamSpec};
use stepwell_config::{Document, ResourceKind};
use stepwell_contract::Result;

use crate::{Records, Sealed};

/// By name.
pub type StreamSpecs = BTreeMap<String, StreamSpec>;

#[derive(Clone, Debug)]
pub struct SqlProblem {
    /// With its line and column.
    pub cause: String,
    pub fix: String,
    /// It names a stream that was not given.
    pub lacks_stream: bool,
}

pub trait SqlEngine: Send + Sync {
    /// Takes an `INSERT INTO`. For a preview it takes a bare query too, and pays no heed to the stream that is written.
    fn plan(&self, sql: &str, streams: &StreamSpecs, is_preview: bool) -> Result<Arc<dyn Query>, SqlProblem>;
    /// Checks a stream's computed fields and its watermark.
    fn check_stream(&self, name: &str, stream: &StreamSpec) -> Result<(), SqlProblem>;
    /// The first function that this SQL calls and that Flink itself lacks.
    fn beyond_flink(&self, sql: &str) -> Option<&'static str>;
}

#[derive(Clone, Default)]
pub struct Outline {
    pub inputs: Vec<String>,
    pub output: Option<String>,
    pub columns: Vec<Column>,
    /// For a result that is updated, the columns that tell its rows apart.
    pub key: Option<Vec<String>>,
    /// Two queries with the same shape can take each other's state. Empty if it keeps none.
    pub shape: String,
    /// It has windows in processing time.
    pub uses_clock: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub struct RunLimits {
    pub memory_bytes: usize,
    /// How long state that no watermark ends is kept after its last change.
    pub time_to_live_ms: Option<i64>,
}

pub trait Query: Send + Sync {
    fn outline(&self) -> &Outline;
    fn start(&self, limits: RunLimits) -> Result<Box<dyn Run>>;
}

/// All that a run has done since the last one.
#[derive(Default)]
pub struct Progress {
    pub output: Vec<Sealed>,
    pub state_parts: Vec<Vec<u8>>,
    /// The parts take the place of all earlier ones.
    pub is_whole: bool,
    pub late_records: u64,
    pub state_bytes: usize,
}

/// The failure after which fewer records at a time may succeed.
pub const STEP_TOO_LARGE: &str = "ResultTooLarge";

/// Its methods block. After a failure it is of no more use.
pub trait Run: Send {
    /// Takes the parts of its state, in order, before its first step.
    fn restore(&mut self, part: &[u8]) -> Result<()>;
    /// Takes records of one of its inputs, by its index. Without any, only time passes.
    fn step(&mut self, input: Option<(usize, &Records)>, now_ms: i64) -> Result<()>;
    /// `i64::MIN` if the input has none.
    fn watermark(&self, input: usize) -> i64;
    /// Roughly, what the next [`Progress`] would hold.
    fn unsaved_bytes(&self) -> usize;
    fn progress(&mut self) -> Result<Progress>;
    /// Whether a preview has this many rows that will not change.
    fn has_rows(&self, count: usize) -> bool;
    /// Ends a preview as if no record would ever follow, and gives the first rows of its result as JSON.
    fn finish(&mut self, limit: usize) -> Result<Vec<String>>;
}

/// Checks each pipeline's SQL and each stream's own expressions, against `stored` and the streams among the documents.
/// Without `stored`, a stream that is not among them may yet be somewhere else.
pub fn check_sql(engine: &dyn SqlEngine, documents: &[Document], stored: Option<StreamSpecs>, problems: &mut Problems) {
    let (knows_all, mut streams) = (stored.is_some(), stored.unwrap_or_default());
    for document in documents.iter().filter(|document| document.kind == ResourceKind::Stream) {
        // What reads a stream that is wrong would only be wrong for the same reason.
        let Some(stream) = &document.stream else { return };
        if let Err(problem) = engine.check_stream(&document.name, stream) {
            return problems.error(document.name_span.clone(), problem.cause, problem.fix);
        }
        streams.insert(document.name.clone(), stream.clone());
    }
    for document in documents.iter().filter(|document| document.kind == ResourceKind::Pipeline) {
        let Some((sql, text)) =
            document.spec.get("sql").zip(document.spec.text("sql").filter(|text| !text.trim().is_empty()))
        else {
            continue;
        };
        match engine.plan(text, &streams, false) {
            Ok(query) => {
                let positions =
                    document.spec.get("execution").and_then(|execution| execution.get("initial_start_positions"));
                let inputs = &query.outline().inputs;
                for unread in
                    positions.iter().flat_map(|all| all.members()).filter(|member| !inputs.contains(&member.key))
                {
                    let help = one_of(&unread.key, inputs.iter().map(String::as_str));
                    problems.error(
                        unread.key_span.clone(),
                        format!("this pipeline does not read `{:.140}`", unread.key),
                        help,
                    );
                }
            }
            Err(problem) if problem.lacks_stream && !knows_all => {}
            Err(problem) => problems.error(sql.span.clone(), problem.cause, problem.fix),
        }
    }
}
