//! Which template an asset has, and so which connectors run on it.

use serde_json::Value;
use stepwell_config::EventName;
use stepwell_store::tables::Window;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::resources::ResourceRow;

use crate::runs::{Cause, Events};
use crate::work::Work;
use crate::{Error, Result};

pub(super) const NO_TEMPLATE: &str = "the asset has no template, so no connector runs on it but those marked `default`; \
    set one with `stepwell asset update ASSET --project PROJECT --template TEMPLATE`, or PATCH its `template`";

impl Work<'_> {
    pub(crate) fn template_for(&self, project: &ResourceRow, wanted: Option<&str>) -> Result<Option<String>> {
        let permitted: Option<Vec<&str>> =
            project.spec.0["permittedTemplateIds"].as_array().map(|all| all.iter().filter_map(Value::as_str).collect());
        let id_of = |name: &str| self.definitions.template(name).map(|template| template.id.clone());
        let choices =
            || format!("the project `{}` permits: {}", project.name, permitted.clone().unwrap_or_default().join(", "));
        match (wanted, permitted.as_deref()) {
            (None, None | Some([])) => Ok(None),
            (None, Some([only])) => Ok(id_of(only)),
            (None, Some(_)) => Err(Error::invalid(format!("say which `template` the asset has; {}", choices()))),
            (Some(wanted), permitted) => {
                let id = id_of(wanted)
                    .ok_or_else(|| Error::invalid(format!("there is no template `{wanted:.140}`; apply it first")))?;
                if permitted.is_some_and(|permitted| !permitted.iter().any(|name| id_of(name).as_ref() == Some(&id))) {
                    return Err(Error::invalid(format!(
                        "the template `{wanted}` is not in `permittedTemplateIds`; {}",
                        choices()
                    )));
                }
                Ok(Some(id))
            }
        }
    }

    /// Gives a template to an asset that has none. The connectors that this lets in get the events of a new asset.
    pub(super) fn set_template(&mut self, project: &ResourceRow, asset: &mut AssetRow, wanted: &str) -> Result<()> {
        let template_id = self.template_for(project, Some(wanted))?;
        if asset.template_id == template_id {
            return Ok(());
        }
        if let Some(present) = &asset.template_id {
            return Err(Error::conflict(format!(
                "the asset has the template `{}`, whose connectors would lose track of it; make a new asset with `{wanted}`",
                ResourceRow::name_of(self.sql, present)?
            )));
        }
        asset.template_id = template_id;
        let (cause, mut files) = (Cause::of_user(), Vec::new());
        for file in FileRow::list(self.sql, &asset.id, Window::ALL)? {
            // So that a filter on `changeState` finds each one added.
            let file = FileRow { changed_in: cause.lifecycle_id.clone(), was_added: true, ..file };
            file.save(self.sql)?;
            files.push((file, &[EventName::Upload, EventName::Create][..]));
        }
        let defaults = self.definitions.permitted_by([]);
        let mut events = Events::new(self, cause, project, Some(asset)).unreported();
        for connector in &defaults {
            events.leave_out(&connector.id);
        }
        events.on_new_asset(&files)?;
        events.finish()
    }
}
