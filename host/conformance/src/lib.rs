//! Tests plugins against the rules of `docs/testing.md`, and plugins and connectors against their authors' cases.
//!
//! Everything runs on the production engine and sandbox. Only the network and the clock are stood in for.
//! `tests/library.rs` shows the whole of its use.

mod body;
mod case;
mod case_file;
mod expect;
mod files;
mod harness;
mod play;
mod report;
mod rig;
mod rules;
mod stage;
mod wildcard;

use std::sync::Arc;

use bytes::Bytes;
use stepwell_config::Role;
use stepwell_engine::Plugins;

use case::Case;
pub use case_file::{CaseFile, case_files_in};
pub use harness::Harness;
pub use report::{Check, Level, Report, Verdict};

impl Harness {
    /// Checks each rule, and runs each case. An `Err` gives back the files if any of them has a problem.
    pub async fn test_plugin(&self, component: Bytes, mut files: Vec<CaseFile>) -> Result<Report, Vec<CaseFile>> {
        let mut findings = rules::Findings::default();
        let Some(described) = rules::description::load(&self.plugins.sandbox, component, &mut findings).await else {
            return Ok(Report { checks: findings.into_checks(Role::Step) });
        };
        let mut plugins = Plugins::clone(&self.plugins);
        plugins.insert(described.clone());
        let harness = Self { plugins: Arc::new(plugins), prefixes: self.prefixes.clone() };
        let mut cases = rules::description::examples(&harness, &described, &mut findings);
        for connector in described.step_types.iter().filter(|each| each.role != Role::Step && each.shape().is_ok()) {
            Box::pin(rules::connections::check(&harness.plugins, connector, &mut findings)).await;
        }
        // Under a broken schema, every case would seem to be at fault.
        if findings.has_sound_schemas() {
            let only = Some(&described.step_types[..])
                .filter(|all| all.len() == 1 && all[0].role == Role::Step)
                .map(|all| all[0].name.as_str());
            cases.extend(files.iter_mut().flat_map(|file| file.cases(&harness, only)));
        }
        if files.iter().any(|file| file.problems.has_errors()) {
            return Err(files);
        }
        let mut of_cases = Vec::new();
        for case in &cases {
            let take = play::play(&harness.plugins, case, stage::Trial::AsWritten).await;
            of_cases.extend((!case.is_example).then(|| expect::check(case, &take)));
            if described.step_types.iter().any(|step_type| case.step_type() == Some(&step_type.name)) {
                rules::check_behaviour(&harness.plugins, case, &take, &mut findings).await;
            }
        }
        Ok(Report { checks: findings.into_checks(described.plugin.role).into_iter().chain(of_cases).collect() })
    }

    /// Runs each case. An `Err` gives back the files if any of them has a problem.
    pub async fn test_cases(&self, mut files: Vec<CaseFile>) -> Result<Report, Vec<CaseFile>> {
        let cases: Vec<Case> = files.iter_mut().flat_map(|file| file.cases(self, None)).collect();
        if files.iter().any(|file| file.problems.has_errors()) {
            return Err(files);
        }
        let mut checks = Vec::new();
        for case in &cases {
            checks.push(expect::check(case, &play::play(&self.plugins, case, stage::Trial::AsWritten).await));
        }
        Ok(Report { checks })
    }
}
