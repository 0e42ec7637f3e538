//! What the requests for choices share.

use std::sync::Arc;

use serde_json::{Map, Value};
use stepwell_config::{Event, EventName, Resource};
use stepwell_contract::Failure;
use stepwell_egress::Egress;
use stepwell_engine::{Job, new_id};
use tokio::sync::Semaphore;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_queue::{Queue, RunLibrary};
use stepwell_record::{About, Record, Subject};
use stepwell_resources::{Definition, Registry};

use crate::answers::{Combinations, DiscoveryReply};
use crate::cache::{Cache, Query, ReadersQuota};

/// How many such steps run at once, so that they cannot take every instance from the queue.
pub const QUERY_INSTANCES: u32 = 8;

/// For each connector, over all `read` tokens.
const PASSED_ON_IN_A_MINUTE: u32 = 1200;

pub struct Choices {
    pub(crate) registry: Arc<Registry>,
    pub(crate) record: Arc<Record>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) egress: Arc<Egress>,
    pub(crate) public_url: String,
    pub(crate) query_permits: Semaphore,
    pub(crate) cached_values: Cache<Combinations>,
    pub(crate) cached_discoveries: Cache<Arc<DiscoveryReply>>,
    pub(crate) passed_on: ReadersQuota,
    pub(crate) cached_objections: Cache<Option<String>>,
}

/// A step's failure as the API's.
pub(crate) fn refusal(connector: &Definition, failure: Failure) -> Error {
    let is_callers = matches!(failure.code.as_str(), "UnresolvedVariable" | "DotSegment");
    let code = if is_callers { ErrorCode::Invalid } else { ErrorCode::ConnectorFailed };
    Error::new(code, format!("`{}` failed with {}: {failure}", connector.name, failure.code))
}

pub(crate) fn lacks(connector: &Definition, resource: &str, part: &str) -> Error {
    Error::invalid(format!(
        "`{}` has no `resources.{resource:.100}{part}`; add it to the connector's config",
        connector.name
    ))
}

impl Choices {
    /// `queue` shows a step the record as it does to a run. Nothing is queued.
    pub fn new(
        registry: Arc<Registry>,
        record: Arc<Record>,
        queue: Arc<Queue>,
        egress: Arc<Egress>,
        public_url: String,
    ) -> Self {
        Self {
            query_permits: Semaphore::new(QUERY_INSTANCES as usize),
            cached_values: Cache::new(registry.clock.clone()),
            cached_discoveries: Cache::new(registry.clock.clone()),
            passed_on: ReadersQuota::new(registry.clock.clone(), PASSED_ON_IN_A_MINUTE),
            cached_objections: Cache::new(registry.clock.clone()),
            registry,
            record,
            queue,
            egress,
            public_url,
        }
    }
    /// The connector as it is now, and what the request is about.
    pub(crate) async fn look_up(&self, connector: String, about: About) -> Result<(Arc<Definition>, Subject)> {
        // The definitions in memory are kept in step by writes. One that changes nothing costs no sync.
        let (connector, rows) = self
            .registry
            .write(move |write| Ok((write.definitions.require_connector(&connector)?, about.find(write.sql)?)))
            .await?;
        connector.require_valid()?;
        if !connector.plan.connector.enabled {
            return Err(Error::conflict(format!("`{}` is disabled; apply it with `enabled: true`", connector.name)));
        }
        Ok((connector, rows))
    }

    pub(crate) fn query_job(&self, query: Query, trigger_index: usize, record: Value) -> Job {
        let connector = query.connector;
        query.log();
        Job {
            id: new_id("query").into(),
            lifecycle_id: "".into(),
            connector: connector.plan.connector.clone(),
            trigger_index,
            event: Event::new(Resource::Project, EventName::OnDemand),
            parameters: Map::new().into(),
            record: record.into(),
            plugins: connector.plan.plugins.clone(),
            library: Arc::new(RunLibrary::new(self.queue.clone(), &connector.id, "", &connector.plan.connector)),
            egress: self.egress.clone(),
            session: Arc::default(),
            rehearsal: None,
        }
    }
}
