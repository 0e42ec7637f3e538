//! Keeps the assignments' rows in step with the definitions. The rows say what should run, and the supervisor runs it.

use std::collections::{BTreeMap, HashSet};

use stepwell_config::streams::StartPosition;
use stepwell_contract::Failure;

use stepwell_base::Result;
use stepwell_resources::{Definitions, Write};
use stepwell_store::Json;

use crate::extent::StreamExtent;
use crate::tables::assignments::{AssignmentRow, TaskState};

/// The assignments on one stream that the definitions call for.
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

fn wanted_assignments(definitions: &Definitions) -> Vec<Wanted<'_>> {
    let topology = &definitions.topology;
    let mut wanted = Vec::new();
    for connection in topology.connections.values() {
        wanted.extend(connection.bindings.iter().map(|binding| Wanted {
            owner_id: &binding.connection_id,
            stream_id: &binding.stream.id,
            specifier: &binding.specifier,
            parts: binding.assignment_count(),
            is_reader: binding.is_sink(),
            is_active: connection.is_active,
            has_instance: binding.has_task(),
            start: connection.start,
        }));
    }
    // A relay, a custom pipeline and a shared source have an assignment of their own that reads nothing.
    let shared =
        topology.connections.iter().filter(|(_, each)| each.is_shared()).map(|(id, each)| (id, each.is_active));
    let relays = topology.streams.by_id.iter().filter(|(_, stream)| stream.topic.is_some()).map(|(id, _)| (id, true));
    let custom = topology.pipelines.iter().filter(|(_, each)| each.on_flink.is_some() && each.plan.is_none());
    wanted.extend(relays.chain(shared).chain(custom.map(|(id, each)| (id, each.is_active))).map(|(id, is_active)| {
        Wanted {
            owner_id: id,
            stream_id: id,
            specifier: "",
            parts: 1,
            is_reader: false,
            is_active,
            has_instance: true,
            start: StartPosition::Latest,
        }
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
        let connector = &definition.plan.connector;
        let mut seen = HashSet::new();
        for trigger in connector.stream_triggers() {
            if let Ok(stream) = topology.stream(&trigger.stream)
                && seen.insert(&stream.id)
            {
                wanted.push(Wanted {
                    owner_id: &definition.id,
                    stream_id: &stream.id,
                    specifier: "",
                    parts: stream.partitions(),
                    is_reader: true,
                    is_active: connector.enabled,
                    has_instance: false,
                    start: trigger.start,
                });
            }
        }
    }
    wanted
}

/// Makes the assignments' rows match the definitions. A reader's first position is thus fixed by the write that
/// activates it, and it misses no record that comes after.
pub(crate) fn reconcile_assignments(write: &Write) -> Result<()> {
    let definitions = &write.definitions;
    let mut stored = AssignmentRow::all(write.sql)?;
    let all_wanted = wanted_assignments(definitions);
    for (wanted, part) in all_wanted.iter().flat_map(|wanted| (0..wanted.parts as i64).map(move |part| (wanted, part)))
    {
        let is_it = |assignment: &AssignmentRow| {
            (&*assignment.owner_id, &*assignment.stream_id, &*assignment.specifier, assignment.part)
                == (wanted.owner_id, wanted.stream_id, wanted.specifier, part)
        };
        let mut assignment = match stored.iter().position(is_it) {
            Some(index) => stored.swap_remove(index),
            None if wanted.is_active => add_assignment(write, wanted, part, &BTreeMap::new())?,
            None => continue,
        };
        if assignment.phase.is_active() == wanted.is_active {
            continue;
        }
        assignment.phase = match (wanted.is_active, wanted.has_instance) {
            (true, true) => TaskState::Starting,
            (true, false) => TaskState::Running,
            (false, true) => TaskState::Stopping,
            (false, false) => TaskState::Stopped,
        };
        if wanted.is_active {
            assignment.activated_at = write.now;
            assignment.error = Json(None);
            assignment.error_at = None;
            assignment.failing_since = None;
        }
        assignment.save(write.sql)?;
    }
    for mut assignment in stored {
        // One whose plugin or engine is missing from this start keeps its position. So does a pipeline that is not
        // active, which may yet go back to the version that read this stream.
        let Some((flaw, is_active)) = definitions.topology.flaw_of(&assignment.owner_id) else {
            let is_resting =
                definitions.topology.pipelines.get(&assignment.owner_id).is_some_and(|pipeline| !pipeline.is_active);
            assignment.phase = TaskState::Stopped;
            if is_resting
                && assignment.is_reader
                && definitions.topology.streams.by_id.contains_key(&assignment.stream_id)
            {
                assignment.save(write.sql)?;
            } else {
                assignment.delete(write.sql)?;
            }
            continue;
        };
        assignment.phase = if is_active { TaskState::Failed } else { TaskState::Stopped };
        assignment.fail(Failure::invalid_config("InvalidConfig", flaw), write.now);
        assignment.save(write.sql)?;
    }
    Ok(())
}

/// Gives an owner that has no assignments yet all of its own, at these positions, which are by `partition_key`.
pub fn assign_at(write: &Write, owner_id: &str, positions: &BTreeMap<String, i64>) -> Result<()> {
    for wanted in wanted_assignments(&write.definitions).iter().filter(|wanted| wanted.owner_id == owner_id) {
        for part in 0..wanted.parts as i64 {
            add_assignment(write, wanted, part, positions)?;
        }
    }
    Ok(())
}

fn add_assignment(
    write: &Write,
    wanted: &Wanted,
    part: i64,
    positions: &BTreeMap<String, i64>,
) -> Result<AssignmentRow> {
    let held = StreamExtent::of(write.sql, wanted.stream_id)?.partition(part);
    let position = if wanted.start == StartPosition::Earliest { held.start } else { held.end };
    let mut assignment = AssignmentRow {
        seq: 0,
        id: uuid::Uuid::new_v4().to_string(),
        owner_id: wanted.owner_id.to_owned(),
        stream_id: wanted.stream_id.to_owned(),
        specifier: wanted.specifier.to_owned(),
        is_reader: wanted.is_reader,
        phase: TaskState::Stopped,
        delivered: position,
        records: 0,
        set_aside: 0,
        error: Json(None),
        error_at: None,
        failing_since: None,
        activated_at: write.now,
        lag_records: None,
        lag_ms: None,
        lag_bytes: None,
        position,
        part,
    };
    if let Some(position) = positions.get(&assignment.partition_key()) {
        assignment.advance(*position, 0);
    }
    assignment.insert(write.sql)?;
    Ok(assignment)
}
