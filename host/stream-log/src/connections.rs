//! The tasks that this crate runs itself.

use std::sync::Arc;

use stepwell_resources::{Binding, Stream};

use crate::task::Task;
use crate::{kafka_connector, relay, sink, source};

pub async fn run_connection(task: &Arc<Task>, binding: &Arc<Binding>) {
    if binding.is_kafka() {
        task.persist(|| kafka_connector::run(task, binding)).await
    } else if binding.is_sink() {
        task.persist(|| sink::feed(task, binding)).await
    } else {
        task.persist(|| source::poll(task, binding)).await
    }
}

pub async fn run_relay(task: &Task, stream: &Arc<Stream>) {
    task.persist(|| relay::run(task, stream)).await
}
