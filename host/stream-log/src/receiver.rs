//! Hands a request to a source that takes them.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use stepwell_contract::{FailureKind, RawRecord};
use stepwell_egress::NamedSecrets;

use stepwell_base::{Error, ErrorCode, IdempotencyKey, Result};
use stepwell_resources::Binding;

use crate::append::{Appended, active_assignment, inactive, refusal};
use crate::checking::Checking;
use crate::log::StreamLog;
use crate::open::open_instance;
use crate::tables::assignments::AssignmentRow;
use crate::task::Task;

/// An active source that takes requests, whose key has been shown.
pub struct Receiver {
    log: Arc<StreamLog>,
    bindings: Vec<Arc<Binding>>,
}

impl StreamLog {
    /// `token` is the base64 of the connection's secret.
    pub async fn receiver(self: &Arc<Self>, connection: &str, token: Option<&str>) -> Result<Receiver> {
        let definitions = self.registry.definitions();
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
        let secrets = self.registry.secrets();
        let mut bindings = Vec::new();
        for binding in found.bindings.iter().filter(|binding| binding.attachment.connector.receives) {
            let Some((given, name)) = given.as_deref().zip(binding.attachment.secret()) else { continue };
            let key = match secrets.value_of(name).await {
                Err(failure) if failure.kind == FailureKind::InvalidConfig => continue,
                key => key?,
            };
            // `echo` and editors add a line break to either one. Signing makes the comparison take constant time.
            if !key.trim().is_empty()
                && self.registry.keys.has_signed(given.trim(), &self.registry.keys.sign(key.trim()))
            {
                bindings.push(binding.clone());
            }
        }
        if bindings.is_empty() {
            return Err(refuse());
        }
        if found.is_active { Ok(Receiver { log: self.clone(), bindings }) } else { Err(inactive(&found.name)) }
    }
}

impl Receiver {
    /// Stores all the request's records, or none.
    pub async fn take(self, body: Vec<u8>, once: Option<IdempotencyKey>) -> Result<Appended> {
        let mut checked = Vec::new();
        for binding in &self.bindings {
            // In a task of its own, since a client that goes away must not leave the instance in the middle of a call.
            let records = tokio::spawn(receive(self.log.clone(), binding.clone(), body.clone()))
                .await
                .map_err(Error::internal)??;
            let checking = Checking::new(std::slice::from_ref(binding), &self.log.clock);
            let taken = checking.finish(records).await.map_err(refusal)?;
            for taken in taken {
                checked.push((binding.clone(), self.log.stage(taken).await?));
            }
        }
        let scope = self.bindings.first().map(|binding| binding.connection_id.as_str()).unwrap_or_default();
        let once = once.map(|once| IdempotencyKey { key: format!("{scope}{}", once.key), ..once });
        let log = self.log.clone();
        let store = self.log.registry.write(move |write| {
            write.once(once, |write| {
                let mut appended = Appended::default();
                for (binding, staged) in checked {
                    appended =
                        log.append_by(write, &binding, &mut active_assignment(write.sql, &binding)?, staged, 0)?;
                }
                // Whoever has only the key is not told about the schema.
                Ok(Appended { ignored_fields: Vec::new(), ..appended })
            })
        });
        store.await
    }
}

async fn receive(log: Arc<StreamLog>, binding: Arc<Binding>, body: Vec<u8>) -> Result<Vec<RawRecord>> {
    let kept = log.receivers.of(&binding);
    let mut kept = kept.lock().await;
    let mut running = match kept.take() {
        Some(running) => running,
        None => {
            let owner_id = binding.connection_id.clone();
            let assignments = log.store.read(move |sql| AssignmentRow::of_owner(sql, &owner_id)).await?;
            let assignment = assignments
                .into_iter()
                .find(|assignment| assignment.belongs_to(&binding))
                .ok_or_else(|| inactive(&binding.attachment.name))?;
            let task = Task::new(log, vec![assignment.id], binding.attachment.name.clone(), None);
            open_instance(&task, std::slice::from_ref(&binding), None).await?.0
        }
    };
    let received = running.opened.receive(&body).await;
    // One that has crashed or passed a limit cannot be called again.
    if !received.as_ref().is_err_and(|failure| failure.kind == FailureKind::Other) {
        *kept = Some(running);
    }
    received.map_err(refusal)
}
