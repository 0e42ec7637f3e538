//! Stores the assets that a step has made, with their lineage.

use serde_json::{Value, json};
use stepwell_config::EventName;
use stepwell_engine::{NewAsset, NewFile};

use stepwell_base::{Error, Result};
use stepwell_resources::{Facts, ResourceRow, Write, check_limits, set_attributes};
use stepwell_store::Json;

use crate::assets::checked_name;
use crate::author::Author;
use crate::events::Events;
use crate::tables::{AssetRow, FileRow};
use crate::templates::{permitted_on, template_for};

use crate::author::add_output;

/// Lineage is read and written with the asset's attributes, so it names only this many files.
const MOST_FILES_IN_LINEAGE: usize = 500;

/// Gives no events if it is there already, and stays as it is.
pub(crate) fn make_asset(write: &Write, run: &Author, project: &ResourceRow, new: &NewAsset) -> Result<Option<Events>> {
    write.sql.lock(&new.asset_id);
    if let Some(asset) = AssetRow::with_id(write.sql, &new.asset_id)? {
        let is_updated = new.updates_existing && asset.deleted_at.is_none();
        return if is_updated { update_asset(write, run, project, asset, new) } else { Ok(None) };
    } else if project.deleted_at.is_some() {
        return Err(Error::invalid("the project has been deleted, so no asset can be made in it"));
    }
    let mut facts = Facts { lineage: vec![lineage(write, run, &new.files)?], ..Facts::default() };
    set_attributes(&mut facts, &new.attributes)?;
    for attribute in facts.attributes.values_mut() {
        attribute.writer = Some(run.as_writer());
    }
    let mut asset = AssetRow {
        seq: 0,
        id: new.asset_id.clone(),
        template_id: template_for(write, project, Some(&new.template))?,
        project_id: project.id.clone(),
        name: checked_name(new.name.clone())?,
        facts: Json(facts),
        created_at: write.now,
        updated_at: write.now,
        deleted_at: None,
    };
    if !permitted_on(&write.definitions, project, Some(&asset)).iter().any(|connector| connector.id == run.connector_id)
    {
        return Err(Error::invalid(format!(
            "the template `{}` does not permit this connector to make its assets; add it to the template's `permittedConnectorIds`",
            new.template
        )));
    }
    asset.insert(write.sql)?;
    let mut files = Vec::new();
    for file in &new.files {
        files.extend(add_output(write, run, &asset.id, file)?);
    }
    Ok(Some(Events::new(run.cause.clone(), project, Some(&asset)).on_new_asset(files)))
}

/// Attributes and files that the envelope does not name are kept.
fn update_asset(
    write: &Write,
    run: &Author,
    project: &ResourceRow,
    mut asset: AssetRow,
    new: &NewAsset,
) -> Result<Option<Events>> {
    let mut written = Facts::default();
    set_attributes(&mut written, &new.attributes)?;
    let name = checked_name(new.name.clone())?;
    let mut has_changed = std::mem::replace(&mut asset.name, name) != asset.name;
    for (name, mut attribute) in written.attributes {
        let stored = asset.facts.0.attributes.get(&name);
        if stored.is_none_or(|stored| stored.value != attribute.value || stored.type_name != attribute.type_name) {
            attribute.writer = Some(run.as_writer());
            asset.facts.0.attributes.insert(name, attribute);
            has_changed = true;
        }
    }
    check_limits(&asset.facts.0)?;
    let mut files = Vec::new();
    for file in &new.files {
        files.extend(add_output(write, run, &asset.id, file)?.filter(|(_, names)| !names.is_empty()));
    }
    if !has_changed && files.is_empty() {
        return Ok(None);
    }
    asset.updated_at = write.now;
    asset.save(write.sql)?;
    let events = Events::new(run.cause.clone(), project, Some(&asset)).on_files(files);
    Ok(Some(events.on_subject(EventName::Update).except(run.connector_id)))
}

/// From what the run was started on, and never from what the step says.
fn lineage(write: &Write, run: &Author, files: &[NewFile]) -> Result<Value> {
    let source_file = match run.file_id {
        Some(id) => FileRow::with_id(write.sql, id)?,
        None => None,
    };
    let source_file = source_file.map(|file| json!({ "assetId": file.asset_id, "path": file.path, "hash": file.hash }));
    let edge = |file: &NewFile| {
        Some(json!({ "target": { "path": file.path, "hash": file.hash }, "sources": [source_file.as_ref()?] }))
    };
    let source_asset = (run.subject_id != run.project_id).then(|| json!({ "assetId": run.subject_id }));
    Ok(json!({
        "kind": "derivedFrom",
        "at": write.now / 1000,
        "derivedBy": { "connectorId": run.connector_id, "connectorInvocationId": run.invocation_id, "eventCorrelationId": run.cause.lifecycle_id },
        "sources": Vec::from_iter(source_asset),
        "files": files.iter().take(MOST_FILES_IN_LINEAGE).filter_map(edge).collect::<Value>(),
    }))
}
