//! Compiles a stranger's component in a child process, which can be stopped and cannot take the host down.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use stepwell_contract::MAX_COMPONENT_BYTES;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use wasmtime::Engine;

use crate::engine::engine_config;

const MAX_COMPILED_BYTES: u64 = 512 * 1024 * 1024;
const MAX_MEMORY_BYTES: u64 = 4 * 1024 * 1024 * 1024;
const MAX_MESSAGE_BYTES: u64 = 2000;

/// A command that calls [`compile_for_parent`]. It must be this same build, as its output is run as native code.
pub struct Compiler {
    pub program: PathBuf,
    pub arguments: Vec<String>,
    pub deadline: Duration,
}

async fn read_up_to(stream: Option<impl AsyncRead + Unpin>, limit: u64) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Some(stream) = stream {
        stream.take(limit).read_to_end(&mut bytes).await?;
    }
    Ok(bytes)
}

impl Compiler {
    /// Dropping the future ends the child.
    pub(crate) async fn compile(&self, component: &[u8]) -> Result<Vec<u8>, String> {
        let mut command = tokio::process::Command::new(&self.program);
        command.args(&self.arguments).env_clear().kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|error| format!("the compiler cannot be started: {error}"))?;
        let (input, output, errors) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let feed = async {
            if let Some(mut input) = input {
                // A child that stops reading says why in its own output.
                let _ = input.write_all(component).await;
            }
            Ok(())
        };
        let work = async {
            let (output, errors) = (read_up_to(output, MAX_COMPILED_BYTES + 1), read_up_to(errors, MAX_MESSAGE_BYTES));
            tokio::try_join!(feed, output, errors, child.wait())
        };
        let ended = tokio::time::timeout(self.deadline, work).await.map_err(|_| {
            format!("it did not compile within {:?}; make it smaller, or raise --max-compile-seconds", self.deadline)
        })?;
        let ((), compiled, message, status) = ended.map_err(|error| format!("the compiler failed: {error}"))?;
        match status.code() {
            _ if compiled.len() as u64 > MAX_COMPILED_BYTES => {
                Err("it compiles to more than the limit of 512 MiB; make it smaller".into())
            }
            Some(0) => Ok(compiled),
            Some(_) => Err(String::from_utf8_lossy(&message).trim().trim_start_matches("error: ").to_owned()),
            None => Err(format!(
                "the compiler was stopped ({status}), as when it needs over 4 GiB; make the plugin smaller"
            )),
        }
    }
}

/// The child's side: a component on standard input, its compiled form on standard output.
pub fn compile_for_parent() -> Result<(), String> {
    // Each is best effort. Threads that start later inherit the priority, so steps are not kept waiting.
    let _ = rustix::process::nice(15);
    let most = getrlimit(Resource::Data).maximum.map_or(MAX_MEMORY_BYTES, |most| most.min(MAX_MEMORY_BYTES));
    let _ = setrlimit(Resource::Data, Rlimit { current: Some(most), maximum: Some(most) });
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));

    let compile = || -> wasmtime::Result<()> {
        let mut component = Vec::new();
        std::io::stdin().take(MAX_COMPONENT_BYTES as u64).read_to_end(&mut component)?;
        let compiled = Engine::new(&engine_config(None))?.precompile_component(&component)?;
        let mut output = std::io::stdout().lock();
        Ok(output.write_all(&compiled).and_then(|()| output.flush())?)
    };
    compile().map_err(|error| format!("it cannot be compiled: {error:#}"))
}
