//! Whether a connector is delivering, and what happens when its backlog is full.

use serde::{Deserialize, Serialize};
use stepwell_config::ResourceKind;
use stepwell_store::Sql;
use stepwell_store::tables::invocations::{self, InvocationRow, undelivered};
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{Window, connectors};
use utoipa::ToSchema;

use crate::resources::Definition;
use crate::work::Work;
use crate::{Error, ErrorCode, Result};

const SPILL_LOG_PAUSE_MS: i64 = 60_000;

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Health {
    #[default]
    Ok,
    /// It has failed or missed runs that a replay would send.
    Failing,
    BacklogFull,
    /// Its config no longer fits the service's plugins or settings.
    Invalid,
}

/// What a connector has yet to deliver.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Undelivered {
    pub health: Health,
    /// Runs that have failed or were blocked, and have not been retried, overtaken or cancelled since.
    pub failed: i64,
    /// Runs that have not ended.
    pub backlog: i64,
    /// What is wrong, each with its fix.
    pub problems: Vec<String>,
}

impl Undelivered {
    pub(crate) fn of(sql: &dyn Sql, connector: &Definition, max_backlog: i64) -> Result<Self> {
        let (id, name) = (&connector.id, &connector.name);
        let (failed, missed) = (undelivered::count_failed(sql, id)?, invocations::count_missed(sql, id)?);
        let (backlog, mut found) = (connectors::backlog(sql, id)?, Vec::new());
        if let Some(flaw) = &connector.plan.flaw {
            found.push((Health::Invalid, flaw.clone()));
        }
        if backlog >= max_backlog {
            let fix = "mend its destination, or raise --connector-concurrency or --max-backlog";
            found.push((Health::BacklogFull, format!("its backlog is full, with {backlog} runs; {fix}")));
        }
        let replay =
            if connector.is_tripped { format!("enable '{name}' --replay") } else { format!("replay '{name}'") };
        let fix = format!("once the cause is fixed, run `stepwell connector {replay}`");
        if connector.is_tripped {
            found.push((Health::Failing, format!("its failure policy has disabled it; {fix}")));
        } else if missed > 0 {
            found.push((Health::Failing, format!("it has missed {}; {fix}", count(missed, "event"))));
        }
        if failed > 0
            && let Some(last) = InvocationRow::last_failed(sql, id)?
            && let Some(error) = last.error.0
        {
            let (runs, id, code) = (count(failed, "failed run"), last.id, error.code);
            let problem = format!(
                "{runs} not delivered, the last being {id}, with {code}; {fix}, or give a run up with `stepwell invocation cancel`"
            );
            found.push((Health::Failing, problem));
        }
        let health = found.first().map_or(Health::Ok, |(health, _)| *health);
        Ok(Self { health, failed, backlog, problems: found.into_iter().map(|(_, problem)| problem).collect() })
    }
}

fn count(number: i64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Work<'_> {
    /// For a user's write that has taken a backlog past its limit. A connector that only this project has slows the
    /// project down. One that projects share would stop them all, so its queue, which is on disk, grows on.
    pub(super) fn refuse_or_spill(&self, connector: &Definition, backlog: i64) -> Result<()> {
        let name = &connector.name;
        if !self.is_shared(connector)? {
            let message = format!("the connector `{name}` has a full backlog, so nothing was stored; try again later");
            return Err(Error::new(ErrorCode::Overloaded, message));
        }
        let mut logged = self.service.scheduler.spills_logged.lock();
        if logged.get(&connector.id).is_none_or(|then| self.now - then >= SPILL_LOG_PAUSE_MS) {
            logged.insert(connector.id.clone(), self.now);
            tracing::warn!(
                connector = name,
                backlog,
                "this connector's backlog is past --max-backlog, and grows on since projects share it; check its destination"
            );
        }
        Ok(())
    }

    fn is_shared(&self, connector: &Definition) -> Result<bool> {
        if connector.plan.connector.is_default {
            return Ok(true);
        }
        let permits = |project: &&ResourceRow| {
            let takes_any_template = project.spec.0["permittedTemplateIds"].is_null();
            takes_any_template || self.permitted_on(project, None).iter().any(|each| each.id == connector.id)
        };
        let projects = ResourceRow::list(self.sql, Some(ResourceKind::Project.name()), Window::ALL)?;
        Ok(projects.iter().filter(permits).nth(1).is_some())
    }
}
