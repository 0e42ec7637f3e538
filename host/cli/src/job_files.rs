//! The files that a custom pipeline's document names by their paths.

use std::collections::BTreeMap;
use std::path::Path;

use bytes::Bytes;
use reqwest::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha512};
use stepwell_config::source::{Node, Problems};
use stepwell_service::{ErrorCode, MAX_JOB_FILE_BYTES};

use crate::client::{Client, route};
use crate::exit::Outcome;
use crate::files;

/// By SHA-512.
#[derive(Default)]
pub struct JobFiles(BTreeMap<String, Bytes>);

impl JobFiles {
    /// Puts the files' digests in the place of their paths.
    pub fn read(&mut self, folder: &Path, node: &Node, spec: &mut Value, problems: &mut Problems) {
        // With a digest beside it, the check says so.
        if let Some(named) = node.get("job_file_path").filter(|_| node.get("job_file_sha").is_none()) {
            spec.as_object_mut().map(|spec| spec.shift_remove("job_file_path"));
            spec["job_file_sha"] = self.add(folder, named, true, problems)["sha"].take();
        }
        if node.get("config_file_paths").is_some() {
            let mut listed = spec["config_files"].as_array().cloned().unwrap_or_default();
            listed.extend(
                node.get("config_file_paths")
                    .into_iter()
                    .flat_map(Node::one_or_many)
                    .filter(|named| named.as_str().is_some())
                    .map(|named| self.add(folder, named, false, problems)),
            );
            spec.as_object_mut().map(|spec| spec.shift_remove("config_file_paths"));
            spec["config_files"] = listed.into();
        }
    }

    fn add(&mut self, folder: &Path, named: &Node, is_archive: bool, problems: &mut Problems) -> Value {
        let path = folder.join(named.as_str().unwrap_or_default().replace('\\', "/"));
        let (cause, fix) = match files::read_bytes(&path, MAX_JOB_FILE_BYTES) {
            Err(error) => (files::unreadable(&path, &error), "give its path from this file's folder"),
            Ok(bytes) if bytes.len() > MAX_JOB_FILE_BYTES => {
                ("the file is larger than the limit of 256 MiB".into(), "put its libraries on the cluster")
            }
            Ok(bytes) if is_archive && !bytes.starts_with(b"PK") => {
                ("the file is not an archive".into(), "give a jar for JAVA, or a zip with main.py for PYTHON")
            }
            Ok(bytes) => {
                let sha = hex::encode(Sha512::digest(&bytes));
                self.0.insert(sha.clone(), bytes.into());
                return json!({ "name": path.file_name().map(|name| name.to_string_lossy()), "sha": sha });
            }
        };
        problems.error(named.span.clone(), cause, fix);
        json!({})
    }

    /// Those that the service does not have yet.
    pub async fn send(self) -> Outcome {
        for (sha, content) in self.0 {
            let client = Client::from_environment()?;
            match client.get(&route(&["job-files", &sha])).await {
                Err(error) if error.code == ErrorCode::NotFound => {
                    client.send(client.request(Method::POST, &route(&["job-files"])).body(content)).await
                }
                known => known,
            }?;
        }
        Ok(())
    }
}
