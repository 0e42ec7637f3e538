//! A user's verdict on the attributes that a job has suggested.

use serde::Deserialize;

use utoipa::ToSchema;

use stepwell_base::{Error, Result};
use stepwell_resources::{Facts, check_limits};

use crate::events::Cause;
use crate::find::AssetPath;
use crate::record::Record;
use crate::subject::About;
use crate::views::Asset;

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
            if is_accepted {
                facts.attributes.insert(name.clone(), suggested);
            }
        }
        check_limits(facts)
    }
}

impl Record {
    /// Accepting raises `update`, as any change of a user's does.
    pub async fn judge_suggestions(&self, path: AssetPath, verdict: Verdict) -> Result<Asset> {
        let about =
            About { project: Some(path.project.clone()), asset: Some(path.asset.clone()), file: verdict.file.clone() };
        let cause = Cause::of_user();
        self.write(move |write, raised| {
            let mut subject = about.find(write.sql)?;
            verdict.apply_to(subject.facts()?)?;
            let update = subject.save(write, cause)?;
            if !verdict.accept.is_empty() {
                raised.push(update);
            }
            Ok(())
        })
        .await?;
        self.asset(path).await
    }
}
