//! A planned query, and one run of it.

use arrow::array::{RecordBatch, StructArray};
use stepwell_contract::Result as Outcome;
use stepwell_streams::query::{Outline, Progress, Query, Run, RunLimits, STOPPED, Stop};
use stepwell_streams::{JsonStyle, Records, Sealed, unseal};

use crate::budget::{self, Budget};
use crate::operators::sink::stored_batch;
use crate::operators::{Chunk, Context};
use crate::problem::problem;
use crate::sizes::Size;
use crate::sql::Statement;
use crate::stack::on_a_deep_stack;
use crate::state::{Durable, Record, Writer, take};
use crate::translate::{Output, Program, output};
use crate::{Problem, Result};

const ROWS_IN_A_BATCH: usize = 8192;
/// A reader takes a whole batch into memory.
const BYTES_IN_A_BATCH: usize = 16 << 20;
const MOST_PREVIEW_BYTES: usize = 128 << 20;
/// What a stored part costs beyond its bytes, so that many small ones are joined too.
const PART_OVERHEAD: usize = 1024;
/// Stored parts are replaced by the whole state when they have twice its size, and this much more.
const SLACK_BYTES: usize = 1 << 20;

pub struct Planned {
    statement: Statement,
    outline: Outline,
}

fn states<'a>(program: &'a mut Program, output: &'a mut Output) -> Vec<&'a mut dyn Durable> {
    let last =
        output.changes.as_mut().and_then(|changes| changes.standing.as_mut()).map(|standing| &mut standing.state as _);
    program.stages.iter_mut().flat_map(|(_, operator)| operator.states()).chain(last).collect()
}

impl Planned {
    pub fn new(statement: Statement) -> Result<Self> {
        let (mut program, mut output) = output(&statement)?;
        let labels: Vec<String> =
            states(&mut program, &mut output).iter().map(|state| state.label().to_owned()).collect();
        if let Some(target) = statement.target.as_ref().filter(|target| program.inputs.contains(&target.name)) {
            return Err(problem(
                format!("the pipeline would read what it writes to `{}`", target.name),
                "write to another stream",
            )
            .at(target.place));
        }
        let outline = Outline {
            shape: if labels.iter().all(String::is_empty) { String::new() } else { labels.join("\n") },
            key: output.key.map(|key| key.into_iter().map(|index| output.fields[index].name.clone()).collect()),
            inputs: program.inputs.into_iter().collect(),
            output: statement.output.clone(),
            columns: output.fields,
            premises: output.premises,
            uses_clock: program.uses_clock,
        };
        Ok(Self { statement, outline })
    }
}

impl Query for Planned {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn start(&self, limits: RunLimits, stop: Stop) -> Outcome<Box<dyn Run>> {
        let (program, output) = on_a_deep_stack(|| output(&self.statement))?;
        Ok(Box::new(Running {
            input_watermarks: vec![i64::MIN; program.inputs.len()],
            keeps_state: !self.outline.shape.is_empty(),
            preview: self.statement.target.is_none().then(Vec::new),
            progress: Progress::default(),
            grown_bytes: 0,
            stored_bytes: 0,
            swept_ms: i64::MIN,
            program,
            output,
            limits,
            stop,
            preview_bytes: 0,
        }))
    }
}

struct Running {
    program: Program,
    output: Output,
    limits: RunLimits,
    stop: Stop,
    keeps_state: bool,
    input_watermarks: Vec<i64>,
    /// A preview's rows, unless they are updated.
    preview: Option<Vec<RecordBatch>>,
    preview_bytes: usize,
    progress: Progress,
    grown_bytes: usize,
    /// Of the parts that a restart would read, before compression.
    stored_bytes: usize,
    swept_ms: i64,
}

impl Running {
    fn expire(&mut self, now_ms: i64) {
        if let Some(time_to_live) =
            self.limits.time_to_live_ms.filter(|time| self.swept_ms.saturating_add(time / 10) <= now_ms)
        {
            states(&mut self.program, &mut self.output)
                .into_iter()
                .for_each(|state| state.expire(now_ms - time_to_live));
            self.swept_ms = now_ms;
        }
    }

    fn advance(&mut self, input: Option<(usize, &RecordBatch)>, now_ms: i64, is_last: bool) -> Result<()> {
        self.expire(now_ms);
        // Windows that close may let all the state out at once, however few records the step has.
        let room = self.limits.memory_bytes / 4 + self.progress.state_bytes;
        Budget::for_step(2 * room, self.stop.clone()).run(|| self.process(input, now_ms, is_last, room))?;

        let sizes = states(&mut self.program, &mut self.output).into_iter().map(|state| state.settle(now_ms));
        (self.progress.state_bytes, self.grown_bytes) = sizes.fold((0, 0), |sum, own| (sum.0 + own.0, sum.1 + own.1));
        if self.progress.state_bytes > self.limits.memory_bytes {
            let cause = format!("its state has outgrown its memory budget of {} MiB", self.limits.memory_bytes >> 20);
            return Err(
                problem(cause, "raise `task_size`, set `table.exec.state.ttl`, or use windows").coded("OutOfMemory")
            );
        }
        Ok(())
    }

    fn process(&mut self, input: Option<(usize, &RecordBatch)>, now_ms: i64, is_last: bool, room: usize) -> Result<()> {
        let (late_records, input_watermarks) = (&mut self.progress.late_records, &mut self.input_watermarks[..]);
        let room_to_grow = self.limits.memory_bytes;
        let mut context = Context { input, now_ms, is_last, room, room_to_grow, late_records, input_watermarks };
        let mut outputs: Vec<Chunk> = Vec::new();
        for (inputs, operator) in &mut self.program.stages {
            budget::check()?;
            let made = operator.process(outputs.split_off(outputs.len() - *inputs), &mut context)?;
            outputs.push(made);
            budget::check_fits(outputs.iter().map(Chunk::bytes).sum())?;
        }
        match outputs.pop() {
            Some(chunk) if chunk.count > 0 => self.write(&chunk, now_ms),
            _ => Ok(()),
        }
    }

    fn write(&mut self, chunk: &Chunk, now_ms: i64) -> Result<()> {
        let fields = &self.output.fields;
        let batch = match (&mut self.output.changes, &mut self.preview) {
            (Some(changes), Some(_)) => return changes.pairs(chunk, now_ms).map(drop),
            (None, Some(rows)) => {
                // Those that it has were too few, so all of them are to be shown.
                check_preview(self.preview_bytes)?;
                self.preview_bytes += chunk.bytes();
                return stored_batch(fields, &chunk.columns).map(|batch| rows.push(batch));
            }
            (Some(changes), None) => changes.envelopes(fields, chunk, now_ms)?,
            (None, None) => stored_batch(fields, &chunk.columns)?,
        };
        let mut first = 0;
        while first < batch.num_rows() {
            let mut count = ROWS_IN_A_BATCH.min(batch.num_rows() - first);
            while count > 1 && Size::of_columns(batch.columns(), first..first + count).bytes > BYTES_IN_A_BATCH {
                count /= 2;
            }
            self.progress.output.push(Sealed::of(&batch.slice(first, count))?);
            first += count;
        }
        Ok(())
    }
}

fn check_preview(bytes: usize) -> Result<()> {
    if bytes > MOST_PREVIEW_BYTES {
        return Err(problem("the preview's rows pass the limit of 128 MiB", "ask for fewer rows, or select less"));
    }
    Ok(())
}

impl Run for Running {
    fn restore(&mut self, part: &[u8]) -> Outcome<()> {
        let damaged = || {
            problem("its stored state fails its checksum", "restore the data folder, or reset its state")
                .coded("StateDamaged")
        };
        let (bytes, mut states) = (unseal(part).ok_or_else(damaged)?, states(&mut self.program, &mut self.output));
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let record = take(&mut rest)?;
            let (Record::Watermark(number, _) | Record::Remove(number, _) | Record::Put(number, ..)) = record;
            states
                .get_mut(number as usize)
                .ok_or_else(|| Problem::fault("its state is another query's"))?
                .load(record, &mut rest)?;
        }
        self.stored_bytes += bytes.len() + PART_OVERHEAD;
        Ok(())
    }

    fn step(&mut self, input: Option<(usize, &Records)>, now_ms: i64) -> Outcome<()> {
        Ok(self.advance(input.map(|(index, records)| (index, &records.batch)), now_ms, false)?)
    }

    fn watermark(&self, input: usize) -> i64 {
        self.input_watermarks[input]
    }

    fn unsaved_bytes(&self) -> usize {
        self.grown_bytes / 4 + self.progress.output.iter().map(|batch| batch.bytes.len()).sum::<usize>()
    }

    fn progress(&mut self) -> Outcome<Progress> {
        let (state_bytes, mut writer) = (self.progress.state_bytes, Writer::default());
        let is_whole = self.stored_bytes > 2 * state_bytes + SLACK_BYTES;
        for (state, number) in
            states(&mut self.program, &mut self.output).into_iter().zip(0..).filter(|_| self.keeps_state)
        {
            state.save(number, is_whole, &mut writer)?;
        }
        let (state_parts, bytes) = writer.finish()?;
        (self.stored_bytes, self.grown_bytes) =
            (if is_whole { 0 } else { self.stored_bytes } + bytes + state_parts.len() * PART_OVERHEAD, 0);
        Ok(Progress {
            state_parts,
            is_whole,
            ..std::mem::replace(&mut self.progress, Progress { state_bytes, ..Progress::default() })
        })
    }

    fn has_rows(&self, count: usize) -> bool {
        self.output.changes.is_none()
            && self.preview.iter().flatten().map(RecordBatch::num_rows).sum::<usize>() >= count
    }

    fn finish(&mut self, limit: usize) -> Outcome<Vec<String>> {
        if !self.has_rows(limit)
            && let Err(problem) = self.advance(None, jiff::Timestamp::now().as_millisecond(), true)
            && !problem.has_code(STOPPED)
        {
            return Err(problem.into());
        }
        let batches = match self.output.changes.as_ref().and_then(|changes| changes.standing.as_ref()) {
            Some(standing) => vec![stored_batch(&self.output.fields, &standing.table(limit)?)?],
            None => self.preview.take().unwrap_or_default(),
        };
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for batch in batches {
            let count = batch.num_rows().min(limit - rows.len());
            bytes += Size::of_rows(&StructArray::from(batch.clone()), 0..count).as_json();
            check_preview(bytes)?;
            rows.extend(Records::of(batch).json(JsonStyle::PLAIN, count));
        }
        Ok(rows)
    }
}
