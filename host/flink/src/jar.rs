//! The jar that a job is sent as. Its secrets are thus in no argument or setting, which Flink logs and shows.

use std::io::{Cursor, Write};

use bytes::Bytes;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const LAUNCHER: &[u8] = include_bytes!("../launcher/Launcher.class");
const MANIFEST: &[u8] = b"Manifest-Version: 1.0\r\nMain-Class: stepwell.Launcher\r\n\r\n";

pub enum ProgramKind {
    Sql,
    /// A jar.
    Java(Bytes),
    /// A zip.
    Python(Bytes),
}

pub struct Program {
    pub kind: ProgramKind,
    /// A class, or a Python module.
    pub entry: Option<String>,
    /// For SQL, its statements.
    pub arguments: Vec<String>,
    pub config_files: Vec<(String, Bytes)>,
    pub secrets: Vec<(String, Bytes)>,
}

fn list<'a>(items: impl Iterator<Item = &'a String>) -> Vec<u8> {
    items.flat_map(|item| item.bytes().chain([0])).collect()
}

impl Program {
    pub(crate) fn launcher_arguments(&self, files_root: &str) -> Vec<String> {
        let kind = match self.kind {
            ProgramKind::Sql => "SQL",
            ProgramKind::Java(_) => "JAVA",
            ProgramKind::Python(_) => "PYTHON",
        };
        [kind, files_root].into_iter().chain(self.entry.as_deref()).map(str::to_owned).collect()
    }

    pub(crate) fn to_jar(&self) -> zip::result::ZipResult<Vec<u8>> {
        let mut jar = ZipWriter::new(Cursor::new(Vec::new()));
        let mut add = |name: &str, content: &[u8]| {
            jar.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored))?;
            zip::result::ZipResult::Ok(jar.write_all(content)?)
        };
        add("META-INF/MANIFEST.MF", MANIFEST)?;
        add("stepwell/Launcher.class", LAUNCHER)?;
        add("stepwell/arguments", &list(self.arguments.iter()))?;
        let mut paths = Vec::new();
        for (folder, files) in [("pipeline-config", &self.config_files), ("pipeline-secrets", &self.secrets)] {
            for (path, content) in files.iter().map(|(name, content)| (format!("{folder}/{name}"), content)) {
                add(&path, content)?;
                paths.push(path);
            }
        }
        add("stepwell/files", &list(paths.iter()))?;
        match &self.kind {
            ProgramKind::Sql => {}
            // Flink puts the jars in `lib/` on the class path.
            ProgramKind::Java(content) => add("lib/job.jar", content)?,
            ProgramKind::Python(content) => add("job.zip", content)?,
        }
        Ok(jar.finish()?.into_inner())
    }
}
