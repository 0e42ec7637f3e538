//! Tries what a deployment depends on, for `stepwell doctor`. A destination is connected to, and is sent nothing.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use stepwell_config::Step;
use stepwell_contract::{Content, Failure, Security, shorten};
use stepwell_egress::{Egress, NamedSecrets, host_and_port};
use utoipa::ToSchema;

use stepwell_base::{Result, as_failure};
use stepwell_contract::Clock;
use stepwell_pipeline_tasks::PipelineTasks;
use stepwell_queue::Queue;
use stepwell_resources::{Definitions, Registry, securities_in_use};
use stepwell_store::{ContentStore, settings};
use stepwell_stream_log::{AssignmentRow, StreamLog, TaskState};

const CHECKS_AT_ONCE: usize = 16;
const LONGEST_CHECK: Duration = Duration::from_secs(20);
const SAMPLE: &[u8] = b"stepwell doctor\n";

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Check {
    pub subject: String,
    /// The resources that need it.
    pub used_by: Vec<String>,
    /// Its cause and its fix. Null if all is well.
    pub problem: Option<String>,
}

type Probe<'a> = BoxFuture<'a, Result<(), Failure>>;

/// By subject, so that each is tried once.
#[derive(Default)]
struct Probes<'a>(IndexMap<String, (Vec<String>, Probe<'a>)>);

impl<'a> Probes<'a> {
    fn add(
        &mut self,
        subject: String,
        user: Option<&String>,
        probe: impl Future<Output = Result<(), Failure>> + Send + 'a,
    ) {
        let (users, _) = self.0.entry(subject).or_insert_with(|| (Vec::new(), probe.boxed()));
        if let Some(user) = user
            && !users.contains(user)
        {
            users.push(user.clone());
        }
    }

    fn add_state(&mut self, subject: String, problem: Option<String>) {
        self.add(subject, None, std::future::ready(problem.map_or(Ok(()), |problem| Err(Failure::other("", problem)))));
    }
}

/// Holds what there is to try.
pub struct Doctor {
    pub registry: Arc<Registry>,
    pub content: Arc<dyn ContentStore>,
    pub egress: Arc<Egress>,
    pub log: Arc<StreamLog>,
    pub queue: Arc<Queue>,
    pub pipelines: Arc<PipelineTasks>,
}

impl Doctor {
    pub async fn check_up(&self) -> Result<Vec<Check>> {
        let definitions = self.registry.definitions();
        let mut probes = Probes::default();
        let write = self.registry.write(|write| Ok(settings::set(write.sql, "checked at", &write.now.to_string())?));
        probes.add("the database".into(), None, async { write.await.map_err(as_failure) });
        probes.add("the content store".into(), None, self.check_content());
        if self.log.settings.kafka.is_some() {
            probes.add("Kafka".into(), None, async { self.log.kafka().await?.check().await });
        }
        if let Some(flink) = &self.pipelines.flink {
            probes.add("Flink".into(), None, flink.check());
        }
        for connector in definitions.connectors.values() {
            let own = connector.clone();
            let queue = self.queue.clone();
            let state = self.registry.store.read(move |sql| queue.undelivered(sql, &own));
            probes.add(format!("the connector `{}`", connector.name), None, async {
                let mut problems = state.await.map_err(as_failure)?.problems;
                problems.extend(connector.plan.warnings.iter().cloned());
                if problems.is_empty() { Ok(()) } else { Err(Failure::other("", problems.join(". Also, "))) }
            });
            for step in connector.plan.connector.steps() {
                self.add_step(&mut probes, &connector.name, step);
            }
            for webhook in connector.plan.connector.triggers.iter().filter_map(|trigger| trigger.webhook.as_ref()) {
                self.add_security(&mut probes, &connector.name, &webhook.security, true);
            }
        }
        self.add_streams(&mut probes, &definitions).await;
        let all: Vec<BoxFuture<Check>> = probes
            .0
            .into_iter()
            .map(|(subject, (used_by, probe))| settle(&self.registry.clock, subject, used_by, probe).boxed())
            .collect();
        Ok(futures::stream::iter(all).buffered(CHECKS_AT_ONCE).collect().await)
    }

    async fn check_content(&self) -> Result<(), Failure> {
        let (hash, _) = self.content.put(Content::from_bytes(SAMPLE)).await?;
        let read = self.content.open(&hash, None).await?.read_all(SAMPLE.len()).await?;
        if read.as_deref() == Some(SAMPLE) {
            Ok(())
        } else {
            Err(Failure::other("", "it gives back other bytes than it was given; check --content"))
        }
    }

    fn add_step<'a>(&'a self, probes: &mut Probes<'a>, user: &String, step: &'a Step) {
        for (host, port) in step.fixed_urls().iter().filter_map(|url| host_and_port(url)) {
            probes.add(format!("the destination {host}:{port}"), Some(user), async move {
                self.egress.connect(&host, port).await.map(drop)
            });
        }
        for plan in securities_in_use(&self.egress, step) {
            self.add_security(probes, user, &plan.written, plan.fixed_role.is_some());
        }
    }

    fn add_security<'a>(&'a self, probes: &mut Probes<'a>, user: &String, security: &'a Security, is_role_fixed: bool) {
        let Security { role_arn, external_id, .. } = security;
        let external_id = external_id.as_ref().map(|id| format!(" with the external id {id}")).unwrap_or_default();
        let role = role_arn.as_ref().map(|arn| format!("the role {arn}{external_id}"));
        match role.clone() {
            Some(role) if is_role_fixed => probes.add(role, Some(user), self.egress.check_role(security)),
            Some(_) => return,
            None => {}
        }
        for id in security.secret_ids().filter(|id| !id.contains("${")) {
            let as_role = role.as_ref().filter(|_| !id.starts_with("stepwell:")).map(|role| format!(", as {role}"));
            let of_this = Security { secret_id: Some(id.to_owned()), ..security.clone() };
            let subject = format!("the secret {id}{}", as_role.unwrap_or_default());
            probes.add(subject, Some(user), async move { self.egress.check_secret(&of_this).await });
        }
    }

    async fn add_streams<'a>(&'a self, probes: &mut Probes<'a>, definitions: &'a Definitions) {
        // If this fails, so has the check of the database.
        let topology = &definitions.topology;
        let assignments = self.registry.store.read(AssignmentRow::all).await.unwrap_or_default();
        let connections = topology.connections.iter().map(|(id, each)| (id, "connection", &each.name));
        let pipelines = topology.pipelines.iter().map(|(id, each)| (id, "pipeline", &each.name));
        let relays = topology
            .streams
            .by_id
            .iter()
            .filter(|(_, each)| each.topic.is_some())
            .map(|(id, each)| (id, "stream", &each.name));
        for (id, kind, name) in connections.chain(pipelines).chain(relays) {
            let failed = assignments
                .iter()
                .filter(|assignment| assignment.owner_id == *id && assignment.phase == TaskState::Failed)
                .find_map(|assignment| assignment.error.0.clone());
            let flaw = topology.flaw_of(id).map(|(flaw, _)| flaw.clone());
            probes.add_state(format!("the {kind} `{name}`"), flaw.or(failed.map(|failure| failure.message)));
        }
        for attachment in topology.bindings().map(|binding| &binding.attachment) {
            if let Some(arn) = attachment.role_arn() {
                probes.add(
                    format!("the role {arn}, for connections"),
                    Some(&attachment.name),
                    attachment.check_role(&self.egress),
                );
            }
            for name in attachment.secrets() {
                let secrets = self.registry.secrets();
                probes.add(format!("the secret stepwell:{name}"), Some(&attachment.name), async move {
                    secrets.value_of(name).await.map(drop)
                });
            }
        }
    }
}

async fn settle(clock: &Clock, subject: String, used_by: Vec<String>, probe: Probe<'_>) -> Check {
    let problem = match clock.timeout(LONGEST_CHECK, probe).await {
        Ok(result) => result.err().map(|failure| shorten(&failure.message).into_owned()),
        Err(_) => Some(format!("it has not answered in {LONGEST_CHECK:?}; check its address and the network")),
    };
    Check { subject, used_by, problem }
}
