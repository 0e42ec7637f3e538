//! The definitions that are in force, and writes that see them.
//!
//! There are two copies. A [`Write`] has those of its own transaction, so a rule that it checks cannot change before it
//! commits. Code outside a write gets those of the last commit, which may be out of date a moment later.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use stepwell_engine::Plugins;
use tokio::sync::watch;

use stepwell_base::{Cluster, IdempotencyKey, Keys, Notice, Result};
use stepwell_contract::Clock;
use stepwell_store::{Intent, Json, Sql, Store, Transaction};

use crate::definitions::all::Definitions;
use crate::definitions::connector::Plan;
use crate::definitions::environment::Environment;
use crate::definitions::loader;
use crate::definitions::loader::Loader;
use crate::tables::connector_versions;

const MOST_OLD_PLANS: usize = 256;

pub struct Registry {
    pub store: Store,
    pub clock: Clock,
    pub keys: Arc<Keys>,
    /// Absent for a host that is alone on SQLite.
    pub cluster: Option<Cluster>,
    pub(crate) loader: Arc<Loader>,
    committed: watch::Sender<Arc<Definitions>>,
    /// For runs that started before a change, by connector id, version and plugin set.
    old_plans: Mutex<HashMap<(String, i64, i64), Arc<Plan>>>,
}

/// One write. All that is done with it is committed together, or not at all.
#[derive(Clone)]
pub struct Write<'a> {
    pub sql: &'a dyn Sql,
    /// When it began.
    pub now: i64,
    pub definitions: Arc<Definitions>,
    registry: &'a Arc<Registry>,
    transaction: &'a Transaction<'a>,
}

impl Registry {
    /// `plugins` are the built-ins, and those of `--plugin`.
    pub async fn open(
        store: Store,
        clock: Clock,
        keys: Arc<Keys>,
        cluster: Option<Cluster>,
        plugins: Arc<Plugins>,
        environment: Environment,
    ) -> Result<Arc<Self>> {
        let loader = Arc::new(Loader::new(plugins, environment));
        let loading = loader.clone();
        // The first load stores the plugins, so it must not be left to a write that may be undone.
        let definitions = store.write(move |transaction| loading.definitions(transaction.sql)).await?;
        let committed = watch::Sender::new(definitions);
        Ok(Arc::new(Self { store, clock, keys, cluster, loader, committed, old_plans: Mutex::default() }))
    }

    pub fn environment(&self) -> &Environment {
        &self.loader.environment
    }

    /// As of the last commit.
    pub fn definitions(&self) -> Arc<Definitions> {
        self.committed.borrow().clone()
    }

    pub fn watch(&self) -> watch::Receiver<Arc<Definitions>> {
        self.committed.subscribe()
    }

    /// False if another host has changed them since this one's last commit.
    pub fn is_current(&self, sql: &dyn Sql) -> Result<bool> {
        loader::is_current(sql, &self.definitions())
    }

    /// Puts what other hosts have defined in force here, once the transaction commits.
    pub fn catch_up(self: &Arc<Self>, transaction: &Transaction) -> Result<()> {
        let definitions = self.loader.definitions(transaction.sql)?;
        let registry = self.clone();
        transaction.after_commit(move || {
            if !Arc::ptr_eq(&registry.definitions(), &definitions) {
                registry.committed.send_replace(definitions);
            }
        });
        Ok(())
    }

    pub fn begin<'a>(self: &'a Arc<Self>, transaction: &'a Transaction<'a>) -> Result<Write<'a>> {
        let definitions = self.loader.definitions(transaction.sql)?;
        Ok(Write { sql: transaction.sql, now: self.clock.now_ms(), definitions, registry: self, transaction })
    }

    /// Queues the write at once, and gives `Ok` when all of it is durable.
    pub fn write<T: Send + 'static, F>(self: &Arc<Self>, change: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        F: FnOnce(&mut Write) -> Result<T> + Send + 'static,
    {
        let registry = self.clone();
        self.store.write(move |transaction| change(&mut registry.begin(transaction)?))
    }

    /// See [`Store::write_concurrently`]. The keys are the ids of subjects and of lifecycles.
    pub async fn write_concurrently<T: Send + 'static>(
        self: &Arc<Self>,
        intent: impl FnOnce() -> Intent,
        change: impl FnOnce(&mut Write) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let registry = self.clone();
        self.store.write_concurrently(intent, move |transaction| change(&mut registry.begin(transaction)?)).await
    }

    /// A connector's stored spec and its plan, on a numbered set of plugins or else on `current`.
    pub fn read_version(
        &self,
        sql: &dyn Sql,
        (connector_id, version): (&str, i64),
        plugin_set: Option<i64>,
        current: &Definitions,
    ) -> Result<(Value, Arc<Plan>)> {
        let Json(spec) = connector_versions::spec_of(sql, connector_id, version)?;
        let plugins = match plugin_set {
            Some(number) => self.loader.plugin_cache.numbered(sql, number)?,
            None => current.plugins.clone(),
        };
        let plan = Plan::compile(&spec, plugins, &self.environment().prefixes);
        Ok((spec, plan))
    }

    /// The plan of a version that is no longer current, or with plugins that no longer are.
    pub async fn pinned_plan(self: &Arc<Self>, connector_id: &str, version: i64, plugin_set: i64) -> Result<Arc<Plan>> {
        let key = (connector_id.to_owned(), version, plugin_set);
        if let Some(plan) = self.old_plans.lock().get(&key) {
            return Ok(plan.clone());
        }
        let registry = self.clone();
        self.store.read(move |sql| registry.pinned_plan_in(sql, &key.0, version, plugin_set)).await
    }

    /// The same, inside a read or a write.
    pub fn pinned_plan_in(
        &self,
        sql: &dyn Sql,
        connector_id: &str,
        version: i64,
        plugin_set: i64,
    ) -> Result<Arc<Plan>> {
        let key = (connector_id.to_owned(), version, plugin_set);
        if let Some(plan) = self.old_plans.lock().get(&key) {
            return Ok(plan.clone());
        }
        let (_, plan) = self.read_version(sql, (connector_id, version), Some(plugin_set), &self.definitions())?;
        let mut old = self.old_plans.lock();
        if old.len() >= MOST_OLD_PLANS {
            old.clear();
        }
        Ok(old.entry(key).or_insert(plan).clone())
    }
}

impl Write<'_> {
    /// Runs `effect` once the write is durable, even if its caller has gone. It must not block.
    pub fn after_commit(&self, effect: impl FnOnce() + Send + 'static) {
        self.transaction.after_commit(effect);
    }

    pub fn notify_other_hosts(&self, notice: &Notice) -> Result<()> {
        if let Some(cluster) = &self.registry.cluster {
            cluster.notify(self.sql, notice)?;
        }
        Ok(())
    }

    /// To be called after anything that the definitions hold has changed.
    pub fn redefine(&mut self) -> Result<()> {
        loader::renew_stamp(self.sql)?;
        self.definitions = self.registry.loader.definitions(self.sql)?;
        let registry = self.registry.clone();
        let definitions = self.definitions.clone();
        self.after_commit(move || drop(registry.committed.send_replace(definitions)));
        self.notify_other_hosts(&Notice::Definitions)
    }

    /// Makes the change unless its key has been used, and then gives the first reply again.
    pub fn once<T: Serialize + DeserializeOwned>(
        &mut self,
        key: Option<IdempotencyKey>,
        change: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some(key) = key else { return change(self) };
        if let Some(reply) = key.first_reply(self.sql, &self.registry.keys)? {
            return Ok(reply);
        }
        let reply = change(self)?;
        key.keep_reply(self.sql, &self.registry.keys, &reply, self.now)?;
        Ok(reply)
    }
}
