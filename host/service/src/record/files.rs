use std::collections::HashSet;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use serde::Deserialize;
use serde_json::{Map, Value};
use stepwell_config::EventName;
use stepwell_contract::{Content, composed};
use stepwell_engine::{check_file_path, file_id, media_type};
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::{Json, is_hash};
use utoipa::ToSchema;

use super::assets::given;
use super::attributes::{set_attributes, set_location};
use super::{AssetPath, File, file_at, find_file};
use crate::runs::{Cause, Events};
use crate::work::Work;
use crate::{Error, Once, Page, Paging, Result, Service};

const SIZE_CHECKS_AT_ONCE: usize = 16;

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewFile {
    /// Relative, with `/` between folders.
    path: String,
    /// As `POST /v1/content` gave it.
    hash: String,
    /// Microseconds since 1970. Without it, the time of the upload.
    #[serde(default, deserialize_with = "crate::whole_number::read")]
    mtime: Option<i64>,
    /// A media type. Without it, the one that the name suggests.
    #[serde(rename = "type")]
    media_type: Option<String>,
    #[serde(default)]
    #[schema(value_type = Object)]
    metadata_attributes: Map<String, Value>,
    #[schema(value_type = Option<Object>)]
    geo_location: Option<Map<String, Value>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewFiles {
    files: Vec<NewFile>,
    /// Raises `uploadComplete`.
    #[serde(default)]
    complete: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FileChanges {
    /// Merged in. Null removes an attribute.
    #[serde(default)]
    #[schema(value_type = Object)]
    metadata_attributes: Map<String, Value>,
    /// Null removes it.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Object>)]
    geo_location: Option<Option<Map<String, Value>>>,
}

impl Work<'_> {
    /// Gives each file with the events that it has to raise: none if it is as it was.
    pub(super) fn put_files(
        &self,
        asset: &AssetRow,
        files: Vec<(NewFile, u64)>,
        cause: &Cause,
    ) -> Result<Vec<(FileRow, &'static [EventName])>> {
        let mut ids = HashSet::new();
        let put = |(new, size): (NewFile, u64)| {
            let stored = file_at(self.sql, &asset.id, false, None, &new.path)?;
            let path = stored.as_ref().map_or_else(|| composed(&new.path), |stored| stored.path.clone());
            let id = file_id(&asset.id, false, None, &path);
            if !ids.insert(id.clone()) {
                return Err(Error::invalid(format!(
                    "the path `{path}` is listed twice, in two of Unicode's spellings; remove or rename one"
                )));
            }
            let mut facts = stored.as_ref().map(|stored| stored.facts.0.clone()).unwrap_or_default();
            set_attributes(&mut facts, &new.metadata_attributes)?;
            new.geo_location.into_iter().try_for_each(|location| set_location(&mut facts, Some(location)))?;
            let row = FileRow {
                seq: 0,
                id,
                asset_id: asset.id.clone(),
                hash: new.hash,
                size: size as i64,
                mtime: new.mtime.unwrap_or(self.now * 1000),
                media_type: new.media_type.unwrap_or_else(|| media_type(&new.path).to_owned()),
                path,
                facts: Json(facts),
                is_derived: false,
                parent_id: None,
                parent_path: None,
                is_preview: false,
                invocation_id: None,
                changed_in: cause.lifecycle_id.clone(),
                was_added: true,
            };
            self.put_file(row, stored)
        };
        files.into_iter().map(put).collect()
    }

    /// Stores a user's change to a file's attributes.
    pub(crate) fn save_file(
        &mut self,
        project: &ResourceRow,
        asset: &AssetRow,
        file: &FileRow,
        cause: Cause,
    ) -> Result<()> {
        file.save(self.sql)?;
        let mut events = Events::new(self, cause, project, Some(asset));
        events.on_file(file, &[EventName::Update])?;
        events.finish()
    }

    /// The file that a step's output takes the place of. Its id differs if its path is spelt another way.
    pub(crate) fn replaced_by(&self, asset_id: &str, output: &stepwell_engine::NewFile) -> Result<Option<FileRow>> {
        let parent_id = output.parent.as_ref().map(|(id, _)| id.as_str());
        file_at(self.sql, asset_id, output.is_derived, parent_id, &output.path)
    }

    /// Adds a file, or puts it in the place of `stored`.
    pub(crate) fn put_file(
        &self,
        mut row: FileRow,
        stored: Option<FileRow>,
    ) -> Result<(FileRow, &'static [EventName])> {
        let Some(stored) = stored else {
            row.insert(self.sql)?;
            return Ok((row, &[EventName::Upload, EventName::Create]));
        };
        (row.id, row.path) = (stored.id.clone(), stored.path.clone());
        let (row, names): (_, &[_]) = if stored.hash != row.hash {
            (FileRow { seq: stored.seq, was_added: false, ..row }, &[EventName::Upload, EventName::Update])
        } else if stored.facts != row.facts || stored.is_preview != row.is_preview {
            (FileRow { facts: row.facts, is_preview: row.is_preview, ..stored }, &[EventName::Update])
        } else {
            return Ok((stored, &[]));
        };
        row.save(self.sql)?;
        Ok((row, names))
    }
}

impl Service {
    /// Checks files, and gives each with the size of its content in the store.
    pub(super) async fn measure(&self, files: Vec<NewFile>) -> Result<Vec<(NewFile, u64)>> {
        let mut paths = HashSet::new();
        for file in &files {
            check_file_path(&file.path).map_err(Error::invalid)?;
            if !paths.insert(&file.path) {
                return Err(Error::invalid(format!("the path `{}` is listed twice; remove one", file.path)));
            }
            if file
                .media_type
                .as_ref()
                .is_some_and(|text| text.len() > 255 || !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)))
            {
                return Err(Error::invalid(format!(
                    "the `type` of `{}` must be a media type, such as image/tiff",
                    file.path
                )));
            }
        }
        let measure = |file: NewFile| async move {
            match if is_hash(&file.hash) { self.content.size_of(&file.hash).await? } else { None } {
                Some(size) => Ok((file, size)),
                None => Err(Error::invalid(format!(
                    "the store has no content for `{}` under its `hash`; POST it to /v1/content first",
                    file.path
                ))),
            }
        };
        futures::stream::iter(files).map(measure).buffered(SIZE_CHECKS_AT_ONCE).try_collect().await
    }

    /// Adds files, or replaces those at the same paths.
    pub async fn add_files(self: &Arc<Self>, path: AssetPath, new: NewFiles, once: Option<Once>) -> Result<Vec<File>> {
        let (files, cause) = (self.measure(new.files).await?, Cause::of_user());
        let add = move |work: &mut Work| {
            let (project, mut asset) = path.find(work.sql)?;
            let files = work.put_files(&asset, files, &cause)?;
            let has_changed = files.iter().any(|(_, names)| !names.is_empty());
            if has_changed {
                asset.updated_at = work.now;
                asset.save(work.sql)?;
            }
            let mut events = Events::new(work, cause, &project, Some(&asset));
            events.on_files(&files)?;
            let of_the_asset = [(has_changed, EventName::Update), (new.complete, EventName::UploadComplete)];
            of_the_asset
                .into_iter()
                .filter(|(is_raised, _)| *is_raised)
                .try_for_each(|(_, name)| events.on_subject(name))?;
            events.finish()?;
            Ok(files.into_iter().map(|(file, _)| work.service.file_view(&project.id, file)).collect())
        };
        self.write(move |work| work.once(once, add)).await
    }

    pub async fn upload_file(
        self: &Arc<Self>,
        asset: AssetPath,
        path: String,
        content: Content,
        complete: bool,
    ) -> Result<File> {
        // Before a large body is read for nothing.
        check_file_path(&path).map_err(Error::invalid)?;
        let wanted = asset.clone();
        self.store.read(move |sql| wanted.find(sql)).await?;
        let (hash, _) = self.content.put(content).await?;
        let files = NewFiles { files: vec![NewFile { path, hash, ..NewFile::default() }], complete };
        self.add_files(asset, files, None).await?.pop().ok_or_else(|| Error::internal("the file was not added"))
    }

    pub async fn list_files(&self, path: AssetPath, paging: Paging) -> Result<Page<File>> {
        let read = self.store.read(move |sql| {
            let (project, asset) = path.find(sql)?;
            Ok::<_, Error>((
                project.id,
                paging.page(|row: &FileRow| row.seq, |window| FileRow::list(sql, &asset.id, window))?,
            ))
        });
        let (project_id, page) = read.await?;
        Ok(page.map(|row| self.file_view(&project_id, row)))
    }

    pub async fn update_file(self: &Arc<Self>, path: AssetPath, file: String, changes: FileChanges) -> Result<File> {
        let cause = Cause::of_user();
        self.write(move |work| {
            let (project, asset) = path.find(work.sql)?;
            let mut file = find_file(work.sql, &asset, &file)?;
            set_attributes(&mut file.facts.0, &changes.metadata_attributes)?;
            changes.geo_location.into_iter().try_for_each(|location| set_location(&mut file.facts.0, location))?;
            work.save_file(&project, &asset, &file, cause)?;
            Ok(work.service.file_view(&project.id, file))
        })
        .await
    }

    /// Also deletes what has been derived from it.
    pub async fn delete_file(self: &Arc<Self>, path: AssetPath, file: String) -> Result<()> {
        let cause = Cause::of_user();
        self.write(move |work| {
            let (sql, (project, asset)) = (work.sql, path.find(work.sql)?);
            let mut doomed = vec![find_file(sql, &asset, &file)?];
            let mut next = 0;
            while let Some(file) = doomed.get(next) {
                doomed.extend(FileRow::derived_from(sql, &file.id)?);
                next += 1;
            }
            let doomed: Vec<_> = doomed.into_iter().map(|file| (file, &[EventName::Delete][..])).collect();
            let mut events = Events::new(work, cause, &project, Some(&asset));
            events.on_files(&doomed)?;
            for (file, _) in &doomed {
                file.delete(sql)?;
            }
            events.finish()
        })
        .await
    }
}
