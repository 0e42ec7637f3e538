//! Tries what a deployment depends on, for `stepwell doctor`. A destination is connected to, and is sent nothing.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use stepwell_config::Step;
use stepwell_contract::{Content, Destination, Failure, Security, shorten};
use stepwell_egress::{NamedSecrets, host_and_port};
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::{now_ms, tables};
use utoipa::ToSchema;

use crate::resources::{Definitions, StoredSecrets};
use crate::runs::Undelivered;
use crate::streams::as_failure;
use crate::{Result, Service};

const CHECKS_AT_ONCE: usize = 16;
const LONGEST_CHECK: Duration = Duration::from_secs(20);
const PROBE: &[u8] = b"stepwell doctor\n";

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Check {
    pub subject: String,
    /// The resources that need it.
    pub used_by: Vec<String>,
    /// Its cause and its fix. Null if all is well.
    pub problem: Option<String>,
}

type Trial<'a> = BoxFuture<'a, Result<(), Failure>>;

/// By subject, so that each is tried once.
#[derive(Default)]
struct Trials<'a>(IndexMap<String, (Vec<String>, Trial<'a>)>);

impl<'a> Trials<'a> {
    fn add(
        &mut self,
        subject: String,
        user: Option<&String>,
        trial: impl Future<Output = Result<(), Failure>> + Send + 'a,
    ) {
        let (users, _) = self.0.entry(subject).or_insert_with(|| (Vec::new(), trial.boxed()));
        let new = user.filter(|user| !users.contains(user));
        users.extend(new.cloned());
    }

    fn add_state(&mut self, subject: String, problem: Option<String>) {
        self.add(subject, None, std::future::ready(problem.map_or(Ok(()), |problem| Err(Failure::other("", problem)))));
    }
}

impl Service {
    pub async fn check_up(self: &Arc<Self>) -> Result<Vec<Check>> {
        let (definitions, mut trials) = (self.definitions(), Trials::default());
        let write = self.write(|work| Ok(tables::set_setting(work.sql, "checked at", &now_ms().to_string())?));
        trials.add("the database".into(), None, async { write.await.map_err(as_failure) });
        trials.add("the content store".into(), None, self.check_content());
        if self.settings.kafka.is_some() {
            trials.add("Kafka".into(), None, async { self.kafka().await?.check().await });
        }
        if let Some(flink) = &self.settings.flink {
            trials.add("Flink".into(), None, flink.check());
        }
        for connector in definitions.connectors.values() {
            let (own, max_backlog) = (connector.clone(), self.settings.max_backlog);
            let state = self.store.read(move |sql| Undelivered::of(sql, &own, max_backlog));
            trials.add(format!("the connector `{}`", connector.name), None, async {
                let mut problems = state.await.map_err(as_failure)?.problems;
                problems.extend(connector.plan.warnings.iter().cloned());
                if problems.is_empty() { Ok(()) } else { Err(Failure::other("", problems.join(". Also, "))) }
            });
            connector.plan.connector.steps().for_each(|step| self.add_step(&mut trials, &connector.name, step));
        }
        self.add_streams(&mut trials, &definitions).await;
        let all: Vec<BoxFuture<Check>> =
            trials.0.into_iter().map(|(subject, (used_by, trial))| settle(subject, used_by, trial).boxed()).collect();
        Ok(futures::stream::iter(all).buffered(CHECKS_AT_ONCE).collect().await)
    }

    async fn check_content(&self) -> Result<(), Failure> {
        let (hash, _) = self.content.put(Content::from_bytes(PROBE)).await?;
        let read = self.content.open(&hash, None).await?.read_all(PROBE.len()).await?;
        if read.as_deref() == Some(PROBE) {
            Ok(())
        } else {
            Err(Failure::other("", "it gives back other bytes than it was given; check --content"))
        }
    }

    fn add_step<'a>(&'a self, trials: &mut Trials<'a>, user: &String, step: &'a Step) {
        for (host, port) in step.fixed_urls().iter().filter_map(|url| host_and_port(url)) {
            trials.add(format!("the destination {host}:{port}"), Some(user), async move {
                self.egress.connect(&host, port).await.map(drop)
            });
        }
        for plan in self.securities_in_use(step) {
            let Security { role_arn, external_id, secret_id, .. } = &plan.written;
            let as_role = role_arn.as_ref().map(|arn| {
                format!(
                    "the role {arn}{}",
                    external_id.as_ref().map(|id| format!(" with the external id {id}")).unwrap_or_default()
                )
            });
            if let Some(role) = as_role.clone().filter(|_| plan.fixed_role.is_some()) {
                trials.add(role, Some(user), self.egress.check_role(&plan.written));
            }
            if let Some(id) =
                secret_id.as_ref().filter(|id| !id.contains("${") && (role_arn.is_none() || plan.fixed_role.is_some()))
            {
                let subject = format!(
                    "the secret {id}{}",
                    as_role
                        .filter(|_| !id.starts_with("stepwell:"))
                        .map(|role| format!(", as {role}"))
                        .unwrap_or_default()
                );
                trials.add(subject, Some(user), self.egress.check_secret(&plan.written));
            }
        }
    }

    /// With a folder for S3, a role that is for S3 alone is never assumed.
    pub(crate) fn securities_in_use<'a>(&self, step: &'a Step) -> Vec<&'a stepwell_config::SecurityPlan> {
        let is_s3_alone = step.step_type.destinations.iter().all(|(destination, _)| *destination == Destination::S3);
        if self.egress.has_bucket_folder() {
            step.security.iter().filter(|plan| !is_s3_alone || plan.written.secret_id.is_some()).collect()
        } else {
            step.securities().collect()
        }
    }

    async fn add_streams<'a>(&'a self, trials: &mut Trials<'a>, definitions: &'a Definitions) {
        // If this fails, so has the check of the database.
        let (topology, lanes) = (&definitions.topology, self.store.read(LaneRow::all).await.unwrap_or_default());
        let connections = topology.connections.iter().map(|(id, each)| (id, "connection", &each.name));
        let pipelines = topology.pipelines.iter().map(|(id, each)| (id, "pipeline", &each.name));
        let relays = topology
            .streams
            .iter()
            .filter(|(_, each)| each.topic.is_some())
            .map(|(id, each)| (id, "stream", &each.name));
        for (id, kind, name) in connections.chain(pipelines).chain(relays) {
            let failed = lanes
                .iter()
                .filter(|lane| lane.owner_id == *id && lane.phase == LanePhase::Failed)
                .find_map(|lane| lane.error.0.clone());
            let flaw = topology.flaw_of(id).map(|(flaw, _)| flaw.clone());
            trials.add_state(format!("the {kind} `{name}`"), flaw.or(failed.map(|failure| failure.message)));
        }
        for attachment in topology.links().map(|link| &link.attachment) {
            if let Some(arn) = attachment.properties.get("role-arn") {
                trials.add(
                    format!("the role {arn}, for connections"),
                    Some(&attachment.name),
                    attachment.check_role(&self.egress),
                );
            }
            for name in attachment.secrets() {
                let secrets = StoredSecrets { store: self.store.clone(), keys: self.keys.clone() };
                trials.add(format!("the secret stepwell:{name}"), Some(&attachment.name), async move {
                    secrets.value_of(name).await.map(drop)
                });
            }
        }
    }
}

async fn settle(subject: String, used_by: Vec<String>, trial: Trial<'_>) -> Check {
    let problem = match tokio::time::timeout(LONGEST_CHECK, trial).await {
        Ok(result) => result.err().map(|failure| shorten(&failure.message).into_owned()),
        Err(_) => Some(format!("it has not answered in {LONGEST_CHECK:?}; check its address and the network")),
    };
    Check { subject, used_by, problem }
}
