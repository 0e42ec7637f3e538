//! The list of rules, and how a plugin has broken each.

use std::collections::{BTreeMap, BTreeSet};

use stepwell_contract::Role;

use crate::case::Case;
use crate::{Check, Level, Verdict};

/// More would only bury the first.
const MOST_SHOWN: usize = 5;

macro_rules! rules {
    ($($name:ident = $id:literal, $level:ident, $title:literal;)+) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum Rule { $($name),+ }

        const RULES: &[(Rule, &str, Level, &str)] = &[$((Rule::$name, $id, Level::$level, $title)),+];
    };
}

rules! {
    WitVersion = "wit.version", Must, "it is a component of a supported WIT version";
    Description = "describe.valid", Must, "its description is valid";
    Schema = "describe.schema", Must, "each config schema is a JSON Schema";
    Examples = "describe.examples", Must, "each step type has an example, and each example fits";
    Docs = "describe.docs", Should, "each step type and field is described";
    Completes = "run.completes", Must, "it does not crash, and its response is JSON";
    FailureForm = "run.failure-form", Should, "a failure has a PascalCase code and a message";
    BadConfig = "config.invalid", Must, "a bad config is an invalid-config failure";
    Denied = "answer.denied", Must, "a denial is passed on";
    Throttled = "answer.throttled", Must, "a 429 is retryable";
    RetryAfter = "answer.retry-after", Should, "Retry-After is passed on";
    Unavailable = "answer.unavailable", Must, "a 500, 502, 503 or 504 is retryable";
    Refused = "answer.refused", Must, "a 400 is neither retried nor taken for success";
    Timeout = "answer.timeout", Must, "a time-out is retryable";
    Empty = "answer.empty", Must, "an empty answer is handled";
    Malformed = "answer.malformed", Must, "a malformed answer is handled";
    SameKey = "retry.same-key", Must, "a repeated call sends the same idempotency key";
    SendsKey = "retry.sends-key", Should, "a POST or PATCH has an idempotency key";
    Resumes = "suspend.resumes", Must, "suspended state resumes in a fresh instance";
    Limits = "limits.within", Must, "it stays within the limits";
    LargeFile = "limits.large-file", Should, "a large file is read in chunks";
    SourceRecords = "source.records", Must, "each event is a JSON object";
    SourceResumes = "source.resumes", Must, "opened with its state, it goes on from there";
    SourceMalformed = "source.malformed", Must, "a malformed request is refused or read";
    SinkCheckpoints = "sink.checkpoints", Must, "once it has closed, all its records are marked delivered";
    SinkNotEarly = "sink.not-early", Must, "it marks nothing delivered that has not arrived";
    SinkReplays = "sink.replays", Must, "after a crash at any point, each record still arrives";
    SinkOnce = "sink.once", Should, "a record that is sent again replaces itself";
}

impl Rule {
    fn applies_to(self, role: Role) -> bool {
        match self {
            Self::SameKey | Self::SendsKey | Self::Resumes | Self::LargeFile => role == Role::Step,
            Self::SourceRecords | Self::SourceResumes | Self::SourceMalformed => role == Role::Source,
            Self::SinkCheckpoints | Self::SinkNotEarly | Self::SinkReplays | Self::SinkOnce => role == Role::Sink,
            _ => true,
        }
    }
}

/// For each rule that has been tried, how it was broken.
#[derive(Default)]
pub(crate) struct Findings {
    breaches: BTreeMap<Rule, Vec<String>>,
    /// Rules and step types that are too slow to try for every case.
    tried_once: BTreeSet<(Rule, String)>,
}

impl Findings {
    pub(super) fn note(&mut self, rule: Rule, breach: Option<String>) {
        let breaches = self.breaches.entry(rule).or_default();
        breaches.extend(breach.filter(|breach| !breaches.contains(breach)));
    }

    pub(super) fn is_first_try(&mut self, rule: Rule, case: &Case) -> bool {
        self.tried_once.insert((rule, case.step_type().cloned().unwrap_or_default()))
    }

    pub fn has_sound_schemas(&self) -> bool {
        self.breaches.get(&Rule::Schema).is_none_or(Vec::is_empty)
    }

    pub fn into_checks(mut self, role: Role) -> Vec<Check> {
        let check = |&(rule, id, level, title): &(Rule, &str, Level, &str)| {
            let (verdict, mut details) = match self.breaches.remove(&rule) {
                None => (Verdict::Skipped, vec!["no example or case gave this rule anything to judge".to_owned()]),
                Some(breaches) if breaches.is_empty() => (Verdict::Passed, breaches),
                Some(breaches) => (if level == Level::Must { Verdict::Failed } else { Verdict::Warned }, breaches),
            };
            if details.len() > MOST_SHOWN {
                let hidden = details.split_off(MOST_SHOWN).len();
                details.push(format!("and {hidden} more"));
            }
            Check { id: id.to_owned(), level, title: title.to_owned(), verdict, details, seconds: 0.0 }
        };
        RULES.iter().filter(|(rule, ..)| rule.applies_to(role)).map(check).collect()
    }
}
