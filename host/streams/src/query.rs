//! The seam between streams and a SQL engine, which a build may leave out.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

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
    /// The types and the order of what its state holds. A stored format. Empty if it keeps none.
    pub shape: String,
    /// What its state means. A query can take another's state if it has the same shape and the same premises.
    pub premises: Vec<Premise>,
    /// It has windows in processing time.
    pub uses_clock: bool,
}

/// One of the things that give a query's state its meaning, such as its windows or a join's condition.
#[derive(Clone)]
pub struct Premise {
    pub what: &'static str,
    /// For people. It may be cut short, and is empty if the query has no such thing.
    pub text: String,
    /// Comparable only within one build.
    pub digest: u128,
}

impl Outline {
    /// Says what has changed, if this query cannot go on from the state of `earlier` because it would mean something else.
    pub fn changed_premise(&self, earlier: &Self) -> Option<String> {
        let mut pairs = earlier.premises.iter().zip(&self.premises).take_while(|(old, new)| old.what == new.what);
        let (old, new) = pairs.find(|(old, new)| old.digest != new.digest)?;
        let what = old.what;
        Some(match (old.text.as_str(), new.text.as_str()) {
            (old, new) if old == new => format!("its state is of a query that differs in the {what} `{old}`"),
            ("", new) => format!("its state is of a query with no {what}, and this one has `{new}`"),
            (old, "") => format!("its state is of a query with the {what} `{old}`, and this one has none"),
            (old, new) => format!("its state is of a query with the {what} `{old}`, and this one has `{new}`"),
        })
    }
}

/// Ends a run's step from another thread. The step then fails with [`STOPPED`].
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct RunLimits {
    pub memory_bytes: usize,
    /// How long state that no watermark ends is kept after its last change.
    pub time_to_live_ms: Option<i64>,
}

pub trait Query: Send + Sync {
    fn outline(&self) -> &Outline;
    fn start(&self, limits: RunLimits, stop: Stop) -> Result<Box<dyn Run>>;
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
pub const STOPPED: &str = "Stopped";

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
    /// Ends a preview as if no record would ever follow, and gives the first rows of its result as JSON. Once it has
    /// been stopped, those are the rows that it had.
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
