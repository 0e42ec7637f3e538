//! Lists the components to embed: those in `components/`, or in `STEPWELL_BUNDLED_DIR` to test fresh builds.

use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let committed = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("components");
    let folder = env::var_os("STEPWELL_BUNDLED_DIR").map_or(committed, PathBuf::from);
    println!("cargo::rerun-if-env-changed=STEPWELL_BUNDLED_DIR");
    println!("cargo::rerun-if-changed={}", folder.display());

    let mut paths = fs::read_dir(&folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "wasm"));
    paths.sort();
    let includes: String = paths.iter().map(|path| format!("include_bytes!({path:?}),")).collect();
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("components.rs"), format!("&[{includes}]"))?;
    Ok(())
}
