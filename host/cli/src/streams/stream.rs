//! `stepwell stream`.

use clap::{Args, Subcommand};
use serde_json::{Value, json};
use stepwell_config::ResourceKind;

use super::records::{Put, Read};
use super::schema::{SchemaFlags, names};
use super::{Collection, Described, One, Shown, pair, set_pairs};
use crate::exit::{Outcome, Stop, print};

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    schema: SchemaFlags,
    /// A field of an append stream's key. '' removes the key.
    #[arg(long, value_name = "NAME")]
    partition_key: Vec<String>,
    /// append or change [default: change if it has a primary key]
    #[arg(long = "type", value_name = "TYPE")]
    stream_type: Option<String>,
    /// Such as retention.ms=3600000. An empty value removes the property.
    #[arg(long = "prop", value_name = "KEY=VALUE", value_parser = pair)]
    properties: Vec<(String, String)>,
    #[command(flatten)]
    described: Described,
}

impl Flags {
    fn fill(&self, mut document: Value) -> Value {
        self.described.write_to(&mut document);
        let spec = &mut document["spec"];
        self.schema.write_to(spec);
        if !self.partition_key.is_empty() {
            spec["partition_key"] = names(&self.partition_key);
        }
        self.stream_type.iter().for_each(|written| spec["type"] = written.to_ascii_uppercase().into());
        set_pairs(spec, "properties", &self.properties);
        document
    }
}

/// Manage streams, and put and read their records
#[derive(Subcommand)]
#[command(
    after_help = "Example:\n  stepwell stream create --name readings --field id='BIGINT NOT NULL' --field depth=DOUBLE"
)]
pub enum Command {
    /// Make a stream
    #[command(
        after_help = "Example:\n  stepwell stream create --name piles --field id='INT NOT NULL' --primary-key id --field state=STRING"
    )]
    Create {
        #[arg(long)]
        name: String,
        #[command(flatten)]
        flags: Flags,
        #[command(flatten)]
        shown: Shown,
    },
    /// List streams
    #[command(after_help = "Example:\n  stepwell stream list")]
    List(Shown),
    /// Show a stream
    #[command(after_help = "Example:\n  stepwell stream get readings")]
    Get(One),
    /// Change a stream. While it has records, its schema can only widen.
    #[command(
        after_help = "Example:\n  stepwell stream update readings --field id='BIGINT NOT NULL' --field depth=DOUBLE --field unit=STRING"
    )]
    Update {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        flags: Flags,
    },
    /// Delete a stream that nothing uses, with its records
    #[command(after_help = "Example:\n  stepwell stream delete readings")]
    Delete {
        name: String,
    },
    /// Remove all of a stream's records
    #[command(after_help = "Example:\n  stepwell stream clear readings")]
    Clear {
        name: String,
    },
    Put(Put),
    Read(Read),
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let streams = Collection::of(ResourceKind::Stream)?;
        match self {
            Self::Create { flags, .. } if flags.schema.fields.is_empty() => {
                Err(Stop::invalid("a stream needs a schema; give --field NAME=TYPE for each field"))
            }
            Self::Create { name, flags, shown } => {
                streams.save(&[flags.fill(streams.blank(&name).await?)], &shown).await
            }
            Self::List(shown) => streams.list(&shown, &[("records", "/status/records")]).await,
            Self::Get(one) => streams.get(&one).await,
            Self::Update { one, flags } => {
                streams.save(&[flags.fill(streams.to_update(&one.target).await?)], &one.shown).await
            }
            Self::Delete { name } => streams.delete(&name).await,
            Self::Clear { name } => {
                streams.act(&name, "clear", &json!({})).await.map(|_| print(&format!("Cleared stream \"{name}\"\n")))
            }
            Self::Put(put) => put.execute(&streams).await,
            Self::Read(read) => read.execute(&streams).await,
        }
    }
}
