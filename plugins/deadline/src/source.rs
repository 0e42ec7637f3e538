//! Where a job's template is: in an asset, or in S3.

use stepwell_sdk::prelude::*;

use crate::config::Config;
use crate::manifest::File;
use crate::template::{MAX_TEMPLATE_CHARS, Template};

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Asset {
    pub asset_id: String,
    pub files: Vec<File>,
}

pub fn find_asset(code: &str, asset: &str, project: &str) -> Result<Asset> {
    record::find_asset(project, asset).map_err(|failure| match failure.code.as_str() {
        "NoSuchAsset" => Failure { code: code.to_owned(), ..failure },
        _ => failure,
    })
}

/// The template, and the asset that holds it unless it is in S3.
pub fn load_template(config: &Config, own_project: &str) -> Result<(Template, Option<Asset>)> {
    let path = config.template.trim_start_matches("./");
    let in_bundle = config.template_asset.as_ref().map(|asset| (&*asset.asset_id, asset.project_id.as_deref()));
    let in_simple = config.template_asset_id.as_deref().map(|id| (id, config.template_project_id.as_deref()));
    if let Some((asset, project)) = in_bundle.or(in_simple) {
        let asset = find_asset("TemplateAssetNotFound", asset, project.unwrap_or(own_project))?;
        check_has_template(config, &asset)?;
        let template = read(path, &record::open_file(Some(&asset.asset_id), path)?)?;
        return Ok((template, Some(asset)));
    }
    let Some(bucket) = config.template_s3_bucket.as_deref() else {
        return Err(Failure::invalid_config("add `templateAsset` or `templateS3Bucket`, to say where the template is"));
    };
    let key = match config.template_s3_prefix.as_deref().unwrap_or_default().trim_matches('/') {
        "" => path.trim_start_matches('/').to_owned(),
        prefix => format!("{prefix}/{}", path.trim_start_matches('/')),
    };
    let uri = format!("s3://{bucket}/{key}");
    let content = aws::s3_get_object(bucket, &key).map_err(|failure| match failure.code.as_str() {
        "NoSuchKey" => Failure::permanent(
            "TemplateNotFound",
            format!("there is no template at {uri}; upload it there, or check `templateS3Prefix` and `template`"),
        ),
        _ => failure,
    })?;
    Ok((read(&uri, &content)?, None))
}

fn read(name: &str, content: &Content) -> Result<Template> {
    let mut bytes = Vec::new();
    // No more is read than could be within the limit.
    while let Some(chunk) = content.next_chunk()?.filter(|_| bytes.len() <= 4 * MAX_TEMPLATE_CHARS) {
        bytes.extend(chunk);
    }
    Template::read(name, &bytes)
}

fn check_has_template(config: &Config, asset: &Asset) -> Result<()> {
    if asset.files.iter().any(|file| file.path == config.template.trim_start_matches("./")) {
        return Ok(());
    }
    let is_candidate = |path: &&str| [".yaml", ".yml", ".json"].iter().any(|extension| path.ends_with(extension));
    let candidates: Vec<&str> =
        asset.files.iter().map(|file| file.path.as_str()).filter(is_candidate).take(10).collect();
    let hint = if candidates.is_empty() {
        "upload it there".to_owned()
    } else {
        format!("set `template` to one of: {}", candidates.join(", "))
    };
    Err(Failure::permanent(
        "TemplateNotFound",
        format!("the template asset `{}` has no file `{}`; {hint}", asset.asset_id, &*config.template),
    ))
}
