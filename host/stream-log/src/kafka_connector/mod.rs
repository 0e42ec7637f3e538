//! The `kafka` and `confluent-cloud` sources and sinks, which are the host's own and no plugins.

mod check;
mod discover;
mod encoders;
mod settings;
mod sink;
mod source;
mod transactions;
mod writer_schemas;

use std::sync::Arc;

use stepwell_contract::Result;

use stepwell_resources::Binding;

pub(crate) use check::problems;
pub(crate) use discover::discover;

use crate::task::Task;

pub(crate) async fn run(task: &Task, binding: &Arc<Binding>) -> Result<()> {
    if binding.is_sink() {
        return sink::write(task, binding).await;
    }
    // Each write stands on its own, so it can end anywhere.
    task.closing.run_until_cancelled(source::read(task, binding)).await.unwrap_or(Ok(()))
}
