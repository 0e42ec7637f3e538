//! A project, an asset or a file, for what can be done to any of the three.

use serde::Deserialize;
use serde_json::Value;
use stepwell_config::{EventName, Owner, ResourceKind};
use utoipa::{IntoParams, ToSchema};

use stepwell_base::{Error, Result};
use stepwell_resources::{Facts, ResourceRow, Write, require};
use stepwell_store::Sql;

use crate::events::{Cause, Events};
use crate::find::{AssetPath, find_file};
use crate::record::Record;
use crate::tables::{AssetRow, FileRow};
use crate::values::{asset_value, file_value, project_value};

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
pub struct Subject {
    pub project: Option<ResourceRow>,
    pub asset: Option<AssetRow>,
    pub file: Option<FileRow>,
}

impl About {
    pub fn find(&self, sql: &dyn Sql) -> Result<Subject> {
        match (self.project.clone(), self.asset.clone(), &self.file) {
            (None, None, None) => Ok(Subject::default()),
            (Some(project), None, None) => {
                Ok(Subject { project: Some(require(sql, ResourceKind::Project, &project)?), ..Subject::default() })
            }
            (Some(project), Some(asset), file) => {
                let (project, asset) = AssetPath { project, asset }.find(sql)?;
                let file = file.as_ref().map(|file| find_file(sql, &asset, file)).transpose()?;
                Ok(Subject { project: Some(project), asset: Some(asset), file })
            }
            _ => Err(Error::invalid("a `file` needs its `asset`, and an `asset` its `project`")),
        }
    }
}

impl Subject {
    pub fn owner(&self) -> Owner {
        match (&self.asset, &self.file) {
            (_, Some(_)) => Owner::File,
            (Some(_), None) => Owner::Asset,
            (None, None) => Owner::Project,
        }
    }

    pub fn facts(&mut self) -> Result<&mut Facts> {
        match (&mut self.project, &mut self.asset, &mut self.file) {
            (_, _, Some(file)) => Ok(&mut file.facts.0),
            (_, Some(asset), None) => Ok(&mut asset.facts.0),
            (Some(project), None, None) => Ok(&mut project.facts.0),
            (None, None, None) => Err(Error::invalid("say which `project`")),
        }
    }

    /// Stores a user's change to its facts, and gives the `update` that this raises.
    pub(crate) fn save(&mut self, write: &Write, cause: Cause) -> Result<Events> {
        match (&mut self.project, &mut self.asset, &self.file) {
            (Some(project), Some(asset), Some(file)) => {
                file.save(write.sql)?;
                Ok(Events::new(cause, project, Some(asset)).on_files(vec![(file.clone(), &[EventName::Update])]))
            }
            (Some(project), Some(asset), None) => {
                asset.updated_at = write.now;
                asset.save(write.sql)?;
                Ok(Events::new(cause, project, Some(asset)).on_subject(EventName::Update))
            }
            (Some(project), None, _) => {
                project.updated_at = write.now;
                project.save(write.sql)?;
                Ok(Events::new(cause, project, None).on_subject(EventName::Update))
            }
            (None, ..) => Err(Error::invalid("say which `project`")),
        }
    }

    /// As connectors see it.
    pub fn record(&self) -> Value {
        let parts = [
            ("project", self.project.as_ref().map(project_value)),
            ("asset", self.asset.as_ref().map(asset_value)),
            ("file", self.file.as_ref().map(|file| file_value(file, ""))),
        ];
        parts.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}

impl Record {
    /// Makes a user's change to the facts of a project, an asset or a file.
    pub async fn update_facts(
        &self,
        about: About,
        change: impl FnOnce(&mut Facts) -> Result<()> + Send + 'static,
    ) -> Result<Subject> {
        let cause = Cause::of_user();
        self.write(move |write, raised| {
            let mut subject = about.find(write.sql)?;
            change(subject.facts()?)?;
            raised.push(subject.save(write, cause)?);
            Ok(subject)
        })
        .await
    }
}
