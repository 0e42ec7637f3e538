//! Stores the assets that a step has made, with their lineage.

use serde_json::{Value, json};
use stepwell_engine::{NewAsset, NewFile};
use stepwell_store::Json;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::facts::{Facts, Writer};
use stepwell_store::tables::invocations::InvocationRow;
use stepwell_store::tables::resources::ResourceRow;

use super::{Cause, Events};
use crate::record::{checked_name, set_attributes};
use crate::work::Work;
use crate::{Error, Result};

/// Lineage is read and written with the asset's attributes, so it names only this many files.
const MOST_FILES_IN_LINEAGE: usize = 500;

impl Work<'_> {
    /// Says whether the chain's depth limit has kept an event from starting a run.
    pub(super) fn make_asset(
        &mut self,
        run: &InvocationRow,
        project: &ResourceRow,
        new: &NewAsset,
        cause: Cause,
    ) -> Result<bool> {
        if AssetRow::with_id(self.sql, &new.asset_id)?.is_some() {
            return Ok(false);
        } else if project.deleted_at.is_some() {
            return Err(Error::invalid("the project has been deleted, so no asset can be made in it"));
        }
        let mut facts = Facts { lineage: vec![self.lineage(run, &new.files)?], ..Facts::default() };
        set_attributes(&mut facts, &new.attributes)?;
        let writer = Writer { connector_id: run.connector_id.clone(), invocation_id: run.id.clone() };
        facts.attributes.values_mut().for_each(|attribute| attribute.writer = Some(writer.clone()));
        let mut asset = AssetRow {
            seq: 0,
            id: new.asset_id.clone(),
            template_id: self.template_for(project, Some(&new.template))?,
            project_id: project.id.clone(),
            name: checked_name(new.name.clone())?,
            facts: Json(facts),
            created_at: self.now,
            updated_at: self.now,
            deleted_at: None,
        };
        if !self.permitted_on(project, Some(&asset)).iter().any(|connector| connector.id == run.connector_id) {
            return Err(Error::invalid(format!(
                "the template `{}` does not permit this connector to make its assets; add it to the template's `permittedConnectorIds`",
                new.template
            )));
        }
        asset.insert(self.sql)?;
        let files = new.files.iter().filter_map(|file| self.add_output(run, &asset.id, file).transpose());
        let files: Vec<_> = files.collect::<Result<_>>()?;
        let mut events = Events::new(self, cause, project, Some(&asset));
        events.on_new_asset(&files)?;
        Ok(events.has_cut_chain)
    }

    /// From what the run was started on, and never from what the step says.
    fn lineage(&self, run: &InvocationRow, files: &[NewFile]) -> Result<Value> {
        let source_file = run.file_id.as_ref().map(|id| FileRow::with_id(self.sql, id)).transpose()?.flatten();
        let source_file =
            source_file.map(|file| json!({ "assetId": file.asset_id, "path": file.path, "hash": file.hash }));
        let edge = |file: &NewFile| {
            Some(json!({ "target": { "path": file.path, "hash": file.hash }, "sources": [source_file.as_ref()?] }))
        };
        let source_asset = (run.subject_id != run.project_id).then(|| json!({ "assetId": run.subject_id }));
        Ok(json!({
            "kind": "derivedFrom",
            "at": self.now / 1000,
            "derivedBy": { "connectorId": run.connector_id, "connectorInvocationId": run.id, "eventCorrelationId": run.lifecycle_id },
            "sources": Vec::from_iter(source_asset),
            "files": files.iter().take(MOST_FILES_IN_LINEAGE).filter_map(edge).collect::<Value>(),
        }))
    }
}
