//! Job attachments' manifests, version `2023-03-03`.

use std::fmt::Write;

use stepwell_sdk::prelude::*;

#[derive(Clone, Deserialize)]
pub struct File {
    pub path: String,
    pub hash: String,
    pub size: u64,
    /// Microseconds.
    #[serde(default)]
    pub mtime: i64,
}

#[derive(Deserialize)]
pub struct Manifest {
    pub paths: Vec<File>,
}

/// As AWS's own package writes it: keys sorted, no spaces, only ASCII, and paths in UTF-16 order.
pub fn encode(files: &[File]) -> String {
    let mut sorted: Vec<&File> = files.iter().collect();
    sorted.sort_by(|a, b| a.path.encode_utf16().cmp(b.path.encode_utf16()));
    let entry = |file: &&File| {
        format!(
            r#"{{"hash":{},"mtime":{},"path":{},"size":{}}}"#,
            quoted(&file.hash),
            file.mtime,
            quoted(&file.path),
            file.size
        )
    };
    let (paths, total) =
        (sorted.iter().map(entry).collect::<Vec<_>>().join(","), files.iter().map(|file| file.size).sum::<u64>());
    format!(r#"{{"hashAlg":"xxh128","manifestVersion":"2023-03-03","paths":[{paths}],"totalSize":{total}}}"#)
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string().encode_utf16().fold(String::new(), |mut ascii, unit| {
        let _ = match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.write_char(byte.into()),
            _ => write!(ascii, "\\u{unit:04x}"),
        };
        ascii
    })
}

/// Of a job's manifests, those that count, oldest first. A key is `STEP/TASK/ACTION/NAME` or `STEP/ACTION/NAME`,
/// and an action's folder starts with its time. A task that was tried again has several, of which the last counts.
pub fn current(keys: &[String]) -> Vec<&str> {
    let mut last = std::collections::HashMap::new();
    let mut placed: Vec<(&str, &str, &str)> = Vec::new();
    for key in keys {
        let Some((folder, _)) = key.rsplit_once('/').filter(|(_, name)| name.contains("output")) else { continue };
        let Some((owner, action)) = folder.rsplit_once('/') else { continue };
        let task = if owner.contains("/task-") { owner } else { folder };
        last.entry(task).and_modify(|latest: &mut &str| *latest = action.max(latest)).or_insert(action);
        placed.push((action, task, key));
    }
    placed.sort();
    placed.into_iter().filter(|(action, task, _)| last.get(task) == Some(action)).map(|(.., key)| key).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_tasks_last_action_counts_and_so_does_each_action_without_a_task() {
        let keys = [
            "step-a/task-1/T3_x/h_output",
            "step-a/task-1/T1_x/h_output",
            "step-a/task-1/T3_x/i_output",
            "step-b/T2_x/h_output",
            "step-b/T4_x/h_output",
        ];
        assert_eq!(super::current(&keys.map(str::to_owned)), [keys[3], keys[0], keys[2], keys[4]]);
    }
}
