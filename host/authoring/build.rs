//! Lists the files to embed: the WIT, the SDKs and the templates.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn files_under(folder: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name().to_string_lossy().into_owned()))?;
        if name.starts_with('.') || matches!(name.as_str(), "target" | "node_modules" | "__pycache__" | "tests") {
            continue;
        }
        if path.is_dir() { files_under(&path, found)? } else { found.push(path) }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..").canonicalize()?;
    let mut paths = Vec::new();
    for folder in ["wit", "sdk"].map(|name| root.join(name)) {
        println!("cargo::rerun-if-changed={}", folder.display());
        files_under(&folder, &mut paths)?;
    }
    paths.sort();
    let mut entries = String::new();
    for path in &paths {
        entries += &format!("({:?}, include_str!({path:?})),", path.strip_prefix(&root)?);
    }
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("files.rs"), format!("&[{entries}]"))?;
    Ok(())
}
