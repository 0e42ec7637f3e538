//! Hands a run its inputs' records, reading ahead while it works.

use std::sync::Arc;

use stepwell_contract::{Batch, Failure, Result};
use stepwell_streams::query::{Run, Stop};
use tokio_util::task::AbortOnDropHandle;

use stepwell_contract::Clock;
use stepwell_resources::Stream;
use stepwell_stream_log::{AssignmentRow, Cursor, Reading, StreamLog, Working};

pub(crate) const RECORDS_IN_A_STEP: usize = 8192;

pub(crate) struct Input {
    pub stream: Arc<Stream>,
    /// After the last record that the run has taken.
    pub cursor: Cursor,
    /// How many records it has taken since this was last emptied.
    pub taken: i64,
    waiting: Reading,
    ahead: Option<AbortOnDropHandle<Result<Reading>>>,
}

pub(crate) struct Feed {
    log: Arc<StreamLog>,
    clock: Clock,
    pub inputs: Vec<Input>,
    /// Absent only while it works.
    run: Option<Box<dyn Run>>,
    /// The most that any record so far has come through.
    pub hops: i64,
}

/// Ends the step that is under way once nobody waits for it any more.
#[derive(Default)]
pub(crate) struct StopOnDrop(pub Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

pub(crate) fn stopped(cause: impl std::fmt::Display) -> Failure {
    Failure::other("InternalFault", format!("the pipeline stopped on a fault in Stepwell: {cause}"))
}

impl Feed {
    pub fn new(
        log: Arc<StreamLog>,
        clock: Clock,
        run: Box<dyn Run>,
        inputs: impl IntoIterator<Item = (Arc<Stream>, Cursor)>,
    ) -> Self {
        let inputs = inputs.into_iter().map(|(stream, cursor)| Input {
            stream,
            cursor,
            taken: 0,
            waiting: Reading::default(),
            ahead: None,
        });
        Self { log, clock, inputs: inputs.collect(), run: Some(run), hops: 0 }
    }

    pub fn run(&self) -> Result<&dyn Run> {
        self.run.as_deref().ok_or_else(|| stopped("it was cut short"))
    }

    pub async fn work<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut dyn Run) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut run = self.run.take().ok_or_else(|| stopped("it was cut short"))?;
        let _working = Working::for_this_task();
        let (result, run) = tokio::task::spawn_blocking(move || (work(&mut *run), run)).await.map_err(stopped)?;
        self.run = Some(run);
        result
    }

    async fn fill(&mut self, index: usize) -> Result<()> {
        let input = &mut self.inputs[index];
        let read = |from: Cursor| {
            let log = self.log.clone();
            let stream = input.stream.clone();
            let reading = async move {
                log.read_log(&stream, &stream.record_columns(), &from, RECORDS_IN_A_STEP as i64, false).await
            };
            AbortOnDropHandle::new(tokio::spawn(reading))
        };
        let pending = input.ahead.take().unwrap_or_else(|| read(input.cursor.clone()));
        let _working = Working::for_reading(&input.stream);
        let reading = pending.await.map_err(stopped)??;
        if reading.has_skipped {
            let message = format!(
                "records of `{}` have expired that it has not read; deactivate it, and reset its state",
                input.stream.name
            );
            return Err(Failure::permanent("RecordsExpired", message));
        }
        input.ahead = (!reading.is_at_end()).then(|| read(reading.next.clone()));
        self.hops = self.hops.max(reading.hops);
        if reading.records.is_none() {
            input.cursor.clone_from(&reading.next);
        }
        input.waiting = reading;
        Ok(())
    }

    /// Gives the run some records, and says how many. It takes them from the input that is furthest behind, so that
    /// a join keeps no more than it must.
    pub async fn step(&mut self, most: usize) -> Result<u32> {
        for index in 0..self.inputs.len() {
            if self.inputs[index].waiting.records.is_none() {
                self.fill(index).await?;
            }
        }
        let run = self.run()?;
        let behind = |(index, input): (usize, &Input)| {
            Some((run.watermark(index), input.waiting.records.as_ref()?.appended_ms(), index))
        };
        let Some((_, _, index)) = self.inputs.iter().enumerate().filter_map(behind).min() else { return Ok(0) };
        let input = &mut self.inputs[index];
        let Some(records) = input.waiting.take(most, &mut input.cursor) else { return Ok(0) };
        let count = records.count();
        input.taken += i64::from(count);
        let now = self.clock.now_ms();
        self.work(move |run| run.step(Some((index, &records)), now)).await?;
        Ok(count)
    }

    /// Lets the run see that time has passed.
    pub async fn tick(&mut self) -> Result<()> {
        let now = self.clock.now_ms();
        self.work(move |run| run.step(None, now)).await
    }
}

pub(crate) fn cursor_of(assignments: &[AssignmentRow], stream: &Stream) -> Cursor {
    let own = assignments.iter().filter(|assignment| assignment.stream_id == stream.id);
    own.map(|assignment| (assignment.part as usize, assignment.position as u64)).collect()
}
