//! Runs Flink's streaming SQL, with no JVM. Knows nothing of connectors or storage.
//!
//! DataFusion parses, resolves names, optimises and evaluates expressions. What is here is what Flink has beyond it:
//! [`sql`] its syntax, [`functions`] its typing, and [`operators`] watermarks, windows and changelogs, which
//! [`translate`] makes of a plan.

mod budget;
mod codec;
mod dialect;
mod functions;
mod kept;
mod operators;
mod plan_size;
mod problem;
mod run;
mod scalar;
mod sizes;
mod sql;
mod stack;
mod state;
#[cfg(test)]
mod tests;
mod translate;
mod types;

use std::sync::Arc;
use std::time::Duration;

use stepwell_config::streams::StreamSpec;
use stepwell_streams::query::{Query, SqlEngine, SqlProblem, StreamSpecs};

use budget::Budget;
use problem::{Problem, Result};
use stack::on_a_deep_stack;

const LONGEST_PLANNING: Duration = Duration::from_secs(10);

pub struct Engine;

fn planning<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    on_a_deep_stack(|| {
        Budget::for_planning(plan_size::MOST_NODES * plan_size::BYTES_IN_A_NODE, LONGEST_PLANNING).run(work)
    })
}

impl SqlEngine for Engine {
    fn plan(&self, text: &str, streams: &StreamSpecs, is_preview: bool) -> Result<Arc<dyn Query>, SqlProblem> {
        let planned = planning(|| run::Planned::new(sql::plan(text, streams, is_preview)?));
        Ok(Arc::new(planned.map_err(|problem| problem.placed_in(text))?))
    }

    fn check_stream(&self, name: &str, stream: &StreamSpec) -> Result<(), SqlProblem> {
        planning(|| sql::check_stream(name, stream)).map_err(|problem| problem.placed_in(""))
    }

    fn beyond_flink(&self, text: &str) -> Option<&'static str> {
        sql::beyond_flink(text)
    }
}
