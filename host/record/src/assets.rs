//! What users do to assets.

use serde::Deserialize;
use serde_json::{Map, Value};
use stepwell_config::{EventName, ResourceKind};
use stepwell_contract::composed;
use stepwell_engine::new_id;
use utoipa::ToSchema;

use stepwell_base::{Error, IdempotencyKey, Page, Paging, Result};
use stepwell_resources::{Facts, Write, require, set_attributes, set_location};
use stepwell_store::{Json, Window};

use crate::events::{Cause, Events};
use crate::files::{NewFile, given, put_files};
use crate::find::AssetPath;
use crate::record::Record;
use crate::tables::{AssetRow, FileRow};
use crate::templates::{set_template, template_for};
use crate::views::{Asset, AssetSummary};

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
#[derive(Clone, Deserialize, ToSchema)]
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

pub(crate) fn checked_name(name: String) -> Result<String> {
    let name = composed(&name);
    if name.trim().is_empty() || name.len() > 1024 || name.contains('\0') {
        return Err(Error::invalid("`assetName` must be text of 1 to 1024 bytes that is not all spaces"));
    }
    Ok(name)
}

impl Record {
    pub async fn create_asset(&self, project: String, new: NewAsset, once: Option<IdempotencyKey>) -> Result<Asset> {
        let name = checked_name(new.asset_name)?;
        let cause = Cause::of_user();
        let mut facts = Facts::default();
        set_attributes(&mut facts, &new.metadata_attributes)?;
        if new.geo_location.is_some() {
            set_location(&mut facts, new.geo_location)?;
        }
        let files = self.measure(new.files).await?;
        let contents = self.contents.clone();
        let id = new_id("asset");
        let keys = [&id].into_iter().chain(once.as_ref().map(|once| &once.key)).cloned().collect();
        let create = move |write: &mut Write, raised: &mut Vec<Events>| {
            let project = require(write.sql, ResourceKind::Project, &project)?;
            let mut asset = AssetRow {
                seq: 0,
                id,
                template_id: template_for(write, &project, new.template.as_deref())?,
                project_id: project.id.clone(),
                name,
                facts: Json(facts),
                created_at: write.now,
                updated_at: write.now,
                deleted_at: None,
            };
            asset.insert(write.sql)?;
            let files = put_files(write, &asset, files, &cause)?;
            let rows = files.iter().map(|(file, _)| file.clone()).collect();
            raised.push(Events { are_first: true, ..Events::new(cause, &project, Some(&asset)).on_new_asset(files) });
            Ok((asset, rows))
        };
        let view = move |(asset, files)| contents.asset_view(asset, files);
        match once {
            Some(_) => {
                self.write_to_asset(keys, move |write, raised| {
                    write.once(once, |write| create(write, raised).map(view))
                })
                .await
            }
            // Only a reply that is kept has to be made on the writing thread.
            None => self.write_to_asset(keys, create).await.map(view),
        }
    }

    pub async fn update_asset(&self, path: AssetPath, changes: AssetChanges) -> Result<Asset> {
        let name = changes.asset_name.map(checked_name).transpose()?;
        let cause = Cause::of_user();
        let keys = path.keys();
        let update = move |write: &mut Write, raised: &mut Vec<Events>| {
            let (project, mut asset) = path.lock(write.sql)?;
            set_attributes(&mut asset.facts.0, &changes.metadata_attributes)?;
            if let Some(location) = changes.geo_location {
                set_location(&mut asset.facts.0, location)?;
            }
            asset.name = name.unwrap_or(asset.name);
            asset.updated_at = write.now;
            if let Some(template) = &changes.template {
                raised.extend(set_template(write, &project, &mut asset, template)?);
            }
            asset.save(write.sql)?;
            raised.push(Events::new(cause, &project, Some(&asset)).on_subject(EventName::Update));
            Ok(asset)
        };
        let asset = self.write_to_asset(keys, update).await?;
        self.with_its_files(asset).await
    }

    pub async fn delete_asset(&self, path: AssetPath) -> Result<()> {
        let cause = Cause::of_user();
        self.write_to_asset(path.keys(), move |write, raised| {
            let (project, mut asset) = path.lock(write.sql)?;
            asset.deleted_at = Some(write.now);
            asset.save(write.sql)?;
            raised.push(Events::new(cause, &project, Some(&asset)).on_subject(EventName::Delete));
            Ok(())
        })
        .await
    }

    pub async fn asset(&self, path: AssetPath) -> Result<Asset> {
        let contents = self.contents.clone();
        // One snapshot, so that a step's attributes and files show together or not at all.
        let read = self.store.read(move |sql| {
            let (_, asset) = path.find(sql)?;
            let files = FileRow::list(sql, &asset.id, Window::ALL)?;
            Ok(contents.asset_view(asset, files))
        });
        read.await
    }

    async fn with_its_files(&self, asset: AssetRow) -> Result<Asset> {
        let id = asset.id.clone();
        let files = self.store.read(move |sql| FileRow::list(sql, &id, Window::ALL)).await?;
        Ok(self.contents.asset_view(asset, files))
    }

    pub async fn list_assets(&self, project: String, paging: Paging) -> Result<Page<AssetSummary>> {
        let read = self.store.read(move |sql| {
            let project = require(sql, ResourceKind::Project, &project)?;
            paging.page(|row: &AssetRow| row.seq, |window| AssetRow::list(sql, &project.id, window))
        });
        Ok(read.await?.map(AssetSummary::of))
    }
}
