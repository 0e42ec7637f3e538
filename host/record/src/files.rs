//! What users do to files.

use std::collections::HashSet;

use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};
use stepwell_config::EventName;
use stepwell_contract::{Content, composed};
use stepwell_engine::{check_file_path, file_id, media_type};
use utoipa::ToSchema;

use stepwell_base::{Error, IdempotencyKey, Page, Paging, Result};
use stepwell_resources::{Write, set_attributes, set_location};
use stepwell_store::{Json, is_hash};

use crate::contents::Download;
use crate::events::{Cause, Events, FileEvent};
use crate::find::{AssetPath, file_at, find_file};
use crate::record::Record;
use crate::tables::{AssetRow, FileRow};
use crate::views::File;

const SIZE_CHECKS_AT_ONCE: usize = 16;

#[derive(Clone, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewFile {
    /// Relative, with `/` between folders.
    path: String,
    /// As `POST /v1/content` gave it.
    hash: String,
    /// Microseconds since 1970. Without it, the time of the upload.
    #[serde(default, deserialize_with = "stepwell_base::whole_number::read")]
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

#[derive(Clone, Deserialize, ToSchema)]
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

/// Tells a null from a key that is left out.
pub(crate) fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// Gives each file with the events that it has to raise: none if it is as it was.
pub(crate) fn put_files(
    write: &Write,
    asset: &AssetRow,
    files: Vec<(NewFile, u64)>,
    cause: &Cause,
) -> Result<Vec<FileEvent>> {
    let mut ids = HashSet::new();
    let mut events = Vec::new();
    for (new, size) in files {
        let stored = file_at(write.sql, &asset.id, false, None, &new.path)?;
        let path = stored.as_ref().map_or_else(|| composed(&new.path), |stored| stored.path.clone());
        let id = file_id(&asset.id, false, None, &path);
        if !ids.insert(id.clone()) {
            return Err(Error::invalid(format!(
                "the path `{path}` is listed twice, in two of Unicode's spellings; remove or rename one"
            )));
        }
        let mut facts = stored.as_ref().map(|stored| stored.facts.0.clone()).unwrap_or_default();
        set_attributes(&mut facts, &new.metadata_attributes)?;
        if new.geo_location.is_some() {
            set_location(&mut facts, new.geo_location)?;
        }
        let row = FileRow {
            seq: 0,
            id,
            asset_id: asset.id.clone(),
            hash: new.hash,
            size: size as i64,
            mtime: new.mtime.unwrap_or(write.now * 1000),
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
        events.push(put_file(write, row, stored)?);
    }
    Ok(events)
}

/// Adds a file, or puts it in place of `stored`.
pub(crate) fn put_file(write: &Write, mut row: FileRow, stored: Option<FileRow>) -> Result<FileEvent> {
    let Some(stored) = stored else {
        row.insert(write.sql)?;
        return Ok((row, &[EventName::Upload, EventName::Create]));
    };
    row.id = stored.id.clone();
    row.path = stored.path.clone();
    let (row, names): (_, &[_]) = if stored.hash != row.hash {
        (FileRow { seq: stored.seq, was_added: false, ..row }, &[EventName::Upload, EventName::Update])
    } else if stored.facts != row.facts || stored.is_preview != row.is_preview {
        (FileRow { facts: row.facts, is_preview: row.is_preview, ..stored }, &[EventName::Update])
    } else {
        return Ok((stored, &[]));
    };
    row.save(write.sql)?;
    Ok((row, names))
}

impl Record {
    /// Checks files, and gives each with the size of its content in the store.
    pub(crate) async fn measure(&self, files: Vec<NewFile>) -> Result<Vec<(NewFile, u64)>> {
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
            match if is_hash(&file.hash) { self.contents.store.size_of(&file.hash).await? } else { None } {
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
    pub async fn add_files(&self, path: AssetPath, new: NewFiles, once: Option<IdempotencyKey>) -> Result<Vec<File>> {
        let files = self.measure(new.files).await?;
        let cause = Cause::of_user();
        let contents = self.contents.clone();
        let mut keys = path.keys();
        keys.extend(once.as_ref().map(|once| once.key.clone()));
        let add = move |write: &mut Write, raised: &mut Vec<Events>| {
            let (project, mut asset) = path.lock(write.sql)?;
            let files = put_files(write, &asset, files, &cause)?;
            let has_changed = files.iter().any(|(_, names)| !names.is_empty());
            if has_changed {
                asset.updated_at = write.now;
                asset.save(write.sql)?;
            }
            let views = files.iter().map(|(file, _)| contents.file_view(&project.id, file.clone())).collect();
            let mut events = Events::new(cause, &project, Some(&asset)).on_files(files);
            if has_changed {
                events = events.on_subject(EventName::Update);
            }
            if new.complete {
                events = events.on_subject(EventName::UploadComplete);
            }
            raised.push(events);
            Ok(views)
        };
        self.write_to_asset(keys, move |write, raised| write.once(once, |write| add(write, raised))).await
    }

    pub async fn upload_file(&self, asset: AssetPath, path: String, content: Content, complete: bool) -> Result<File> {
        // Before a large body is read for nothing.
        check_file_path(&path).map_err(Error::invalid)?;
        let wanted = asset.clone();
        self.store.read(move |sql| wanted.find(sql)).await?;
        let (hash, _) = self.contents.store.put(content).await?;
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
        Ok(page.map(|row| self.contents.file_view(&project_id, row)))
    }

    pub async fn file_download(&self, path: AssetPath, file: String) -> Result<Download> {
        let file = self.store.read(move |sql| find_file(sql, &path.find(sql)?.1, &file)).await?;
        let name = file.name().to_owned();
        Ok(Download { hash: file.hash, size: file.size as u64, file: Some((name, file.media_type)) })
    }

    pub async fn update_file(&self, path: AssetPath, file: String, changes: FileChanges) -> Result<File> {
        let cause = Cause::of_user();
        let contents = self.contents.clone();
        self.write_to_asset(path.keys(), move |write, raised| {
            let (project, asset) = path.lock(write.sql)?;
            let mut file = find_file(write.sql, &asset, &file)?;
            set_attributes(&mut file.facts.0, &changes.metadata_attributes)?;
            if let Some(location) = changes.geo_location {
                set_location(&mut file.facts.0, location)?;
            }
            file.save(write.sql)?;
            raised
                .push(Events::new(cause, &project, Some(&asset)).on_files(vec![(file.clone(), &[EventName::Update])]));
            Ok(contents.file_view(&project.id, file))
        })
        .await
    }

    /// Also deletes what has been derived from it.
    pub async fn delete_file(&self, path: AssetPath, file: String) -> Result<()> {
        let cause = Cause::of_user();
        self.write_to_asset(path.keys(), move |write, raised| {
            let (sql, (project, asset)) = (write.sql, path.lock(write.sql)?);
            let mut doomed = vec![find_file(sql, &asset, &file)?];
            let mut next = 0;
            while let Some(file) = doomed.get(next) {
                doomed.extend(FileRow::derived_from(sql, &file.id)?);
                next += 1;
            }
            for file in &doomed {
                file.delete(sql)?;
            }
            let deleted = doomed.into_iter().map(|file| (file, &[EventName::Delete][..])).collect();
            raised.push(Events::new(cause, &project, Some(&asset)).on_files(deleted));
            Ok(())
        })
        .await
    }
}
