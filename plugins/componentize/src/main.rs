//! `componentize OUT_DIR MODULE...` writes each module to `OUT_DIR` as a component of the same name.
//!
//! It also puts the plugin's description in a custom section, which spares a host compiling the plugin to learn it.

use std::path::PathBuf;

use anyhow::{Context, Result};
use wasm_encoder::{ComponentSection, CustomSection};
use wasmi::{Engine, ExternType, Linker, Module, Store};

fn main() -> Result<()> {
    let mut paths = std::env::args_os().skip(1).map(PathBuf::from);
    let out_dir = paths.next().context("usage: componentize OUT_DIR MODULE...")?;
    std::fs::create_dir_all(&out_dir)?;
    for path in paths {
        let module = std::fs::read(&path).with_context(|| format!("reading {}", path.display()))?;
        let mut component = wit_component::ComponentEncoder::default().validate(true).module(&module)?.encode()?;
        CustomSection { name: "stepwell:description".into(), data: describe(&module)?.into() }
            .append_to_component(&mut component);
        let target = out_dir.join(path.file_name().context("a module's path must name a file")?);
        // An unchanged file keeps its time, so the host that embeds it is not rebuilt.
        if std::fs::read(&target).ok().as_ref() != Some(&component) {
            std::fs::write(target, component)?;
        }
    }
    Ok(())
}

/// Calls the module's `describe` in an interpreter.
fn describe(module: &[u8]) -> Result<Vec<u8>> {
    let engine = Engine::default();
    let (module, mut linker, mut store) =
        (Module::new(&engine, module)?, Linker::new(&engine), Store::new(&engine, ()));
    for import in module.imports() {
        if let ExternType::Func(signature) = import.ty() {
            linker.func_new(import.module(), import.name(), signature.clone(), |_, _, _| {
                Err(wasmi::Error::new("`describe` called an import"))
            })?;
        }
    }
    let instance = linker.instantiate_and_start(&mut store, &module)?;
    let export = module
        .exports()
        .map(|export| export.name())
        .find(|name| name.starts_with("stepwell:") && name.ends_with("#describe"));
    let returned = instance
        .get_typed_func::<(), u32>(&store, export.context("the module is not a plugin")?)?
        .call(&mut store, ())? as usize;
    // A string comes back as the address of its own address and length.
    let memory = instance.get_memory(&store, "memory").context("the module exports no memory")?.data(&store);
    let word = |at: usize| Some(u32::from_le_bytes(*memory.get(at..)?.first_chunk()?) as usize);
    let text = word(returned).zip(word(returned + 4)).and_then(|(start, length)| memory.get(start..start + length));
    Ok(text.context("`describe` returned no string")?.to_vec())
}
