//! Whether a connector is delivering.

use stepwell_base::{Gauge, Result};
use stepwell_resources::{Definition, Health, ResourceRow, Undelivered};
use stepwell_store::Sql;

use crate::gates::outages;
use crate::queue::Queue;
use crate::tables::invocations::InvocationRow;
use crate::tables::{connector_states, invocations, undelivered};

impl Queue {
    pub fn undelivered(&self, sql: &dyn Sql, connector: &Definition) -> Result<Undelivered> {
        let id = &connector.id;
        let name = &connector.name;
        let failed = undelivered::count_failed(sql, id)?;
        let missed = invocations::count_missed(sql, id)?;
        let backlog = connector_states::backlog(sql, id)?;
        let mut found = Vec::new();
        if let Some(flaw) = &connector.plan.flaw {
            found.push((Health::Invalid, flaw.clone()));
        }
        if backlog >= self.settings.max_backlog {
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
            let runs = count(failed, "failed run");
            let id = last.id;
            let code = error.code;
            let problem = format!(
                "{runs} not delivered, the last being {id}, with {code}; {fix}, or give a run up with `stepwell invocation cancel`"
            );
            found.push((Health::Failing, problem));
        }
        found.extend(outages(sql, id)?.into_iter().map(|problem| (Health::Failing, problem)));
        let health = found.first().map_or(Health::Ok, |(health, _)| *health);
        Ok(Undelivered { health, failed, backlog, problems: found.into_iter().map(|(_, problem)| problem).collect() })
    }
}

fn count(number: i64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn connector_gauges(sql: &dyn Sql) -> Result<Vec<Gauge>> {
    let gauge = |name, help| Gauge::new(name, help, &["connector"]);
    let mut backlogs = gauge("stepwell_backlog", "Invocations that have not ended");
    let mut trips = gauge("stepwell_connector_tripped", "1 if a failure policy has disabled the connector");
    let mut failures = gauge("stepwell_connector_failed", "Failed runs that a replay would send");
    let mut pauses = gauge("stepwell_connector_paused", "1 if an operator has paused the connector");
    let (tripped, paused) = (connector_states::tripped(sql)?, connector_states::paused(sql)?);
    for (id, backlog) in connector_states::backlogs(sql)? {
        let Some(row) = ResourceRow::with_id(sql, &id)?.filter(|row| row.deleted_at.is_none()) else { continue };
        backlogs.add(&[&row.name], backlog);
        trips.add(&[&row.name], i64::from(tripped.contains(&id)));
        pauses.add(&[&row.name], i64::from(paused.contains(&id)));
        failures.add(&[&row.name], undelivered::count_failed(sql, &id)?);
    }
    Ok(vec![backlogs, trips, pauses, failures])
}
