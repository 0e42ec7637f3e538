//! Settles which schemas a sink writes with. A change of its stream starts it again, and so comes through here.

use stepwell_config::streams::{MessageLayout, MessagePart};
use stepwell_contract::{Failure, Result};
use stepwell_kafka::{Registered, Registry};
use stepwell_streams::{Encoder, Encoders, derived_schema};

pub(super) async fn open(registry: Option<&Registry>, layout: &MessageLayout, topic: &str) -> Result<Encoders> {
    let mut encoders = Encoders::default();
    let Some(registry) = registry else { return Ok(encoders) };
    for part in layout.registered_parts() {
        let subject = registry.access.subject(topic, part);
        let registered = if registry.access.registers {
            let (format, columns) = layout.part(part);
            let schema = derived_schema(format, columns, layout.has_iso_times);
            let id = match registry.find(&subject, &schema).await? {
                Some(id) => id,
                None => registry.register(&subject, &schema).await?,
            };
            Registered { id, schema }
        } else {
            latest(registry, &subject).await?
        };
        let slot = if part == MessagePart::Key { &mut encoders.key } else { &mut encoders.value };
        *slot = Some(encoder(&registered, &subject, layout, part)?);
    }
    Ok(encoders)
}

/// Fails as [`open`] would, and registers nothing.
pub(super) async fn check(registry: &Registry, layout: &MessageLayout, subject: &str, part: MessagePart) -> Result<()> {
    if !registry.access.registers {
        return encoder(&latest(registry, subject).await?, subject, layout, part).map(drop);
    }
    let (format, columns) = layout.part(part);
    let schema = derived_schema(format, columns, layout.has_iso_times);
    if registry.find(subject, &schema).await?.is_none() {
        registry.check_compatible(subject, &schema).await?;
    }
    Ok(())
}

async fn latest(registry: &Registry, subject: &str) -> Result<Registered> {
    registry.latest(subject).await?.ok_or_else(|| {
        let fix = "register a schema in it, or set `schema-registry.auto-register: true`";
        Failure::retryable("NoSuchSubject", format!("the schema registry has no subject `{subject}`; {fix}"))
    })
}

fn encoder(registered: &Registered, subject: &str, layout: &MessageLayout, part: MessagePart) -> Result<Encoder> {
    let (format, columns) = layout.part(part);
    Encoder::new(registered.id, &registered.schema, format, columns).map_err(|cause| {
        Failure::retryable("SchemaIncompatible", cause).at(format!("schema {} of `{subject}`", registered.id))
    })
}
