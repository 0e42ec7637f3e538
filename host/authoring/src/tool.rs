//! Runs a toolchain's programs, and says what to install when one is missing.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, bail, ensure};

pub(crate) struct Tool {
    pub command: Command,
    /// How to get it.
    install: &'static str,
}

impl Tool {
    pub fn new(program: impl AsRef<OsStr>, folder: &Path, install: &'static str) -> Self {
        let mut command = Command::new(program);
        command.current_dir(folder).stdin(Stdio::null()).stdout(std::io::stderr()).stderr(Stdio::inherit());
        Self { command, install }
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn run(mut self) -> Result<()> {
        self.finish().map(drop)
    }

    /// Its standard output.
    pub fn output(mut self) -> Result<String> {
        self.command.stdout(Stdio::piped());
        self.finish()
    }

    /// Whether it succeeds. It shows nothing.
    pub fn works(mut self) -> Result<bool> {
        self.command.stdout(Stdio::null()).stderr(Stdio::null());
        Ok(self.start()?.status.success())
    }

    fn name(&self) -> String {
        Path::new(self.command.get_program()).file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    fn start(&mut self) -> Result<std::process::Output> {
        match self.command.output() {
            Ok(output) => Ok(output),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                bail!("`{}` was not found; {}", self.name(), self.install)
            }
            Err(error) => bail!("`{}` cannot be started ({error}); {}", self.name(), self.install),
        }
    }

    fn finish(&mut self) -> Result<String> {
        let output = self.start()?;
        ensure!(output.status.success(), "`{}` failed ({}); its own messages are above", self.name(), output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}
