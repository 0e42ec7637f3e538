//! Takes a source's records: by polling it, or by handing it a request.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use stepwell_contract::{Failure, FailureKind};
use stepwell_egress::NamedSecrets;
use stepwell_sandbox::SourceEvent;
use stepwell_store::now_ms;
use stepwell_store::tables::lanes::LaneRow;
use stepwell_streams::Taken;

use super::lane::{Hold, blocking};
use super::records::{inactive, refusal};
use super::{Appended, Link};
use crate::resources::StoredSecrets;
use crate::{Error, ErrorCode, Once, Result, Service};

async fn check(link: &Link, events: Vec<SourceEvent>) -> Result<Taken, Failure> {
    let mut intake = link.intake(now_ms());
    let checked = blocking(move || {
        for (event, number) in events.iter().zip(1..) {
            intake.add(event.value.as_bytes(), event.metadata.as_deref(), || format!("event {number}"))?;
        }
        intake.finish()
    });
    checked.await
}

pub(super) async fn poll(hold: &Arc<Hold>, link: &Arc<Link>) -> Result<(), Failure> {
    if hold.closing.is_cancelled() {
        return Ok(());
    }
    let (opened, mut last_state) = (&mut hold.open(link).await?.0, None);
    // What a poll that is cut short has found is in no stored state, and so is found again.
    while let Some(polled) = hold.closing.run_until_cancelled(opened.opened.instance.poll()).await {
        let polled = opened.opened.settle(polled)?;
        if !polled.events.is_empty() || last_state.as_ref() != Some(&polled.state) {
            let (taken, link) = (check(link, polled.events).await?, link.clone());
            last_state = Some(polled.state.clone());
            let store = hold.update(move |work, lane| {
                lane.set_state(work.sql, &polled.state)?;
                work.append_by(&link, lane, taken, 0)
            });
            store.await?;
        }
        hold.recover().await?;
        let wait = polled.wait_ms.map_or(Duration::MAX, Duration::from_millis);
        if hold.closing.run_until_cancelled(tokio::time::sleep(wait)).await.is_none() {
            break;
        }
    }
    Ok(())
}

/// An active source that takes requests, whose key has been shown.
pub struct Receiver {
    service: Arc<Service>,
    links: Vec<Arc<Link>>,
}

impl Service {
    /// `token` is the base64 of the connection's secret.
    pub async fn receiver(self: &Arc<Self>, connection: &str, token: Option<&str>) -> Result<Receiver> {
        let definitions = self.definitions();
        // Whoever has no key is not told which names there are.
        let refuse = || {
            let fix = "send `Authorization: Bearer TOKEN`, with the base64 of the connection's secret as the token";
            Error::new(
                ErrorCode::Unauthorized,
                format!("the key is missing or wrong, or there is no such source; {fix}"),
            )
        };
        let found = definitions.topology.connection(connection).ok_or_else(refuse)?;
        let given = token.and_then(|token| String::from_utf8(BASE64.decode(token.trim_end_matches('=')).ok()?).ok());
        let secrets = StoredSecrets { store: self.store.clone(), keys: self.keys.clone() };
        let mut links = Vec::new();
        for link in found.links.iter().filter(|link| link.attachment.connector.receives) {
            let Some((given, name)) = given.as_deref().zip(link.attachment.secret()) else { continue };
            let key = match secrets.value_of(name).await {
                Err(failure) if failure.kind == FailureKind::InvalidConfig => continue,
                key => key?,
            };
            // `echo` and editors add a line break to either one. Signing makes the comparison take constant time.
            if !key.trim().is_empty() && self.keys.has_signed(given.trim(), &self.keys.sign(key.trim())) {
                links.push(link.clone());
            }
        }
        if links.is_empty() {
            return Err(refuse());
        }
        if found.is_active { Ok(Receiver { service: self.clone(), links }) } else { Err(inactive(&found.name)) }
    }
}

impl Receiver {
    /// Stores all the request's records, or none.
    pub async fn take(self, body: Vec<u8>, once: Option<Once>) -> Result<Appended> {
        let mut checked = Vec::new();
        for link in &self.links {
            // In a task of its own, since a client that goes away must not leave the instance in the middle of a call.
            let events = tokio::spawn(receive(self.service.clone(), link.clone(), body.clone()))
                .await
                .map_err(Error::internal)??;
            checked.push((link.clone(), check(link, events).await.map_err(refusal)?));
        }
        let scope = self.links.first().map(|link| link.connection_id.as_str()).unwrap_or_default();
        let once = once.map(|once| Once { key: format!("{scope}{}", once.key), ..once });
        let store = self.service.write(move |work| {
            work.once(once, |work| {
                let store = |_, (link, taken): (Arc<Link>, Taken)| {
                    work.append_by(&link, &mut work.active_lane(&link)?, taken, 0)
                };
                // Whoever has only the key is not told about the schema.
                Ok(Appended { ignored_fields: Vec::new(), ..checked.into_iter().try_fold(Appended::default(), store)? })
            })
        });
        store.await
    }
}

async fn receive(service: Arc<Service>, link: Arc<Link>, body: Vec<u8>) -> Result<Vec<SourceEvent>> {
    let mut kept = link.receiver.lock().await;
    let mut running = match kept.take() {
        Some(running) => running,
        None => {
            let owner_id = link.connection_id.clone();
            let lanes = service.store.read(move |sql| LaneRow::of_owner(sql, &owner_id)).await?;
            let lane = lanes.into_iter().find(|lane| link.owns(lane)).ok_or_else(|| inactive(&link.attachment.name))?;
            Hold::new(service, vec![lane.id], link.attachment.name.clone(), None).open(&link).await?.0
        }
    };
    let received = running.opened.instance.receive(&body).await;
    let received = running.opened.settle(received);
    // One that has crashed or passed a limit cannot be called again.
    *kept = Some(running).filter(|_| !received.as_ref().is_err_and(|failure| failure.kind == FailureKind::Other));
    received.map_err(refusal)
}
