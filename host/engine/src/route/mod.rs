//! Output routing, the same for every step type: from a step's response and files to [`Changes`].

mod assets;
mod correlated;
mod documents;
mod files;
pub(crate) mod lookup;
mod offers;
mod routed;
mod unreadable;

use serde_json::Value;
use stepwell_config::{Allowance, Response, holds_stand_in};
use stepwell_contract::{Failure, Result};
use stepwell_sandbox::CallReport;

use crate::input::Input;
use crate::{AttributeChange, Changes, Holder, Progress};
use offers::Offers;

pub use lookup::{Found, FoundRecord};
pub use routed::MAX_STATE_BYTES;
pub(crate) use routed::{Routed, innermost};
use routed::{check_size, holders};

pub(crate) fn stand_ins(input: &Input) -> Result<Routed> {
    let mut captured = input.captured();
    input.step().captures.apply_stand_ins(input.scope(), input.step_index + 1, &mut captured)?;
    Routed::of(input, captured.temp, captured.state, Changes::default())
}

/// A step that only computes has its real answer in a dry run, unless it was given a stand-in to compute with.
pub(crate) fn pure_dry_run(input: &Input, failure: Option<Failure>, response: Result<Response>) -> Result<Routed> {
    let (step, scope) = (input.step(), input.scope());
    if holds_stand_in(&step.prepare(scope)?.config) || step.payload(scope).is_ok_and(|payload| holds_stand_in(&payload))
    {
        return stand_ins(input);
    }
    let (response, mut captured) = (failure.map_or(response, Err)?, input.captured());
    step.captures
        .apply(scope.with_response(&response), &mut captured)
        .map_err(|failure| failure.at("in `responseFieldMapping`"))?;
    Routed::of(input, captured.temp, captured.state, Changes::default())
}

pub(crate) async fn has_stored_output(input: &Input) -> Result<bool> {
    let offers = Offers::new(input, input.scope(), Vec::new());
    for (uri, filter, security) in input.step().output.stored().filter(|_| !input.job.egress.is_dry_run()) {
        if !offers.at_uri(uri, filter, security).await?.iter().any(|offer| offer.size.is_some()) {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(crate) async fn route(
    input: &Input,
    mut response: Response,
    call: CallReport,
    progress: &Progress,
    warnings: &mut Vec<String>,
) -> Result<Routed> {
    let (step, in_attributes) = (input.step(), |failure: Failure| failure.at("in `output.metadataAttributes`"));
    // A step that has only waited for its output has no answer of its own to capture from.
    if let Some(route) = step
        .output
        .attributes
        .as_ref()
        .filter(|_| response.body.is_null() && response.status.is_none() && !step.captures.is_empty())
    {
        response = documents::at_uri(route, &Offers::new(input, input.scope(), Vec::new()))
            .await
            .map_err(in_attributes)?
            .unwrap_or(response);
    }
    let mut captured = input.captured();
    unreadable::check(input, &step.captures.body_sources(), &response, warnings)
        .and_then(|()| step.captures.apply(input.scope().with_response(&response), &mut captured))
        .map_err(|failure| failure.at("in `responseFieldMapping`"))?;
    let first_routed = captured.attributes.len();

    // `output` may use what this same step has just captured.
    let mut run = input.run.clone();
    if !step.captures.is_empty() && !step.output.is_empty() {
        (run["$temp"], run["$state"]) = (captured.temp.clone(), captured.state.clone());
    }
    let mut offers =
        Offers::new(input, input.job.scope(&run, &input.frame).with_response(&response), call.output_files);
    let (mut file_filter, (innermost, owner)) = (None, innermost(&input.job.record));
    if let Some(route) = &step.output.attributes {
        let has_file =
            documents::map(route, &mut offers, owner, &mut captured, warnings).await.map_err(in_attributes)?;
        file_filter = route.filter.as_ref().filter(|_| !has_file);
    }
    let suggested = documents::suggestions(&mut offers, owner, warnings).await;
    // For the copies that go to each of several files.
    let mut allowance = Allowance::default();
    let mut changes = Changes {
        suggestions: suggested.iter().map(|write| AttributeChange::new(innermost.clone(), write)).collect(),
        assets: assets::gather(input, &mut offers).await.map_err(|failure| failure.at("in `output.assets`"))?,
        files: files::ingest(input, &mut offers, warnings).await?,
        attributes: correlated::changes(&input.job, captured.correlated, &mut allowance, warnings).await?,
        published: call.published,
        ..Changes::default()
    };
    for (position, write) in captured.attributes.iter().enumerate() {
        check_size(&write.name, &write.value)?;
        let holders = holders(write, input, &changes, file_filter.filter(|_| position >= first_routed));
        if holders.is_empty() {
            warnings.push(format!(
                "`{}` is not written: `{}` has no such resource for it to go on",
                write.name, input.job.event
            ));
        }
        for holder in holders {
            allowance
                .spend_on(&write.name, &write.value)
                .map_err(|failure| failure.at(format!("in `{}`", write.name)))?;
            changes.attributes.push(AttributeChange::new(holder, write));
        }
    }
    let mut reported_id = None;
    if input.job.record.get("project").is_some() {
        changes.connected = connected(input, captured.connected)?;
        if changes.connected.is_empty() && !progress.has_external_id && input.job.event.resource.is_of_the_record() {
            let parsed = call.external_id.and_then(|(field, id)| Some((field, serde_json::from_str(&id).ok()?)));
            reported_id = parsed.filter(|(field, id)| check_size(field, id).is_ok());
        }
    }
    Ok(Routed { reported_id, ..Routed::of(input, captured.temp, captured.state, changes)? })
}

/// What the config captures by name.
fn connected(input: &Input, named: Vec<(String, Value)>) -> Result<Vec<(Holder, String, Value)>> {
    let outer = if input.job.record.get("asset").is_some() { Holder::Asset } else { Holder::Project };
    named.into_iter().map(|(name, value)| check_size(&name, &value).map(|()| (outer.clone(), name, value))).collect()
}
