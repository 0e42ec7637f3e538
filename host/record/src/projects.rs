//! Projects are resources, and have attributes and events as the rest of the record does.

use serde_json::{Map, Value};
use stepwell_config::{EventName, ResourceKind};

use stepwell_base::{Error, Result};
use stepwell_resources::{Change, Hooks, Resource, ResourceRow, Saved, Write, set_attributes};
use stepwell_store::{Sql, Window};

use crate::events::{Cause, Events};
use crate::record::Record;
use crate::subject::About;
use crate::tables::AssetRow;

fn project_event(project: &ResourceRow, name: EventName) -> Events {
    Events::new(Cause::of_user(), project, None).on_subject(name)
}

impl Record {
    /// Merges attributes into a project's. Null removes one.
    pub async fn update_project(&self, project: String, attributes: Map<String, Value>) -> Result<Resource> {
        let about = About { project: Some(project), ..About::default() };
        let updated = self.update_facts(about, move |facts| set_attributes(facts, &attributes)).await?;
        let project = updated.project.ok_or_else(|| Error::internal("the project is gone"))?;
        Resource::of(&self.registry.definitions(), project)
    }
}

impl Hooks for Record {
    fn after_apply(&self, write: &Write, changed: &[&Saved]) -> Result<()> {
        let mut raised = Vec::new();
        for Saved { row, change, .. } in changed.iter().filter(|saved| saved.row.is(ResourceKind::Project)) {
            raised.push(project_event(
                row,
                if *change == Change::Created { EventName::Create } else { EventName::Update },
            ));
        }
        self.listener.on_events(write, raised)
    }

    fn user_of(&self, sql: &dyn Sql, row: &ResourceRow) -> Result<Option<String>> {
        if row.is(ResourceKind::Template) && AssetRow::any_with_template(sql, &row.id)? {
            return Ok(Some("an asset".to_owned()));
        }
        if row.is(ResourceKind::Project)
            && let Some(asset) = AssetRow::list(sql, &row.id, Window { after: None, limit: 1 })?.pop()
        {
            return Ok(Some(format!("the asset `{}`", asset.name)));
        }
        Ok(None)
    }

    fn before_delete(&self, write: &Write, row: &ResourceRow) -> Result<()> {
        if row.is(ResourceKind::Project) {
            self.listener.on_events(write, vec![project_event(row, EventName::Delete)])?;
        }
        Ok(())
    }
}
