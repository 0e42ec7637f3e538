//! `stepwell connection check`: the login, the topics, the user's permissions, the registry and its subjects.

use stepwell_config::streams::{Column, KafkaConnection, MessageLayout, MessagePart, TypeKind};
use stepwell_contract::{Failure, PropertyProblem, Result, cause_and_fix};
use stepwell_kafka::{Cluster, Registry, TopicRights};
use stepwell_streams::{RegisteredSchema, envelope_rows};

use stepwell_resources::Binding;

use super::encoders;
use super::settings::{Mapped, Settings};
use crate::log::StreamLog;

fn as_problem(property: &str, failure: &Failure) -> PropertyProblem {
    let (cause, fix) = cause_and_fix(&failure.message, "check the connection");
    PropertyProblem::new(property, cause, fix)
}

fn is_denial(failure: &Failure) -> bool {
    failure.code == "KafkaDenied"
}

/// The command that gives a permission. `kind` is `topic`, `group` or `transactional-id`, whose name is a prefix.
fn grant(connection: &KafkaConnection, operation: &str, kind: &str, name: &str) -> String {
    let is_prefix = kind == "transactional-id";
    if connection.is_confluent_cloud {
        let (kind, operation) = (if kind == "group" { "consumer-group" } else { kind }, operation.to_lowercase());
        let prefix = if is_prefix { " --prefix" } else { "" };
        let who = "--allow --service-account ACCOUNT";
        return format!("run `confluent kafka acl create {who} --operations {operation} --{kind} {name}{prefix}`");
    }
    let user = connection.access.sasl.as_ref().map_or("NAME", |sasl| &sasl.username);
    let prefix = if is_prefix { " --resource-pattern-type prefixed" } else { "" };
    let who = format!("--bootstrap-server {} --add --allow-principal User:{user}", connection.access.servers);
    format!("run `kafka-acls.sh {who} --operation {operation} --{kind} {name}{prefix}`")
}

pub(crate) async fn problems(log: &StreamLog, binding: &Binding) -> Result<Vec<PropertyProblem>> {
    let (settings, mapped) = (Settings::of(log, binding).await?, Mapped::of(binding)?);
    let of_cluster = async {
        let cluster = settings.connect(log).await?;
        cluster_problems(&cluster, &settings.connection, &mapped.topics, binding.is_sink()).await
    };
    let of_registry = async {
        match &settings.registry {
            Some(registry) => registry_problems(registry, &mapped, binding.is_sink()).await,
            None => Vec::new(),
        }
    };
    let (of_cluster, of_registry) = tokio::join!(of_cluster, of_registry);
    let mut problems = of_cluster.unwrap_or_else(|failure| vec![as_problem("", &failure)]);
    problems.extend(of_registry);
    Ok(problems)
}

async fn cluster_problems(
    cluster: &Cluster,
    connection: &KafkaConnection,
    topics: &[String],
    is_sink: bool,
) -> Result<Vec<PropertyProblem>> {
    let mut problems = Vec::new();
    if let Some(expected) = &connection.cluster_id
        && let found = cluster.id().await?
        && found != *expected
    {
        let cause = format!("the cluster at this endpoint is `{found:.100}`");
        problems.push(PropertyProblem::new("cluster.id", cause, "correct this, or `cluster.api.endpoint`"));
    }
    let prefix = connection.transactional_id_prefix.as_ref().filter(|_| is_sink);
    let denial = |property: &str, operation: &str, kind: &str, name: &str| {
        let cause = format!("the user lacks {operation} on the {} `{name}`", kind.replace('-', " "));
        PropertyProblem::new(property, cause, grant(connection, operation, kind, name))
    };
    for topic in topics {
        let rights = match cluster.rights(topic).await {
            Ok(rights) => rights,
            Err(failure) if is_denial(&failure) => TopicRights { may_read: false, may_write: false },
            Err(failure) => {
                problems.push(as_problem("topic", &failure));
                continue;
            }
        };
        if is_sink && !rights.may_write {
            problems.push(denial("topic", "Write", "topic", topic));
        }
        if (!is_sink || prefix.is_some()) && !rights.may_read {
            problems.push(denial("topic", "Read", "topic", topic));
        }
    }
    if let Some(prefix) = prefix {
        // No sink has this id, so none is fenced off.
        match cluster.transactions(&format!("{prefix}check")).await {
            Err(failure) if is_denial(&failure) => {
                problems.push(denial("sink.delivery-guarantee", "Write", "transactional-id", prefix))
            }
            opened => drop(opened?),
        }
    }
    if let Some(group) = connection.access.tuning.group_id.as_ref().filter(|_| !is_sink) {
        match cluster.group_offsets(group).await {
            Err(failure) if is_denial(&failure) => problems.push(denial("properties.group.id", "Read", "group", group)),
            listed => drop(listed?),
        }
    }
    Ok(problems)
}

async fn registry_problems(registry: &Registry, mapped: &Mapped, is_sink: bool) -> Vec<PropertyProblem> {
    let mut problems = Vec::new();
    for topic in &mapped.topics {
        for part in mapped.layout.registered_parts() {
            let subject = registry.access.subject(topic, part);
            let checked = if is_sink {
                encoders::check(registry, &mapped.layout, &subject, part).await
            } else {
                check_readable(registry, &mapped.layout, &subject, part).await
            };
            let Err(failure) = checked else { continue };
            if !["NoSuchSubject", "SchemaIncompatible", "RegistryDenied"].contains(&failure.code.as_str()) {
                return vec![as_problem(registry.access.url_property, &failure)];
            }
            problems.push(as_problem(&format!("{}.subject", part.name()), &failure));
        }
    }
    problems
}

async fn check_readable(registry: &Registry, layout: &MessageLayout, subject: &str, part: MessagePart) -> Result<()> {
    let Some(latest) = registry.latest(subject).await? else {
        let fix = format!("start the topic's producer, or name its subject in `{}.subject`", part.name());
        let message = format!("the schema registry has no subject `{subject}`; {fix}");
        return Err(Failure::retryable("NoSuchSubject", message));
    };
    let misfit = match RegisteredSchema::parse(&latest.schema) {
        Ok(schema) => schema.fields().and_then(|fields| misfit(layout, part, &fields)),
        Err(cause) => Some(cause),
    };
    let Some(cause) = misfit else { return Ok(()) };
    Err(Failure::retryable("SchemaIncompatible", cause).at(format!("schema {} of `{subject}`", latest.id)))
}

/// Why no message with these `fields` could be read.
fn misfit(layout: &MessageLayout, part: MessagePart, fields: &[Column]) -> Option<String> {
    let (format, columns) = layout.part(part);
    let given = match envelope_rows(fields) {
        Some(rows) if format.is_debezium() => rows,
        None if format.is_debezium() => {
            return Some(format!("it is no envelope of Debezium's; use `{}`", format.without_envelope().name()));
        }
        _ => fields,
    };
    let find = |column: &Column| given.iter().find(|field| field.name == column.name);
    if columns.iter().all(|column| find(column).is_none()) {
        return Some(match envelope_rows(given) {
            Some(_) => format!("it is Debezium's envelope; use a change stream, and `debezium-{}`", format.name()),
            None => "it has none of the stream's fields; `stepwell connection scan` writes a stream for it".to_owned(),
        });
    }
    columns.iter().find_map(|column| {
        let Column { name, data_type, .. } = column;
        let is_needed = !data_type.is_nullable && (part == MessagePart::Key || !layout.key.contains(column));
        match find(column).map(|field| &field.data_type.kind) {
            None if is_needed => Some(format!("it has no field `{name}`, which is NOT NULL; let that be null")),
            Some(kind) if !may_read(&data_type.kind, kind) => {
                Some(format!("`{name}` cannot be read as {}; make it {kind}", data_type.kind))
            }
            _ => None,
        }
    })
}

/// Whether any value could be. Text may spell out anything, and a time is also a number.
fn may_read(own: &TypeKind, given: &TypeKind) -> bool {
    use TypeKind::*;
    match (own, given) {
        (Text(_), _) | (_, Text(_)) | (Row(_) | Map(..), Row(_) | Map(..)) | (Map(..), Array(_)) => true,
        (Integer(_) | Float | Double | Decimal { .. } | YearInterval | DayInterval, _) => {
            !matches!(given, Boolean | Bytes(_) | Array(_) | Map(..) | Row(_))
        }
        (Timestamp { .. }, Date) | (Bytes(_), Decimal { .. }) => true,
        _ => std::mem::discriminant(own) == std::mem::discriminant(given),
    }
}
