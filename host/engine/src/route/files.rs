//! Takes in the files that the `output` block declares, and no others.

use std::collections::HashSet;

use futures::{StreamExt, TryStreamExt};
use stepwell_config::{FileRoute, Placement};
use stepwell_contract::{Failure, Result, composed};

use super::offers::{MAX_FILES, Offer, Offers, Place, put_in_folder, too_many};
use crate::changes::id_of;
use crate::input::Input;
use crate::{Job, NewFile, check_file_path, file_id};

const COPIES_AT_ONCE: usize = 4;

pub(super) async fn ingest(input: &Input, offers: &mut Offers<'_>, warnings: &mut Vec<String>) -> Result<Vec<NewFile>> {
    let routes = &input.step().output.files;
    let takes_from_step = |route: &FileRoute| route.uri.is_none() && route.hash.is_none();
    if routes.iter().any(takes_from_step) {
        // A plugin that hands its files over need not list them, and only an HTTP answer can be someone's page.
        if offers.of_step.is_empty() && offers.scope.response.is_some_and(|response| response.status.is_some()) {
            offers.check_response(&["derivedFiles"], warnings).map_err(|failure| failure.at("in `output`"))?;
        }
        offers.add_listed().await?;
    }

    let (mut chosen, mut seen) = (Vec::new(), HashSet::new());
    for route in routes {
        let path = route.path.as_ref().map(|path| path.render(offers.scope)).transpose()?;
        let mut found = match (&route.uri, &route.hash) {
            (Some(uri), _) => offers.at_uri(uri, route.filter.as_ref(), route.security.as_ref()).await?,
            (None, Some(hash)) => vec![offers.stored(String::new(), hash.render(offers.scope)?).await?],
            (None, None) => {
                let is_declared = |offer: &mut Offer| route.filter.as_ref().is_none_or(|filter| offer.passes(filter));
                offers.of_step.extract_if(.., is_declared).collect()
            }
        };
        match (path, found.as_mut_slice()) {
            (Some(path), [only]) if !takes_from_step(route) && (route.filter.is_none() || route.hash.is_some()) => {
                only.path = path
            }
            (Some(folder), found) => put_in_folder(found, &folder),
            (None, _) => {}
        }
        for mut offer in found {
            offer.path = composed(&offer.path);
            check_file_path(&offer.path).map_err(|cause| Failure::permanent("InvalidPath", cause).at("in `output`"))?;
            let file = place(&input.job, route, &offer.path);
            // The first entry to match a file decides.
            if seen.insert(file.file_id.clone()) {
                chosen.push((offer, file));
            }
        }
    }
    if chosen.len() > MAX_FILES {
        return Err(too_many());
    }
    let left_out: Vec<&Offer> = offers.of_step.iter().filter(|offer| !offer.is_read).collect();
    if let Some(first) = left_out.first() {
        let fix = match input.step().output.is_empty() {
            true => "it declares no output filters; add `derivedFiles`, `files` or `metadataAttributes` to it",
            false => "to take one, add a `filter` for it, such as a `fileExtensionFilter`",
        };
        warnings.push(format!(
            "{} of its files, such as `{:.100}`, match no entry of `output` and are left out: {fix}",
            left_out.len(),
            first.path
        ));
    }
    let copies: Vec<_> = chosen.into_iter().map(|(offer, file)| copy(&input.job, offer, file)).collect();
    futures::stream::iter(copies).buffered(COPIES_AT_ONCE).try_collect().await
}

/// Where the file goes. Its hash and size come once it is copied.
fn place(job: &Job, route: &FileRoute, path: &str) -> NewFile {
    let record = &job.record;
    let text = |value: &serde_json::Value| value.as_str().map(str::to_owned);
    let parent = match route.placement {
        Placement::TopLevel => None,
        Placement::Derived => job
            .event_file()
            .and_then(|file| Some((id_of(record, file, record.get("derivedFile").is_some()), text(&file["path"])?))),
        Placement::Sibling => {
            text(&record["derivedFile"]["derivedFromId"]).zip(text(&record["derivedFile"]["derivedFrom"]))
        }
    };
    let (asset_id, is_derived) =
        (record["asset"]["assetId"].as_str().unwrap_or_default(), route.placement != Placement::TopLevel);
    NewFile {
        file_id: file_id(asset_id, is_derived, parent.as_ref().map(|(id, _)| id.as_str()), path),
        path: path.to_owned(),
        hash: String::new(),
        size: 0,
        is_derived,
        parent,
        preview: route.preview,
    }
}

pub(super) async fn copy(job: &Job, mut offer: Offer, file: NewFile) -> Result<NewFile> {
    let claimed = offer.hash.clone();
    let stored = match (&offer.place, &claimed) {
        (Place::Stored, _) => offer.size,
        // A job's output is often in the store already, since its queue may share that.
        (Place::Handle(_), Some(hash)) => job.library.size_of(hash).await?,
        _ => None,
    };
    let (hash, size) = match claimed.as_ref().zip(stored) {
        Some((hash, size)) => (hash.to_ascii_lowercase(), size),
        None => job.library.keep(offer.open(&*job.library).await?).await?,
    };
    if let Some(claimed) = claimed.filter(|claimed| !claimed.eq_ignore_ascii_case(&hash)) {
        let message = format!(
            "`{}` has the XXH3-128 hash {hash}, not {claimed:.64} as the step says; correct the hash or leave it out",
            file.path
        );
        return Err(Failure::permanent("HashMismatch", message));
    }
    Ok(NewFile { hash, size, ..file })
}
