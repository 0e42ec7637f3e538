//! Bindings for the languages whose toolchains cannot make them from the WIT.

use std::path::Path;

use anyhow::Result;
use wit_bindgen_core::Files;
use wit_parser::{Resolve, WorldId};

use crate::Language;

pub(crate) const WORLD: &str = "step-plugin";

pub(crate) fn world(wit: &Path) -> Result<(Resolve, WorldId)> {
    let mut resolve = Resolve::new();
    let (package, _) = resolve.push_dir(wit)?;
    let world = resolve.select_world(&[package], Some(WORLD))?;
    Ok((resolve, world))
}

/// Each file's path in the SDK, and its bytes.
pub(crate) fn generate(language: Language, wit: &Path) -> Result<Vec<(String, Vec<u8>)>> {
    let mut generator = match language {
        Language::C => wit_bindgen_c::Opts::default().build(),
        Language::Go => {
            let pkg_name = Some("stepwell/wit".to_owned());
            wit_bindgen_go::Opts { pkg_name, format: wit_bindgen_go::Format::False, ..Default::default() }.build()
        }
        Language::Rust | Language::Python | Language::Js => return Ok(Vec::new()),
    };
    let ((mut resolve, world), mut files) = (world(wit)?, Files::default());
    generator.generate(&mut resolve, world, &mut files)?;
    let file = |(path, bytes): (&str, &[u8])| {
        // The SDK has its own version of the few helpers that they call, so that a build fetches no module for them.
        let in_go = || String::from_utf8_lossy(bytes).replace("go.bytecodealliance.org/pkg/wit/", "stepwell/wit/abi/");
        (format!("wit/{path}"), if path.ends_with(".go") { in_go().into_bytes() } else { bytes.to_vec() })
    };
    Ok(files.iter().map(file).collect())
}
