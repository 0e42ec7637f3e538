//! What happens when a connector's backlog is full.

use stepwell_config::ResourceKind;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_record::permitted_on;
use stepwell_resources::{Definition, ResourceRow};
use stepwell_store::Window;

use crate::tables::connector_states;
use crate::work::Work;

const SPILL_LOG_PAUSE_MS: i64 = 60_000;

/// For a user's write that is about to add to the backlog. Past the limit, a connector that only this project has slows
/// the project down. One that projects share would stop them all, so its queue, which is on disk, grows on. So does a
/// paused one's.
pub(crate) fn check_backlog(work: &Work, connector: &Definition) -> Result<()> {
    let backlog = connector_states::backlog(work.sql, &connector.id)? + 1;
    if backlog <= work.queue.settings.max_backlog {
        return Ok(());
    }
    let name = &connector.name;
    if !connector.is_paused && !is_shared(work, connector)? {
        let message = format!("the connector `{name}` has a full backlog, so nothing was stored; try again later");
        return Err(Error::new(ErrorCode::Overloaded, message));
    }
    let mut logged = work.queue.spills_logged.lock();
    if logged.get(&connector.id).is_none_or(|then| work.now - then >= SPILL_LOG_PAUSE_MS) {
        logged.insert(connector.id.clone(), work.now);
        tracing::warn!(
            connector = name,
            backlog,
            "this connector's backlog is past --max-backlog, and grows on since it is paused or projects share it; check its destination"
        );
    }
    Ok(())
}

fn is_shared(work: &Work, connector: &Definition) -> Result<bool> {
    if connector.plan.connector.is_default {
        return Ok(true);
    }
    let permits = |project: &&ResourceRow| {
        let takes_any_template = project.spec.0["permittedTemplateIds"].is_null();
        takes_any_template
            || permitted_on(&work.write.definitions, project, None).iter().any(|each| each.id == connector.id)
    };
    let projects = ResourceRow::list(work.sql, Some(ResourceKind::Project.name()), Window::ALL)?;
    Ok(projects.iter().filter(permits).nth(1).is_some())
}
