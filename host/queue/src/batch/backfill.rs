//! A piece of a back-fill: one connector gets the events that it would have had for assets that were there before it.

use std::sync::Arc;

use stepwell_config::{AttributeFilter, Event, EventName, Resource};

use stepwell_base::{Error, Result};
use stepwell_record::{AssetRow, Cause, Events, FileEvent, FileRow, asset_value, permitted_on};
use stepwell_resources::{Definition, ResourceRow};
use stepwell_store::Window;

use crate::matching::raise_backfill;
use crate::tables::batch_operations::{Backfill, BatchRow};
use crate::tables::invocations;
use crate::work::Work;

/// How many assets or runs one piece takes.
pub(super) const IN_A_WRITE: i64 = 100;
/// A back-fill waits while its connector has this many runs to do, so that new events do not queue behind all of it.
pub(super) const MOST_QUEUED: i64 = 1000;
const MOST_NAMED: usize = 20;
const NEW_FILE: &[EventName] = &[EventName::Upload, EventName::Create];

pub(super) fn events_of_a_new_asset() -> Vec<Event> {
    let of_asset = [EventName::Create, EventName::UploadComplete].map(|name| Event::new(Resource::Asset, name));
    let of_files = [Resource::File, Resource::DerivedFile]
        .map(|resource| NEW_FILE.iter().map(move |name| Event::new(resource, *name)));
    of_asset.into_iter().chain(of_files.into_iter().flatten()).collect()
}

fn events_on(work: &Work, project: &ResourceRow, asset: &AssetRow, event: Option<Event>) -> Result<Events> {
    let cause = Cause { is_users: false, trace: None, ..Cause::of_user() };
    let events = Events { is_repeat: true, ..Events::new(cause, project, Some(asset)) };
    let files = || FileRow::list(work.sql, &asset.id, Window::ALL);
    Ok(match event {
        None => events.on_new_asset(files()?.into_iter().map(|file| (file, NEW_FILE)).collect()),
        Some(Event { resource: Resource::Asset, name }) => events.on_subject(name),
        Some(Event { resource, name }) => {
            let wanted = files()?.into_iter().filter(|file| file.is_derived == (resource == Resource::DerivedFile));
            events.on_files(wanted.map(|file| -> FileEvent { (file, name.alone()) }).collect())
        }
    })
}

/// Says whether it has come to the last asset.
pub(super) fn do_piece(
    work: &mut Work,
    connector: &Arc<Definition>,
    task: &Backfill,
    batch: &mut BatchRow,
) -> Result<bool> {
    let project = ResourceRow::with_id(work.sql, &task.project_id)?.filter(|project| project.deleted_at.is_none());
    let project = project.ok_or_else(|| Error::conflict("the project has been deleted"))?;
    let conditions = AttributeFilter::parse(&task.conditions).map_err(Error::invalid)?;
    let mut assets = AssetRow::list(work.sql, &project.id, Window { after: Some(batch.done_seq), limit: IN_A_WRITE })?;
    assets.retain(|asset| asset.seq <= batch.last_seq);
    let (counts, event) = (&mut batch.counts.0, task.event.map(|event| event.to_string()));
    let queued_before = counts.queued;
    for asset in &assets {
        if counts.queued - queued_before >= MOST_QUEUED as u64 {
            return Ok(false);
        }
        (batch.done_seq, counts.done) = (asset.seq, counts.done + 1);
        let permitted = permitted_on(&work.write.definitions, &project, Some(asset));
        if !permitted.iter().any(|each| each.id == connector.id) || !conditions.matches(&asset_value(asset)) {
            counts.filtered_out += 1;
        } else if task.skips_succeeded
            && invocations::has_delivered(work.sql, &asset.id, &connector.id, event.as_deref())?
        {
            counts.skipped += 1;
        } else {
            let events = events_on(work, &project, asset, task.event)?;
            let runs = raise_backfill(work, events, connector.clone(), task.is_dry_run)? as u64;
            (counts.queued, counts.filtered_out) = (counts.queued + runs, counts.filtered_out + u64::from(runs == 0));
            if runs > 0 && counts.assets.len() < MOST_NAMED {
                counts.assets.push(asset.name.clone());
            }
        }
    }
    Ok(assets.len() < IN_A_WRITE as usize)
}
