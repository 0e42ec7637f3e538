use std::borrow::Cow;

use schemars::{Schema, SchemaGenerator, json_schema};
use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

/// Runs an Open Job Description template on AWS Deadline Cloud, and offers the job's output files.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-trigger-step" = true))]
pub struct Config {
    /// The farm.
    pub farm_id: field::DeadlineId,
    /// The queue. The step may use this one only.
    pub queue_id: field::DeadlineId,
    /// The farm's region, if it is not the host's.
    #[serde(rename = "region")]
    _region: Option<String>,
    /// The asset that holds the template, and that is attached whole.
    pub template_asset: Option<TemplateAsset>,
    /// For simple mode, in place of `templateAsset`: the asset that holds the template. It is not attached.
    pub template_asset_id: Option<field::AssetId>,
    /// For simple mode: that asset's project.
    pub template_project_id: Option<field::AssetId>,
    /// In place of a template asset: the bucket that holds the template. It is read as the step's role.
    pub template_s3_bucket: Option<field::Bucket>,
    /// The folder in that bucket that `template` is in.
    pub template_s3_prefix: Option<field::Required>,
    /// More assets to attach, each with `assetId`, and `rootPath` if it is not to be `/sdma/assets/<assetId>`.
    #[serde(default)]
    #[schemars(length(max = 8))]
    pub additional_assets: Vec<AdditionalAsset>,
    /// The template's path in its asset, or under `templateS3Prefix`. It is YAML or JSON.
    pub template: field::Required,
    /// Values for its parameters. Each may end in `:string`, `:number` or `:path`.
    #[serde(default)]
    pub parameters: Members<Parameter>,
    /// The default is 50.
    #[schemars(range(max = 100))]
    pub priority: Option<u8>,
    /// The default is 1.
    #[schemars(range(max = 2_147_483_647))]
    pub max_retries_per_task: Option<u32>,
    /// How many tasks may fail before the job does. Without it, Deadline Cloud's default.
    #[schemars(range(max = 2_147_483_647))]
    pub max_failed_tasks_count: Option<u32>,
    /// The monitor's address, for a link to the job.
    pub deadline_monitor_url: Option<field::UrlPart>,
    /// Seconds between calls to `GetJob`. Without it, from 2 to 60 as the job ages.
    #[schemars(range(min = 0.1, max = 86_400))]
    pub poll_interval_seconds: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TemplateAsset {
    /// Its id or name.
    pub asset_id: field::AssetId,
    /// Its project, if that is not the event's.
    pub project_id: Option<field::AssetId>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AdditionalAsset {
    pub asset_id: field::AssetId,
    pub project_id: Option<field::AssetId>,
    pub root_path: Option<field::Required>,
}

/// Text with a suffix, which the host adds if the config has none; or a number or a boolean.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Parameter(Value);

impl TryFrom<Value> for Parameter {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let is_scalar = value.is_string() || value.is_number() || value.is_boolean();
        is_scalar.then_some(Self(value)).ok_or("expected text, a number, true or false")
    }
}

impl Parameter {
    /// Its text, and `string`, `number` or `path`.
    pub fn split(&self) -> (Cow<'_, str>, &str) {
        match &self.0 {
            Value::String(text) => {
                text.rsplit_once(':').map_or((text.into(), "string"), |(text, suffix)| (text.into(), suffix))
            }
            other => (other.to_string().into(), if other.is_number() { "number" } else { "string" }),
        }
    }
}

impl JsonSchema for Parameter {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Parameter".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "number", "boolean"], "x-substitute": "text", "x-suffixes": ["string", "number", "path"] })
    }
}
