//! The files that a step has made: handed over by its guest, listed in its response, or at a `uri`.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::{FileFilter, Scope, SecurityPlan, Text, source};
use stepwell_contract::{Content, Failure, Result};
use stepwell_egress::Bucket;
use stepwell_sandbox::OutputFile;

use crate::Library;
use crate::input::Input;

/// How many files one step may bring into the record.
pub(super) const MAX_FILES: usize = 10_000;
const MAX_JSON_BYTES: usize = 16 * 1024 * 1024;

pub(super) struct Offer {
    pub path: String,
    pub size: Option<u64>,
    /// What the step says its hash is.
    pub hash: Option<String>,
    pub place: Place,
    /// It has been read as JSON, so it is not left out even if it is not taken as a file.
    pub is_read: bool,
}

pub(super) enum Place {
    Handle(Content),
    Object {
        bucket: Arc<Bucket>,
        key: String,
    },
    /// In the content store already, under `hash`.
    Stored,
}

impl Offer {
    fn new(path: String, size: Option<u64>, hash: Option<String>, place: Place) -> Self {
        Self { path, size, hash, place, is_read: false }
    }

    pub fn passes(&self, filter: &FileFilter) -> bool {
        filter.matches(&self.path, self.size)
    }

    /// Content that can be read only once is then gone from the offer.
    pub async fn open(&mut self, library: &dyn Library) -> Result<Content> {
        match &mut self.place {
            Place::Handle(content) => Ok(content.try_clone().unwrap_or_else(|| std::mem::take(content))),
            Place::Object { bucket, key } => bucket.get(key).await,
            Place::Stored => library.open(&serde_json::json!({ "hash": self.hash })).await,
        }
    }

    /// The file stays on offer.
    pub async fn read_json(&mut self, library: &dyn Library) -> Result<Value> {
        self.is_read = true;
        let bytes = self.open(library).await?.read_all(source::longest_encoding_of(MAX_JSON_BYTES)).await?;
        let bytes = bytes.ok_or_else(|| {
            Failure::permanent("InvalidJson", format!("{} is larger than the limit of 16 MiB", self.path))
        })?;
        let mut problems = source::Problems::default();
        let text = source::decode(&bytes, MAX_JSON_BYTES, &mut problems);
        if let Place::Handle(content) = &mut self.place
            && content.as_bytes().is_some()
        {
            *content = Content::from_bytes(bytes);
        }
        let node = if problems.has_errors() { None } else { source::parse_json(&text, &mut problems) };
        Ok(node.ok_or_else(|| Failure::permanent("InvalidJson", problems.first_error(&self.path, &text)))?.to_value())
    }
}

pub(super) struct Offers<'a> {
    input: &'a Input,
    pub scope: Scope<'a>,
    /// The guest's files, and once they have been added those that its response lists.
    pub of_step: Vec<Offer>,
    has_listed: bool,
}

pub(super) fn too_many() -> Failure {
    Failure::permanent(
        "TooManyOutputFiles",
        format!("a step may bring in at most {MAX_FILES} files; narrow the prefix, or pack them into fewer"),
    )
}

impl<'a> Offers<'a> {
    pub fn new(input: &'a Input, scope: Scope<'a>, from_guest: Vec<OutputFile>) -> Self {
        let offer =
            |file: OutputFile| Offer::new(file.path, file.content.size(), file.hash, Place::Handle(file.content));
        Self { input, scope, of_step: from_guest.into_iter().map(offer).collect(), has_listed: false }
    }

    pub fn library(&self) -> &'a dyn Library {
        &*self.input.job.library
    }

    /// Fails if these sources cannot be read from the response.
    pub fn check_response(&self, sources: &[&str], warnings: &mut Vec<String>) -> Result<()> {
        self.scope.response.map_or(Ok(()), |response| super::unreadable::check(self.input, sources, response, warnings))
    }

    /// Adds the files under the response's `derivedFiles` key to the guest's.
    pub async fn add_listed(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.has_listed, true) {
            return Ok(());
        }
        let listed = self
            .scope
            .response
            .and_then(|response| response.body["derivedFiles"].as_array())
            .map_or(&[][..], Vec::as_slice);
        if listed.len() > MAX_FILES {
            return Err(too_many());
        }
        for (index, entry) in listed.iter().enumerate() {
            let found = self.listed(entry).await;
            self.of_step.extend(
                found.map_err(|failure| failure.at(format_args!("in the response's `derivedFiles[{index}]`")))?,
            );
            if self.of_step.len() > MAX_FILES {
                return Err(too_many());
            }
        }
        Ok(())
    }

    /// One of the step's own files, or else stored content.
    pub async fn with_hash(&self, hash: &str) -> Result<Offer> {
        let own = self
            .of_step
            .iter()
            .filter(|offer| offer.hash.as_deref().is_some_and(|own| own.eq_ignore_ascii_case(hash)))
            .find_map(|offer| match &offer.place {
                Place::Handle(content) => {
                    Some(Offer::new(String::new(), offer.size, offer.hash.clone(), Place::Handle(content.try_clone()?)))
                }
                _ => None,
            });
        match own {
            Some(offer) => Ok(offer),
            None => self.stored(String::new(), hash.to_owned()).await,
        }
    }

    async fn listed(&self, entry: &Value) -> Result<Vec<Offer>> {
        let (path, hash) = (entry["path"].as_str(), entry["hash"].as_str().map(str::to_owned));
        match (entry["s3Uri"].as_str(), entry["s3UriPrefix"].as_str(), path) {
            (Some(uri), ..) => {
                let mut offer = self.object(uri, None).await?;
                (offer.path, offer.hash) = (path.map_or(offer.path, str::to_owned), hash);
                Ok(vec![offer])
            }
            (None, Some(uri), folder) => {
                let mut problems = source::Problems::default();
                let text = entry["filter"].to_string();
                let filter =
                    source::parse_json(&text, &mut problems).map(|node| FileFilter::read_alone(&node, &mut problems));
                let filter = filter.filter(|_| !problems.has_errors());
                let filter = filter
                    .ok_or_else(|| Failure::permanent("InvalidResponse", problems.first_error("filter", &text)))?;
                let mut offers = self.under_prefix(uri, &filter, None).await?;
                folder.iter().for_each(|folder| put_in_folder(&mut offers, folder));
                Ok(offers)
            }
            (None, None, Some(path)) if hash.is_some() => {
                Ok(vec![self.stored(path.to_owned(), hash.unwrap_or_default()).await?])
            }
            _ => Err(Failure::permanent(
                "InvalidResponse",
                "an entry needs `s3Uri`, `s3UriPrefix`, or `path` and `hash`",
            )),
        }
    }

    pub async fn stored(&self, path: String, hash: String) -> Result<Offer> {
        let hash = hash.to_ascii_lowercase();
        let is_hash = hash.len() == 32 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
        let size = if is_hash { self.input.job.library.size_of(&hash).await? } else { None };
        let absent = || {
            Failure::permanent(
                "OutputNotFound",
                format!("the content store has nothing under the hash `{hash:.64}`; give an S3 URI"),
            )
        };
        Ok(Offer::new(path, Some(size.ok_or_else(absent)?), Some(hash), Place::Stored))
    }

    /// One object, or with a filter the matching ones under a prefix.
    pub async fn at_uri(
        &self,
        uri: &Text,
        filter: Option<&FileFilter>,
        security: Option<&SecurityPlan>,
    ) -> Result<Vec<Offer>> {
        let uri = uri.render(self.scope)?;
        match filter {
            Some(filter) => self.under_prefix(&uri, filter, security).await,
            None => Ok(vec![self.object(&uri, security).await?]),
        }
    }

    /// Its size is absent if it does not exist.
    pub async fn object(&self, uri: &str, security: Option<&SecurityPlan>) -> Result<Offer> {
        let (bucket, key) = self.locate(uri, security)?;
        if key.ends_with('/') {
            return Err(Failure::invalid_config(
                "InvalidUri",
                format!("{uri} is a prefix; add a `filter` to say which objects under it to take"),
            ));
        }
        let size = bucket.size(&key).await?;
        Ok(Offer::new(key.rsplit('/').next().unwrap_or(&key).to_owned(), size, None, Place::Object { bucket, key }))
    }

    async fn under_prefix(
        &self,
        uri: &str,
        filter: &FileFilter,
        security: Option<&SecurityPlan>,
    ) -> Result<Vec<Offer>> {
        let (bucket, prefix) = self.locate(uri, security)?;
        let listed = bucket.list(&prefix, MAX_FILES).await?;
        if listed.len() > MAX_FILES {
            return Err(too_many());
        }
        // `jobs/12` means that folder if there is one, and must not take in `jobs/123/`.
        let folder = format!("{}/", prefix.trim_end_matches('/'));
        let offer = |listed: stepwell_egress::Listed| {
            let beside =
                listed.key.strip_prefix(&prefix).filter(|rest| !rest.contains('/')).and(listed.key.rsplit('/').next());
            let path = listed
                .key
                .strip_prefix(&folder)
                .or(beside)
                .filter(|path| !path.is_empty() && !path.ends_with('/'))?
                .to_owned();
            let place = Place::Object { bucket: bucket.clone(), key: listed.key };
            filter.matches(&path, Some(listed.size)).then(|| Offer::new(path, Some(listed.size), None, place))
        };
        Ok(listed.into_iter().filter_map(offer).collect())
    }

    /// Objects are read as the entry's own role, or else as the step's.
    fn locate(&self, uri: &str, security: Option<&SecurityPlan>) -> Result<(Arc<Bucket>, String)> {
        let (bucket, key) = uri
            .strip_prefix("s3://")
            .and_then(|rest| rest.split_once('/'))
            .filter(|(_, key)| !key.is_empty())
            .ok_or_else(|| {
                Failure::permanent(
                    "InvalidUri",
                    format!("`{uri:.200}` is not `s3://bucket/key`; a whole bucket cannot be taken in"),
                )
            })?;
        let own = security.map(|plan| plan.resolve(self.scope)).transpose()?;
        let security = own.as_ref().unwrap_or(self.input.egress.security());
        Ok((Arc::new(self.input.job.egress.bucket(bucket, security, security.region.as_deref())), key.to_owned()))
    }
}

pub(super) fn put_in_folder(offers: &mut [Offer], folder: &str) {
    offers.iter_mut().for_each(|offer| offer.path = format!("{}/{}", folder.trim_end_matches('/'), offer.path));
}
