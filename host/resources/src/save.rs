//! Stores documents that have been checked, in one write.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::source::{Finding, Problems};
use stepwell_config::streams::{is_active, with_execution, without_execution};
use stepwell_config::{Document, ResourceKind, ValueType};
use stepwell_engine::new_id;
use utoipa::ToSchema;

use stepwell_base::Result;
use stepwell_store::Json;

use crate::attributes::set_attributes;
use crate::check::Checked;
use crate::definitions::all::is_same_spec;
use crate::hooks::{Change, Saved};
use crate::plugin_install::check_step_types;
use crate::references::check_references;
use crate::registry::Write;
use crate::resources::Resources;
use crate::tables::pipeline_versions::VersionRow;
use crate::tables::resources::ResourceRow;
use crate::tables::{connector_versions, plugins};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ApplyResult {
    pub kind: ResourceKind,
    pub name: String,
    /// Null for one that a dry run would create.
    pub id: Option<String>,
    pub result: Change,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Applied {
    /// In the order of the documents.
    pub results: Vec<ApplyResult>,
    pub warnings: Vec<Finding>,
}

/// For a connection that is stored as `row`, and is to be stored with `spec`.
fn check_connection_update(row: &ResourceRow, spec: &Value, document: &Document, problems: &mut Problems) {
    let text = |spec: &Value, key: &str| spec[key].as_str().map(str::to_ascii_lowercase);
    if let Some(key) = ["connector", "type"].into_iter().find(|key| text(&row.spec.0, key) != text(spec, key)) {
        let span = document.spec.get(key).map_or(&document.name_span, |node| &node.span).clone();
        problems.error(span, format!("a connection's `{key}` cannot be changed"), "make a connection of another name");
    } else if is_active(&row.spec.0)
        && is_active(spec)
        && (without_execution(&row.spec.0) != without_execution(spec) || row.metadata.0 != document.metadata)
    {
        problems.error(
            document.name_span.clone(),
            format!("the connection `{}` is active, so it cannot be updated", row.name),
            format!("run `stepwell connection deactivate {}` first, or apply it with `active: false`", row.name),
        );
    }
}

/// Only what the document has declared is its to remove; connectors and users may have added more.
fn set_declared_attributes(project: &mut ResourceRow, spec: &Value) -> Result<()> {
    let declared = |spec: &Value| spec["metadataAttributes"].as_object().cloned().unwrap_or_default();
    let before = declared(&project.spec.0);
    let now = declared(spec);
    let is_kept = |key: &str| now.keys().any(|kept| ValueType::split_suffix(kept).0 == ValueType::split_suffix(key).0);
    let dropped: Map<String, Value> =
        before.keys().filter(|key| !is_kept(key)).map(|key| (key.clone(), Value::Null)).collect();
    set_attributes(&mut project.facts.0, &dropped)?;
    set_attributes(&mut project.facts.0, &now)
}

/// For the kinds whose earlier versions are of use.
fn keep_version(write: &Write, kind: ResourceKind, row: &ResourceRow) -> Result<()> {
    match kind {
        ResourceKind::Connector => connector_versions::add_version(write.sql, &row.id, row.version, &row.spec)?,
        ResourceKind::Plugin => plugins::add_version(write.sql, &row.id, row.version, &row.spec, write.now)?,
        ResourceKind::Pipeline if VersionRow::find(write.sql, &row.id, row.version)?.is_none() => {
            let spec = Json(without_execution(&row.spec.0));
            VersionRow { seq: 0, pipeline_id: row.id.clone(), version: row.version, created_at: write.now, spec }
                .insert(write.sql)?;
        }
        _ => {}
    }
    Ok(())
}

impl Resources {
    pub(crate) fn save_all(&self, write: &mut Write, checked: &mut Checked) -> Result<Applied> {
        let mut all = Vec::new();
        for document in &checked.documents {
            all.push(self.save(write, document, &mut checked.problems)?);
        }
        let changed: Vec<&Saved> = all.iter().filter(|saved| saved.change != Change::Unchanged).collect();
        let before = write.definitions.clone();
        if changed.iter().any(|saved| !matches!(saved.document.kind, ResourceKind::Project | ResourceKind::Secret)) {
            self.redefine(write)?;
        }
        for saved in &changed {
            check_step_types(write, self.plugin_cache(), saved.document, &mut checked.problems)?;
        }
        for saved in &changed {
            for part in &self.hooks {
                part.check_saved(write, saved, &mut checked.problems)?;
            }
        }
        for document in &checked.documents {
            check_references(write, document, &mut checked.problems)?;
        }
        if !checked.problems.has_errors()
            && let Some(cause) = write.definitions.newly_flawed(&before)
        {
            let likely_cause =
                changed.iter().find(|saved| matches!(saved.document.kind, ResourceKind::Plugin | ResourceKind::Stream));
            let span = likely_cause.map_or(0..0, |saved| saved.document.name_span.clone());
            checked.problems.error(span, cause, "apply it together with this, changed to fit");
        }
        let warnings = checked.verdict()?;
        self.check_change(write, &before)?;
        for part in &self.hooks {
            part.after_apply(write, &changed)?;
        }
        let result = |Saved { document, row, change }| ApplyResult {
            kind: document.kind,
            name: row.name,
            id: Some(row.id),
            result: change,
        };
        Ok(Applied { results: all.into_iter().map(result).collect(), warnings })
    }

    fn save<'a>(&self, write: &Write, document: &'a Document, problems: &mut Problems) -> Result<Saved<'a>> {
        let kind = document.kind;
        let stored = ResourceRow::named(write.sql, kind.name(), &document.name)?;
        let change = if stored.is_some() { Change::Updated } else { Change::Created };
        let mut row = stored.unwrap_or_else(|| ResourceRow {
            seq: 0,
            id: new_id(kind.name()),
            kind: kind.name().to_owned(),
            name: document.name.clone(),
            version: 0,
            metadata: Json::default(),
            spec: Json::default(),
            facts: Json::default(),
            sealed: None,
            created_at: write.now,
            updated_at: write.now,
            deleted_at: None,
        });

        let spec = match &document.plugin {
            Some(completed) => json!(completed),
            None if kind == ResourceKind::Secret => json!({}),
            None if kind.has_execution() => {
                with_execution(document.spec.to_value(), row.spec.0.get("execution").filter(|_| document.is_v1))
            }
            None => document.spec.to_value(),
        };
        let is_same = if kind == ResourceKind::Stream || kind.has_execution() {
            row.spec.0 == spec
        } else {
            is_same_spec(&row.spec.0, &spec)
        };
        let new_value = document.secret_value().filter(|value| {
            row.sealed.as_ref().and_then(|sealed| self.registry.keys.unseal(&row.id, sealed)).as_ref() != Some(value)
        });
        if change == Change::Updated && new_value.is_none() && is_same && row.metadata.0 == document.metadata {
            return Ok(Saved { document, row, change: Change::Unchanged });
        }
        if change == Change::Updated {
            if kind == ResourceKind::Connection {
                check_connection_update(&row, &spec, document, problems);
            }
            for part in &self.hooks {
                part.check_replacement(write, &row, document, problems)?;
            }
        }

        if let Some(value) = new_value {
            row.sealed = Some(self.registry.keys.seal(&row.id, &value)?);
        }
        if kind == ResourceKind::Project {
            set_declared_attributes(&mut row, &spec)?;
        }
        let is_new_version = kind != ResourceKind::Pipeline
            || change == Change::Created
            || without_execution(&row.spec.0) != without_execution(&spec);
        row.version += i64::from(is_new_version);
        row.updated_at = write.now;
        row.spec = Json(spec);
        row.metadata = Json(document.metadata.clone());
        match change {
            Change::Created => row.insert(write.sql)?,
            _ => row.save(write.sql)?,
        }
        keep_version(write, kind, &row)?;
        let saved = Saved { document, row, change };
        for part in &self.hooks {
            part.on_save(write, &saved)?;
        }
        Ok(saved)
    }
}
