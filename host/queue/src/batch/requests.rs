//! What an operator may ask of a batch operation, and the checks of that.

use serde::Deserialize;
use serde_json::{Map, Value};
use stepwell_config::{AttributeFilter, Event, EventName, Resource, ResourceKind};
use stepwell_contract::Status;
use utoipa::ToSchema;

use stepwell_base::{Error, Result};
use stepwell_resources::{Definition, require};
use stepwell_store::Sql;

use super::backfill::events_of_a_new_asset;
use crate::tables::batch_operations::{Backfill, RunFilter, Task};

pub enum BatchRequest {
    Retry(RetryManyRequest),
    Cancel(CancelManyRequest),
    Backfill(BackfillRequest),
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RetryManyRequest {
    /// `FAILED`, `DEPENDENCY_BLOCKED`, or `NOT_APPLICABLE` for the missed events. Without it, all three.
    status: Option<Status>,
    /// Only those that have ended since then: an RFC 3339 time, a date in UTC, or an age such as `2h`.
    since: Option<String>,
    /// Use the connector as it is now, not the version that each run started with.
    #[serde(default)]
    latest: bool,
    /// Also the runs that later ones have overtaken.
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CancelManyRequest {
    /// Without it, all that have not ended. With one that has ended, those runs are kept out of replays.
    status: Option<Status>,
    /// Only those whose event was since then, or that have ended since then.
    since: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BackfillRequest {
    project: String,
    /// `RESOURCE.EVENT`. Without it, each asset gets all the events of a new one.
    event: Option<String>,
    /// Conditions on the assets' attributes, as a trigger's filter has them.
    #[serde(default, rename = "where")]
    #[schema(value_type = Object)]
    conditions: Map<String, Value>,
    /// Leave out the assets on which the connector has succeeded, or has a run to come.
    #[serde(default)]
    skip_succeeded: bool,
    /// Count the runs, and queue none.
    #[serde(default)]
    dry_run: bool,
}

fn time_of(text: &str, now: i64) -> Result<i64> {
    let text = text.trim();
    let in_utc = |time: jiff::civil::DateTime| jiff::tz::Offset::UTC.to_timestamp(time).ok();
    let time = text.parse::<jiff::Timestamp>().ok().or_else(|| in_utc(text.parse().ok()?));
    let age = || text.parse::<jiff::Span>().ok()?.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok();
    let ago = || Some(now.saturating_sub(age()?.as_millis().abs() as i64));
    time.map(|time| time.as_millisecond()).or_else(ago).ok_or_else(|| {
        Error::invalid(format!(
            "`since` cannot be `{text:.60}`; write a time such as 2027-01-31T14:00:00Z, or an age such as 2h"
        ))
    })
}

fn filter(status: Option<Status>, since: Option<&str>, now: i64, is_of_undelivered: bool) -> Result<RunFilter> {
    if status == Some(Status::Succeeded) {
        return Err(Error::invalid("a run that has succeeded is neither retried nor cancelled; give another `status`"));
    }
    Ok(RunFilter { is_of_undelivered, status, since: since.map(|text| time_of(text, now)).transpose()? })
}

impl BatchRequest {
    pub(super) fn into_task(self, sql: &dyn Sql, connector: &Definition, now: i64) -> Result<Task> {
        match self {
            Self::Retry(RetryManyRequest { status: Some(status), .. }) if !status.has_ended() => {
                Err(Error::invalid(format!(
                    "a run that is {} cannot be retried; use FAILED, DEPENDENCY_BLOCKED, or NOT_APPLICABLE for missed events",
                    status.name()
                )))
            }
            Self::Retry(RetryManyRequest { status, since, latest, force }) => {
                Ok(Task::Retry { runs: filter(status, since.as_deref(), now, true)?, latest, force })
            }
            Self::Cancel(CancelManyRequest { status, since }) => {
                Ok(Task::Cancel { runs: filter(status, since.as_deref(), now, status.is_some_and(Status::has_ended))? })
            }
            Self::Backfill(request) => request.checked(sql, connector).map(Task::Backfill),
        }
    }
}

impl BackfillRequest {
    fn checked(self, sql: &dyn Sql, connector: &Definition) -> Result<Backfill> {
        let project_id = require(sql, ResourceKind::Project, &self.project)?.id;
        AttributeFilter::parse(&self.conditions).map_err(|cause| Error::invalid(format!("in `where`, {cause}")))?;
        let event: Option<Event> = self.event.map(|text| text.parse()).transpose().map_err(Error::invalid)?;
        let is_on_assets = |event: &Event| event.resource.is_of_the_record() && event.resource != Resource::Project;
        if let Some(wrong) = event.filter(|event| !is_on_assets(event) || event.name == EventName::Delete) {
            return Err(Error::invalid(format!(
                "`{wrong}` cannot be back-filled; use an event on assets or files that are there"
            )));
        }
        let events = event.map_or_else(events_of_a_new_asset, |event| vec![event]);
        let triggers = &connector.plan.connector.triggers;
        if !events.iter().any(|event| triggers.iter().any(|trigger| trigger.listens_to(*event))) {
            let wanted = event.map_or("a new asset's events".to_owned(), |event| format!("`{event}`"));
            return Err(Error::invalid(format!(
                "`{}` has no trigger for {wanted}; give an `event` that it has one for",
                connector.name
            )));
        }
        let (conditions, skips_succeeded, is_dry_run) = (self.conditions, self.skip_succeeded, self.dry_run);
        Ok(Backfill { project_id, event, conditions, skips_succeeded, is_dry_run })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_as_people_write_it() {
        let now = 1_800_000_000_000;
        for text in
            ["2027-01-15T06:00:00Z", "2027-01-15T07:00+01:00", "2027-01-15 06:00", "2h", " 120m ", "2 hours ago"]
        {
            assert_eq!(time_of(text, now).ok(), Some(now - 7_200_000), "{text}");
        }
        assert_eq!(["2027-01-15", "1d"].map(|text| (now - time_of(text, now).unwrap()) / 3_600_000), [8, 24]);
        assert!(["yesterday", "", "12"].iter().all(|text| time_of(text, now).is_err()));
    }
}
