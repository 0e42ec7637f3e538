//! Fetches the schemas that a source's messages were written with.
//!
//! All of a batch's are fetched before any message is decoded. A registry that fails thus fails the task, which reads
//! the batch again later, and only a message whose schema is known to be missing or unusable can be set aside.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use stepwell_config::streams::{MessageLayout, MessagePart};
use stepwell_contract::{Clock, Result};
use stepwell_kafka::{Received, Registry};
use stepwell_streams::{RegisteredSchema, WriterSchema, WriterSchemas, schema_id};

const MOST_CACHED: usize = 1000;
/// A registry's replica may not yet have a schema that its leader has just taken.
const REPLICATION: Duration = Duration::from_secs(1);

/// A topic, a part of its messages, and a schema's id.
type Key = (Arc<str>, MessagePart, u32);

pub(super) struct SchemaCache<'a> {
    registry: Option<&'a Registry>,
    parts: Vec<MessagePart>,
    known: HashMap<Key, Result<WriterSchema, String>>,
}

/// An error is why no message with that id can be read.
#[derive(Default)]
pub(super) struct BatchSchemas(HashMap<Key, Result<WriterSchema, String>>);

fn key_of(message: &Received, part: MessagePart) -> Option<Key> {
    let bytes = if part == MessagePart::Key { &message.key } else { &message.value };
    Some((message.topic.clone(), part, schema_id(bytes.as_deref()?)?.0))
}

impl BatchSchemas {
    pub fn of(&self, message: &Received) -> Result<WriterSchemas<'_>, String> {
        let find = |part| {
            let found = key_of(message, part).and_then(|key| self.0.get(&key));
            found.map(|schema| schema.as_ref().map_err(String::clone)).transpose()
        };
        Ok(WriterSchemas { key: find(MessagePart::Key)?, value: find(MessagePart::Value)? })
    }
}

impl<'a> SchemaCache<'a> {
    pub fn new(registry: Option<&'a Registry>, layout: &MessageLayout) -> Self {
        Self { registry, parts: layout.registered_parts(), known: HashMap::new() }
    }

    pub async fn schemas_of(&mut self, messages: &[Received], clock: &Clock) -> Result<BatchSchemas> {
        let (mut schemas, mut has_waited) = (BatchSchemas::default(), false);
        let Some(registry) = self.registry else { return Ok(schemas) };
        if self.known.len() > MOST_CACHED {
            self.known.clear();
        }
        let mut keys = HashSet::new();
        for message in messages {
            keys.extend(self.parts.iter().filter_map(|part| key_of(message, *part)));
        }
        for key in keys {
            let mut found = self.known.get(&key).cloned();
            if found.is_none() {
                found = fetch(registry, &key).await?;
            }
            if found.is_none() && !std::mem::replace(&mut has_waited, true) {
                clock.sleep(REPLICATION).await;
                found = fetch(registry, &key).await?;
            }
            if let Some(found) = &found {
                self.known.insert(key.clone(), found.clone());
            }
            let (part, id) = (key.1.name(), key.2);
            let missing = || format!("the registry has no schema {id}; check its URL, and `{part}.format`");
            schemas.0.insert(key, found.unwrap_or_else(|| Err(missing())));
        }
        Ok(schemas)
    }
}

async fn fetch(registry: &Registry, (topic, part, id): &Key) -> Result<Option<Result<WriterSchema, String>>> {
    let subject = registry.access.subject(topic, *part);
    let Some(text) = registry.schema(*id, &subject).await? else { return Ok(None) };
    let own = match RegisteredSchema::parse(&text) {
        Ok(own) => Arc::new(own),
        Err(cause) => return Ok(Some(Err(format!("schema {id} of the {}: {cause}", part.name())))),
    };
    let latest = match registry.latest(&subject).await {
        // The topic's schemas may be under other subjects, and the user's permissions with them.
        Err(failure) if failure.code == "RegistryDenied" => None,
        latest => latest?.filter(|latest| latest.id != *id),
    };
    let latest = latest.and_then(|latest| RegisteredSchema::parse(&latest.schema).ok()).map(Arc::new);
    Ok(Some(Ok(WriterSchema { own, latest })))
}
