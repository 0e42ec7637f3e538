//! From a project's source to a component, in each language.

use std::env::var_os;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER,
};
use wit_component::{ComponentEncoder, StringEncoding, embed_component_metadata};

use crate::bindings::{WORLD, world};
use crate::embedded::GENERATED;
use crate::tool::Tool;
use crate::{Language, embedded};

const WIT: &str = ".stepwell/wit";
/// What a toolchain writes: a component, or a core module.
const BUILT: &str = ".stepwell/built.wasm";
const RUST_TARGET: &str = "wasm32-unknown-unknown";

pub(crate) fn component(folder: &Path, language: Language) -> Result<Vec<u8>> {
    let read =
        |path: PathBuf| std::fs::read(&path).with_context(|| format!("the build has not made {}", path.display()));
    let built = || read(folder.join(BUILT));
    match language {
        Language::Rust => wrap(&read(rust(folder)?)?),
        Language::Python => python(folder).and_then(|()| built()),
        Language::Js => js(folder).and_then(|()| built()),
        Language::C => wrap(&c(folder).and_then(|()| built())?),
        Language::Go => {
            let (mut module, (resolve, world)) = (go(folder).and_then(|()| built())?, world(&folder.join(WIT))?);
            embed_component_metadata(&mut module, &resolve, world, StringEncoding::UTF8)?;
            wrap(&module)
        }
    }
}

/// The adapter is left out of a module that makes no WASI call.
fn wrap(module: &[u8]) -> Result<Vec<u8>> {
    let encode = || {
        let encoder = ComponentEncoder::default().validate(true).module(module)?;
        encoder.adapter(WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER)?.encode()
    };
    encode().context("the built module cannot be made a component; it may import only the WIT and WASI")
}

/// Gives the module's path.
fn rust(folder: &Path) -> Result<PathBuf> {
    const INSTALL: &str = "install Rust with rustup, and then run `rustup target add wasm32-unknown-unknown`";
    // A `CARGO` of the user's own may get the target in some other way.
    let own_cargo = var_os("CARGO");
    if own_cargo.is_none() {
        let libraries =
            Tool::new("rustc", folder, INSTALL).args(["--print", "target-libdir", "--target", RUST_TARGET]).output()?;
        ensure!(Path::new(libraries.trim()).is_dir(), "Rust has no Wasm target; run `rustup target add {RUST_TARGET}`");
    }
    let arguments = ["build", "--release", "--target", RUST_TARGET, "--message-format=json-render-diagnostics"];
    let messages = Tool::new(own_cargo.unwrap_or("cargo".into()), folder, INSTALL).args(arguments).output()?;
    let messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let files = messages.flat_map(|message| message["filenames"].as_array().cloned().unwrap_or_default());
    let module =
        files.filter_map(|file| file.as_str().filter(|path| path.ends_with(".wasm")).map(PathBuf::from)).next_back();
    module.context("Cargo has built no Wasm module; set `crate-type = [\"cdylib\"]` under `[lib]`")
}

fn python(folder: &Path) -> Result<()> {
    const INSTALL: &str = "install it with `pip install componentize-py==0.25.1`";
    let tool = || Tool::new("componentize-py", folder, INSTALL).args(["--quiet", "--wit-path", WIT, "--world", WORLD]);
    // For editors and type checkers. The build makes its own.
    let stubs = folder.join(GENERATED).join("bindings");
    if stubs.exists() {
        std::fs::remove_dir_all(&stubs)?;
    }
    tool().args(["bindings"]).args([stubs]).run()?;
    tool().args(["componentize", "stepwell_entry", "-p", ".", "-p", ".stepwell/sdk/python", "-o", BUILT]).run()
}

fn js(folder: &Path) -> Result<()> {
    const INSTALL: &str = "install Node.js 20 or later, with npm";
    let jco = folder.join("node_modules/.bin/jco");
    if !jco.exists() {
        Tool::new("npm", folder, INSTALL).args(["install", "--include=dev", "--no-audit", "--no-fund"]).run()?;
        ensure!(jco.exists(), "the project lacks jco; run `npm install --save-dev @bytecodealliance/jco`");
    }
    let tool = |command: &str| Tool::new(&jco, folder, INSTALL).args([command, "--world-name", WORLD]);
    tool("guest-types").args([WIT, "--quiet", "--out-dir", ".stepwell/sdk/js/wit"]).run()?;
    let source =
        Language::Js.marks().iter().find(|name| folder.join(name).is_file()).context("there is no plugin.ts")?;
    let entry = format!("import plugin from \"../{source}\";\n\nexport const step = plugin;\n");
    embedded::write(&folder.join(".stepwell/entry.js"), entry.as_bytes())?;
    embedded::write(&folder.join(".stepwell/bundle.js"), b"export default { external: [/^stepwell:/] };\n")?;
    let arguments = [
        ".stepwell/entry.js",
        "--bundle",
        "--bundle-config",
        ".stepwell/bundle.js",
        "--wit",
        WIT,
        "--out",
        BUILT,
        "--disable",
        "fetch-event",
    ];
    tool("componentize").args(arguments).output().map(drop)
}

fn go(folder: &Path) -> Result<()> {
    let arguments =
        ["build", "-mod=mod", "-buildmode=c-shared", "-buildvcs=false", "-trimpath", "-ldflags=-s", "-o", BUILT, "."];
    let mut tool = Tool::new("go", folder, "install Go 1.26 or later").args(arguments);
    tool.command.envs([("GOOS", "wasip1"), ("GOARCH", "wasm"), ("GOWORK", "off")]);
    tool.run()
}

fn c(folder: &Path) -> Result<()> {
    const INSTALL: &str = "install the WASI SDK and set WASI_SDK_PATH, \
        or on Debian run `apt install clang lld wasi-libc libclang-rt-dev-wasm32`";
    let clang = var_os("WASI_SDK_PATH").map_or("clang".into(), |sdk| Path::new(&sdk).join("bin/clang"));
    let tool = |target: &str| Tool::new(&clang, folder, INSTALL).args([target, "-mexec-model=reactor", "-o", BUILT]);
    for target in ["--target=wasm32-wasip1", "--target=wasm32-wasi"] {
        // An empty program needs the C library and the linker too.
        if tool(target).args(["-include", "stdio.h", "-x", "c", "-"]).works()? {
            let mut inputs = Vec::new();
            for inner in [".", ".stepwell/sdk/c", ".stepwell/sdk/c/wit"] {
                let names = std::fs::read_dir(folder.join(inner))?
                    .flatten()
                    .map(|entry| Path::new(inner).join(entry.file_name()));
                inputs.extend(names.filter(|path| path.extension().is_some_and(|found| found == "c" || found == "o")));
            }
            inputs.sort();
            return tool(target).args(["-O2", "-Wall", "-s", "-I.stepwell/sdk/c"]).args(inputs).run();
        }
    }
    bail!("`clang` cannot build for WASI; {INSTALL}")
}
