//! What is sent to Flink for a pipeline.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value, json};

use stepwell_config::ResourceKind;
use stepwell_config::streams::{KafkaAccess, StartPosition, split_arguments};
use stepwell_contract::{Failure, Result};
use stepwell_egress::NamedSecrets;
use stepwell_flink::{Flink, Program, ProgramKind, Submission, Topic, client_properties};

use stepwell_resources::{FlinkJob, ResourceRow, Stream};
use stepwell_stream_log::{AssignmentRow, StreamExtent};

use crate::feed::cursor_of;
use crate::tasks::PipelineTasks;

/// Among a custom pipeline's config files.
const STREAMS_FILE: &str = "stepwell-streams.json";
const CHECKPOINT_INTERVAL: &str = "execution.checkpointing.interval";
const USUAL_SETTINGS: [(&str, &str); 5] = [
    (CHECKPOINT_INTERVAL, "2 s"),
    ("execution.checkpointing.externalized-checkpoint-retention", "RETAIN_ON_CANCELLATION"),
    // The one that was last seen must still be there when a cluster is lost.
    ("execution.checkpointing.num-retained", "5"),
    ("table.local-time-zone", "UTC"),
    // A partition that no key falls in would hold the watermark back for ever.
    ("table.exec.source.idle-timeout", "10 s"),
];

/// Makes what Flink is sent for one job.
pub(crate) struct Submitter<'a> {
    pub tasks: &'a PipelineTasks,
    pub job: &'a FlinkJob,
}

fn topic_of<'a>(stream: &'a Stream, access: &'a KafkaAccess) -> Topic<'a> {
    let name = stream.topic.as_ref().map_or("", |topic| &topic.name);
    Topic { stream_name: &stream.name, stream: &stream.spec, name, access }
}

/// Of `1.20-java11` or `1.20.3`, `1.20`.
fn minor_version(version: &str) -> Vec<&str> {
    version.split(['.', '-']).take(2).collect()
}

pub(crate) fn group_of(job_id: &str) -> String {
    format!("stepwell.{job_id}")
}

impl Submitter<'_> {
    pub async fn submission(
        &self,
        flink: &Flink,
        assignments: &[AssignmentRow],
        job_id: &str,
        resume_from: Option<String>,
    ) -> Result<Submission> {
        let mut settings: BTreeMap<_, _> = USUAL_SETTINGS
            .into_iter()
            .chain([("pipeline.name", &*self.job.name)])
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        let given = self.job.spec["properties"].as_object().into_iter().flatten();
        for (name, value) in given.filter(|(name, _)| name.starts_with("table.") || *name == CHECKPOINT_INTERVAL) {
            settings.insert(name.clone(), value.as_str().map_or_else(|| value.to_string(), str::to_owned));
        }
        let access = &self.tasks.log.kafka_backing()?.access;
        let group = group_of(job_id);
        let program = match &self.job.sql {
            Some(sql) => {
                let to_read = |stream: &Arc<Stream>| {
                    topic_of(stream, access)
                        .to_read(&Vec::from_iter(cursor_of(assignments, stream).into_values()), &group)
                };
                let last = [self.to_write(&sql.output, access), sql.sql.trim_start_matches('\u{feff}').to_owned()];
                let arguments = sql.inputs.iter().flat_map(to_read).chain(last).collect();
                Program {
                    kind: ProgramKind::Sql,
                    entry: None,
                    arguments,
                    config_files: Vec::new(),
                    secrets: Vec::new(),
                }
            }
            None => {
                self.check_version(flink).await?;
                self.custom(self.streams_file(access, &group).await?).await?
            }
        };
        Ok(Submission { job_id: job_id.to_owned(), program, parallelism: self.job.parallelism, resume_from, settings })
    }

    /// A later job with the same prefix aborts the transactions that an earlier one has left open.
    fn to_write(&self, stream: &Stream, access: &KafkaAccess) -> String {
        topic_of(stream, access).to_write(&format!("stepwell.{}.{}", self.job.pipeline_id, stream.id))
    }

    async fn check_version(&self, flink: &Flink) -> Result<()> {
        let Some(written) = self.job.spec["properties"].get("flink_version") else { return Ok(()) };
        let wanted = written.as_str().map_or_else(|| written.to_string(), str::to_owned);
        let found = flink.version().await?;
        if minor_version(&wanted) != minor_version(&found) {
            let message = format!(
                "it is for Flink {wanted:.40}, and the cluster has {found}; build it for that, and change `flink_version`"
            );
            return Err(Failure::invalid_config("FlinkVersion", message));
        }
        Ok(())
    }

    /// How a custom pipeline reaches each stream that is in Kafka.
    async fn streams_file(&self, access: &KafkaAccess, group: &str) -> Result<Bytes> {
        let definitions = self.tasks.registry.definitions();
        let mut streams = json!({});
        let pipeline = definitions.topology.pipelines.get(&self.job.pipeline_id);
        for stream in definitions.topology.streams.by_id.values().filter(|stream| stream.topic.is_some()) {
            let id = stream.id.clone();
            let held = self.tasks.store.read(move |sql| StreamExtent::of(sql, &id)).await?.partitions;
            let is_earliest = pipeline.is_some_and(|pipeline| pipeline.start_of(stream) == StartPosition::Earliest);
            let offsets = Vec::from_iter(held.iter().map(|held| if is_earliest { held.start } else { held.end }));
            let topic = topic_of(stream, access);
            streams[&stream.name] = json!({
                "topic": topic.name, "properties": BTreeMap::from_iter(client_properties(access)), "start_offsets": offsets,
                "to_read": topic.to_read(&offsets, group), "to_write": [self.to_write(stream, access)],
            });
        }
        Ok(streams.to_string().into())
    }

    async fn custom(&self, streams_file: Bytes) -> Result<Program> {
        let text = |value: &'_ Value| value.as_str().unwrap_or_default().to_owned();
        let mut config_files = BTreeMap::from([(STREAMS_FILE.to_owned(), streams_file)]);
        for file in self.job.spec["config_files"].as_array().into_iter().flatten() {
            let name = text(file.get("name").unwrap_or(&file["sha"]));
            config_files.insert(name, self.tasks.read_job_file(&text(&file["sha"])).await?);
        }
        let stored = self.tasks.registry.secrets();
        let mut secrets = BTreeMap::new();
        for given in self.job.secrets().map(str::to_owned).collect::<Vec<_>>() {
            let value = stored.value_of(&given).await?;
            let row =
                self.tasks.store.read(move |sql| ResourceRow::find(sql, ResourceKind::Secret.name(), &given)).await?;
            secrets.extend(row.map(|row| (row.name, Bytes::from(value))));
        }
        let content = self.tasks.read_job_file(&text(&self.job.spec["job_file_sha"])).await?;
        Ok(Program {
            kind: if text(&self.job.spec["type"]).eq_ignore_ascii_case("python") {
                ProgramKind::Python(content)
            } else {
                ProgramKind::Java(content)
            },
            entry: Some(text(&self.job.spec["entry_class"])).filter(|name| !name.is_empty()),
            arguments: split_arguments(&text(&self.job.spec["job_arguments"])).unwrap_or_default(),
            config_files: config_files.into_iter().collect(),
            secrets: secrets.into_iter().collect(),
        })
    }

    /// Takes its secrets, and Kafka's, out of what Flink or the job has said.
    pub async fn hide_secrets(&self, failure: Failure) -> Failure {
        let stored = self.tasks.registry.secrets();
        let access = self.tasks.log.settings.kafka.iter().map(|kafka| &kafka.access);
        let of_kafka = |access: &KafkaAccess| {
            [access.sasl.clone().map(|sasl| sasl.password), access.client_identity.clone().map(|(_, key)| key)]
        };
        let mut values: Vec<String> = access.flat_map(of_kafka).flatten().collect();
        for name in self.job.secrets().collect::<Vec<_>>() {
            values.extend(stored.value_of(name).await.ok());
        }
        let lines = values.iter().flat_map(|value| value.lines()).map(str::trim).filter(|line| !line.is_empty());
        let message = lines.fold(failure.message, |message, line| message.replace(line, "[hidden]"));
        Failure { message: format!("{message:.2000}"), ..failure }
    }
}
