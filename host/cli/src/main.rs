//! The `stepwell` command. Results go to standard output; logs and progress go to standard error.

mod exit;
mod files;
mod options;
mod reference;
mod run;
mod show;
mod validate;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use exit::Stop;

/// Runs connectors whose steps are sandboxed WebAssembly components.
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  stepwell run connector.json --event asset.uploadComplete --dir scans --buckets out\n\n\
    Exit status: 0 done, 1 the work failed, 2 bad usage or invalid input."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(Box<run::Run>),
    Validate(validate::Validate),
    Schema(validate::Schema),
}

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::parse();
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_max_level(tracing_subscriber::filter::LevelFilter::WARN)
        .without_time()
        .with_target(false)
        .init();
    let result = match cli.command {
        Command::Run(run) => run.execute().await,
        Command::Validate(validate) => validate.execute().await,
        Command::Schema(schema) => schema.execute().await,
    };
    result.map_or_else(Stop::report, |()| ExitCode::SUCCESS)
}
