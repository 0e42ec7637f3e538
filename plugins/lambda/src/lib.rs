//! The `lambdaInvoke` step.

use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(
    Step::new("lambdaInvoke", run)
        .implied_by("lambdaConfig")
        .example(r#"{"functionArn": "arn:aws:lambda:eu-west-1:123456789012:function:grade-scan"}"#)
);

/// Invokes a function with the mapped payload. With an `output` block and no `payload.fields`, the
/// function gets the whole record instead. The response is what the function returns.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Config {
    /// The function's ARN or name. The step may invoke this one only.
    function_arn: field::Function,
    /// The function's region, if it is named without an ARN and is not in the host's.
    #[serde(rename = "region")]
    _region: Option<String>,
    /// `RequestResponse`, the default, waits and takes up to 6 MB. `Event` does not wait, takes up to
    /// 1 MB, and has no response to route.
    invocation_type: Option<InvocationType>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
enum InvocationType {
    RequestResponse,
    Event,
}

fn run(config: Config) -> Result<Outcome> {
    let invocation_type = config.invocation_type.unwrap_or(InvocationType::RequestResponse);
    let derives = call::shared_setting("output").is_some();
    if derives && invocation_type == InvocationType::Event {
        return Err(Failure::invalid_config(
            "an `Event` invocation has no response for `output` to route; use `RequestResponse` or remove `output`",
        ));
    }
    let selects_fields = call::shared_setting("payload").is_some_and(|payload| payload["fields"].is_array());
    let payload = if derives && !selects_fields { record::current_text() } else { call::payload()? };

    let (wire_type, limit) = match invocation_type {
        InvocationType::RequestResponse => (aws::InvocationType::RequestResponse, 6 * 1024 * 1024),
        InvocationType::Event => (aws::InvocationType::Event, 1024 * 1024),
    };
    if payload.len() > limit {
        return Err(too_large(&payload, limit, invocation_type));
    }

    let answer = aws::lambda_invoke(&config.function_arn, payload.as_bytes(), wire_type)?;
    if answer.function_error.is_some() {
        return Err(thrown(&config.function_arn, &answer.payload));
    }
    call::set_response_bytes(&answer.payload);
    Ok(Outcome::Done)
}

fn thrown(function: &str, payload: &[u8]) -> Failure {
    let error: Value = serde_json::from_slice(payload).unwrap_or_default();
    let cause = match (error["errorType"].as_str(), error["errorMessage"].as_str()) {
        (Some(kind), Some(message)) => format!("{kind}: {message}"),
        (None, Some(message)) => message.to_owned(),
        _ => String::from_utf8_lossy(payload).into_owned(),
    };
    let cause: String = cause.chars().take(1000).collect();
    Failure::permanent("FunctionError", format!("{function} threw {cause}; its own log has the details"))
}

fn too_large(payload: &str, limit: usize, invocation_type: InvocationType) -> Failure {
    let largest = serde_json::from_str(payload).ok().and_then(|value| largest_list(&value, ""));
    let culprit = largest.map(|(path, items)| format!(" Its largest list is `{path}`, with {items} items."));
    Failure::permanent(
        "ConnectorPayloadTooLarge",
        format!(
            "the payload is {} bytes, and a {invocation_type:?} invocation takes at most {limit}.{} \
             Send less with `payload.fields`, or write it to S3 and send its location",
            payload.len(),
            culprit.unwrap_or_default(),
        ),
    )
}

fn largest_list(value: &Value, path: &str) -> Option<(String, usize)> {
    match value {
        Value::Array(items) => Some((path.trim_start_matches('.').to_owned(), items.len())),
        Value::Object(fields) => fields
            .iter()
            .filter_map(|(name, field)| largest_list(field, &format!("{path}.{name}")))
            .max_by_key(|(_, items)| *items),
        _ => None,
    }
}
