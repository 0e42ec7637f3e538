//! The flags of `stepwell serve` that name Kafka and Flink.

use std::path::Path;

use clap::Args;
use stepwell_config::streams::{KAFKA_SECRETS, KafkaAccess, Properties};
use stepwell_contract::Failure;
use stepwell_service::{Flink, KafkaBacking};

use crate::documents::{MAX_SECRET_BYTES, SourceFile};
use crate::exit::{Outcome, Stop};

#[derive(Args)]
pub struct ClusterOptions {
    /// Keep new streams in Kafka, not in the database
    #[arg(long, value_name = "HOST:PORT,...", env = "STEPWELL_KAFKA")]
    kafka: Option<String>,
    /// A `security.protocol`, `sasl.*`, `tls.*` or `properties.*` of the `kafka` connector. @FILE is a file's text.
    #[arg(long, value_name = "KEY=VALUE", requires = "kafka")]
    kafka_option: Vec<String>,
    /// How many partitions a new stream with a key gets
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=256))]
    kafka_partitions: u16,
    /// Run pipelines on this JobManager's session cluster
    #[arg(long, value_name = "URL", env = "STEPWELL_FLINK", hide_env_values = true, requires = "kafka")]
    flink: Option<String>,
    /// On the JobManager, what holds pipeline-config/, pipeline-secrets/ and pipeline-job/
    #[arg(long, value_name = "DIR", default_value = "/opt")]
    flink_files: String,
}

/// No error quotes the value, which may be a secret.
fn read_option(written: &str) -> Result<(String, String), String> {
    let (name, value) = written.split_once('=').ok_or("write KEY=VALUE")?;
    if name != "security.protocol" && !["sasl.", "tls.", "properties."].iter().any(|prefix| name.starts_with(prefix)) {
        return Err(format!("there is no option `{name:.60}`; see docs/kafka.md"));
    }
    match value.strip_prefix('@').map(|path| SourceFile::read(Path::new(path), MAX_SECRET_BYTES)) {
        Some(file) if file.problems.has_errors() => {
            Err(format!("the file for `{name}` cannot be read as text; check its path"))
        }
        Some(file) => Ok((name.to_owned(), file.text)),
        None if KAFKA_SECRETS.contains(&name) => {
            Err(format!("`{name}` would show in the list of processes; write {name}=@FILE"))
        }
        None => Ok((name.to_owned(), value.to_owned())),
    }
}

impl ClusterOptions {
    pub fn kafka(&self) -> Outcome<Option<KafkaBacking>> {
        let Some(servers) = &self.kafka else { return Ok(None) };
        let options = self.kafka_option.iter().map(|written| read_option(written)).collect::<Result<Properties, _>>();
        let mut properties = options.map_err(|message| Stop::Invalid(format!("--kafka-option: {message}")))?;
        properties.insert("bootstrap.servers".into(), servers.clone());
        let mut access = KafkaAccess::read(&properties)
            .map_err(|problem| Stop::Invalid(format!("--kafka: {}", Failure::from(problem).message)))?;
        // Exactly once rests on this.
        access.tuning.reads_uncommitted = false;
        Ok(Some(KafkaBacking::new(access, self.kafka_partitions.into())))
    }

    pub fn flink(&self) -> Outcome<Option<Flink>> {
        self.flink.as_ref().map(|url| Flink::new(url, &self.flink_files)).transpose().map_err(Stop::Invalid)
    }
}
