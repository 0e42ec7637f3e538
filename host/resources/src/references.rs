//! What refers to what: checked when a resource is saved, and when one is deleted.

use std::collections::HashSet;

use stepwell_config::source::{Problems, nearest};
use stepwell_config::{Document, ResourceKind, StepType};
use stepwell_contract::composed;

use stepwell_base::Result;
use stepwell_store::Window;

use crate::definitions::all::{Definitions, names_in};
use crate::definitions::connection::Binding;
use crate::definitions::connector::Definition;
use crate::plugin_cache::PluginCache;
use crate::registry::Write;
use crate::tables::resources::ResourceRow;

fn upstreams(connector: &Definition) -> impl Iterator<Item = &str> {
    connector.plan.connector.triggers.iter().flat_map(|trigger| &trigger.depends_on).map(|(name, _)| name.as_str())
}

/// The names along a chain of `dependsOn` from one connector to another, if there is one.
fn chain<'a>(
    definitions: &'a Definitions,
    from: &'a Definition,
    to: &str,
    seen: &mut HashSet<&'a str>,
) -> Option<Vec<&'a str>> {
    if composed(&from.name) == composed(to) {
        return Some(vec![&from.name]);
    }
    if !seen.insert(&from.id) {
        return None;
    }
    let mut next = upstreams(from).filter_map(|name| definitions.connector(name));
    let rest = next.find_map(|upstream| chain(definitions, upstream, to, seen))?;
    Some([vec![from.name.as_str()], rest].concat())
}

/// Checks a document against the resources as they stand with it, and those applied with it, in place.
pub(crate) fn check_references(write: &Write, document: &Document, problems: &mut Problems) -> Result<()> {
    let mut wanted = Vec::new();
    if let Some((key, kind)) = document.kind.references() {
        wanted
            .extend(document.spec.list(key).iter().filter_map(|node| Some((kind, node.as_str()?, node.span.clone()))));
    }
    for (name, span) in
        document.connector.iter().flat_map(|connector| &connector.triggers).flat_map(|trigger| &trigger.depends_on)
    {
        wanted.push((ResourceKind::Connector, name, span.clone()));
        let upstream = write.definitions.connector(name);
        if let Some(names) =
            upstream.and_then(|upstream| chain(&write.definitions, upstream, &document.name, &mut HashSet::new()))
        {
            let message = format!("`dependsOn` makes a cycle: {} -> {}", document.name, names.join(" -> "));
            problems.error(span.clone(), message, "remove one of these dependencies");
        }
    }
    if let Some(connection) = &document.connection {
        wanted.extend(
            connection.mappings.iter().map(|each| (ResourceKind::Stream, each.stream.as_str(), each.span.clone())),
        );
        wanted.extend(connection.secrets().map(|(name, span)| (ResourceKind::Secret, name, span)));
    }
    if document.spec.get("job_file_sha").is_some()
        && let Some(properties) = document.spec.get("properties")
    {
        wanted.extend(
            properties
                .list("secrets")
                .iter()
                .filter_map(|node| Some((ResourceKind::Secret, node.as_str()?, node.span.clone()))),
        );
    }
    let triggers = document.connector.iter().flat_map(|connector| connector.stream_triggers());
    wanted.extend(triggers.map(|each| (ResourceKind::Stream, each.stream.as_str(), each.span.clone())));
    let mut missing = 0;
    for (kind, name, span) in wanted {
        if missing < 100 && ResourceRow::find(write.sql, kind.name(), name)?.is_none() {
            missing += 1;
            let known = ResourceRow::list(write.sql, Some(kind.name()), Window { after: None, limit: 1000 })?;
            let help = nearest(name, known.iter().map(|row| row.name.as_str()))
                .map(|nearest| format!("did you mean `{nearest}`?"));
            let message = match kind {
                // It may be the secret's value, written there by mistake.
                ResourceKind::Secret => "this must be a secret's name, and there is no such secret".to_owned(),
                _ => format!("there is no {} `{name:.140}`", kind.name()),
            };
            problems.error(span, message, help.unwrap_or("apply it first, or with this".into()));
        }
    }
    for name in
        document.connector.iter().flat_map(|connector| connector.named_secrets()).filter(|name| !name.contains("${"))
    {
        if ResourceRow::find(write.sql, ResourceKind::Secret.name(), name)?.is_none() {
            problems.warning(
                document.name_span.clone(),
                format!("there is no secret `{name}` yet"),
                "apply it before this connector runs",
            );
        }
    }
    Ok(())
}

/// Another resource that would be left dangling without this one.
pub(crate) fn resource_using(
    write: &Write,
    plugin_cache: &PluginCache,
    kind: ResourceKind,
    row: &ResourceRow,
) -> Result<Option<String>> {
    let is_it = |name: &str| name == row.id || composed(name) == composed(&row.name);
    for (other, (key, _)) in ResourceKind::ALL
        .into_iter()
        .filter_map(|other| Some((other, other.references().filter(|(_, to)| *to == kind)?)))
    {
        let rows = ResourceRow::list(write.sql, Some(other.name()), Window::ALL)?;
        if let Some(user) = rows.iter().find(|user| names_in(&user.spec.0, key).any(is_it)) {
            return Ok(Some(format!("the {} `{}`", user.kind, user.name)));
        }
    }
    let connector = |uses: &dyn Fn(&Definition) -> bool| {
        write
            .definitions
            .connectors
            .values()
            .find(|connector| uses(connector))
            .map(|user| format!("the connector `{}`", user.name))
    };
    let connection = |uses: &dyn Fn(&Binding) -> bool| {
        let user = write.definitions.topology.bindings().find(|binding| uses(binding))?;
        Some(format!("the connection `{}`", user.attachment.name))
    };
    Ok(match kind {
        ResourceKind::Secret => connector(&|user| user.plan.connector.named_secrets().any(is_it))
            .or_else(|| connection(&|binding| binding.attachment.secrets().any(|name| is_it(name))))
            .or_else(|| {
                let mut pipelines = write.definitions.topology.pipelines.values();
                let user = pipelines
                    .find(|pipeline| pipeline.on_flink.as_ref().is_some_and(|job| job.secrets().any(is_it)))?;
                Some(format!("the pipeline `{}`", user.name))
            }),
        ResourceKind::Stream => connection(&|binding| binding.stream.id == row.id)
            .or_else(|| {
                let mut pipelines = write.definitions.topology.pipelines.values();
                let user =
                    pipelines.find(|pipeline| pipeline.runnable().is_some_and(|runnable| runnable.uses(&row.id)))?;
                Some(format!("the pipeline `{}`", user.name))
            })
            .or_else(|| connector(&|user| user.plan.connector.stream_triggers().any(|trigger| is_it(&trigger.stream)))),

        ResourceKind::Plugin => {
            let digest = &row.spec.0["digest"];
            let needs_it = |used: &StepType| {
                write.definitions.plugins.providing(used).is_ok_and(|by| *digest == by.digest())
                    && plugin_cache.base.providing(used).is_err()
            };
            connector(&|user| user.plan.connector.steps().any(|step| needs_it(&step.step_type)))
                .or_else(|| connection(&|binding| needs_it(&binding.attachment.connector)))
        }
        ResourceKind::Connector => connector(&|user| upstreams(user).any(is_it)),
        ResourceKind::Connection | ResourceKind::Pipeline | ResourceKind::Template | ResourceKind::Project => None,
    })
}
