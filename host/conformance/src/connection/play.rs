//! Drives a source or a sink through one case, as the service would.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use stepwell_config::streams::{StreamSpec, ignores_misfits};
use stepwell_config::{Feature, Role};
use stepwell_contract::{Checkpoint, Clock, Failure, Lane, RawRecord, Result};
use stepwell_engine::{Opened, Plugins, Splits};
use stepwell_sandbox::{Moment, Polled, Split};
use stepwell_streams::{Intake, JsonStyle, Records, Taken};

use super::rig::{StoredStream, World};
use super::{ConnectionCase, FIRST_OFFSET, Given, Question, Rig};
use crate::answer::Trouble;

const MOST_ADVANCES: usize = 200;
const MOST_SPLITS: usize = 100;
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 86_400);

/// How a run departs from its case.
pub(crate) enum Twist {
    None,
    Trouble(Trouble),
    /// A source is polled twice as often, which is as often as one that crashes can be.
    Longer(Given),
    /// It is stopped after this many effects, and opened again.
    Crash(usize, Given),
}

/// What came of a run.
pub(crate) struct Run {
    pub world: World,
    /// What `check` or `discover` has given.
    pub result: Result<Value>,
    /// The first event that was no JSON object.
    pub malformed: Option<String>,
    pub duration: Duration,
}

struct Player {
    rig: Arc<Rig>,
    polls: usize,
    batch_size: usize,
    malformed: Option<String>,
}

pub(crate) async fn play(plugins: &Arc<Plugins>, case: &ConnectionCase, twist: Twist) -> Run {
    let (started, rig) = (Instant::now(), Rig::new(plugins, case));
    let mut player =
        Player { rig: rig.clone(), polls: case.most_polls(), batch_size: case.batch_size, malformed: None };
    match twist {
        Twist::None => {}
        Twist::Trouble(trouble) => {
            // A source may give what it has read, and tell of the connection's end in its next poll.
            player.polls += usize::from(trouble.is_on_socket);
            rig.world.lock().far_side.trouble = Some(trouble);
        }
        Twist::Longer(given) => {
            player.polls *= 2;
            rig.world.lock().far_side.earlier = Some(given);
        }
        Twist::Crash(effects, given) => {
            rig.world.lock().crash_after = Some(effects);
            let _ = Box::pin(player.run()).await;
            let mut world = rig.world.lock();
            world.crash_after = None;
            world.far_side.restart();
            world.far_side.earlier = Some(given);
            // A case's answers may depend on how its batches are cut.
            player.batch_size += usize::from(case.is_example);
        }
    }
    let mut result = Box::pin(player.run()).await;
    let mut world = std::mem::take(&mut *rig.world.lock());
    let has_had_all =
        (0..case.answers.len()).all(|index| world.far_side.given.iter().any(|(_, given)| *given == index));
    let is_source = case.connector().role == Role::Source && case.question.is_none();
    if is_source
        && case.polls.is_none()
        && has_had_all
        && !case.answers.is_empty()
        && world.far_side.unanswered.take().is_some()
    {
        result = Ok(Value::Null);
    }
    Run { world, result, malformed: player.malformed, duration: started.elapsed() }
}

fn opened_records(stream: &StreamSpec, taken: &Taken, offset: u64, now_ms: i64) -> Result<Vec<Records>> {
    let columns = stream.envelope(&stream.schema.columns);
    taken
        .batches
        .iter()
        .map(|batch| Records::open([(offset, &batch.bytes[..])], &columns, offset, now_ms as u64))
        .collect()
}

impl Player {
    async fn run(&mut self) -> Result<Value> {
        let case = &self.rig.case;
        match (case.question, case.connector().role) {
            (Some(question), _) => return self.ask(question).await,
            (None, Role::Sink) => self.feed().await?,
            (None, _) if case.connector().has(Feature::Splits) => self.run_splits().await?,
            (None, _) => drop(self.follow(None).await?),
        }
        Ok(Value::Null)
    }

    fn clock(&self) -> Clock {
        self.rig.clock()
    }

    async fn ask(&self, question: Question) -> Result<Value> {
        let mut opened = self.rig.open(None, FIRST_OFFSET, None).await?;
        let answer = match question {
            Question::Check => opened.check().await.map(|problems| {
                let shown = problems
                    .iter()
                    .map(|each| json!({ "property": each.property, "cause": each.cause, "fix": each.fix }));
                json!({ "problems": shown.collect::<Value>() })
            }),
            Question::Discover => opened.discover().await.map(|resources| json!({ "resources": resources })),
            Question::Forget => opened.forget().await.map(|()| Value::Null),
        };
        self.rig.note_denial(&opened);
        answer
    }

    /// As each stream would hold them. An example's records need not fit the sample stream.
    fn checked(&mut self, records: &[RawRecord]) -> Result<Vec<StoredStream>> {
        let (case, now) = (&self.rig.case, self.clock().now_ms());
        let mut streams = vec![StoredStream::default(); case.streams.len()];
        if case.is_example {
            for record in records.iter().filter(|record| record.flaw.is_none()) {
                let texts = [Some(&record.bytes[..]), record.metadata.as_deref().map(str::as_bytes)];
                let is_object =
                    |text: &&[u8]| serde_json::from_slice::<Value>(text).is_ok_and(|value| value.is_object());
                // What the host has decoded is not the plugin's to answer for.
                if let Some(wrong) =
                    texts.into_iter().flatten().find(|text| !is_object(text)).filter(|_| record.place.is_none())
                {
                    self.malformed.get_or_insert_with(|| String::from_utf8_lossy(wrong).into_owned());
                }
                streams[0].records.push(serde_json::from_slice(&record.bytes).unwrap_or_default());
            }
            return Ok(streams);
        }
        for (mapping, (stream, stored)) in case.streams.iter().zip(&mut streams).enumerate() {
            let mut intake = Intake::new(
                stream,
                &stream.schema.columns,
                ignores_misfits(&case.attachments[mapping].properties),
                now,
            );
            for (record, number) in records.iter().zip(1..).filter(|(record, _)| record.mapping == mapping) {
                intake.add_raw(record, number, &case.attachments[mapping].stream)?;
            }
            let taken = intake.finish()?;
            let texts = opened_records(stream, &taken, 0, now)?
                .into_iter()
                .flat_map(|batch| batch.json(JsonStyle::PLAIN, usize::MAX));
            stored.records.extend(texts.map(|text| serde_json::from_str(&text).unwrap_or_default()));
            stored.set_aside.extend(taken.set_aside.iter().map(|misfit| json!(misfit)));
        }
        Ok(streams)
    }

    /// Gives its last state, if it has ended.
    async fn follow(&mut self, split: Option<&Split>) -> Result<Option<Vec<u8>>> {
        let id = split.map(|split| split.id.clone());
        let state = self.rig.world.lock().store.states.get(&id).cloned();
        let mut opened = self.rig.open(split, 0, state.as_deref()).await?;
        let ended = self.poll(&mut opened, id, state).await;
        self.rig.note_denial(&opened);
        ended
    }

    async fn poll(
        &mut self,
        opened: &mut Opened,
        id: Option<String>,
        state: Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        if let Some(state) = state {
            opened.committed(&state).await?;
        }
        for _ in 0..self.polls {
            let Polled { records, entries, state, wait } = opened.poll().await?;
            let streams = self.checked(&records)?;
            {
                let mut world = self.rig.world.lock();
                world.take_effect()?;
                let store = &mut world.store;
                for (stored, added) in store.streams.iter_mut().zip(streams) {
                    stored.records.extend(added.records);
                    stored.set_aside.extend(added.set_aside);
                }
                store.states.insert(id.clone(), state.clone());
                for (name, change) in entries {
                    let entry = store.entries.entry(name).or_default();
                    if change.replaces {
                        entry.clear();
                    }
                    entry.extend(change.bytes);
                }
                store.lags.extend(opened.instance.lags());
                store.elapsed += wait.unwrap_or_default().min(LONGEST_WAIT);
                if let Some(own) =
                    store.splits.iter_mut().find(|each| wait.is_none() && id.as_ref() == Some(&each.split.id))
                {
                    own.ended_with = Some(state.clone());
                }
            }
            opened.committed(&state).await?;
            if wait.is_none() {
                return Ok(Some(state));
            }
        }
        Ok(None)
    }

    /// They run one after another. The plan is asked for again for as long as all have ended, and some only just.
    async fn run_splits(&mut self) -> Result<()> {
        let mut splits = Splits::new(self.rig.world.lock().store.splits.clone());
        let mut planner = self.rig.open(None, 0, None).await?;
        let mut started = 0;
        loop {
            let plan = planner.list_splits(splits.known()).await;
            self.rig.note_denial(&planner);
            let changes = splits.follow(plan?)?;
            {
                let mut world = self.rig.world.lock();
                world.take_effect()?;
                world.store.splits = splits.known().to_vec();
                world.store.states.retain(|id, _| !id.as_ref().is_some_and(|id| changes.forgotten.contains(id)));
                world.store.lags.extend(planner.instance.lags());
            }
            let before = started;
            while started < MOST_SPLITS
                && let Some(split) = splits.start_next()?
            {
                started += 1;
                if let Some(state) = self.follow(Some(&split)).await? {
                    splits.end(&split.id, state);
                }
            }
            if started == before || !splits.are_all_ended() {
                return Ok(());
            }
        }
    }

    /// Gives a sink the records from its last checkpoint on, and closes it.
    async fn feed(&self) -> Result<()> {
        let stored = {
            let store = &self.rig.world.lock().store;
            let delivered = store.delivered.max(FIRST_OFFSET);
            store.checkpoint.clone().map(|(position, state)| Checkpoint {
                position,
                delivered,
                state,
                set_aside: Vec::new(),
            })
        };
        let position = stored.as_ref().map_or(0, |stored| stored.position).max(FIRST_OFFSET);
        let mut opened = self.rig.open(None, position, stored.as_ref().map(|stored| &stored.state[..])).await?;
        let fed = async {
            opened.recover(stored).await?;
            self.write_from(&mut opened, position).await?;
            advance(&mut opened, Moment::Closing).await
        };
        let fed = fed.await;
        self.rig.note_denial(&opened);
        fed
    }

    async fn write_from(&self, opened: &mut Opened, mut position: u64) -> Result<()> {
        let (case, now) = (&self.rig.case, self.clock().now_ms());
        let stream = &case.streams[0];
        for records in case.records[(position - FIRST_OFFSET) as usize..].chunks(self.batch_size) {
            let mut intake = Intake::new(stream, &stream.schema.columns, false, now);
            for (record, number) in records.iter().zip(position - FIRST_OFFSET + 1..) {
                intake.add(record.to_string().as_bytes(), None, || format!("record {number} of the case"))?;
            }
            for batch in opened_records(stream, &intake.finish()?, position, now)? {
                let batch = batch.at(position);
                position = batch.end();
                opened.write(Arc::new(batch)).await?;
            }
            advance(opened, if position < case.end_offset() { Moment::Behind } else { Moment::CaughtUp }).await?;
        }
        Ok(())
    }
}

async fn advance(opened: &mut Opened, moment: Moment) -> Result<()> {
    for _ in 0..MOST_ADVANCES {
        if opened.advance(moment).await?.is_none_or(|wait| !wait.is_zero()) {
            return Ok(());
        }
    }
    Err(Failure::other("NeverDone", "`advance` asks for ever to be called again at once"))
}

impl Run {
    /// In the shape of `expect`.
    pub fn outcome(&self) -> Value {
        let store = &self.world.store;
        let mapping = |(index, stream): (usize, &StoredStream)| {
            let lag = store
                .lags
                .get(&index)
                .map(|lag| json!({ "records": lag.records, "milliseconds": lag.milliseconds, "bytes": lag.bytes }));
            json!({ "records": stream.records, "setAside": stream.set_aside, "lag": lag })
        };
        let mappings: Vec<Value> = store.streams.iter().enumerate().map(mapping).collect();
        let mut outcome = mappings[0].clone();
        outcome["mappings"] = mappings.into();
        outcome["status"] = if self.result.is_ok() { "SUCCEEDED" } else { "FAILED" }.into();
        outcome["error"] = json!(self.result.as_ref().err());
        outcome["requests"] = self.world.far_side.requests.clone().into();
        outcome["logs"] = self.world.logs.clone().into();
        for (key, value) in self.result.iter().filter_map(Value::as_object).flatten() {
            outcome[key] = value.clone();
        }
        outcome
    }
}
