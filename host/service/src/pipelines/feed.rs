//! Hands a run its inputs' records, reading ahead while it works.

use std::sync::Arc;

use stepwell_contract::{Batch, Failure, Result};
use stepwell_store::now_ms;
use stepwell_streams::Records;
use stepwell_streams::query::Run;
use tokio_util::task::AbortOnDropHandle;

use crate::Service;
use crate::streams::{Reading, Stream};

pub(super) const RECORDS_IN_A_STEP: usize = 8192;

pub(super) struct Input {
    pub stream: Arc<Stream>,
    /// After the last record that the run has taken.
    pub position: u64,
    waiting: Option<Records>,
    ahead: Option<AbortOnDropHandle<Result<Reading>>>,
}

pub(super) struct Feed {
    service: Arc<Service>,
    pub inputs: Vec<Input>,
    /// Absent only while it works.
    run: Option<Box<dyn Run>>,
    /// The most that any record so far has come through.
    pub hops: i64,
}

pub(super) fn stopped(cause: impl std::fmt::Display) -> Failure {
    Failure::other("InternalFault", format!("the pipeline stopped on a fault in Stepwell: {cause}"))
}

impl Feed {
    pub fn new(service: Arc<Service>, run: Box<dyn Run>, inputs: impl IntoIterator<Item = (Arc<Stream>, u64)>) -> Self {
        let inputs =
            inputs.into_iter().map(|(stream, position)| Input { stream, position, waiting: None, ahead: None });
        Self { service, inputs: inputs.collect(), run: Some(run), hops: 0 }
    }

    pub fn run(&self) -> Result<&dyn Run> {
        self.run.as_deref().ok_or_else(|| stopped("it was cut short"))
    }

    pub async fn work<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut dyn Run) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut run = self.run.take().ok_or_else(|| stopped("it was cut short"))?;
        let (result, run) = tokio::task::spawn_blocking(move || (work(&mut *run), run)).await.map_err(stopped)?;
        self.run = Some(run);
        result
    }

    async fn fill(&mut self, index: usize) -> Result<()> {
        let input = &mut self.inputs[index];
        let read = |from: u64| {
            let (service, stream) = (self.service.clone(), input.stream.clone());
            let reading = async move {
                service.read_log(&stream, &stream.record_columns(), from, RECORDS_IN_A_STEP as i64, false).await
            };
            AbortOnDropHandle::new(tokio::spawn(reading))
        };
        let pending = input.ahead.take().unwrap_or_else(|| read(input.position));
        let reading = pending.await.map_err(stopped)??;
        if input.position < reading.extent.first_offset as u64 {
            let message = format!(
                "records of `{}` have expired that it has not read; deactivate it, and reset its state",
                input.stream.name
            );
            return Err(Failure::permanent("RecordsExpired", message));
        }
        let end = reading.records.as_ref().map(Records::end).filter(|end| *end < reading.extent.next_offset as u64);
        (input.ahead, input.waiting, self.hops) = (end.map(read), reading.records, self.hops.max(reading.hops));
        Ok(())
    }

    /// Gives the run some records, and says how many. It takes them from the input that is furthest behind, so that
    /// a join keeps no more than it must.
    pub async fn step(&mut self, most: usize) -> Result<u32> {
        for index in 0..self.inputs.len() {
            if self.inputs[index].waiting.is_none() {
                self.fill(index).await?;
            }
        }
        let run = self.run()?;
        let behind = |(index, input): (usize, &Input)| {
            Some((run.watermark(index), input.waiting.as_ref()?.appended_ms(), index))
        };
        let Some((_, _, index)) = self.inputs.iter().enumerate().filter_map(behind).min() else { return Ok(0) };
        let input = &mut self.inputs[index];
        let Some(records) = input.waiting.as_mut().map(|waiting| waiting.take_first(most)) else { return Ok(0) };
        input.waiting.take_if(|rest| rest.count() == 0);
        let (count, end) = (records.count(), records.end());
        self.work(move |run| run.step(Some((index, &records)), now_ms())).await?;
        self.inputs[index].position = end;
        Ok(count)
    }
}
