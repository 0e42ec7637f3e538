//! What the record's events, and changes to connectors, mean for the queue.

use stepwell_config::ResourceKind;

use stepwell_base::Result;
use stepwell_record::{Events, Listener};
use stepwell_resources::{Definitions, Hooks, Resource, ResourceRow, Saved, Write};
use stepwell_store::Sql;

use crate::ending::give_up;
use crate::failures::connector_deleted;
use crate::matching::raise;
use crate::queue::Queue;
use crate::schedules::{describe_schedules, reconcile_schedules};
use crate::tables::invocations::InvocationRow;
use crate::tables::{connector_states, invocations, undelivered};

impl Listener for Queue {
    fn on_events(&self, write: &Write, raised: Vec<Events>) -> Result<()> {
        self.work_in(write, |work| {
            for events in raised {
                raise(work, events)?;
            }
            Ok(())
        })
    }
}

impl Hooks for Queue {
    fn on_save(&self, write: &Write, saved: &Saved) -> Result<()> {
        if saved.row.is(ResourceKind::Connector) {
            connector_states::add(write.sql, &saved.row.id)?;
        }
        Ok(())
    }

    fn reconcile(&self, write: &Write) -> Result<()> {
        self.work_in(write, |work| reconcile_schedules(work))
    }

    /// Lets the runs go that a connector has held, once it has no `ordering: hold` any more.
    fn after_apply(&self, write: &Write, changed: &[&Saved]) -> Result<()> {
        self.work_in(write, |work| {
            let connectors = changed.iter().filter_map(|saved| write.definitions.connectors.get(&saved.row.id));
            for connector in connectors.filter(|connector| !connector.plan.connector.holds_after_failure) {
                for subject_id in undelivered::held_subjects(work.sql, &connector.id)? {
                    work.pending.ordering_keys.insert((subject_id, connector.id.clone()));
                }
            }
            Ok(())
        })
    }

    /// Ends a connector's runs. What their ends set off must not reach that connector, so it has to be gone by then.
    fn after_delete(&self, write: &Write, row: &ResourceRow) -> Result<()> {
        if !row.is(ResourceKind::Connector) {
            return Ok(());
        }
        self.work_in(write, |work| {
            for seq in invocations::unended(work.sql, &row.id)? {
                if let Some(mut run) = InvocationRow::with_seq(work.sql, seq)? {
                    give_up(work, &mut run, connector_deleted())?;
                }
            }
            reconcile_schedules(work)?;
            connector_states::set_values(work.sql, &row.id, &Default::default())?;
            Ok(undelivered::forget(work.sql, &row.id)?)
        })
    }

    fn add_status(&self, sql: &dyn Sql, definitions: &Definitions, resource: &mut Resource) -> Result<()> {
        if resource.kind != ResourceKind::Connector {
            return Ok(());
        }
        let spec = &resource.spec;
        let is_enabled = spec["enabled"].as_bool().or(spec["connectorConfig"]["enabled"].as_bool()).unwrap_or(true);
        let state = if connector_states::tripped(sql)?.contains(&resource.id) {
            "FAILURE_COUNT_EXCEEDED"
        } else if !is_enabled {
            "DISABLED"
        } else if connector_states::paused(sql)?.contains(&resource.id) {
            "PAUSED"
        } else {
            "READY"
        };
        let schedules = describe_schedules(sql, &resource.id)?;
        if !schedules.is_empty() {
            resource.progress["schedules"] = schedules.into();
        }
        let outages = crate::gates::outages(sql, &resource.id)?;
        if !outages.is_empty() {
            resource.progress["outages"] = outages.into();
        }
        resource.state = Some((state.to_owned(), invocations::count_missed(sql, &resource.id)?));
        if let Some(connector) = definitions.connectors.get(&resource.id) {
            resource.undelivered = self.undelivered(sql, connector)?;
        }
        Ok(())
    }
}
