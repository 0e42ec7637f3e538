//! `stepwell test`, and what `stepwell plugin test` shares with it.

use std::path::PathBuf;

use clap::Args;
use stepwell_conformance::{CaseFile, Harness, Report, Verdict, case_files_in};

use crate::exit::{Outcome, Stop, print, print_json, printable};
use crate::files;
use crate::options::{LimitOptions, PluginOptions, RoleOptions};

/// Run cases for connectors, on scripted answers and with no network
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell test connectors/ --junit report.xml")]
pub struct Test {
    /// Case files, or folders with *.test.yaml or *.test.json files in them
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    options: TestOptions,
}

#[derive(Args)]
pub struct TestOptions {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Also write the report as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    plugins: PluginOptions,
    #[command(flatten)]
    roles: RoleOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

pub fn read_cases(paths: &[PathBuf]) -> Outcome<Vec<CaseFile>> {
    let mut read = Vec::new();
    for path in paths {
        for file in if path.is_dir() { case_files_in(path).map_err(Stop::invalid)? } else { vec![path.clone()] } {
            read.push(CaseFile::read(&file).map_err(|error| Stop::invalid(files::unreadable(&file, &error)))?);
        }
    }
    Ok(read)
}

impl TestOptions {
    pub async fn harness(&self) -> Outcome<Harness> {
        Ok(Harness { plugins: self.plugins.load(self.limits.limits(), 4).await?, prefixes: self.roles.prefixes() })
    }

    pub fn conclude(&self, tested: Result<Report, Vec<CaseFile>>) -> Outcome {
        let report = tested.map_err(|files| {
            let colour = files::wants_colour(std::io::stderr());
            files.iter().for_each(|file| {
                crate::exit::print_aside(&file.problems.render(&file.path.to_string_lossy(), &file.text, colour))
            });
            Stop::invalid("no case was run")
        })?;
        if self.json {
            print_json(&report.json());
        } else {
            print(&printable(&report.text()));
        }
        if let Some(path) = &self.junit {
            files::write(path, report.junit().map_err(Stop::failed)?.as_bytes())?;
        }
        if report.count(Verdict::Failed) > 0 { Err(Stop::failed("")) } else { Ok(()) }
    }
}

impl Test {
    pub async fn execute(self) -> Outcome {
        let files = read_cases(&self.paths)?;
        if files.is_empty() {
            return Err(Stop::invalid("there is no case here; put cases in a file whose name ends in .test.yaml"));
        }
        self.options.conclude(self.options.harness().await?.test_cases(files).await)
    }
}
