//! Reads the envelopes that `output.assets` declares, and stores their files' content.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use stepwell_config::{AssetRoute, Resource};
use stepwell_contract::{Failure, Result, composed};

use super::files::copy;
use super::offers::{MAX_FILES, Offers, too_many};
use crate::input::Input;
use crate::{NewAsset, NewFile, check_file_path, file_id};

const MAX_ASSETS: usize = 1000;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    template_id: String,
    name: String,
    idempotency_key: String,
    #[serde(default)]
    metadata_attributes: Map<String, Value>,
    #[serde(default)]
    files: Vec<Entry>,
    manifest: Option<Manifest>,
}

#[derive(Deserialize)]
struct Manifest {
    paths: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    path: String,
    s3_uri: Option<String>,
    hash: Option<String>,
}

fn invalid(message: impl Into<String>) -> Failure {
    Failure::permanent("InvalidEnvelope", message)
}

pub(super) async fn gather(input: &Input, offers: &mut Offers<'_>) -> Result<Vec<NewAsset>> {
    let (mut assets, mut keys, mut file_count) = (Vec::new(), HashSet::new(), 0);
    for route in &input.step().output.assets {
        for (place, written) in envelopes(route, offers).await? {
            let in_place = |failure: Failure| failure.at(&place);
            // Through text, since a number with all its digits does not come out of a `Value` whole.
            let mut envelope: Envelope = serde_json::from_str(&written.to_string()).map_err(|error| {
                let cause = error.to_string();
                let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
                in_place(invalid(format!(
                    "{cause}; an envelope needs the texts `templateId`, `name` and `idempotencyKey`"
                )))
            })?;
            envelope.files.extend(envelope.manifest.take().into_iter().flat_map(|manifest| manifest.paths));
            if !keys.insert(envelope.idempotency_key.clone()) {
                continue;
            }
            file_count += envelope.files.len();
            if file_count > MAX_FILES {
                return Err(too_many());
            } else if keys.len() > MAX_ASSETS {
                return Err(invalid(format!(
                    "a step may make at most {MAX_ASSETS} assets; spread them over several runs"
                )));
            }
            assets.push(make(input, route, envelope, offers).await.map_err(in_place)?);
        }
    }
    Ok(assets)
}

/// Each with the place to name in an error.
async fn envelopes(route: &AssetRoute, offers: &mut Offers<'_>) -> Result<Vec<(String, Value)>> {
    if let Some(own) = route.envelope(offers.scope) {
        return Ok(vec![("in its own envelope".to_owned(), own?)]);
    }
    let (library, mut stored, mut found) = (offers.library(), Vec::new(), Vec::new());
    match &route.uri {
        Some(uri) => stored = offers.at_uri(uri, route.filter.as_ref(), route.security.as_ref()).await?,
        None => offers.add_listed().await?,
    }
    let is_declared = |offer: &&mut super::offers::Offer| {
        route.uri.is_none() && route.filter.as_ref().is_some_and(|filter| offer.passes(filter))
    };
    for offer in offers.of_step.iter_mut().filter(is_declared).chain(&mut stored) {
        match offer.read_json(library).await? {
            Value::Array(several) => found.extend(
                several.into_iter().zip(1..).map(|(one, number)| (format!("{}, envelope {number}", offer.path), one)),
            ),
            one => found.push((offer.path.clone(), one)),
        }
    }
    Ok(found)
}

async fn make(input: &Input, route: &AssetRoute, envelope: Envelope, offers: &Offers<'_>) -> Result<NewAsset> {
    if !route.template_ids.contains(&envelope.template_id) {
        return Err(invalid(format!(
            "the template `{:.140}` is not in `assetTemplateIds`; add it there",
            envelope.template_id
        )));
    }
    // A pull or a webhook meets the same thing in one run after another.
    let job = &input.job;
    let may_exist = matches!(job.event.resource, Resource::Schedule | Resource::Webhook);
    let owner = match may_exist {
        true => format!("{} {}", job.library.connector_id().unwrap_or_default(), job.record["project"]["projectId"]),
        false => job.id.to_string(),
    };
    let digest = Sha256::digest(format!("{owner}\0{}", envelope.idempotency_key));
    let (asset_id, mut files, mut paths) =
        (format!("asset-{}", hex::encode(&digest[..16])), Vec::new(), HashSet::new());
    for Entry { path, s3_uri, hash } in envelope.files {
        let path = composed(&path);
        check_file_path(&path).map_err(|cause| Failure::permanent("InvalidPath", cause))?;
        if !paths.insert(path.clone()) {
            return Err(invalid(format!("`{path}` is listed twice; remove one")));
        }
        let mut offer = match (s3_uri, &hash) {
            (Some(uri), _) => offers.object(&uri, route.security.as_ref()).await?,
            (None, Some(hash)) => offers.with_hash(hash).await?,
            (None, None) => return Err(invalid(format!("`{path}` needs `s3Uri` or `hash`"))),
        };
        offer.hash = hash;
        let file_id = file_id(&asset_id, false, None, &path);
        let file =
            NewFile { file_id, path, hash: String::new(), size: 0, is_derived: false, parent: None, preview: false };
        files.push(copy(&input.job, offer, file).await?);
    }
    let Envelope { template_id: template, name, metadata_attributes: attributes, .. } = envelope;
    Ok(NewAsset { asset_id, template, name, attributes, files, updates_existing: may_exist })
}
