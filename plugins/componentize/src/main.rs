//! `componentize OUT_DIR MODULE...` writes each module to `OUT_DIR` as a component of the same name.

use std::path::PathBuf;

use anyhow::{Context, Result};

fn main() -> Result<()> {
    let mut paths = std::env::args_os().skip(1).map(PathBuf::from);
    let out_dir = paths.next().context("usage: componentize OUT_DIR MODULE...")?;
    std::fs::create_dir_all(&out_dir)?;
    for path in paths {
        let module = std::fs::read(&path).with_context(|| format!("reading {}", path.display()))?;
        let component = wit_component::ComponentEncoder::default().validate(true).module(&module)?.encode()?;
        let target = out_dir.join(path.file_name().context("a module's path must name a file")?);
        // An unchanged file keeps its time, so the host that embeds it is not rebuilt.
        if std::fs::read(&target).ok().as_ref() != Some(&component) {
            std::fs::write(target, component)?;
        }
    }
    Ok(())
}
