//! What operators do to connections, pipelines and streams: activate, deactivate, reset and clear.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};
use stepwell_config::ResourceKind;
use stepwell_config::streams::{StartPosition, is_active};
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::tables::resources::ResourceRow;
use utoipa::ToSchema;

use super::Holding;
use crate::pipelines::NO_FLINK;
use crate::resources::require;
use crate::work::Work;
use crate::{Error, Resource, Result, Service};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Activation {
    #[schema(minimum = 1, maximum = 1024)]
    #[serde(default, deserialize_with = "crate::whole_number::read")]
    task_count: Option<u32>,
    /// `S`, `M`, `L`, `LM2` or `LM4`.
    task_size: Option<String>,
    /// For one that has no state: where it starts in each of its streams.
    start_position: Option<StartPosition>,
    /// In place of that, for a pipeline.
    snapshot_id: Option<String>,
    /// A pipeline's. The default is its latest.
    #[serde(default, deserialize_with = "crate::whole_number::read")]
    version: Option<u32>,
    /// Reset the state first.
    #[serde(default)]
    force: bool,
}

impl Activation {
    fn write_to(&self, kind: ResourceKind, inputs: &[String], execution: &mut Value) -> Result<()> {
        if self.task_count.is_some_and(|count| !(1..=1024).contains(&count)) {
            return Err(Error::invalid("the number of tasks must be from 1 to 1024"));
        } else if self.task_size.as_deref().is_some_and(|size| !["S", "M", "L", "LM2", "LM4"].contains(&size)) {
            return Err(Error::invalid("there is no such task size; write S, M, L, LM2 or LM4"));
        } else if kind != ResourceKind::Pipeline && (self.snapshot_id.is_some() || self.version.is_some()) {
            return Err(Error::invalid("only a pipeline has snapshots and versions; leave those out"));
        } else if self.snapshot_id.is_some() && self.start_position.is_some() {
            return Err(Error::invalid("a pipeline starts from one place; give a snapshot or a start position"));
        }
        let mut given = json!({ "active": true, "task_count": self.task_count, "task_size": self.task_size, "initial_snapshot_id": self.snapshot_id });
        match (kind, self.start_position) {
            (ResourceKind::Pipeline, Some(start)) => {
                given["initial_start_positions"] = inputs.iter().map(|name| (name, json!(start))).collect()
            }
            (_, start) => given["initial_start_position"] = json!(start),
        }
        let is_replaced =
            |key: &String| key.starts_with("initial_") && (self.snapshot_id.is_some() || self.start_position.is_some());
        execution.as_object_mut().into_iter().for_each(|all| all.retain(|key, _| !is_replaced(key)));
        for (key, value) in given.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
            execution[key] = value.clone();
        }
        Ok(())
    }
}

impl Work<'_> {
    fn set_execution(&mut self, mut row: ResourceRow, execution: Value) -> Result<Resource> {
        if row.spec.0["execution"] != execution {
            (row.spec.0["execution"], row.version, row.updated_at) =
                (execution, row.version + i64::from(row.kind != ResourceKind::Pipeline.name()), self.now);
            row.save(self.sql)?;
        }
        let before = self.definitions.clone();
        self.redefine()?;
        if let Some((flaw, true)) = self.definitions.topology.flaw_of(&row.id) {
            return Err(Error::conflict(format!("the {} `{}` cannot run: {flaw}", row.kind, row.name)));
        }
        self.check_room(&before)?;
        self.check_states(&before)?;
        self.resource(row)
    }

    fn forget_state(&self, row: &ResourceRow) -> Result<()> {
        refuse_if_active(row, "its state cannot be reset")?;
        self.refuse_if_on_flink(row)?;
        self.forget_pipeline_state(&row.id)?;
        Ok(LaneRow::of_owner(self.sql, &row.id)?.iter().try_for_each(|lane| lane.delete(self.sql))?)
    }

    /// They are swept away afterwards, as are those that were set aside.
    pub(crate) fn drop_records(&self, stream_id: &str) -> Result<()> {
        self.service.streams.log.clear(self.sql, stream_id)?;
        self.clear_topic(stream_id)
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
        self.settle_topics(|_| true).await?;
        self.write(move |work| {
            let row = require(work.sql, kind, &id_or_name)?;
            if kind == ResourceKind::Pipeline && row.spec.0["sql"].is_null() && work.service.settings.flink.is_none() {
                return Err(Error::conflict(NO_FLINK));
            }
            how.force.then(|| work.forget_state(&row)).transpose()?;
            let mut execution = row.spec.0["execution"].clone();
            let runnable = work.definitions.topology.pipelines.get(&row.id).and_then(|pipeline| pipeline.runnable());
            how.write_to(kind, runnable.map_or(&[], |runnable| &runnable.query.outline().inputs), &mut execution)?;
            (kind == ResourceKind::Pipeline)
                .then(|| work.choose_version(&row, how.version.map_or(row.version, Into::into)))
                .transpose()?;
            // One that has failed is tried again at once.
            for lane in LaneRow::of_owner(work.sql, &row.id)?.into_iter().filter(|lane| lane.phase == LanePhase::Failed)
            {
                LaneRow { phase: LanePhase::Stopping, ..lane }.save(work.sql)?;
            }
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
        self.settle_topics(|_| true).await?;
        let clear = self.write(move |work| {
            let row = require(work.sql, ResourceKind::Stream, &id_or_name)?;
            let holding = Holding::of(work.sql, &*work.service.streams.log, &row.id)?;
            for mut lane in LaneRow::reading(work.sql, &row.id)? {
                if let Some(sink) = ResourceRow::with_id(work.sql, &lane.owner_id)? {
                    refuse_if_active(&sink, &format!("the stream `{}` cannot be cleared", row.name))?;
                }
                // A new id, so that no later file takes the name of an earlier one.
                lane.delete(work.sql)?;
                lane.id = uuid::Uuid::new_v4().to_string();
                lane.advance(holding.partition(lane.part).end, 0);
                lane.phase = if lane.phase.is_active() { lane.phase } else { LanePhase::Stopped };
                lane.insert(work.sql)?;
            }
            work.drop_records(&row.id)?;
            work.redefine()?;
            Ok((row.id, work.now))
        });
        let (stream_id, cleared_at) = clear.await?;
        self.remove_set_aside(&stream_id, cleared_at + 1).await?;
        self.resource(ResourceKind::Stream, stream_id).await
    }
}
