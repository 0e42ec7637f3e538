//! Which template an asset has, and so which connectors run on it.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::EventName;

use stepwell_base::{Error, Result};
use stepwell_resources::{Definition, Definitions, ResourceRow, Write, names_in};
use stepwell_store::Window;

use crate::events::{Cause, Events};
use crate::tables::{AssetRow, FileRow};

pub(crate) const NO_TEMPLATE: &str = "the asset has no template, so no connector runs on it but those marked `default`; \
    set one with `stepwell asset update ASSET --project PROJECT --template TEMPLATE`, or PATCH its `template`";

pub(crate) fn template_for(write: &Write, project: &ResourceRow, wanted: Option<&str>) -> Result<Option<String>> {
    let permitted: Option<Vec<&str>> =
        project.spec.0["permittedTemplateIds"].as_array().map(|all| all.iter().filter_map(Value::as_str).collect());
    let id_of = |name: &str| write.definitions.template(name).map(|template| template.id.clone());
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
pub(crate) fn set_template(
    write: &Write,
    project: &ResourceRow,
    asset: &mut AssetRow,
    wanted: &str,
) -> Result<Option<Events>> {
    let template_id = template_for(write, project, Some(wanted))?;
    if asset.template_id == template_id {
        return Ok(None);
    }
    if let Some(present) = &asset.template_id {
        return Err(Error::conflict(format!(
            "the asset has the template `{}`, whose connectors would lose track of it; make a new asset with `{wanted}`",
            ResourceRow::name_of(write.sql, present)?
        )));
    }
    asset.template_id = template_id;
    let cause = Cause::of_user();
    let mut files = Vec::new();
    for file in FileRow::list(write.sql, &asset.id, Window::ALL)? {
        // So that a filter on `changeState` finds each one added.
        let file = FileRow { changed_in: cause.lifecycle_id.clone(), was_added: true, ..file };
        file.save(write.sql)?;
        files.push((file, &[EventName::Upload, EventName::Create][..]));
    }
    let mut events = Events::new(cause, project, Some(asset)).on_new_asset(files);
    events.is_repeat = true;
    events.except = write.definitions.permitted_by([]).iter().map(|default| default.id.clone()).collect();
    Ok(Some(events))
}

/// The connectors that may run on an asset, or on a project itself.
pub fn permitted_on(
    definitions: &Definitions,
    project: &ResourceRow,
    asset: Option<&AssetRow>,
) -> Vec<Arc<Definition>> {
    match asset {
        Some(asset) => definitions.permitted_by(asset.template_id.as_deref()),
        None => definitions.permitted_by(names_in(&project.spec.0, "permittedTemplateIds")),
    }
}
