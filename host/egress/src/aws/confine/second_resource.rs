//! Keeps a declared operation from tying the granted resource to another one.

use serde_json::Value;
use stepwell_contract::{Failure, Grants, Result};

/// Parameters that send a resource's data somewhere that needs no ARN: a subscriber's URL, or an export's bucket.
const OUTLET_PARAMETERS: [&str; 2] = ["Endpoint", "destination"];

fn add_texts<'a>(value: &'a Value, texts: &mut Vec<&'a str>) {
    match value {
        Value::String(text) => texts.push(text),
        Value::Array(items) => items.iter().for_each(|item| add_texts(item, texts)),
        Value::Object(members) => members.values().for_each(|member| add_texts(member, texts)),
        _ => {}
    }
}

/// The ARNs in a text, which may be a policy or other JSON that spells them with escapes.
fn arns_in(text: &str) -> Vec<String> {
    let plain = serde_json::from_str::<Value>(text).map_or_else(|_| text.to_owned(), |value| value.to_string());
    let words = plain.split(|each: char| each.is_whitespace() || "\"',\\".contains(each));
    words.filter_map(|word| word.find("arn:").map(|start| word[start..].to_owned())).collect()
}

/// An ARN must be a granted one, or that of something inside it. With `looks_inside`, so must one in a longer text.
pub(super) fn refuse_second_resource(
    parameters: &[(String, String)],
    body: &Value,
    looks_inside: bool,
    grants: &Grants,
) -> Result<()> {
    let mut texts: Vec<&str> = parameters.iter().map(|(_, value)| value.as_str()).collect();
    add_texts(body, &mut texts);
    let mut named: Vec<String> =
        texts.into_iter().filter(|text| looks_inside || text.starts_with("arn:")).flat_map(arns_in).collect();
    let is_outlet = |name: &str| looks_inside && OUTLET_PARAMETERS.iter().any(|known| known.eq_ignore_ascii_case(name));
    named.extend(parameters.iter().filter(|(name, _)| is_outlet(name)).map(|(_, value)| value.clone()));
    let is_granted = |name: &&String| {
        let mut rests = grants.granted.iter().filter_map(|grant| Some((name.strip_prefix(&grant.name)?, &grant.name)));
        rests
            .any(|(rest, granted)| rest.is_empty() || granted.matches(':').count() >= 5 && rest.starts_with(['/', ':']))
    };
    match named.iter().find(|name| !is_granted(name)) {
        Some(other) => Err(Failure::denied(
            "DestinationNotGranted",
            format!(
                "the request also names {other:.300}, which the step's config does not; name it in a destination field"
            ),
        )),
        None => Ok(()),
    }
}
