//! The `transform` step.

mod functions;
mod program;
mod value;

use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

use value::Val;

const RECORD_VARIABLE: &str = "record";

stepwell_sdk::plugin!(Step::new("transform", run).example(
    r#"{"input": {"sizes": [4, 40]}, "variables": {"least": 10}, "jq": "{large: .sizes | map(select(. >= $least))}"}"#
));

/// Runs a jq program. The response is the program's one result, or null if it gives none.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-pure" = true))]
struct Config {
    /// The program. No `${}` in it is filled in; pass values in `input` or `variables`.
    #[schemars(extend("x-jq" = json!({
        "functions": functions::signatures().join(" "),
        "variables": [RECORD_VARIABLE],
        "variablesField": "variables",
    })))]
    jq: String,
    /// What the program reads as `.`. Without it, that is the payload if the step has `fieldMappings`, and otherwise
    /// the record.
    #[serde(default, deserialize_with = "even_null", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Value", extend("x-substitute" = "value"))]
    input: Option<Value>,
    /// Values that the program reads as `$name`. It also has `$record`.
    #[serde(default)]
    #[schemars(extend("x-substitute" = "value"))]
    variables: Members<Value>,
}

fn even_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(deserializer).map(Some)
}

fn run(config: Config) -> Result<Outcome> {
    let has_mappings = || call::shared_setting("fieldMappings").is_some_and(|mappings| mappings != json!([]));
    let input = match config.input {
        Some(input) => input,
        None if has_mappings() => serde_json::from_str(&call::payload()?)?,
        None => record::current()?,
    };
    let mut variables = Vec::new();
    // A record with many files is costly to read.
    if config.jq.contains(&format!("${RECORD_VARIABLE}")) {
        variables.push((RECORD_VARIABLE.to_owned(), record::current::<Value>()?.into()));
    }
    variables.extend(config.variables.0.into_iter().map(|(name, value)| (name, Val::from(value))));

    let answer = program::run(&config.jq, input.into(), variables)?.to_string();
    if call::is_dry_run() {
        call::set_detail("answer", &value::excerpt(&answer, 500));
    }
    call::set_response(&answer);
    Ok(Outcome::Done)
}
