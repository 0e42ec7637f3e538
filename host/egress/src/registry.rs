//! Pulls a plugin from an OCI registry.
//!
//! The OCI client crates bring their own HTTP client, which would pass by the address rules.

use bytes::Bytes;
use serde_json::Value;
use stepwell_contract::{HttpResponse, MAX_COMPONENT_BYTES, OciReference, Result, is_digest};

use crate::Egress;
use crate::download::{authorization_of, body_of, cannot_fetch, check_digest};
use crate::transport::parse_url;

const MANIFEST_TYPES: &str =
    "application/vnd.oci.image.manifest.v1+json, application/vnd.docker.distribution.manifest.v2+json";
const MAX_MANIFEST_BYTES: usize = 4 * 1024 * 1024;

/// A quoted parameter of a `WWW-Authenticate: Bearer` challenge.
fn parameter<'a>(challenge: &'a str, wanted: &str) -> Option<&'a str> {
    let (scheme, parameters) = challenge.split_once(' ')?;
    let pieces: Vec<&str> = parameters.split('"').collect();
    let is_wanted = |name: &str| name.trim_matches([' ', ',', '=']).eq_ignore_ascii_case(wanted);
    pieces.chunks_exact(2).find(|pair| scheme.eq_ignore_ascii_case("bearer") && is_wanted(pair[0])).map(|pair| pair[1])
}

/// The digest of the one Wasm layer, or else of the only layer.
fn component_layer(manifest: &Value) -> Option<&str> {
    let layers = manifest["layers"].as_array()?;
    let is_wasm = |layer: &&Value| layer["mediaType"].as_str().is_some_and(|name| name.contains("wasm"));
    match layers.iter().filter(|layer| layers.len() == 1 || is_wasm(layer)).collect::<Vec<_>>().as_slice() {
        [only] => only["digest"].as_str().filter(|digest| is_digest(digest)),
        _ => None,
    }
}

impl Egress {
    /// `digest` is the component's own. The caller must see to it that it or the reference pins one.
    pub async fn pull(&self, from: &OciReference, digest: Option<&str>, secret: Option<&str>) -> Result<Bytes> {
        let host = if from.registry == "docker.io" { "registry-1.docker.io" } else { &from.registry };
        let url = |rest: String| parse_url(&format!("https://{host}/v2/{}/{rest}", from.repository));
        let (manifest_url, mut authorization) =
            (url(format!("manifests/{}", from.version))?, secret.map(authorization_of));
        let mut response = self.get(manifest_url.clone(), MANIFEST_TYPES, authorization.as_deref()).await?;
        if let Some(token) = self.token_for(&response, from, authorization.as_deref()).await? {
            authorization = Some(format!("Bearer {token}"));
            response = self.get(manifest_url, MANIFEST_TYPES, authorization.as_deref()).await?;
        }
        let manifest = body_of(response, "the manifest", MAX_MANIFEST_BYTES).await?;
        if from.is_pinned() {
            check_digest(&manifest, &from.version, "the manifest")?;
        }
        let manifest: Value = serde_json::from_slice(&manifest).unwrap_or_default();
        let layer = component_layer(&manifest).ok_or_else(|| {
            cannot_fetch("the manifest does not have exactly one Wasm layer; push the plugin as `application/wasm`")
        })?;
        let response = self.get(url(format!("blobs/{layer}"))?, "*/*", authorization.as_deref()).await?;
        let component = body_of(response, "the plugin's layer", MAX_COMPONENT_BYTES).await?;
        [layer].into_iter().chain(digest).try_for_each(|wanted| check_digest(&component, wanted, "the plugin"))?;
        Ok(component)
    }

    /// Absent unless the answer asks for a token.
    async fn token_for(
        &self,
        answer: &HttpResponse,
        from: &OciReference,
        login: Option<&str>,
    ) -> Result<Option<String>> {
        let challenge = answer.header("www-authenticate").filter(|_| answer.status == 401).unwrap_or_default();
        let Some(realm) = parameter(challenge, "realm") else { return Ok(None) };
        let mut url = parse_url(realm)?;
        url.query_pairs_mut()
            .extend_pairs(parameter(challenge, "service").map(|service| ("service", service)))
            .append_pair("scope", &format!("repository:{}:pull", from.repository));
        let body = body_of(self.get(url, "application/json", login).await?, "a token", MAX_MANIFEST_BYTES).await?;
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        let token = body["token"].as_str().or(body["access_token"].as_str());
        Ok(Some(token.ok_or_else(|| cannot_fetch("the registry gave no token; check its address"))?.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_challenge_is_read_in_any_order_and_with_commas_in_its_values() {
        let challenge = r#"Bearer scope="repository:a:pull,push", Realm="https://auth.example/token",service="hub""#;
        assert_eq!(parameter(challenge, "realm"), Some("https://auth.example/token"));
        assert_eq!(parameter(challenge, "service"), Some("hub"));
        assert_eq!(parameter(r#"Basic realm="hub""#, "realm"), None);
    }

    #[test]
    fn the_wasm_layer_is_picked_from_among_others() {
        let layer =
            |kind: &str, digit: &str| json!({ "mediaType": kind, "digest": format!("sha256:{}", digit.repeat(64)) });
        let picked =
            |layers: Value| component_layer(&json!({ "layers": layers })).map(|digest| digest[7..8].to_owned());
        assert_eq!(picked(json!([layer("text/markdown", "a"), layer("application/wasm", "b")])), Some("b".into()));
        assert_eq!(picked(json!([layer("application/x-tar", "a")])), Some("a".into()));
        assert_eq!(picked(json!([layer("application/wasm", "a"), layer("application/wasm", "b")])), None);
        assert_eq!(picked(json!([layer("application/wasm", "/")])), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_reference_that_is_read_stays_inside_its_repository(text in "a\\.b/(a|a|b1|\\.\\.|/|:|@|\\?|#|%2e| ){1,5}") {
            if let Ok(from) = text.parse::<OciReference>() {
                let path = format!("/v2/{}/manifests/{}", from.repository, from.version);
                let url = parse_url(&format!("https://{}{path}", from.registry)).unwrap();
                prop_assert_eq!((url.host_str(), url.path()), (Some("a.b"), path.as_str()));
            }
        }
    }
}
