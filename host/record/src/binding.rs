//! Finds the project and the asset that a trigger's `bind` names.

use serde_json::{Map, Value};
use stepwell_config::{AssetKey, AttributeFilter, ResourceKind};

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_resources::{ResourceRow, require};
use stepwell_store::{Sql, Window};

use crate::find::AssetPath;
use crate::tables::AssetRow;
use crate::values::asset_value;

const READ_AT_ONCE: i64 = 200;

/// A kept id is looked for among those of `connector_id` first, and then among any connector's.
pub fn find_bound(
    sql: &dyn Sql,
    project: &str,
    key: Option<&AssetKey>,
    connector_id: &str,
) -> Result<(ResourceRow, Option<AssetRow>)> {
    let project = require(sql, ResourceKind::Project, project)?;
    let (mut found, sought) = match key {
        None => return Ok((project, None)),
        Some(AssetKey::IdOrName(asset)) => {
            let (project, asset) = AssetPath { project: project.id, asset: asset.clone() }.find(sql)?;
            return Ok((project, Some(asset)));
        }
        Some(AssetKey::ExternalId(id)) => {
            let is_it = |ids: &Map<String, Value>| match ids.get("externalId") {
                Some(Value::String(text)) => text == id,
                Some(Value::Number(number)) => number.to_string() == *id,
                _ => false,
            };
            let is_own = |asset: &AssetRow| asset.facts.0.connected.get(connector_id).is_some_and(is_it);
            let mut found = search(sql, &project.id, id, &is_own)?;
            if found.is_empty() {
                found = search(sql, &project.id, id, &|asset| asset.facts.0.connected.values().any(is_it))?;
            }
            (found, format!("the external id `{id:.200}`"))
        }
        Some(AssetKey::Attributes(values)) => {
            let filter = AttributeFilter::equal_to(values);
            // Only text that is no number, time or truth value has one spelling to look for.
            let is_plain = |text: &&str| {
                text.starts_with(char::is_alphabetic) && !["true", "false"].contains(&&*text.to_lowercase())
            };
            let hint = values.values().filter_map(Value::as_str).find(is_plain);
            let hint = hint.or(values.keys().next().map(String::as_str)).unwrap_or_default();
            let found = search(sql, &project.id, hint, &|asset| filter.matches(&asset_value(asset)))?;
            (found, format!("the attributes {:.300}", Value::from(values.clone()).to_string()))
        }
    };
    match (found.pop(), found.pop()) {
        (Some(only), None) => Ok((project, Some(only))),
        (Some(second), Some(first)) => Err(Error::conflict(format!(
            "several assets have {sought}, such as `{}` and `{}`; make it unique, and retry the run",
            first.name, second.name
        ))),
        (None, _) => Err(Error::new(
            ErrorCode::NotFound,
            format!("no asset in the project `{}` has {sought}; once one has, retry the run", project.name),
        )),
    }
}

/// At most two. `hint` is text that any match has among its facts, which spares reading the others.
fn search(sql: &dyn Sql, project_id: &str, hint: &str, matches: &dyn Fn(&AssetRow) -> bool) -> Result<Vec<AssetRow>> {
    let (mut found, mut after) = (Vec::new(), None);
    loop {
        let rows = AssetRow::mentioning(sql, project_id, hint, Window { after, limit: READ_AT_ONCE })?;
        after = rows.last().map(|last| last.seq).filter(|_| rows.len() as i64 == READ_AT_ONCE);
        found.extend(rows.into_iter().filter(matches));
        if found.len() > 1 || after.is_none() {
            found.truncate(2);
            return Ok(found);
        }
    }
}
