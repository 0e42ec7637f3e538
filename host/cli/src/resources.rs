//! `stepwell apply`, `query` and `delete`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use stepwell_config::{MAX_RESOURCE_FILE_BYTES, ResourceKind};
use stepwell_service::ErrorCode;

use crate::client::{Client, route};
use crate::documents::{Documents, SecretValues, SourceFile};
use crate::exit::{Outcome, Stop, print, print_json};
use crate::yaml;

/// Save the resources in YAML files: all of them, or none
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell apply examples/chain/resources.yaml")]
pub struct Apply {
    /// `-` is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Check everything and show the results, but save nothing
    #[arg(long)]
    dry_run: bool,
    /// Make each warning an error
    #[arg(long)]
    strict: bool,
    /// Print the results as a JSON array
    #[arg(long)]
    json: bool,
}

impl Apply {
    pub async fn execute(self) -> Outcome {
        let mut documents = Documents::default();
        self.files
            .iter()
            .for_each(|path| documents.add(SourceFile::read(path, MAX_RESOURCE_FILE_BYTES), SecretValues::Read));
        if self.strict {
            documents.deny_warnings();
        }
        if !documents.has_errors() {
            send_components(&mut documents).await?;
            std::mem::take(&mut documents.job_files).send().await?;
        }
        let mut results = Value::Null;
        if !documents.has_errors() {
            let mut request = json!({ "documents": documents.values, "dryRun": self.dry_run });
            // An older service refuses a field that it does not know.
            if self.strict {
                request["strict"] = true.into();
            }
            match Client::from_environment()?.post(&route(&["apply"]), &request).await {
                Ok(mut applied) => {
                    documents.place(serde_json::from_value(applied["warnings"].take()).unwrap_or_default());
                    results = applied["results"].take();
                }
                Err(error) if error.problems.is_empty() => return Err(error.into()),
                Err(error) => documents.place(error.problems),
            }
        }
        documents.show_problems();
        print_documents(results.as_array().ok_or(Stop::invalid("nothing was applied"))?, self.json);
        Ok(())
    }
}

async fn send_components(documents: &mut Documents) -> Outcome {
    for (index, component) in std::mem::take(&mut documents.components) {
        match Client::from_environment()?.send_component(component).await {
            Err(error) if error.code == ErrorCode::Invalid => documents.refuse_component(index, &error.message),
            sent => drop(sent?),
        }
    }
    Ok(())
}

fn print_documents(documents: &[Value], as_json: bool) {
    if as_json {
        print_json(&documents);
    } else {
        documents.iter().for_each(|document| print(&yaml::document(document)));
    }
}

/// Print resources as YAML that `apply` takes as unchanged
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell query --kind connector --name 'stac-*' --export > connectors.yaml")]
pub struct Query {
    /// secret, plugin, stream, connection, pipeline, connector, template or project
    #[arg(long)]
    kind: Option<ResourceKind>,
    #[arg(long, value_name = "GLOB")]
    name: Option<String>,
    /// Leave out `status`, which belongs to this service alone
    #[arg(long)]
    export: bool,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

impl Query {
    pub async fn execute(self) -> Outcome {
        let filters = [("kind", self.kind.map(ResourceKind::name)), ("name", self.name.as_deref())];
        let mut documents = Client::from_environment()?.list(&route(&["resources"]), &filters, usize::MAX).await?;
        if self.export {
            documents
                .iter_mut()
                .filter_map(Value::as_object_mut)
                .for_each(|document| drop(document.shift_remove("status")));
        }
        print_documents(&documents, self.json);
        Ok(())
    }
}

/// Delete a resource that nothing uses
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell delete connector old-catalogue")]
pub struct Delete {
    /// secret, plugin, stream, connection, pipeline, connector, template or project
    kind: ResourceKind,
    /// Its name or id
    name: String,
}

impl Delete {
    pub async fn execute(self) -> Outcome {
        Client::from_environment()?.delete(&route(&[&format!("{}s", self.kind.name()), &self.name])).await?;
        print(&format!("deleted the {} {}\n", self.kind.name(), self.name));
        Ok(())
    }
}
