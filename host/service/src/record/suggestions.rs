//! A user's verdict on the attributes that a job has suggested.

use std::sync::Arc;

use serde::Deserialize;
use stepwell_config::EventName;
use stepwell_store::tables::facts::Facts;
use utoipa::ToSchema;

use super::{Asset, AssetPath, check_limits, find_file};
use crate::runs::{Cause, Events};
use crate::{Error, Result, Service};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Verdict {
    /// A path, or a file's id. Without it, the asset's own suggestions.
    file: Option<String>,
    /// These become attributes.
    #[serde(default)]
    accept: Vec<String>,
    #[serde(default)]
    reject: Vec<String>,
}

impl Verdict {
    fn apply_to(&self, facts: &mut Facts) -> Result<()> {
        let judged = self.accept.iter().map(|name| (name, true)).chain(self.reject.iter().map(|name| (name, false)));
        for (name, is_accepted) in judged {
            let Some(suggested) = facts.suggestions.shift_remove(name) else {
                let left: Vec<&str> = facts.suggestions.keys().take(20).map(String::as_str).collect();
                let left = if left.is_empty() { "none".to_owned() } else { left.join(", ") };
                return Err(Error::invalid(format!(
                    "`{name:.100}` is not suggested here, or is named twice; the others are: {left}"
                )));
            };
            facts.attributes.extend(is_accepted.then(|| (name.clone(), suggested)));
        }
        check_limits(facts)
    }
}

impl Service {
    /// Accepting raises `update`, as any change of a user's does.
    pub async fn judge_suggestions(self: &Arc<Self>, path: AssetPath, verdict: Verdict) -> Result<Asset> {
        let (cause, written) = (Cause::of_user(), path.clone());
        self.write(move |work| {
            let (project, mut asset) = written.find(work.sql)?;
            if let Some(file) = &verdict.file {
                let mut file = find_file(work.sql, &asset, file)?;
                verdict.apply_to(&mut file.facts.0)?;
                return if verdict.accept.is_empty() {
                    Ok(file.save(work.sql)?)
                } else {
                    work.save_file(&project, &asset, &file, cause)
                };
            }
            verdict.apply_to(&mut asset.facts.0)?;
            asset.updated_at = work.now;
            asset.save(work.sql)?;
            if verdict.accept.is_empty() {
                Ok(())
            } else {
                Events::new(work, cause, &project, Some(&asset)).only(EventName::Update)
            }
        })
        .await?;
        self.asset(path).await
    }
}
