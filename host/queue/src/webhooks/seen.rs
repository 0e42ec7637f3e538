//! A delivery as its steps see it, with nothing in it that shows or stands for the secret.

use serde_json::{Map, Value, json};
use stepwell_coding::{MediaType, Syntax};
use stepwell_config::{DeliveryId, Proof, Webhook};
use stepwell_contract::HIDDEN;

use stepwell_base::{Error, ErrorCode, Result};

use super::delivery::{Delivery, MAX_WEBHOOK_BYTES, too_large};

/// Ends of headers' names.
const CREDENTIALS: [&str; 7] = ["authorization", "cookie", "signature", "signature-256", "token", "api-key", "secret"];
/// A shorter secret could be a part of ordinary text.
const SHORTEST_HIDDEN: usize = 8;

fn malformed(message: String) -> Error {
    Error::new(ErrorCode::InvalidRequest, message)
}

/// A name that comes more than once has a list.
fn fields(encoded: &[u8]) -> Map<String, Value> {
    let mut fields = Map::new();
    for (name, value) in url::form_urlencoded::parse(encoded) {
        match fields.get_mut(&*name) {
            Some(Value::Array(earlier)) => earlier.push(value.into()),
            Some(first) => *first = json!([first.take(), value]),
            None => drop(fields.insert(name.into_owned(), value.into())),
        }
    }
    fields
}

fn body_of(delivery: &Delivery) -> Result<Value> {
    let [coding, content_type] =
        ["content-encoding", "content-type"].map(|name| delivery.header(name).unwrap_or_default());
    let bytes = match stepwell_coding::decode_request(coding, content_type, delivery.body.clone(), MAX_WEBHOOK_BYTES) {
        Ok(bytes) => bytes,
        Err(stepwell_coding::Error::TooLarge) => return Err(too_large()),
        Err(stepwell_coding::Error::Unreadable(cause)) => {
            return Err(malformed(format!(
                "the body cannot be read: {cause}; correct its Content-Encoding or its charset"
            )));
        }
    };
    let text = std::str::from_utf8(&bytes)
        .map_err(|_| malformed("the body is not text; send UTF-8, or name its charset".into()))?;
    let text = text.trim_start_matches('\u{feff}');
    // Senders label JSON as all sorts of things.
    match (serde_json::from_str::<Value>(text), MediaType::parse(content_type).syntax) {
        _ if text.trim().is_empty() => Ok(Value::Null),
        (Ok(value @ (Value::Object(_) | Value::Array(_))), _) => Ok(value),
        (parsed, Syntax::Json) if !content_type.is_empty() => parsed.map_err(|error| {
            malformed(format!("the body is not valid JSON: {error}; correct it, or its Content-Type"))
        }),
        (_, Syntax::Form) => Ok(fields(text.as_bytes()).into()),
        _ => Ok(text.into()),
    }
}

fn hide(value: &mut Value, secret: &str) {
    match value {
        Value::String(text) if text.contains(secret) => *text = text.replace(secret, HIDDEN),
        Value::Array(items) => items.iter_mut().for_each(|item| hide(item, secret)),
        Value::Object(members) => members.values_mut().for_each(|member| hide(member, secret)),
        _ => {}
    }
}

/// `proven` are the triggers' webhooks that it has passed, each with its secret. The first says where its id is.
pub(super) fn record_of(delivery: &Delivery, proven: &[(&Webhook, &str)]) -> Result<Value> {
    let (mut headers, mut query) = (Map::new(), fields(delivery.query.as_bytes()));
    for (name, value) in delivery.headers.iter().filter(|(name, _)| !CREDENTIALS.iter().any(|end| name.ends_with(end)))
    {
        let joined =
            headers.get(name).and_then(Value::as_str).map_or(value.clone(), |earlier| format!("{earlier}, {value}"));
        headers.insert(name.clone(), joined.into());
    }
    for (webhook, _) in proven {
        match &webhook.proof {
            Proof::Hmac { header, .. } | Proof::TokenInHeader { header, .. } => drop(headers.shift_remove(header)),
            Proof::TokenInQuery { name } => drop(query.shift_remove(name)),
            Proof::Standard { .. } | Proof::Stripe { .. } => {}
        }
    }
    let mut seen = json!({ "headers": headers, "query": query });
    seen["body"] = body_of(delivery)?;
    if let Some(place) = proven.first().and_then(|(webhook, _)| webhook.delivery_id.as_ref()) {
        let (id, place) = match place {
            DeliveryId::Header(name) => (delivery.header(name).map(str::to_owned), format!("the header `{name}`")),
            DeliveryId::Field(name) => {
                let id = seen["body"]
                    .get(name)
                    .or_else(|| name.split('.').try_fold(&seen["body"], |holder, key| holder.get(key)));
                let text = id.and_then(|id| id.as_str().map(str::to_owned).or(id.as_number().map(ToString::to_string)));
                (text, format!("the body's field `{name}`"))
            }
        };
        let missing = || malformed(format!("the delivery has no id; give it one in {place}"));
        seen["id"] = id.filter(|id| !id.trim().is_empty()).ok_or_else(missing)?.into();
    }
    for (_, secret) in proven.iter().filter(|(_, secret)| secret.len() >= SHORTEST_HIDDEN) {
        hide(&mut seen, secret);
    }
    Ok(Value::from_iter([("webhook", seen)]))
}
