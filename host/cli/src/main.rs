//! The `stepwell` command. Results go to standard output; logs and progress go to standard error.

/// As `eprintln!`, which panics once its reader has gone.
macro_rules! tell {
    ($($arguments:tt)*) => {
        $crate::exit::print_aside(&(format!($($arguments)*) + "\n"))
    };
}

mod assets;
mod backup;
mod batches;
mod choices;
mod client;
mod clusters;
mod connectors;
mod doctor;
mod documents;
mod exit;
mod files;
mod init;
mod invocations;
mod job_files;
mod log_queue;
#[cfg(not(feature = "authoring"))]
mod no_authoring;
mod options;
mod plugins;
mod reference;
mod resources;
mod run;
mod serve;
mod show;
mod streams;
mod telemetry;
#[cfg(feature = "authoring")]
mod testing;
mod tokens;
mod validate;
mod version;
mod yaml;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use exit::{Outcome, Stop};
#[cfg(not(feature = "authoring"))]
use no_authoring as testing;

/// Runs connectors whose steps are sandboxed WebAssembly components.
#[derive(Parser)]
#[command(
    version = version::VERSION.as_str(),
    after_help = "Example:\n  stepwell run connector.json --event asset.uploadComplete --dir scans --buckets out\n\n\
    Commands that talk to a service read STEPWELL_URL and STEPWELL_TOKEN.\n\
    Exit status: 0 done, 1 the work failed, 2 bad usage or invalid input."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Init),
    Run(Box<run::Run>),
    Validate(validate::Validate),
    Test(Box<testing::Test>),
    Schema(validate::Schema),
    Serve(Box<serve::Serve>),
    Doctor(doctor::Doctor),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Apply(resources::Apply),
    Query(resources::Query),
    Delete(resources::Delete),
    #[command(subcommand)]
    Asset(assets::Command),
    #[command(subcommand)]
    Invocation(invocations::Command),
    #[command(subcommand)]
    Connector(connectors::Command),
    #[command(subcommand)]
    Batch(batches::Command),
    #[command(subcommand)]
    Plugin(Box<plugins::Command>),
    #[command(subcommand)]
    Stream(streams::StreamCommand),
    #[command(subcommand, visible_alias = "conn")]
    Connection(streams::ConnectionCommand),
    #[command(subcommand)]
    Pipeline(streams::PipelineCommand),
    #[command(subcommand)]
    Secret(streams::SecretCommand),
    #[command(subcommand)]
    Token(tokens::Command),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  stepwell completions bash > ~/.local/share/bash-completion/completions/stepwell"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Writes the man pages into a folder, for packages
    #[command(hide = true)]
    WriteManual {
        folder: std::path::PathBuf,
    },
    /// The child process in which a plugin is compiled
    #[command(hide = true)]
    CompilePlugin,
}

impl Command {
    async fn execute(self) -> Outcome {
        match self {
            Self::Init(init) => init.execute(),
            Self::Doctor(doctor) => doctor.execute().await,
            Self::WriteManual { folder } => clap_mangen::generate_to(Cli::command(), folder).map_err(Stop::failed),
            Self::Run(run) => run.execute().await,
            Self::Validate(validate) => validate.execute().await,
            Self::Schema(schema) => schema.execute().await,
            Self::Serve(serve) => serve.execute().await,
            Self::Backup(backup) => backup.execute().await,
            Self::Restore(restore) => restore.execute().await,
            Self::Apply(apply) => apply.execute().await,
            Self::Query(query) => query.execute().await,
            Self::Delete(delete) => delete.execute().await,
            Self::Asset(command) => command.execute().await,
            Self::Invocation(command) => command.execute().await,
            Self::Connector(command) => command.execute().await,
            Self::Batch(command) => command.execute().await,
            Self::Test(test) => test.execute().await,
            Self::Plugin(command) => command.execute().await,
            Self::CompilePlugin => stepwell_sandbox::compile_for_parent().map_err(Stop::failed),
            Self::Stream(command) => command.execute().await,
            Self::Connection(command) => command.execute().await,
            Self::Pipeline(command) => command.execute().await,
            Self::Secret(command) => command.execute().await,
            Self::Token(command) => command.execute().await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "stepwell", &mut script);
                exit::print(&String::from_utf8_lossy(&script));
                Ok(())
            }
        }
    }
}

/// Much of what one thread allocates is freed by another, which glibc's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let command = match Cli::try_parse() {
        Ok(cli) => cli.command,
        Err(error) => return exit::report_usage(&error),
    };
    if !matches!(command, Command::Serve(_)) {
        telemetry::log_warnings();
    }
    // JSON values are walked by recursion, and a debug build's frames are large.
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(8 << 20).build();
    let result = runtime.map_err(Stop::failed).and_then(|runtime| {
        let result = runtime.block_on(Box::pin(command.execute()));
        // A name that is still being resolved must not hold up the exit.
        runtime.shutdown_background();
        result
    });
    let status = result.map_or_else(Stop::report, |()| ExitCode::SUCCESS);
    log_queue::flush();
    status
}
