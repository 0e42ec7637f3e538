use std::sync::Arc;

use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};
use stepwell_config::{EventName, ResourceKind};
use stepwell_contract::composed;
use stepwell_engine::new_id;
use stepwell_store::Json;
use stepwell_store::tables::Window;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::facts::Facts;
use utoipa::ToSchema;

use super::attributes::{set_attributes, set_location};
use super::{Asset, AssetPath, AssetSummary, NewFile};
use crate::resources::require;
use crate::runs::{Cause, Events};
use crate::work::Work;
use crate::{Error, Once, Page, Paging, Result, Service};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewAsset {
    asset_name: String,
    /// A name or an id. Without it, the one that the project permits; or none, with a warning, if it lists none.
    #[serde(alias = "templateId")]
    template: Option<String>,
    /// A value's own type counts, unless its key ends in a suffix such as `:date`.
    #[serde(default)]
    #[schema(value_type = Object)]
    metadata_attributes: Map<String, Value>,
    #[schema(value_type = Option<Object>)]
    geo_location: Option<Map<String, Value>>,
    /// Their content must be in the store. With any, `uploadComplete` is raised too.
    #[serde(default)]
    files: Vec<NewFile>,
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AssetChanges {
    asset_name: Option<String>,
    /// A name or an id, for an asset that has none. Its connectors get the events of a new asset with these files.
    #[serde(alias = "templateId")]
    template: Option<String>,
    /// Merged in. Null removes an attribute.
    #[serde(default)]
    #[schema(value_type = Object)]
    metadata_attributes: Map<String, Value>,
    /// Null removes it.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Object>)]
    geo_location: Option<Option<Map<String, Value>>>,
}

/// Tells a null from a key that is left out.
pub(super) fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

pub(crate) fn checked_name(name: String) -> Result<String> {
    let name = composed(&name);
    if name.trim().is_empty() || name.len() > 1024 || name.contains('\0') {
        return Err(Error::invalid("`assetName` must be text of 1 to 1024 bytes that is not all spaces"));
    }
    Ok(name)
}

impl Service {
    pub async fn create_asset(self: &Arc<Self>, project: String, new: NewAsset, once: Option<Once>) -> Result<Asset> {
        let (name, cause, mut facts) = (checked_name(new.asset_name)?, Cause::of_user(), Facts::default());
        set_attributes(&mut facts, &new.metadata_attributes)?;
        set_location(&mut facts, new.geo_location)?;
        let files = self.measure(new.files).await?;
        let create = move |work: &mut Work| {
            let project = require(work.sql, ResourceKind::Project, &project)?;
            let mut asset = AssetRow {
                seq: 0,
                id: new_id("asset"),
                template_id: work.template_for(&project, new.template.as_deref())?,
                project_id: project.id.clone(),
                name,
                facts: Json(facts),
                created_at: work.now,
                updated_at: work.now,
                deleted_at: None,
            };
            asset.insert(work.sql)?;
            let files = work.put_files(&asset, files, &cause)?;
            let mut events = Events::new(work, cause, &project, Some(&asset));
            events.on_new_asset(&files)?;
            events.finish()?;
            Ok(work.service.asset_view(asset, files.into_iter().map(|(file, _)| file).collect()))
        };
        self.write(move |work| work.once(once, create)).await
    }

    pub async fn update_asset(self: &Arc<Self>, path: AssetPath, changes: AssetChanges) -> Result<Asset> {
        let (name, cause) = (changes.asset_name.map(checked_name).transpose()?, Cause::of_user());
        let update = move |work: &mut Work| {
            let (project, mut asset) = path.find(work.sql)?;
            set_attributes(&mut asset.facts.0, &changes.metadata_attributes)?;
            changes.geo_location.into_iter().try_for_each(|location| set_location(&mut asset.facts.0, location))?;
            (asset.name, asset.updated_at) = (name.unwrap_or(asset.name), work.now);
            if let Some(template) = &changes.template {
                work.set_template(&project, &mut asset, template)?;
            }
            asset.save(work.sql)?;
            Events::new(work, cause, &project, Some(&asset)).only(EventName::Update)?;
            Ok(asset)
        };
        let asset = self.write(update).await?;
        self.with_its_files(asset).await
    }

    pub async fn delete_asset(self: &Arc<Self>, path: AssetPath) -> Result<()> {
        let cause = Cause::of_user();
        self.write(move |work| {
            let (project, mut asset) = path.find(work.sql)?;
            asset.deleted_at = Some(work.now);
            asset.save(work.sql)?;
            Events::new(work, cause, &project, Some(&asset)).only(EventName::Delete)
        })
        .await
    }

    pub async fn asset(self: &Arc<Self>, path: AssetPath) -> Result<Asset> {
        let service = self.clone();
        // One snapshot, so that a step's attributes and files show together or not at all.
        let read = self.store.read(move |sql| {
            let (_, asset) = path.find(sql)?;
            let files = FileRow::list(sql, &asset.id, Window::ALL)?;
            Ok(service.asset_view(asset, files))
        });
        read.await
    }

    async fn with_its_files(&self, asset: AssetRow) -> Result<Asset> {
        let id = asset.id.clone();
        let files = self.store.read(move |sql| FileRow::list(sql, &id, Window::ALL)).await?;
        Ok(self.asset_view(asset, files))
    }

    pub async fn list_assets(&self, project: String, paging: Paging) -> Result<Page<AssetSummary>> {
        let read = self.store.read(move |sql| {
            let project = require(sql, ResourceKind::Project, &project)?;
            paging.page(|row: &AssetRow| row.seq, |window| AssetRow::list(sql, &project.id, window))
        });
        Ok(read.await?.map(AssetSummary::of))
    }
}
