//! `stepwell connection scan`: a stream for each topic whose subject has a record that the connection's format reads.

use std::collections::HashSet;

use futures::{StreamExt, TryStreamExt};
use stepwell_config::StepType;
use stepwell_config::streams::{Column, FieldType, MessageFormat, MessagePart, Properties};
use stepwell_contract::{Failure, Result};
use stepwell_engine::{Discovered, DiscoveredField};
use stepwell_kafka::Registry;
use stepwell_streams::{RegisteredSchema, envelope_rows};

use super::settings::Settings;
use crate::log::StreamLog;

const REQUESTS_AT_ONCE: usize = 8;

pub(crate) async fn discover(
    log: &StreamLog,
    connector: &StepType,
    properties: &Properties,
) -> Result<Vec<Discovered>> {
    let settings = Settings::read(log, connector, properties).await?;
    let format = settings.connection.value_format;
    let Some(registry) = settings.registry.as_ref().filter(|_| format.is_registered()) else {
        let fix = "give a `value.format` that has a schema registry, such as `avro-confluent`";
        return Err(Failure::invalid_config(
            "InvalidConfig",
            format!("topics do not say what fields they have; {fix}"),
        ));
    };
    let mut topics = settings.connect(log).await?.topics().await?;
    let subjects: HashSet<String> = registry.subjects().await?.into_iter().collect();
    topics.retain(|topic| subjects.contains(&registry.access.subject(topic, MessagePart::Value)));
    let questions: Vec<_> = topics.into_iter().map(|topic| describe(registry, format, topic)).collect();
    let found: Vec<_> = futures::stream::iter(questions).buffered(REQUESTS_AT_ONCE).try_collect().await?;
    Ok(found.into_iter().flatten().collect())
}

async fn fields(registry: &Registry, topic: &str, part: MessagePart) -> Result<Option<Vec<Column>>> {
    let latest = registry.latest(&registry.access.subject(topic, part)).await?;
    Ok(latest.and_then(|latest| RegisteredSchema::parse(&latest.schema).ok()?.fields()))
}

async fn describe(registry: &Registry, format: MessageFormat, topic: String) -> Result<Option<Discovered>> {
    let Some(of_value) = fields(registry, &topic, MessagePart::Value).await? else { return Ok(None) };
    let (columns, key) = match envelope_rows(&of_value) {
        None if !format.is_debezium() => (&of_value[..], Vec::new()),
        // A change stream needs a key.
        Some(rows) if format.is_debezium() => match fields(registry, &topic, MessagePart::Key).await? {
            Some(mut key) => {
                // Debezium adds a field of its own to the keys of a topic that several tables share.
                key.retain(|field| rows.iter().any(|column| column.name == field.name));
                (rows, key.into_iter().map(|field| field.name).collect())
            }
            None => return Ok(None),
        },
        _ => return Ok(None),
    };
    let field = |Column { name, data_type, .. }: &Column| {
        let data_type = FieldType { is_nullable: !key.contains(name), ..data_type.clone() };
        DiscoveredField { name: name.clone(), data_type: data_type.to_string() }
    };
    Ok(Some(Discovered {
        specifier: [("topic".to_owned(), topic)].into(),
        fields: columns.iter().map(field).collect(),
        is_change_stream: format.is_debezium(),
        primary_key: Some(key),
    }))
}
