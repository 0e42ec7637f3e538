//! Plugins, connectors, templates, streams, connections and pipelines in memory, in step with the database.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;
use parking_lot::Mutex;
use serde_json::Value;
use stepwell_config::source::{Node, Problem, Problems, Severity};
use stepwell_config::{Connector, ResourceKind, RolePrefixes};
use stepwell_contract::spellings;
use stepwell_engine::{Plugins, new_id};
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{self, Window, connectors};
use stepwell_store::{Sql, Store};
use stepwell_streams::query::SqlEngine;

use crate::cluster::Notice;
use crate::plugins::shelf::{self, Installed, Shelf};
use crate::streams::Topology;
use crate::work::Work;
use crate::{Error, Result, Settings};

/// A fresh value at each change. A counter would come round again after a write that was undone.
const STAMP: &str = "definitions";
const MOST_OLD_PLANS: usize = 256;
const MOST_WARNINGS: usize = 10;

pub(crate) struct Plan {
    pub connector: Arc<Connector>,
    /// Why it cannot run: it was saved under other plugins or role prefixes than the service has now.
    pub flaw: Option<String>,
    /// What it runs in spite of, most likely to a wrong result. An earlier release may have saved it so.
    pub warnings: Vec<String>,
    /// Why it could not be saved now, though it may run.
    refusal: Option<String>,
    pub plugins: Arc<Plugins>,
}

pub(crate) struct Definition {
    pub id: String,
    pub name: String,
    pub version: i64,
    pub plan: Arc<Plan>,
    pub is_tripped: bool,
    spec: Value,
}

impl Definition {
    pub fn require_valid(&self) -> Result<()> {
        match &self.plan.flaw {
            Some(flaw) => Err(Error::conflict(format!("`{}` is no longer valid: {flaw}", self.name))),
            None => Ok(()),
        }
    }
}

pub(crate) struct Definitions {
    stamp: Option<String>,
    pub installed: Installed,
    pub plugins: Arc<Plugins>,
    pub plugin_set: i64,
    pub topology: Topology,
    pub connectors: IndexMap<String, Arc<Definition>>,
    connector_ids: HashMap<String, String>,
    defaults: Vec<Arc<Definition>>,
    /// By id and by name.
    templates: HashMap<String, Arc<Template>>,
}

pub(crate) struct Template {
    pub id: String,
    connectors: Vec<Arc<Definition>>,
}

pub(crate) fn names_in<'a>(spec: &'a Value, key: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    spec[key].as_array().into_iter().flatten().filter_map(Value::as_str)
}

impl Definitions {
    pub fn is_current(&self, sql: &dyn Sql) -> Result<bool> {
        Ok(self.stamp == tables::setting(sql, STAMP)?)
    }

    pub fn connector(&self, id_or_name: &str) -> Option<&Arc<Definition>> {
        let named = || spellings(id_or_name).iter().find_map(|name| self.connectors.get(self.connector_ids.get(name)?));
        self.connectors.get(id_or_name).or_else(named)
    }

    /// Says which connector, connection or pipeline could run before, or was not there, and cannot now.
    pub fn newly_flawed(&self, before: &Self) -> Option<String> {
        let connector = self.connectors.values().find_map(|each| {
            let cause = match before.connectors.get(&each.id).map(|known| &known.plan) {
                Some(earlier) if earlier.flaw.is_some() => None,
                Some(earlier) if earlier.refusal.is_some() => each.plan.flaw.as_ref(),
                _ => each.plan.refusal.as_ref(),
            };
            Some(format!("the connector `{}` would no longer be valid: {}", each.name, cause?))
        });
        connector.or_else(|| self.topology.newly_flawed(&before.topology))
    }

    pub fn has_tripped(&self) -> bool {
        self.connectors.values().any(|connector| connector.is_tripped)
    }

    pub fn template(&self, id_or_name: &str) -> Option<&Template> {
        spellings(id_or_name).iter().find_map(|name| self.templates.get(name)).map(Arc::as_ref)
    }

    /// The default connectors and those that the templates permit, each once, disabled or not.
    pub fn permitted_by<'a>(&self, templates: impl IntoIterator<Item = &'a str>) -> Vec<Arc<Definition>> {
        let listed = templates
            .into_iter()
            .filter_map(|template| self.template(template))
            .flat_map(|template| &template.connectors);
        let mut seen = HashSet::new();
        listed.chain(&self.defaults).filter(|connector| seen.insert(&connector.id)).cloned().collect()
    }
}

pub(crate) struct Plans {
    pub shelf: Shelf,
    prefixes: RolePrefixes,
    sql_engine: Option<Arc<dyn SqlEngine>>,
    has_flink: bool,
    current: Mutex<Option<Arc<Definitions>>>,
    /// For runs that started before a change, by connector id, version and plugin set.
    old: Mutex<HashMap<(String, i64, i64), Arc<Plan>>>,
}

impl Plans {
    pub fn new(base: Arc<Plugins>, settings: &Settings) -> Self {
        let (prefixes, sql_engine, has_flink) =
            (settings.prefixes.clone(), settings.sql_engine.clone(), settings.flink.is_some());
        Self {
            shelf: Shelf::new(base),
            prefixes,
            sql_engine,
            has_flink,
            current: Mutex::default(),
            old: Mutex::default(),
        }
    }

    /// Lets a transaction that does not have the turn use [`Self::definitions`] too.
    pub fn hold(&self, sql: &dyn Sql) -> Result<()> {
        Ok(tables::hold_setting(sql, STAMP)?)
    }

    /// For use inside a write only, since a reader's snapshot may be older than what is kept.
    pub fn definitions(&self, sql: &dyn Sql) -> Result<Arc<Definitions>> {
        let stamp = tables::setting(sql, STAMP)?;
        let mut current = self.current.lock();
        if let Some(current) = current.as_ref().filter(|current| current.stamp == stamp) {
            return Ok(current.clone());
        }
        let loaded = Arc::new(self.load(sql, stamp, current.as_deref())?);
        Ok(current.insert(loaded).clone())
    }

    fn load(&self, sql: &dyn Sql, stamp: Option<String>, before: Option<&Definitions>) -> Result<Definitions> {
        let installed = shelf::installed(sql)?;
        let reusable = before.filter(|before| before.installed == installed);
        let plugins = reusable.map_or_else(|| self.shelf.with(sql, &installed), |before| Ok(before.plugins.clone()))?;
        let mut loaded = Definitions {
            plugin_set: shelf::keep_set(sql, &plugins)?,
            topology: Topology::load(
                sql,
                &plugins,
                self.sql_engine.as_deref(),
                self.has_flink,
                before.map(|before| &before.topology),
            )?,
            connectors: IndexMap::new(),
            connector_ids: HashMap::new(),
            defaults: Vec::new(),
            templates: HashMap::new(),
            stamp,
            installed,
            plugins,
        };
        let tripped = connectors::tripped(sql)?;
        for row in ResourceRow::list(sql, Some(ResourceKind::Connector.name()), Window::ALL)? {
            let known = reusable.and_then(|before| before.connectors.get(&row.id));
            let plan = match known.filter(|known| is_same_spec(&known.spec, &row.spec.0)) {
                Some(known) => known.plan.clone(),
                None => self.compile(&row.spec.0, loaded.plugins.clone()),
            };
            // Any later change that would flaw one is refused.
            if let Some(flaw) = plan.flaw.as_ref().filter(|_| before.is_none()) {
                tracing::error!(connector = row.name, "this connector's runs will fail: {flaw}");
            }
            for warning in plan.warnings.iter().filter(|_| before.is_none()) {
                tracing::warn!(connector = row.name, "this connector's config needs mending: {warning}");
            }
            let is_tripped = tripped.contains(&row.id);
            let definition = Arc::new(Definition {
                id: row.id,
                name: row.name,
                version: row.version,
                spec: row.spec.0,
                plan,
                is_tripped,
            });
            loaded.defaults.extend(definition.plan.connector.is_default.then(|| definition.clone()));
            loaded.connector_ids.insert(definition.name.clone(), definition.id.clone());
            loaded.connectors.insert(definition.id.clone(), definition);
        }
        for row in ResourceRow::list(sql, Some(ResourceKind::Template.name()), Window::ALL)? {
            let connectors = names_in(&row.spec.0, "permittedConnectorIds")
                .filter_map(|name| loaded.connector(name))
                .cloned()
                .collect();
            let template = Arc::new(Template { id: row.id.clone(), connectors });
            loaded.templates.entry(row.name).or_insert_with(|| template.clone());
            loaded.templates.insert(row.id, template);
        }
        Ok(loaded)
    }

    fn compile(&self, spec: &Value, plugins: Arc<Plugins>) -> Arc<Plan> {
        let mut problems = Problems::default();
        let node = Node::from_value(spec, &mut problems);
        let connector =
            Arc::new(Connector::read_despite_errors(&node, plugins.catalog(), &self.prefixes, &mut problems));
        let refusal = problems.iter().find(|problem| problem.severity == Severity::Error).map(in_one_line);
        let warnings = problems.hazards().take(MOST_WARNINGS).map(in_one_line).collect();
        Arc::new(Plan { connector, flaw: first_error(&problems), warnings, refusal, plugins })
    }

    /// The plan of a version that is no longer current, or with plugins that no longer are.
    pub async fn pinned(
        self: &Arc<Self>,
        store: &Store,
        connector_id: &str,
        version: i64,
        plugin_set: i64,
    ) -> Result<Arc<Plan>> {
        let key = (connector_id.to_owned(), version, plugin_set);
        if let Some(plan) = self.old.lock().get(&key) {
            return Ok(plan.clone());
        }
        let (id, plans) = (connector_id.to_owned(), self.clone());
        let read = move |sql: &dyn Sql| -> Result<_> {
            Ok((connectors::spec_of(sql, &id, version)?, plans.shelf.numbered(sql, plugin_set)?))
        };
        let (spec, plugins) = store.read(read).await?;
        let plan = self.compile(&spec.0, plugins);
        let mut old = self.old.lock();
        if old.len() >= MOST_OLD_PLANS {
            old.clear();
        }
        Ok(old.entry(key).or_insert(plan).clone())
    }
}

/// Why a stored document cannot run.
pub(crate) fn first_error(problems: &Problems) -> Option<String> {
    problems.first_flaw().map(in_one_line)
}

fn in_one_line(problem: &Problem) -> String {
    format!("{}; {}", problem.message, problem.help)
}

/// The order of keys counts, since it is the order of a body's fields and of a query's parameters.
pub(crate) fn is_same_spec(a: &Value, b: &Value) -> bool {
    serde_json::to_vec(a).ok() == serde_json::to_vec(b).ok()
}

impl Work<'_> {
    /// To be called after anything that the definitions hold has changed.
    pub fn redefine(&mut self) -> Result<()> {
        tables::set_setting(self.sql, STAMP, &new_id("stamp"))?;
        self.definitions = self.service.plans.definitions(self.sql)?;
        let definitions = self.definitions.clone();
        self.after_commit(move |service| drop(service.committed.send_replace(definitions)));
        self.tell_others(&Notice::Definitions)?;
        self.arrange_lanes()
    }
}
