//! Takes a webhook's delivery: it checks the sender, and stores the runs and the delivery's id in one write.

mod delivery;
mod proof;
mod seen;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};
use stepwell_config::{Event, Webhook};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_record::Cause;
use stepwell_resources::Definition;

pub use self::delivery::{Delivery, MAX_WEBHOOK_BYTES, too_large};
use crate::messages::{Message, start_run};
use crate::queue::Queue;
use crate::tables::{connector_states, deliveries};
use crate::work::Work;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Delivered {
    /// Empty if no trigger's filter passes it.
    pub invocation_ids: Vec<String>,
    /// A delivery with its id has been taken before, and those are the runs of that one.
    pub duplicate: bool,
}

fn webhooks_of(connector: &Definition) -> impl Iterator<Item = (usize, &Webhook)> {
    let triggers = connector.plan.connector.triggers.iter().enumerate();
    triggers.filter_map(|(index, trigger)| Some((index, trigger.webhook.as_ref()?)))
}

fn store(
    work: &mut Work,
    connector: &Definition,
    triggers: &[usize],
    record: Value,
    cause: Cause,
) -> Result<Delivered> {
    let digest = record["webhook"]["id"].as_str().map(|id| hex::encode(&Sha256::digest(id)[..16]));
    if let Some(digest) = &digest
        && let Some(invocation_ids) = deliveries::find(work.sql, &connector.id, digest)?
    {
        return Ok(Delivered { invocation_ids, duplicate: true });
    }
    if !connector.is_paused && connector_states::backlog(work.sql, &connector.id)? >= work.queue.settings.max_backlog {
        return Err(Error::new(
            ErrorCode::Overloaded,
            "the connector has a full backlog, so nothing was stored; send it again later",
        ));
    }
    let ordering_key = format!("webhook/{}", cause.lifecycle_id);
    let mut message = Message::new(Event::WEBHOOK, record, ordering_key, cause);
    let mut invocation_ids = Vec::new();
    for index in triggers {
        invocation_ids.extend(start_run(work, connector, *index, &mut message)?.map(|run| run.id));
    }
    if let Some(digest) = &digest {
        deliveries::add(work.sql, &connector.id, digest, &invocation_ids, work.now)?;
    }
    Ok(Delivered { invocation_ids, duplicate: false })
}

impl Queue {
    /// Anyone may ask, so a connector that has no webhook is not told from one that is not there.
    pub fn connector_with_webhook(&self, name: &str) -> Result<Arc<Definition>> {
        let takes_them =
            |connector: &&Arc<Definition>| connector.plan.connector.enabled && webhooks_of(connector).next().is_some();
        self.registry.definitions().connector(name).filter(takes_them).cloned().ok_or_else(|| {
            Error::new(
                ErrorCode::NotFound,
                format!("no enabled connector `{name:.140}` has a `webhook`; check the URL"),
            )
        })
    }

    /// Gives `Ok` only once the delivery is durable.
    pub async fn deliver(self: &Arc<Self>, name: &str, delivery: Delivery) -> Result<Delivered> {
        loop {
            let verified = self.connector_with_webhook(name)?;
            let (triggers, record) = self.verify(&verified, &delivery).await?;
            let cause = Cause::of_user();
            let stored = self.write(move |work| {
                let current = work.write.definitions.connectors.get(&verified.id).cloned();
                // If the connector has changed meanwhile, its new triggers decide.
                let current = current.filter(|current| current.version == verified.version);
                current.map(|connector| store(work, &connector, &triggers, record, cause)).transpose()
            });
            if let Some(delivered) = stored.await? {
                return Ok(delivered);
            }
        }
    }

    /// Gives the indexes of the triggers that the sender may start, and what their steps see.
    async fn verify(&self, connector: &Definition, delivery: &Delivery) -> Result<(Vec<usize>, Value)> {
        let (mut passed, mut refusal) = (Vec::new(), None);
        let coding = delivery.header("content-encoding").filter(|coding| stepwell_coding::is_packed(coding));
        for (index, webhook) in webhooks_of(connector) {
            let secret = self.egress.webhook_secret(&webhook.security).await.map_err(|failure| {
                tracing::error!(connector = connector.name, "a webhook's secret cannot be read: {failure}");
                Error::new(
                    ErrorCode::Unavailable,
                    "the webhook's secret cannot be read, and the log says why; send it again later",
                )
            })?;
            let check = |body: &[u8]| proof::verify(&webhook.proof, &secret, delivery, body, self.clock.now_ms());
            // Some senders sign a body before they compress it.
            let unpacked = || stepwell_coding::unpack(coding?, delivery.body.clone(), MAX_WEBHOOK_BYTES).ok();
            match check(&delivery.body).or_else(|cause| unpacked().map_or(Err(cause), |body| check(&body))) {
                Ok(()) => passed.push((index, webhook, secret)),
                Err(cause) => refusal = refusal.or(Some(cause)),
            }
        }
        if passed.is_empty() {
            return Err(Error::new(ErrorCode::Unauthorized, refusal.unwrap_or_default()));
        }
        let proven: Vec<_> = passed.iter().map(|(_, webhook, secret)| (*webhook, secret.as_str())).collect();
        Ok((passed.iter().map(|(index, ..)| *index).collect(), seen::record_of(delivery, &proven)?))
    }
}
