//! Takes credentials out of the answers of an Iceberg REST catalog, before a guest sees them.
//!
//! A catalog may send keys to the storage, or another token, with a table or with its configuration, whether or not
//! they were asked for. What is passed on is listed here, so that a member which a catalog adds stays behind too.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};
use stepwell_contract::{Content, HttpResponse, Result};

use crate::answer::MAX_RESPONSE_BYTES;
use crate::inspect::too_large;

const MEMBERS: [&str; 7] =
    ["metadata", "metadata-location", "namespace", "namespaces", "identifiers", "next-page-token", "endpoints"];
const CONFIGURATIONS: [&str; 2] = ["defaults", "overrides"];
const SETTINGS: [&str; 2] = ["prefix", "namespace-separator"];

fn without_credentials(body: &[u8]) -> Option<Vec<u8>> {
    let mut kept = BTreeMap::new();
    for (name, value) in serde_json::from_slice::<BTreeMap<String, &RawValue>>(body).ok()? {
        if MEMBERS.contains(&name.as_str()) {
            kept.insert(name, value.to_owned());
        } else if CONFIGURATIONS.contains(&name.as_str()) {
            let mut settings: BTreeMap<String, &RawValue> = serde_json::from_str(value.get()).unwrap_or_default();
            settings.retain(|name, _| SETTINGS.contains(&name.as_str()));
            kept.insert(name, to_raw_value(&settings).ok()?);
        }
    }
    serde_json::to_vec(&kept).ok()
}

/// For a 2xx answer. One that is no JSON object is left empty.
pub(crate) async fn withhold_credentials(response: &mut HttpResponse) -> Result<()> {
    let body = std::mem::take(&mut response.body).read_all(MAX_RESPONSE_BYTES).await?;
    let body = body.ok_or_else(|| too_large(MAX_RESPONSE_BYTES))?;
    response.headers.retain(|(name, _)| name != "content-length");
    response.body = Content::from_bytes(without_credentials(&body).unwrap_or_default());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_table_and_the_way_to_it_are_passed_on() {
        for (sent, passed) in [
            (
                r#"{"metadata":{"a":1},"config":{"token":"t"},"storage-credentials":[{"config":{"k":"s"}}]}"#,
                Some(r#"{"metadata":{"a":1}}"#),
            ),
            (
                r#"{"defaults":{"s3.secret-access-key":"s"},"overrides":{"prefix":"p","token":"t"}}"#,
                Some(r#"{"defaults":{},"overrides":{"prefix":"p"}}"#),
            ),
            (r#"{"access_token":"t"}"#, Some("{}")),
            (r#""s3.session-token":"t"}"#, None),
        ] {
            assert_eq!(without_credentials(sent.as_bytes()).as_deref(), passed.map(str::as_bytes));
        }
    }
}
