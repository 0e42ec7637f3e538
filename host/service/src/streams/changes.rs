//! What may be changed about streams and connections, and keeping the lanes in step with them.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::Value;
use stepwell_config::source::Problems;
use stepwell_config::streams::{StartPosition, is_active, without_execution};
use stepwell_config::{Document, ResourceKind};
use stepwell_contract::Failure;
use stepwell_store::Json;
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::tables::resources::ResourceRow;

use super::Holding;
use crate::resources::Definitions;
use crate::work::Work;
use crate::{Error, Result};

/// The lanes on one stream that the definitions call for.
struct Wanted<'a> {
    owner_id: &'a str,
    stream_id: &'a str,
    specifier: &'a str,
    /// How many.
    parts: usize,
    is_reader: bool,
    is_active: bool,
    /// It takes time to start and to stop.
    has_instance: bool,
    start: StartPosition,
}

fn wanted_lanes(definitions: &Definitions) -> Vec<Wanted<'_>> {
    let (topology, mut wanted) = (&definitions.topology, Vec::new());
    for connection in topology.connections.values() {
        wanted.extend(connection.links.iter().map(|link| Wanted {
            owner_id: &link.connection_id,
            stream_id: &link.stream.id,
            specifier: &link.specifier,
            parts: link.lanes(),
            is_reader: link.is_sink(),
            is_active: connection.is_active,
            has_instance: link.has_task(),
            start: connection.start,
        }));
    }
    // A relay, and a custom pipeline, have a lane of their own that reads nothing.
    let relays = topology.streams.iter().filter(|(_, stream)| stream.topic.is_some()).map(|(id, _)| (id, true));
    let custom = topology.pipelines.iter().filter(|(_, each)| each.on_flink.is_some() && each.plan.is_none());
    wanted.extend(relays.chain(custom.map(|(id, each)| (id, each.is_active))).map(|(id, is_active)| Wanted {
        owner_id: id,
        stream_id: id,
        specifier: "",
        parts: 1,
        is_reader: false,
        is_active,
        has_instance: true,
        start: StartPosition::Latest,
    }));
    for (id, pipeline) in &topology.pipelines {
        wanted.extend(pipeline.runnable().iter().flat_map(|runnable| &runnable.inputs).map(|stream| Wanted {
            owner_id: id,
            stream_id: &stream.id,
            specifier: "",
            parts: stream.partitions(),
            is_reader: true,
            is_active: pipeline.is_active,
            has_instance: true,
            start: pipeline.start_of(stream),
        }));
    }
    for definition in definitions.connectors.values() {
        let (connector, mut seen) = (&definition.plan.connector, HashSet::new());
        for trigger in connector.stream_triggers() {
            wanted.extend(topology.stream(&trigger.stream).ok().filter(|stream| seen.insert(&stream.id)).map(
                |stream| Wanted {
                    owner_id: &definition.id,
                    stream_id: &stream.id,
                    specifier: "",
                    parts: stream.partitions(),
                    is_reader: true,
                    is_active: connector.enabled,
                    has_instance: false,
                    start: trigger.start,
                },
            ));
        }
    }
    wanted
}

/// For a connection that is stored as `row`, and is to be stored with `spec`.
pub(super) fn check_update(row: &ResourceRow, spec: &Value, document: &Document, problems: &mut Problems) {
    let text = |spec: &Value, key: &str| spec[key].as_str().map(str::to_ascii_lowercase);
    if let Some(key) = ["connector", "type"].into_iter().find(|key| text(&row.spec.0, key) != text(spec, key)) {
        let span = document.spec.get(key).map_or(&document.name_span, |node| &node.span).clone();
        problems.error(span, format!("a connection's `{key}` cannot be changed"), "make a connection of another name");
    } else if is_active(&row.spec.0)
        && is_active(spec)
        && (without_execution(&row.spec.0) != without_execution(spec) || row.metadata.0 != document.metadata)
    {
        problems.error(
            document.name_span.clone(),
            format!("the connection `{}` is active, so it cannot be updated", row.name),
            format!("run `stepwell connection deactivate {}` first, or apply it with `active: false`", row.name),
        );
    }
}

impl Work<'_> {
    /// For a stream or a connection that is about to be replaced.
    pub(crate) fn check_replacement(
        &self,
        row: &ResourceRow,
        spec: &Value,
        document: &Document,
        problems: &mut Problems,
    ) -> Result<()> {
        if document.kind == ResourceKind::Connection {
            check_update(row, spec, document, problems);
        }
        let Some(stream) = &document.stream else { return Ok(()) };
        let holding = Holding::of(self.sql, &*self.service.streams.log, &row.id)?;
        let has_records = holding.records(self.sql)? > 0;
        let earlier = &self.definitions.topology.stream(&row.id)?.spec;
        if holding.topic.is_some() && stream.partitions.is_some_and(|count| count as usize != holding.partitions.len())
        {
            let fix =
                format!("keep `partition.count` at {}, or make a stream of another name", holding.partitions.len());
            problems.error(document.name_span.clone(), "a stream's partitions cannot be changed", fix);
        } else if holding.partitions.len() > 1 && has_records && stream.key != earlier.key {
            let fix = format!("run `stepwell stream clear {}` first", row.name);
            problems.error(document.name_span.clone(), "its records are partitioned by the key that it has had", fix);
        } else if let Some(cause) = stream.misfit_of(earlier).filter(|_| has_records) {
            problems.error(
                document.name_span.clone(),
                format!("the records that `{}` holds would not fit this schema: {cause}", row.name),
                format!("only add nullable fields and widen types, or run `stepwell stream clear {}` first", row.name),
            );
        }
        Ok(())
    }

    /// Makes the lanes' rows match the definitions. A reader's first position is thus fixed by the write that
    /// activates it, and it misses no record that comes after.
    pub(crate) fn arrange_lanes(&mut self) -> Result<()> {
        let (definitions, mut stored) = (self.definitions.clone(), LaneRow::all(self.sql)?);
        let mut restored = HashMap::new();
        for (id, pipeline) in definitions
            .topology
            .pipelines
            .iter()
            .filter(|(_, each)| each.is_active && (each.runnable().is_some() || each.on_flink.is_some()))
        {
            if let Some(snapshot) =
                pipeline.initial_snapshot().filter(|_| stored.iter().all(|lane| lane.owner_id != *id))
            {
                restored.insert(id.as_str(), self.restore_snapshot(id, &snapshot)?);
            }
        }
        let all_wanted = wanted_lanes(&definitions);
        for (wanted, part) in
            all_wanted.iter().flat_map(|wanted| (0..wanted.parts as i64).map(move |part| (wanted, part)))
        {
            let is_it = |lane: &LaneRow| {
                (&*lane.owner_id, &*lane.stream_id, &*lane.specifier, lane.part)
                    == (wanted.owner_id, wanted.stream_id, wanted.specifier, part)
            };
            let mut lane = match stored.iter().position(is_it) {
                Some(index) => stored.swap_remove(index),
                None if wanted.is_active => self.add_lane(wanted, part, restored.get(wanted.owner_id))?,
                None => continue,
            };
            if lane.phase.is_active() == wanted.is_active {
                continue;
            }
            lane.phase = match (wanted.is_active, wanted.has_instance) {
                (true, true) => LanePhase::Starting,
                (true, false) => LanePhase::Running,
                (false, true) => LanePhase::Stopping,
                (false, false) => LanePhase::Stopped,
            };
            if wanted.is_active {
                (lane.activated_at, lane.error, lane.error_at) = (self.now, Json(None), None);
            }
            lane.save(self.sql)?;
        }
        for mut lane in stored {
            // One whose plugin or engine is missing from this start keeps its place. So does a pipeline that is not
            // active, which may yet go back to the version that read this stream.
            let Some((flaw, is_active)) = definitions.topology.flaw_of(&lane.owner_id) else {
                let is_resting =
                    definitions.topology.pipelines.get(&lane.owner_id).is_some_and(|pipeline| !pipeline.is_active);
                lane.phase = LanePhase::Stopped;
                if is_resting && lane.is_reader && definitions.topology.streams.contains_key(&lane.stream_id) {
                    lane.save(self.sql)
                } else {
                    lane.delete(self.sql)
                }?;
                continue;
            };
            lane.phase = if is_active { LanePhase::Failed } else { LanePhase::Stopped };
            lane.error = Json(Some(Failure::invalid_config("InvalidConfig", flaw)));
            lane.error_at = Some(self.now);
            lane.save(self.sql)?;
        }
        Ok(())
    }

    fn add_lane(&self, wanted: &Wanted, part: i64, restored: Option<&BTreeMap<String, i64>>) -> Result<LaneRow> {
        let held = Holding::of(self.sql, &*self.service.streams.log, wanted.stream_id)?.partition(part);
        let position = if wanted.start == StartPosition::Earliest { held.start } else { held.end };
        let mut lane = LaneRow {
            seq: 0,
            id: uuid::Uuid::new_v4().to_string(),
            owner_id: wanted.owner_id.to_owned(),
            stream_id: wanted.stream_id.to_owned(),
            specifier: wanted.specifier.to_owned(),
            is_reader: wanted.is_reader,
            phase: LanePhase::Stopped,
            delivered: position,
            records: 0,
            set_aside: 0,
            error: Json(None),
            error_at: None,
            activated_at: self.now,
            position,
            part,
        };
        if let Some(position) = restored.and_then(|all| all.get(&lane.place())) {
            lane.advance(*position, 0);
        }
        lane.insert(self.sql)?;
        Ok(lane)
    }

    /// Refuses a change that leaves more instances to keep than there is room for.
    pub(crate) fn check_room(&self, before: &Definitions) -> Result<()> {
        let tasks = |definitions: &Definitions| {
            let active = definitions.topology.connections.values().filter(|connection| connection.is_active);
            active
                .flat_map(|connection| &connection.links)
                .filter(|link| link.event_source().is_none())
                .map(|link| link.lanes())
                .sum::<usize>()
        };
        let (needed, limit) = (tasks(&self.definitions), self.service.settings.connection_tasks);
        if needed > limit.max(tasks(before)) {
            return Err(Error::conflict(format!(
                "active connections would have {needed} streams or partitions, and the limit is {limit}; deactivate some, or raise --max-connection-tasks"
            )));
        }
        Ok(())
    }
}
