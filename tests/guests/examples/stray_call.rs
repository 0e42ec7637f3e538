//! Calls `target`, which is plain text and so no grant.

use stepwell_sdk::prelude::*;
use wasip2::http::outgoing_handler;
use wasip2::http::types::{Fields, OutgoingRequest, Scheme};

stepwell_sdk::plugin!(Step::new("strayCall", run));

#[derive(Deserialize, JsonSchema)]
#[expect(dead_code, reason = "the host reads the destination fields")]
struct Config {
    via: Via,
    target: String,
    url: Option<field::Endpoint>,
    bucket: Option<field::Bucket>,
    function: Option<field::Function>,
    bus: Option<field::EventBus>,
    asset: Option<field::AssetId>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Via {
    Http,
    Wasi,
    S3,
    Lambda,
    Events,
    Sts,
    Asset,
}

fn run(config: Config) -> Result<Outcome> {
    let target = config.target.as_str();
    match config.via {
        Via::Http => http::Request::new("GET", target).send()?.into_outcome(),
        Via::Wasi => fetch(target),
        Via::S3 => {
            aws::s3_put_object(target, "stray", Content::from_bytes(b"x"), None)?;
            Outcome::respond(&String::from_utf8_lossy(&aws::s3_get_object(target, "stray")?.read_to_end()?))
        }
        Via::Lambda => Outcome::respond(&aws::lambda_invoke(target, b"{}", aws::InvocationType::Event)?.status),
        Via::Events => {
            let events = aws::JsonService { name: "events", target_prefix: "AWSEvents", version: "1.1" };
            let entry = json!({ "EventBusName": target, "Source": "stray", "DetailType": "Stray", "Detail": "{}" });
            Outcome::respond(&events.call::<Value>("PutEvents", &json!({ "Entries": [entry] }))?)
        }
        Via::Sts => aws::signed_call("sts", http::Request::new("POST", "/?Action=GetSessionToken"))?.into_outcome(),
        Via::Asset => Outcome::respond(&record::asset::<Value>(target)?),
    }
}

/// A GET through `wasi:http`, as a JavaScript `fetch` makes it.
fn fetch(url: &str) -> Result<Outcome> {
    let rest = url.strip_prefix("http://").unwrap();
    let (authority, path) = rest.split_at(rest.find('/').unwrap());
    let request = OutgoingRequest::new(Fields::new());
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(authority)).unwrap();
    request.set_path_with_query(Some(path)).unwrap();
    let pending = outgoing_handler::handle(request, None).unwrap();
    pending.subscribe().block();
    let response = pending.get().unwrap().unwrap();
    let response = response.map_err(|code| Failure::new(FailureKind::Other, "FetchFailed", format!("{code:?}")))?;
    let body = response.consume().unwrap();
    let stream = body.stream().unwrap();
    let bytes: Vec<u8> = std::iter::from_fn(|| stream.blocking_read(4096).ok()).flatten().collect();
    call::set_response_bytes(&bytes);
    Ok(Outcome::Done)
}
