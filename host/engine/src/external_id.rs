//! The id that is kept by default, from an answer that no mapping reads.
//!
//! Any POST may answer with an `id`: that of the item, or that of a comment on it. So an id that is there gives way
//! only to one for the same thing made anew.

use serde_json::Value;
use sha2::{Digest, Sha256};
use stepwell_config::{Event, EventName, Owner, Trigger};
use stepwell_contract::Result;
use stepwell_egress::Exchange;

use crate::changes::IdSource;
use crate::input::Input;
use crate::route::{Routed, innermost};

/// Adds the step's reported id to its changes, under each of its two names that is free for it.
pub(crate) async fn keep(input: &Input, routed: &mut Routed, request: Option<&Exchange>) -> Result<()> {
    let step = format!("{:016x}", input.step().outline.identity);
    let Some((field, id)) = routed.reported_id.take() else {
        routed.changes.id_source = Some(IdSource { step, url: None, is_from_create: true });
        return Ok(());
    };
    let (job, (holder, owner)) = (&input.job, innermost(&input.job.record));
    let url = request.map(|request| hex::encode(&Sha256::digest(&request.url)[..16]));
    let source = IdSource { step, url, is_from_create: job.event.name == EventName::Create };
    let mut names = vec![field, "externalId".to_owned()];
    names.dedup();
    for name in names {
        let kept = &job.record[owner.name()]["connectedResource"][&name];
        if *kept != Value::Null && *kept != id {
            let earlier = job.library.id_source(&job.record, &holder, &name).await?;
            if !is_made_anew(input, owner, earlier.as_ref(), &source) {
                break;
            }
        }
        routed.changes.connected.push((holder.clone(), name, id.clone()));
    }
    routed.changes.id_source = Some(source);
    Ok(())
}

fn is_made_anew(input: &Input, owner: Owner, earlier: Option<&IdSource>, new: &IdSource) -> bool {
    // `project.connectedResource` falls back to the asset's.
    let is_own = |resource: &&str| *resource == owner.name() || (*resource, owner) == ("project", Owner::Asset);
    let is_about_the_kept_one = input.step().outline.reads_ids_of.iter().any(is_own);
    match earlier {
        Some(earlier) if earlier.step == new.step => true,
        _ if is_about_the_kept_one => false,
        Some(earlier) => new.url.is_some() && earlier.url == new.url || new.is_from_create && !earlier.is_from_create,
        None => could_have_made_it(input),
    }
}

/// For an id with no known source: one in a record that a user wrote, or that an earlier release kept.
fn could_have_made_it(input: &Input) -> bool {
    let (job, identity) = (&input.job, input.step().outline.identity);
    let is_for_new = |trigger: &&Trigger| {
        let names = [EventName::Create, EventName::Upload, EventName::UploadComplete];
        names.into_iter().any(|name| trigger.listens_to(Event::new(job.event.resource, name)))
    };
    let steps: Vec<_> = job.connector.triggers.iter().filter(is_for_new).flat_map(|trigger| &trigger.steps).collect();
    steps.is_empty() || steps.iter().any(|step| step.outline.identity == identity)
}
