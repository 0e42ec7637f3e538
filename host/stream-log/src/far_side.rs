//! Asks a connection's plugin about the far side: whether it is set up, and to remove what the connection has made there.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use stepwell_config::Feature;
use stepwell_contract::{Failure, PropertyProblem, cause_and_fix};
use stepwell_egress::NamedSecrets;
use stepwell_engine::{Opened, Opening};
use utoipa::ToSchema;

use stepwell_base::{Error, Result};
use stepwell_resources::{Binding, Connection};
use stepwell_store::Sql;

use crate::kafka_connector;
use crate::log::StreamLog;
use crate::open::{attachments, state_holder};
use crate::tables::assignments::{AssignmentRow, TaskState};

/// For each instance. A caller is waiting for the answer.
const LONGEST_CALL: Duration = Duration::from_secs(50);
const LONGEST_STOP: Duration = Duration::from_secs(10);
const STOP_CHECK: Duration = Duration::from_millis(50);

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ConnectionCheck {
    pub problems: Vec<ConnectionProblem>,
    /// False for a connector that has no check of its own, of which only the role and the secrets are tried.
    pub is_far_side_checked: bool,
}

#[derive(Serialize, ToSchema)]
pub struct ConnectionProblem {
    /// Absent if it is about all of them.
    pub stream: Option<String>,
    pub property: Option<String>,
    pub cause: String,
    pub fix: String,
}

/// What one instance serves, and what it has stored.
struct Served {
    bindings: Vec<Arc<Binding>>,
    /// Empty if it has never run.
    assignments: Vec<AssignmentRow>,
    state: Option<Vec<u8>>,
}

/// One for each instance that the connection has, or would have. `id` is the connection's.
fn served_by(sql: &dyn Sql, id: &str, bindings: Vec<Arc<Binding>>, is_shared: bool) -> Result<Vec<Served>> {
    let all = AssignmentRow::of_owner(sql, id)?;
    let mut groups = Vec::new();
    if is_shared {
        groups.push((bindings, all));
    } else {
        for binding in bindings {
            let own: Vec<_> =
                all.iter().filter(|each| each.belongs_to(&binding)).map(|each| vec![each.clone()]).collect();
            let own = if own.is_empty() { vec![Vec::new()] } else { own };
            groups.extend(own.into_iter().map(|assignments| (vec![binding.clone()], assignments)));
        }
    }
    let with_state = |(bindings, assignments): (_, Vec<AssignmentRow>)| {
        let state = if assignments.is_empty() { None } else { state_holder(&assignments).state(sql)? };
        Ok(Served { bindings, assignments, state })
    };
    groups.into_iter().map(with_state).collect()
}

fn as_problem(failure: &Failure) -> PropertyProblem {
    let (cause, fix) = cause_and_fix(&failure.message, "check the connection");
    PropertyProblem::new("", cause, fix)
}

impl StreamLog {
    async fn served(&self, connection: &Connection) -> Result<Vec<Served>> {
        let (bindings, is_shared) = (connection.bindings.clone(), connection.is_shared());
        let Some(id) = bindings.first().map(|binding| binding.connection_id.clone()) else { return Ok(Vec::new()) };
        self.store.read(move |sql| served_by(sql, &id, bindings, is_shared)).await
    }

    /// Ends a question to a plugin that takes too long.
    pub(crate) async fn in_time<T>(&self, asking: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
        self.clock.timeout(LONGEST_CALL, asking).await.unwrap_or_else(|_| {
            Err(Failure::retryable(
                "Timeout",
                format!("no answer came in {LONGEST_CALL:?}; check that the far side is up"),
            ))
        })
    }

    async fn open_served(&self, served: &Served) -> Result<Opened, Failure> {
        let attachments = attachments(&served.bindings, &served.assignments);
        let mut opening = Opening { state: served.state.as_deref(), ..Opening::of(&attachments) };
        if !served.assignments.is_empty() {
            let holder = state_holder(&served.assignments);
            (opening.id, opening.position) = (&holder.id, holder.position as u64);
        }
        opening.open_to_ask(&served.bindings[0].plugins, &self.egress).await
    }

    async fn problems_of(&self, served: &Served) -> Result<Vec<PropertyProblem>, Failure> {
        let binding = &served.bindings[0];
        for name in binding.attachment.secrets() {
            self.registry.secrets().value_of(name).await?;
        }
        binding.attachment.check_role(&self.egress).await?;
        if !binding.has(Feature::Check) {
            return Ok(Vec::new());
        } else if binding.is_kafka() {
            return kafka_connector::problems(self, binding).await;
        }
        self.open_served(served).await?.check().await
    }

    /// It may be running meanwhile.
    pub async fn check_connection(&self, id_or_name: &str) -> Result<ConnectionCheck> {
        let definitions = self.registry.definitions();
        let connection =
            definitions.topology.connection(id_or_name).ok_or_else(|| Error::not_found("connection", id_or_name))?;
        if let Some(flaw) = &connection.flaw {
            return Err(Error::conflict(format!("the connection `{}` cannot run: {flaw}", connection.name)));
        }
        let mut problems = Vec::new();
        // A sink's other partitions have the same far side.
        for served in
            self.served(connection).await?.iter().filter(|each| each.assignments.iter().all(|own| own.part == 0))
        {
            let found =
                self.in_time(self.problems_of(served)).await.unwrap_or_else(|failure| vec![as_problem(&failure)]);
            let is_one_of_several = served.bindings.len() < connection.bindings.len();
            problems.extend(found.into_iter().map(|PropertyProblem { property, cause, fix }| ConnectionProblem {
                stream: is_one_of_several.then(|| served.bindings[0].stream.name.clone()),
                property: Some(property).filter(|name| !name.is_empty()),
                cause,
                fix,
            }));
        }
        let is_far_side_checked = connection.bindings.iter().all(|binding| binding.has(Feature::Check));
        Ok(ConnectionCheck { problems, is_far_side_checked })
    }

    /// Makes the last call of each instance that has ever run. One that is active is left to the write, which refuses it.
    pub(crate) async fn forget(&self, id_or_name: &str) -> Result<()> {
        let definitions = self.registry.definitions();
        let has_last_call =
            |found: &&Connection| !found.is_active && found.bindings.iter().any(|each| each.has(Feature::Forget));
        let Some(connection) = definitions.topology.connection(id_or_name).filter(has_last_call) else { return Ok(()) };
        let name = &connection.name;
        let once_stopped = async {
            loop {
                let all = self.served(connection).await?;
                if all.iter().flat_map(|each| &each.assignments).all(|each| each.phase == TaskState::Stopped) {
                    return Ok::<_, Error>(all);
                }
                self.clock.sleep(STOP_CHECK).await;
            }
        };
        let is_stopping =
            |_| Error::conflict(format!("the connection `{name}` has not stopped yet; try again once it has"));
        let all = self.clock.timeout(LONGEST_STOP, once_stopped).await.map_err(is_stopping)??;
        for served in all.iter().filter(|each| !each.assignments.is_empty()) {
            self.in_time(async { self.open_served(served).await?.forget().await }).await.map_err(|failure| {
                Error::conflict(format!(
                    "what `{name}` has made on the far side could not be removed: {failure}. To leave that there, first run \
                     `stepwell connection reset-state {name} --local-only`"
                ))
            })?;
        }
        Ok(())
    }
}
