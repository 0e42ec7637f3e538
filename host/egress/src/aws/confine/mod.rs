//! Keeps a guest's signed call to the resource that its config names and the operations that its plugin declares, and
//! away from credentials.

mod credentials;
mod glue;
mod kinesis;
mod refusal;
mod second_resource;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use stepwell_contract::{Content, Destination, Grants, HttpRequest, Result};

use super::{operations, region_of};
use refusal::closed;
use second_resource::refuse_second_resource;

pub use credentials::refuse_credential_service;

/// The parameters by which a service's requests name their resource.
const RESOURCE_PARAMETERS: [(&str, &[&str]); 6] = [
    ("firehose", &["DeliveryStreamName"]),
    ("kinesis", &["StreamName", "StreamARN", "StreamId"]),
    ("logs", &["logGroupName", "logGroupIdentifier", "logGroupNames", "logGroupIdentifiers"]),
    ("sns", &["TopicArn", "TargetArn", "PhoneNumber"]),
    ("sqs", &["QueueUrl"]),
    ("states", &["stateMachineArn"]),
];

pub struct Confined {
    pub region: Option<String>,
    /// The operation is one of those listed here, whose answers hold only the user's data.
    is_known_harmless: bool,
    /// The Kinesis stream to which the tokens in the answer belong.
    stream: Option<String>,
}

impl Confined {
    /// Whether the answer must go through [`Self::check_answer`].
    pub fn reads_answer(&self) -> bool {
        !self.is_known_harmless || self.stream.is_some()
    }

    /// The answer as the guest may see it.
    pub fn check_answer(&self, service: &str, body: Bytes) -> Result<Bytes> {
        if !self.is_known_harmless {
            credentials::check_answer(service, &body)?;
        }
        Ok(self.stream.as_ref().and_then(|stream| kinesis::seal_tokens(stream, &body)).unwrap_or(body))
    }
}

/// Writes a JSON body anew, so that AWS cannot read a repeated key differently from this check.
pub fn check(service: &str, request: &mut HttpRequest, grants: &Grants) -> Result<Confined> {
    refuse_credential_service(service)?;
    if service.starts_with("s3") || service == "lambda" {
        return Err(closed(format!("`{service:.40}` is reached through its own functions of the `aws` import")));
    }
    let (path, query) = request.url.split_once('?').unwrap_or((&request.url, ""));
    let segments: Vec<String> =
        path.split('/').map(|segment| percent_decode_str(segment).decode_utf8_lossy().into_owned()).collect();
    if !path.starts_with('/')
        || request.url.contains(['#', '\\', '\t', '\r', '\n'])
        || segments.iter().any(|each| each == "." || each == "..")
    {
        return Err(closed("a signed call's URL must be a plain path and query, such as `/`".into()));
    }
    let bytes = request.body.as_ref().and_then(Content::as_bytes).cloned().unwrap_or_default();
    let content_type = request.header("content-type").unwrap_or_default().to_ascii_lowercase();
    let is_form = content_type.contains("x-www-form-urlencoded");
    let mut body: Value =
        if content_type.contains("json") { serde_json::from_slice(&bytes).unwrap_or_default() } else { Value::Null };

    let mut parameters: Vec<(String, String)> = url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    parameters.extend(url::form_urlencoded::parse(if is_form { &bytes } else { &[] }).into_owned());
    let outside_json = parameters.len();
    let streams_of_tokens =
        if service == "kinesis" { kinesis::unseal_tokens(&mut body, &parameters, grants)? } else { Vec::new() };
    parameters.extend(body.as_object().into_iter().flatten().flat_map(|(name, value)| {
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        values.iter().filter_map(Value::as_str).map(|text| (name.clone(), text.to_owned()))
    }));
    let target = request.header("x-amz-target").and_then(|target| target.rsplit('.').next());
    // Where the host reads the request, there must be no part of it that the host has not read.
    let is_plain_call = path == "/"
        && (is_form && request.body.as_ref().is_none_or(|body| body.as_bytes().is_some()) || body.is_object());

    let destination = Destination::Aws(service.to_owned());
    // A plugin that declares no operations may be from the first release, in which a grant could also be a table.
    let is_glue = service == "glue" && grants.operations.is_some();
    let is_on_catalog = is_glue && glue::is_on_catalog(target, &parameters[..outside_json]);
    let is_known_operation = is_on_catalog || matches!(service, "events" | "dynamodb");
    let known_parameters =
        RESOURCE_PARAMETERS.iter().find(|(name, _)| *name == service).map(|(_, parameters)| parameters);
    let named: Vec<&str> = if is_known_operation {
        let operation = target.filter(|_| is_plain_call && query.is_empty()).unwrap_or_default();
        let not_open = || closed(format!("`{service}:{operation:.60}` is not open to steps"));
        if is_on_catalog {
            vec![glue::granted_database(operation, &body, grants)?.ok_or_else(not_open)?]
        } else {
            resources_of(operation, service, &body).ok_or_else(not_open)?
        }
    } else if let Some(known) = known_parameters {
        let naming = parameters
            .iter()
            .filter(|(name, _)| is_plain_call && known.iter().any(|known| known.eq_ignore_ascii_case(name)));
        naming.map(|(_, value)| value.as_str()).chain(streams_of_tokens.into_iter().filter(|_| is_plain_call)).collect()
    } else {
        let own_arn = format!(":{service}:");
        let is_resource = |value: &&str| {
            value.starts_with("arn:") && value.contains(&own_arn)
                || grants.of(&destination).any(|grant| grant.name == *value)
        };
        parameters.iter().map(|(_, value)| value).chain(&segments).map(String::as_str).filter(is_resource).collect()
    };

    let actions = |among: &'_ [(String, String)]| -> Vec<String> {
        among.iter().filter(|(name, _)| name.eq_ignore_ascii_case("action")).map(|(_, action)| action.clone()).collect()
    };
    let all_actions = actions(&parameters);
    let unnamed = segments.iter().map(String::as_str).filter(|segment| !named.contains(segment));
    for operation in all_actions.iter().map(String::as_str).chain(target).chain(unnamed) {
        credentials::refuse_credential_operation(service, operation)?;
    }
    let granted: Vec<_> = named.iter().map(|name| grants.require(&destination, name)).collect::<Result<_>>()?;
    let grant = granted.first().ok_or_else(|| {
        closed(format!("this call to `{service:.40}` names none of the resources in the step's config"))
    })?;
    // A service goes by one of these, and which one is not for the guest to say. So each must be permitted.
    let mut used = actions(&parameters[..outside_json]);
    used.extend(target.map(str::to_owned));
    if path != "/" || used.is_empty() {
        let shown: Vec<String> = segments.iter().map(|segment| segment.replace('/', "%2F")).collect();
        used.push(format!("{} {}", request.method.to_ascii_uppercase(), shown.join("/")));
    }
    for operation in &used {
        operations::permit(grants, service, operation)?;
    }
    // The parameters of those are known, and the rest of such a request is the user's data.
    let is_on_data = is_on_catalog || used.iter().all(|operation| operations::is_on_data(service, operation));
    if !is_on_data && (known_parameters.is_some() || grants.operations.is_some()) {
        refuse_second_resource(&parameters, &body, known_parameters.is_some(), grants)?;
    }
    if is_glue && !is_on_catalog {
        glue::refuse_other_databases(&body, grants)?;
    }
    let is_known_harmless = is_known_operation || service == "kinesis" && is_on_data;
    let stream = (service == "kinesis").then(|| grant.name.clone());
    let region = region_of(&grant.name).or(grant.region.as_deref()).map(str::to_owned);
    if !body.is_null() {
        request.body = Some(Content::from_bytes(body.to_string()));
    }
    Ok(Confined { region, is_known_harmless, stream })
}

/// The buses or tables that an operation touches, if it is one that steps may use.
fn resources_of<'a>(operation: &str, service: &str, body: &'a Value) -> Option<Vec<&'a str>> {
    match (service, operation) {
        ("events", "PutEvents") if body.get("EndpointId").is_none() => Some(
            body["Entries"]
                .as_array()?
                .iter()
                .map(|entry| entry["EventBusName"].as_str().unwrap_or("default"))
                .collect(),
        ),
        ("dynamodb", "GetItem" | "PutItem" | "UpdateItem" | "DeleteItem" | "Query" | "Scan" | "DescribeTable") => {
            Some(vec![body["TableName"].as_str()?])
        }
        ("dynamodb", "BatchGetItem" | "BatchWriteItem") => {
            Some(body["RequestItems"].as_object()?.keys().map(String::as_str).collect())
        }
        ("dynamodb", "TransactGetItems" | "TransactWriteItems") => {
            let actions =
                body["TransactItems"].as_array()?.iter().filter_map(Value::as_object).flat_map(|item| item.values());
            actions.map(|action| action["TableName"].as_str()).collect()
        }
        _ => None,
    }
}
