//! JSON files among a step's output, as attributes and as suggestions.

use serde_json::Value;
use stepwell_config::{Allowance, AttributeRoute, AttributeWrite, Captured, Owner, Response, ValueType};
use stepwell_contract::{Failure, Result};

use super::offers::Offers;
use super::routed::check_size;

/// By SDMA's convention, a file of this name holds suggestions unless a filter declares it.
const SUGGESTIONS_FILE: &str = "spatial_data_mgmt_metadata.json";
/// As many as one resource may have.
const MOST_FIELDS: usize = 1000;

/// The object at the route's `uri`, if it has one.
pub(super) async fn at_uri(route: &AttributeRoute, offers: &Offers<'_>) -> Result<Option<Response>> {
    let Some(uri) = &route.uri else { return Ok(None) };
    let none = || {
        Failure::permanent(
            "OutputNotFound",
            "no object under `uri` matches `filter`; check both against what the step wrote",
        )
    };
    let mut offer = offers
        .at_uri(uri, route.filter.as_ref(), route.security.as_ref())
        .await?
        .into_iter()
        .next()
        .ok_or_else(none)?;
    Ok(Some(Response { body: offer.read_json(offers.library()).await?, ..Response::default() }))
}

/// Maps the files that the route names, or else the response. Says whether there was any such file.
pub(super) async fn map(
    route: &AttributeRoute,
    offers: &mut Offers<'_>,
    owner: Owner,
    captured: &mut Captured,
    warnings: &mut Vec<String>,
) -> Result<bool> {
    let (scope, library, mut has_file) = (offers.scope, offers.library(), false);
    if let Some(document) = at_uri(route, offers).await? {
        return route.mappings.apply(scope.with_response(&document), captured).map(|()| true);
    }
    for offer in
        offers.of_step.iter_mut().filter(|offer| route.filter.as_ref().is_some_and(|filter| offer.passes(filter)))
    {
        let document = Response { body: offer.read_json(library).await?, ..Response::default() };
        let unmapped = flattened(&document.body, owner, &|name| !route.mappings.reads(name), &mut captured.allowance)
            .map_err(|failure| failure.at(&offer.path))?;
        captured.attributes.extend(unmapped);
        route.mappings.apply(scope.with_response(&document), captured).map_err(|failure| failure.at(&offer.path))?;
        has_file = true;
    }
    if !has_file {
        offers.check_response(&route.mappings.body_sources(), warnings)?;
        route.mappings.apply(scope, captured)?;
    }
    Ok(has_file)
}

/// Nobody has asked for these, so a file that cannot be used is only a warning.
pub(super) async fn suggestions(
    offers: &mut Offers<'_>,
    owner: Owner,
    warnings: &mut Vec<String>,
) -> Vec<AttributeWrite> {
    let (library, mut suggested, mut allowance) = (offers.library(), Vec::new(), Allowance::default());
    for offer in offers
        .of_step
        .iter_mut()
        .filter(|offer| !offer.is_read && offer.path.rsplit('/').next() == Some(SUGGESTIONS_FILE))
    {
        let checked = |writes: Vec<AttributeWrite>| {
            writes.iter().try_for_each(|write| check_size(&write.name, &write.value)).map(|()| writes)
        };
        match offer
            .read_json(library)
            .await
            .and_then(|document| flattened(&document, owner, &|_| true, &mut allowance))
            .and_then(checked)
        {
            Ok(writes) => suggested.extend(writes),
            Err(failure) => warnings.push(format!("`{}` gives no suggestions: {}", offer.path, failure.message)),
        }
    }
    suggested
}

/// One attribute for each value that is no object, named by its keys with dots between them.
fn flattened(
    document: &Value,
    owner: Owner,
    is_wanted: &dyn Fn(&str) -> bool,
    allowance: &mut Allowance,
) -> Result<Vec<AttributeWrite>> {
    fn leaves<'a>(
        prefix: &str,
        value: &'a Value,
        found: &mut Vec<(String, &'a Value)>,
        allowance: &mut Allowance,
    ) -> Result<()> {
        for (key, member) in value.as_object().into_iter().flatten() {
            // Each name repeats the keys above it.
            allowance.spend(prefix.len() + key.len())?;
            match member {
                Value::Null => {}
                Value::Object(_) => leaves(&format!("{prefix}{key}."), member, found, allowance)?,
                _ => found.push((format!("{prefix}{key}"), member)),
            }
        }
        Ok(())
    }
    let mut found = Vec::new();
    leaves("", document, &mut found, allowance)?;
    found.retain(|(name, _)| !name.is_empty() && is_wanted(name));
    if found.len() > MOST_FIELDS {
        let message =
            format!("it has more than {MOST_FIELDS} fields; narrow the `filter`, and route this one as a derived file");
        return Err(Failure::permanent("AttributeTooLarge", message));
    }
    let write = |(name, value): (String, &Value)| {
        allowance.spend_on("", value)?;
        let value_type = ValueType::of(value).unwrap_or(ValueType::String);
        Ok(AttributeWrite { owner, value: value_type.coerce(value, &name)?, name, value_type })
    };
    found.into_iter().map(write).collect()
}
