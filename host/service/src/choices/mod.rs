//! What a connector offers to choose from: a field provider's values, and other systems' resources. Dry runs too.
//!
//! Each runs while the caller waits. It is no invocation, and is not retried.

mod cache;
mod dry_run;
mod fields;
mod links;

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};
use stepwell_config::{Event, EventName, Resource, ResourceKind};
use stepwell_contract::Failure;
use stepwell_engine::{Job, new_id};
use stepwell_store::Sql;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::resources::ResourceRow;
use utoipa::{IntoParams, ToSchema};

use self::cache::{Cache, Query};
use crate::record::{AssetPath, asset_value, file_value, find_file, project_value};
use crate::resources::{Definition, require};
use crate::runs::RunLibrary;
use crate::{Error, ErrorCode, Result, Service};

pub use dry_run::{DryRun, DryRunRequest};
pub use fields::{FieldValues, ProvidedField, ValueSearch};
pub use links::{Discovered, Discovery, Link, NewLink};

/// How many such steps run at once, so that they cannot take every instance from the queue.
pub(crate) const MOST_AT_ONCE: u32 = 8;

#[derive(Default)]
pub(crate) struct Answers {
    values: Cache<fields::Combinations>,
    choices: Cache<Arc<Discovery>>,
    objections: Cache<Option<String>>,
}

/// The project, asset or file that a request is about. Its fields fill the config's `${}`.
#[derive(Clone, Default, Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
pub struct About {
    #[param(nullable = false)]
    pub project: Option<String>,
    #[param(nullable = false)]
    pub asset: Option<String>,
    /// A path, or a file's id.
    #[param(nullable = false)]
    pub file: Option<String>,
}

#[derive(Default)]
struct Rows {
    project: Option<ResourceRow>,
    asset: Option<AssetRow>,
    file: Option<FileRow>,
}

impl About {
    fn find(&self, sql: &dyn Sql) -> Result<Rows> {
        match (self.project.clone(), self.asset.clone(), &self.file) {
            (None, None, None) => Ok(Rows::default()),
            (Some(project), None, None) => {
                Ok(Rows { project: Some(require(sql, ResourceKind::Project, &project)?), ..Rows::default() })
            }
            (Some(project), Some(asset), file) => {
                let (project, asset) = AssetPath { project, asset }.find(sql)?;
                let file = file.as_ref().map(|file| find_file(sql, &asset, file)).transpose()?;
                Ok(Rows { project: Some(project), asset: Some(asset), file })
            }
            _ => Err(Error::invalid("a `file` needs its `asset`, and an `asset` its `project`")),
        }
    }
}

impl Rows {
    /// As connectors see it.
    fn record(&self) -> Value {
        let parts = [
            ("project", self.project.as_ref().map(project_value)),
            ("asset", self.asset.as_ref().map(asset_value)),
            ("file", self.file.as_ref().map(|file| file_value(file, ""))),
        ];
        parts.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}

/// A step's failure as the API's.
fn refusal(connector: &Definition, failure: Failure) -> Error {
    let code = if failure.code == "UnresolvedVariable" { ErrorCode::Invalid } else { ErrorCode::ConnectorFailed };
    Error::new(code, format!("`{}` failed with {}: {failure}", connector.name, failure.code))
}

impl Service {
    /// The connector as it is now, and what the request is about.
    async fn look_up(self: &Arc<Self>, connector: String, about: About) -> Result<(Arc<Definition>, Rows)> {
        // The definitions in memory are kept in step by writes. One that changes nothing costs no sync.
        let (connector, rows) =
            self.write(move |work| Ok((work.connector(&connector)?, about.find(work.sql)?))).await?;
        connector.require_valid()?;
        if !connector.plan.connector.enabled {
            return Err(Error::conflict(format!("`{}` is disabled; apply it with `enabled: true`", connector.name)));
        }
        Ok((connector, rows))
    }

    fn query_job(self: &Arc<Self>, query: Query, trigger_index: usize, record: Value) -> Job {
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
            library: Arc::new(RunLibrary::new(self.clone(), &connector.id, "", &connector.plan.connector)),
            egress: self.egress.clone(),
            session: Arc::default(),
            rehearsal: None,
        }
    }
}
