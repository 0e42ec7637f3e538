//! Output routing, the same for every step type: from a step's response and files to [`Changes`].

mod files;
pub(crate) mod lookup;
mod offers;

use serde_json::Value;
use stepwell_config::{
    AttributeRoute, AttributeWrite, Captured, MAX_ATTRIBUTE_BYTES, MAX_ATTRIBUTE_NAME_BYTES, Owner, Resource, Response,
    source,
};
use stepwell_contract::{Failure, Result};
use stepwell_sandbox::CallReport;

use crate::changes::id_of;
use crate::input::Input;
use crate::{AttributeChange, Changes, Holder, Progress};
use offers::{Offer, Offers};

pub use lookup::{Found, FoundRecord, LookupReport};

const MAX_METADATA_FILE_BYTES: usize = 16 * 1024 * 1024;
/// All of `$temp`, which is stored after every step.
const MAX_TEMP_BYTES: usize = 8 * 1024 * 1024;

pub(crate) struct Routed {
    pub temp: Value,
    pub changes: Changes,
    pub lookup: Option<LookupReport>,
}

pub(crate) fn stand_ins(input: &Input, progress: &Progress) -> Result<Routed> {
    let mut captured = Captured { temp: progress.temp.clone(), ..Captured::default() };
    input.step().captures.apply_stand_ins(input.scope(), input.step_index + 1, &mut captured)?;
    Ok(Routed { temp: captured.temp, changes: Changes::default(), lookup: None })
}

pub(crate) async fn route(
    input: &Input,
    response: &Response,
    call: CallReport,
    progress: &Progress,
    warnings: &mut Vec<String>,
) -> Result<Routed> {
    let step = input.step();
    let mut captured = Captured { temp: progress.temp.clone(), ..Captured::default() };
    step.captures
        .apply(input.scope().with_response(response), &mut captured)
        .map_err(|failure| failure.at("in `responseFieldMapping`"))?;
    let first_routed = captured.attributes.len();

    // `output` may use what this same step has just captured.
    let mut run = input.run.clone();
    run["$temp"] = captured.temp.clone();
    let scope = input.job.scope(&run).with_response(response);
    let mut offers = Offers::new(input, scope, call.output_files);
    let mut file_filter = None;
    if let Some(route) = &step.output.attributes {
        let from_file =
            metadata_file(route, &mut offers).await.map_err(|failure| failure.at("in `output.metadataAttributes`"))?;
        file_filter = route.filter.as_ref().filter(|_| from_file.is_none());
        let scope = from_file.as_ref().map_or(scope, |response| scope.with_response(response));
        route.mappings.apply(scope, &mut captured).map_err(|failure| failure.at("in `output.metadataAttributes`"))?;
    }

    let mut changes = Changes { files: files::ingest(input, &mut offers, warnings).await?, ..Changes::default() };
    for (position, write) in captured.attributes.into_iter().enumerate() {
        check_size(&write.name, &write.value)?;
        let holders = holders(&write, input, &changes, file_filter.filter(|_| position >= first_routed));
        if holders.is_empty() {
            warnings.push(format!(
                "`{}` is not written: `{}` has no such resource for it to go on",
                write.name, input.job.event
            ));
        }
        let AttributeWrite { name, value, value_type, .. } = write;
        changes.attributes.extend(holders.into_iter().map(|holder| AttributeChange {
            holder,
            name: name.clone(),
            value: value.clone(),
            value_type,
            origin: None,
            keeps_others_value: false,
        }));
    }
    changes.connected = connected(input, captured.connected, call.external_id.filter(|_| !progress.has_external_id))?;
    if !step.captures.is_empty() && captured.temp.to_string().len() > MAX_TEMP_BYTES {
        return Err(Failure::permanent(
            "TempTooLarge",
            "`$temp` would pass its limit of 8 MiB; capture only the fields that later steps use",
        ));
    }
    Ok(Routed { temp: captured.temp, changes, lookup: None })
}

fn check_size(name: &str, value: &Value) -> Result<()> {
    if name.len() > MAX_ATTRIBUTE_NAME_BYTES || value.to_string().len() > MAX_ATTRIBUTE_BYTES {
        let message = format!(
            "`{name:.100}` passes the limits of 256 bytes for a name and 64 KiB for a value; route it as a derived file"
        );
        return Err(Failure::permanent("AttributeTooLarge", message));
    }
    Ok(())
}

/// The JSON file that the mappings read in place of the response, if there is one.
async fn metadata_file(route: &AttributeRoute, offers: &mut Offers<'_>) -> Result<Option<Response>> {
    let found: Vec<Offer> = match (&route.uri, &route.filter) {
        (Some(uri), filter) => offers.at_uri(uri, filter.as_ref(), route.security.as_ref()).await?,
        (None, Some(filter)) => offers.matching_from_step(filter),
        (None, None) => return Ok(None),
    };
    let Some(offer) = found.into_iter().next() else {
        let none = || {
            Failure::permanent(
                "OutputNotFound",
                "no object under `uri` matches `filter`; check both against what the step wrote",
            )
        };
        return if route.uri.is_some() { Err(none()) } else { Ok(None) };
    };
    let path = offer.path.clone();
    let bytes = offer.open().await?.read_all(source::longest_encoding_of(MAX_METADATA_FILE_BYTES)).await?;
    let bytes =
        bytes.ok_or_else(|| Failure::permanent("InvalidJson", format!("{path} is larger than the limit of 16 MiB")))?;
    let mut problems = source::Problems::default();
    let text = source::decode(&bytes, MAX_METADATA_FILE_BYTES, &mut problems);
    let node = if problems.has_errors() { None } else { source::parse_json(&text, &mut problems) };
    let body = node.ok_or_else(|| Failure::permanent("InvalidJson", problems.first_error(&path, &text)))?.to_value();
    Ok(Some(Response { body, ..Response::default() }))
}

fn holders(
    write: &AttributeWrite,
    input: &Input,
    changes: &Changes,
    filter: Option<&stepwell_config::FileFilter>,
) -> Vec<Holder> {
    let record = &input.job.record;
    let holder = |file: &Value, is_derived| Holder::File(id_of(record, file, is_derived));
    match write.owner {
        Owner::Project => vec![Holder::Project],
        Owner::Asset => record.get("asset").map(|_| Holder::Asset).into_iter().collect(),
        Owner::File => {
            // Without a file of the event's, a filter picks the files.
            let listed =
                record["asset"]["files"].as_array().filter(|_| filter.is_some()).map_or(&[][..], Vec::as_slice);
            let files = record.get("file").map_or(listed, std::slice::from_ref);
            files
                .iter()
                .filter(|file| filter.is_none_or(|filter| filter.matches_file(file)))
                .map(|file| holder(file, false))
                .collect()
        }
        Owner::DerivedFile => {
            let made: Vec<Holder> = changes
                .files
                .iter()
                .filter(|file| file.is_derived)
                .map(|file| Holder::File(file.file_id.clone()))
                .collect();
            if made.is_empty() {
                record.get("derivedFile").map(|file| holder(file, true)).into_iter().collect()
            } else {
                made
            }
        }
    }
}

/// What the config captures by name, or else the id that the step itself has reported.
fn connected(
    input: &Input,
    named: Vec<(String, Value)>,
    reported: Option<(String, String)>,
) -> Result<Vec<(Holder, String, Value)>> {
    let job = &input.job;
    let outer = if job.record.get("asset").is_some() { Holder::Asset } else { Holder::Project };
    if !named.is_empty() {
        return named
            .into_iter()
            .map(|(name, value)| check_size(&name, &value).map(|()| (outer.clone(), name, value)))
            .collect();
    }
    let reported = reported.and_then(|(field, id)| Some((field, serde_json::from_str::<Value>(&id).ok()?)));
    let Some((field, id)) = reported.filter(|(field, id)| check_size(field, id).is_ok()) else { return Ok(Vec::new()) };
    let is_derived = job.event.resource == Resource::DerivedFile;
    let holder = job.event_file().map_or(outer, |file| Holder::File(id_of(&job.record, file, is_derived)));
    let names = std::collections::BTreeSet::from([field, "externalId".to_owned()]);
    Ok(names.into_iter().map(|name| (holder.clone(), name, id.clone())).collect())
}
