//! One write, with all that follows from it in the queue.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use stepwell_store::tables::access;
use stepwell_store::{Sql, Transaction, now_ms};

use crate::resources::Definitions;
use crate::runs::Agenda;
use crate::{Error, Result, Service};

pub(crate) struct Work<'a> {
    pub service: &'a Arc<Service>,
    pub sql: &'a dyn Sql,
    pub now: i64,
    /// As of this transaction.
    pub definitions: Arc<Definitions>,
    pub agenda: Agenda,
    transaction: &'a Transaction<'a>,
}

/// An `Idempotency-Key`, and a digest of the request that carries it.
pub struct Once {
    pub key: String,
    pub fingerprint: String,
}

impl<'a> Work<'a> {
    pub fn run<T>(
        service: &'a Arc<Service>,
        transaction: &'a Transaction<'a>,
        write: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let definitions = service.plans.definitions(transaction.sql)?;
        let mut work =
            Self { service, sql: transaction.sql, now: now_ms(), definitions, agenda: Agenda::default(), transaction };
        let written = write(&mut work)?;
        work.settle()?;
        Ok(written)
    }

    pub fn after_commit(&self, effect: impl FnOnce(&Arc<Service>) + Send + 'static) {
        let service = self.service.clone();
        self.transaction.after_commit(move || effect(&service));
    }

    /// Does the write unless its key has been used, and then gives the first reply again.
    pub fn once<T: Serialize + DeserializeOwned>(
        &mut self,
        once: Option<Once>,
        write: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some(Once { key, fingerprint }) = once else { return write(self) };
        // Signed, since the request may have held a secret that a bare digest would let one guess at.
        let fingerprint = self.service.keys.sign(&format!("request {fingerprint}"));
        match access::reply(self.sql, &key)? {
            Some((first, reply)) if first == fingerprint => serde_json::from_str(&reply).map_err(Error::internal),
            Some(_) => {
                Err(Error::conflict("this Idempotency-Key has been used for another request; use a new key for each"))
            }
            None => {
                let reply = write(self)?;
                access::keep_reply(
                    self.sql,
                    &key,
                    &fingerprint,
                    &serde_json::to_string(&reply).map_err(Error::internal)?,
                    self.now,
                )?;
                Ok(reply)
            }
        }
    }
}

impl Service {
    pub(crate) fn write<T: Send + 'static, F>(self: &Arc<Self>, write: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        F: FnOnce(&mut Work) -> Result<T> + Send + 'static,
    {
        let service = self.clone();
        self.store.write(move |transaction| Work::run(&service, transaction, write))
    }
}
