//! From the records that a lookup has found to the attributes of the files or the asset that they match.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Map, Value};
use stepwell_config::{Lookup, Owner, Response, Subject};
use stepwell_contract::{Failure, Origin, Result};

use super::routed::{Routed, check_size, holders};
use crate::changes::id_of;
use crate::input::Input;
use crate::report::LookupReport;
use crate::{AttributeChange, Changes, Holder};

const UNMATCHED_SHOWN: usize = 20;

/// A lookup step's response. `docs/plugins.md` describes it.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Found {
    pub source: String,
    #[serde(default)]
    pub records_read: u64,
    pub records: Vec<FoundRecord>,
    #[serde(default)]
    pub warnings: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct FoundRecord {
    key: String,
    id: Option<String>,
    pub row: Value,
    pub fields: Map<String, Value>,
    copied: Map<String, Value>,
}

impl Found {
    pub fn read(response: Option<&str>) -> Result<Self> {
        serde_json::from_str(response.unwrap_or_default()).map_err(|error| {
            Failure::other(
                "InvalidResponse",
                format!("the lookup's response is not what the host expects ({error}); this is a fault in the plugin"),
            )
        })
    }
}

pub(crate) fn route(input: &Input, lookup: &Lookup, mut found: Found, warnings: &mut Vec<String>) -> Result<Routed> {
    let (scope, record) = (input.scope(), &input.job.record);
    let source = format!("{:.1100}", input.egress.hide_secrets(&found.source));
    warnings
        .extend(found.warnings.iter().take(10).map(|warning| input.egress.hide_secrets(&format!("{warning:.1000}"))));
    let fields: Vec<Response> = found
        .records
        .iter_mut()
        .map(|each| Response { body: std::mem::take(&mut each.fields).into(), ..Response::default() })
        .collect();
    let positions: HashMap<&str, usize> =
        found.records.iter().enumerate().map(|(position, each)| (each.key.as_str(), position)).collect();

    let mut report = LookupReport {
        source: source.clone(),
        records_read: found.records_read,
        matched: 0,
        unmatched: 0,
        unmatched_examples: Vec::new(),
    };
    let (mut captured, mut changes) = (input.captured(), Changes::default());
    let subjects = lookup.subjects(scope)?;
    for subject in &subjects {
        let Some(position) = subject.keys.iter().filter_map(|key| positions.get(key.as_str()).copied()).max() else {
            report.unmatched += 1;
            let name =
                subject.file.map_or(&record["asset"]["assetName"], |file| &file["path"]).as_str().unwrap_or_default();
            report.unmatched_examples.extend((report.unmatched <= UNMATCHED_SHOWN).then(|| name.to_owned()));
            continue;
        };
        report.matched += 1;
        let found = &found.records[position];
        let in_place = |failure: Failure| failure.at(format_args!("{source}, row {}", found.row));
        let id = found.id.as_ref().unwrap_or(&found.key);
        lookup
            .apply(scope.with_response(&fields[position]), subject, id, &found.copied, &mut captured)
            .map_err(in_place)?;
        for write in captured.attributes.drain(..) {
            check_size(&write.name, &write.value).map_err(in_place)?;
            let holder = match subject.file.filter(|_| write.owner == lookup.resource) {
                Some(file) => Some(Holder::File(id_of(record, file, write.owner == Owner::DerivedFile))),
                None => holders(&write, input, &Changes::default(), None).pop(),
            };
            let Some(holder) = holder else {
                warnings
                    .push(format!("`{}` is not written: it is for a file, and `applyTo.resource` is not", write.name));
                continue;
            };
            let origin = Some(Origin { source: source.clone(), row: found.row.clone() });
            let keeps_others_value = lookup.keeps_others_values;
            changes.attributes.push(AttributeChange {
                origin,
                keeps_others_value,
                ..AttributeChange::new(holder, &write)
            });
        }
    }
    if report.matched == 0 {
        warnings.push(nothing_matched(lookup, &subjects, &report));
    }
    Ok(Routed { lookup: Some(report), ..Routed::of(input, captured.temp, captured.state, changes)? })
}

fn nothing_matched(lookup: &Lookup, subjects: &[Subject], report: &LookupReport) -> String {
    let keys: Vec<String> =
        subjects.iter().flat_map(|subject| &subject.keys).take(3).map(|key| format!("`{key:.100}`")).collect();
    let cause = match (subjects, keys.as_slice()) {
        ([], _) => "the asset has no files yet; use the event `uploadComplete`".to_owned(),
        (_, []) => format!("`{}` has no value; check `applyTo.match.target`", lookup.key_path()),
        _ => format!("it was asked for keys such as {}; check `applyTo.match`", keys.join(", ")),
    };
    format!("no record of {} matched: {cause}", report.source)
}
