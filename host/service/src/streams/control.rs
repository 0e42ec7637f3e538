//! What operators do to connections, pipelines and streams: activate, deactivate, reset and clear.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};
use stepwell_config::ResourceKind;
use stepwell_config::streams::{StartPosition, is_active};
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::tables::misfits;
use stepwell_store::tables::resources::ResourceRow;
use utoipa::ToSchema;

use crate::resources::require;
use crate::work::Work;
use crate::{Error, Resource, Result, Service};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Activation {
    #[schema(minimum = 1, maximum = 1024)]
    task_count: Option<u32>,
    /// `S`, `M`, `L`, `LM2` or `LM4`.
    task_size: Option<String>,
    /// For a connection that has no state.
    start_position: Option<StartPosition>,
    /// Reset the state first.
    #[serde(default)]
    force: bool,
}

impl Activation {
    fn write_to(&self, kind: ResourceKind, execution: &mut Value) -> Result<()> {
        if self.task_count.is_some_and(|count| !(1..=1024).contains(&count)) {
            return Err(Error::invalid("the number of tasks must be from 1 to 1024"));
        } else if self.task_size.as_deref().is_some_and(|size| !["S", "M", "L", "LM2", "LM4"].contains(&size)) {
            return Err(Error::invalid("there is no such task size; write S, M, L, LM2 or LM4"));
        } else if self.start_position.is_some() && kind == ResourceKind::Pipeline {
            return Err(Error::invalid(
                "a pipeline has a start position for each stream; set `initial_start_positions`",
            ));
        }
        let given = json!({ "active": true, "task_count": self.task_count, "task_size": self.task_size, "initial_start_position": self.start_position });
        for (key, value) in given.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
            execution[key] = value.clone();
        }
        Ok(())
    }
}

impl Work<'_> {
    fn set_execution(&mut self, mut row: ResourceRow, execution: Value) -> Result<Resource> {
        if row.spec.0["execution"] != execution {
            (row.spec.0["execution"], row.version, row.updated_at) = (execution, row.version + 1, self.now);
            row.save(self.sql)?;
        }
        let before = self.definitions.clone();
        self.redefine()?;
        self.check_room(&before)?;
        self.resource(row)
    }

    fn forget_state(&self, row: &ResourceRow) -> Result<()> {
        refuse_if_active(row, "its state cannot be reset")?;
        Ok(LaneRow::of_owner(self.sql, &row.id)?.iter().try_for_each(|lane| lane.delete(self.sql))?)
    }

    pub(crate) fn drop_records(&self, stream_id: &str) -> Result<()> {
        self.service.streams.log.clear(self.sql, stream_id)?;
        while misfits::remove_before(self.sql, stream_id, i64::MAX)? {}
        Ok(())
    }
}

pub(crate) fn refuse_if_active(row: &ResourceRow, consequence: &str) -> Result<()> {
    let ResourceRow { kind, name, .. } = row;
    let message =
        format!("the {kind} `{name}` is active, so {consequence}; run `stepwell {kind} deactivate {name}` first");
    if is_active(&row.spec.0) { Err(Error::conflict(message)) } else { Ok(()) }
}

impl Service {
    pub async fn activate(
        self: &Arc<Self>,
        kind: ResourceKind,
        id_or_name: String,
        how: Activation,
    ) -> Result<Resource> {
        self.write(move |work| {
            let row = require(work.sql, kind, &id_or_name)?;
            if let Some(flaw) = work.definitions.topology.connections.get(&row.id).and_then(|each| each.flaw.as_ref()) {
                return Err(Error::conflict(format!("the connection `{}` is no longer valid: {flaw}", row.name)));
            }
            how.force.then(|| work.forget_state(&row)).transpose()?;
            let mut execution = row.spec.0["execution"].clone();
            how.write_to(kind, &mut execution)?;
            work.set_execution(row, execution)
        })
        .await
    }

    /// A sink is `STOPPING` until it has delivered what it holds.
    pub async fn deactivate(self: &Arc<Self>, kind: ResourceKind, id_or_name: String) -> Result<Resource> {
        self.write(move |work| {
            let row = require(work.sql, kind, &id_or_name)?;
            let mut execution = row.spec.0["execution"].clone();
            execution["active"] = false.into();
            work.set_execution(row, execution)
        })
        .await
    }

    pub async fn reset_state(self: &Arc<Self>, kind: ResourceKind, id_or_name: String) -> Result<Resource> {
        self.write(move |work| {
            let row = require(work.sql, kind, &id_or_name)?;
            work.forget_state(&row)?;
            work.redefine()?;
            work.resource(row)
        })
        .await
    }

    /// Its readers go on from its next record.
    pub async fn clear_stream(self: &Arc<Self>, id_or_name: String) -> Result<Resource> {
        self.write(move |work| {
            let row = require(work.sql, ResourceKind::Stream, &id_or_name)?;
            let end = work.service.streams.log.extent(work.sql, &row.id)?.next_offset;
            for mut lane in LaneRow::reading(work.sql, &row.id)? {
                if let Some(sink) = ResourceRow::with_id(work.sql, &lane.owner_id)? {
                    refuse_if_active(&sink, &format!("the stream `{}` cannot be cleared", row.name))?;
                }
                // A new id, so that no later file takes the name of an earlier one.
                lane.delete(work.sql)?;
                (lane.id, lane.position, lane.delivered) = (uuid::Uuid::new_v4().to_string(), end, end);
                lane.phase = if lane.phase.is_active() { lane.phase } else { LanePhase::Stopped };
                lane.insert(work.sql)?;
            }
            work.drop_records(&row.id)?;
            work.redefine()?;
            work.resource(row)
        })
        .await
    }
}
