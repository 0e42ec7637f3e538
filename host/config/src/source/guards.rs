//! The keys that guard something. Without one a document still runs, but does more than its author meant, or does
//! it with no credential, so a slip in one is an error where any other unknown key is a warning.

pub(crate) struct Guards {
    /// Names that mean nothing else, each with where it belongs. One in any other place is an error too.
    pub(super) anywhere: &'static [(&'static str, &'static str)],
    /// Everyday words, which guard only in an object that takes them.
    pub(super) in_place: &'static [&'static str],
    /// Objects in which each key guards, at any depth.
    pub(super) objects: &'static [&'static str],
    /// Objects of conditions, in which any unknown key is an error, at any depth.
    pub(super) conditions: &'static [&'static str],
    /// Other such objects.
    pub(super) closed: &'static [&'static str],
}

const ON_TRIGGER: &str = "on a trigger";
const ON_CONNECTOR: &str = "at the top of the connector";
const ON_STEP: &str = "on a step, or where steps inherit it";
const IN_FILTER: &str = "inside a `filter`";
const IN_SECURITY: &str = "inside `securityConfig`";
const IN_POLICY: &str = "inside `failurePolicy`";
const IN_CONDITIONS: &str = "inside `successConditions`";

impl Guards {
    pub(super) fn has(&self, key: &str) -> bool {
        self.in_place.contains(&key) || self.anywhere.iter().any(|(guard, _)| *guard == key)
    }

    pub const NONE: Self = Self { anywhere: &[], in_place: &[], objects: &[], conditions: &[], closed: &[] };

    pub const CONNECTOR: Self = Self {
        anywhere: &[
            ("securityConfig", "beside a block such as `restConfig`, or inside it"),
            ("secretArn", IN_SECURITY),
            ("assumeRoleArn", IN_SECURITY),
            ("tokenEndpoint", IN_SECURITY),
            ("allowedOrigins", "beside `apiBase`"),
            ("filter", ON_TRIGGER),
            ("fileExtensionFilter", IN_FILTER),
            ("fileNameRegex", IN_FILTER),
            ("pathRegex", IN_FILTER),
            ("minFileSizeMB", IN_FILTER),
            ("maxFileSizeMB", IN_FILTER),
            ("changeState", IN_FILTER),
            ("dependsOn", ON_TRIGGER),
            ("parameterDefinitions", ON_TRIGGER),
            ("enabled", ON_CONNECTOR),
            ("failurePolicy", ON_CONNECTOR),
            ("maxFailures", IN_POLICY),
            ("windowMinutes", IN_POLICY),
            ("successConditions", ON_STEP),
            ("expectSuccess", IN_CONDITIONS),
            ("responseMatch", IN_CONDITIONS),
            ("successCriteria", "in a resource's `validate`; a step has `successConditions`"),
            ("successWhen", "inside `wait.poll` or `wait.externalCompletion`"),
            ("failureWhen", "inside `wait.poll` or `wait.externalCompletion`"),
            ("forEach", "on a step, or on a group of `steps`"),
            ("onFailure", "on a trigger, or at the top of `connectorConfig`"),
            ("rateLimit", ON_STEP),
        ],
        in_place: &[
            "acceptStatus",
            "applyTo",
            "bind",
            "bodyFormat",
            "circuitBreakerThreshold",
            "correlate",
            "default",
            "direction",
            "failure",
            "fields",
            "mappingPolicy",
            "onError",
            "ordering",
            "pagination",
            "payload",
            "responseFilter",
            "responseFormat",
            "retry",
            "schedule",
            "startPosition",
            "webhook",
            "when",
        ],
        objects: &["securityConfig", "failurePolicy", "parameterDefinitions"],
        conditions: &["filter", "successConditions", "successCriteria"],
        closed: &["forEach", "retry", "rateLimit", "schedule", "webhook", "bind"],
    };

    /// For documents of the other kinds, and connections' properties.
    pub const RESOURCE: Self = Self {
        anywhere: &[
            ("permittedConnectorIds", "in a template's `spec`"),
            ("permittedTemplateIds", "in a project's `spec`"),
            ("primary_key", "inside `schema_v2.constraints`"),
        ],
        in_place: &[
            "active",
            "api-key",
            "aws.credentials.role.arn",
            "constraints",
            "digest",
            "execution",
            "limits",
            "role-arn",
            "sasl.mechanism",
            "sasl.password",
            "sasl.username",
            "secret",
            "security.protocol",
            "spec",
            "tls.broker.certificate",
            "tls.client.certificate",
            "tls.client.key",
            "watermarks",
        ],
        objects: &["limits", "constraints"],
        conditions: &[],
        closed: &[],
    };
}

/// Other words for a guard, with both as [`Spelling`] has them.
const SYNONYMS: [(&str, &[&str]); 5] = [
    ("when", &["if", "condition", "where"]),
    ("securityconfig", &["auth", "authconfig", "authentication", "credential"]),
    ("filter", &["filtering", "condition", "when", "where"]),
    ("enabled", &["disable", "disabled", "isenabled"]),
    ("dependson", &["depend", "dependency", "dependencie"]),
];

/// A key without its case, its separators and a plural's `s`.
#[derive(PartialEq)]
pub(crate) struct Spelling(String);

impl Spelling {
    pub fn of(key: &str) -> Self {
        let letters = key.chars().take(128).filter(|each| each.is_alphanumeric());
        let mut letters: String = letters.flat_map(char::to_lowercase).collect();
        if letters.ends_with('s') {
            letters.pop();
        }
        Self(letters)
    }

    /// The number of typos between this and `meant`, if they are few for a word of its length.
    pub fn typos_from(&self, meant: &Self) -> Option<usize> {
        let most = match meant.0.len() {
            0..4 => 0,
            4..9 => 1,
            _ => 2,
        };
        if self.0.len().abs_diff(meant.0.len()) > most {
            return None;
        }
        Some(strsim::osa_distance(&self.0, &meant.0)).filter(|typos| *typos <= most)
    }

    /// Like [`Self::typos_from`], with a name that is cut short, drawn out or another word for it as the furthest.
    pub(super) fn distance_from(&self, guard: &Self) -> Option<usize> {
        let (written, meant) = (self.0.as_str(), guard.0.as_str());
        let is_variant = || {
            written.len() >= 7 && meant.starts_with(written)
                || meant.len() >= 10 && written.starts_with(meant)
                || meant == "filter" && written.ends_with(meant)
                || SYNONYMS.iter().any(|(name, others)| *name == meant && others.contains(&written))
        };
        self.typos_from(guard).or_else(|| is_variant().then_some(3))
    }
}
