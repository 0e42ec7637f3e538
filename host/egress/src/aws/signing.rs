//! Signature Version 4, for calls that no SDK client makes.

use std::time::SystemTime;

use aws_credential_types::Credentials;
use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings, UriPathNormalizationMode,
};
use aws_sigv4::sign::v4::SigningParams;
use futures::TryStreamExt;
use sha2::{Digest, Sha256};
use stepwell_contract::{Content, Failure, HttpRequest, HttpResponse, Result, Security};

use super::Aws;
use crate::transport::{Trust, parse_url};

/// Services whose SDK id or host name is not their signing name: (signing name, SDK id, host prefix).
const OTHER_NAMES: [(&str, &str, &str); 7] = [
    ("bedrock", "Bedrock Runtime", "bedrock-runtime"),
    ("events", "EventBridge", "events"),
    ("logs", "CloudWatch Logs", "logs"),
    ("sagemaker", "SageMaker Runtime", "runtime.sagemaker"),
    ("secretsmanager", "Secrets Manager", "secretsmanager"),
    ("ses", "SESv2", "email"),
    ("states", "SFN", "states"),
];

/// SDMA's rule for REST calls.
pub fn service_of_host(host: &str) -> &'static str {
    ["sagemaker", "lambda", "bedrock"].into_iter().find(|service| host.contains(service)).unwrap_or("execute-api")
}

pub fn region_of_host(host: &str) -> Option<&str> {
    let inner = [".amazonaws.com", ".amazonaws.com.cn", ".on.aws", ".api.aws"]
        .iter()
        .find_map(|suffix| host.strip_suffix(suffix))?;
    inner
        .rsplit('.')
        .find(|label| label.matches('-').count() >= 2 && label.ends_with(|last: char| last.is_ascii_digit()))
}

pub fn says_expired(response: &HttpResponse) -> bool {
    response.status == 401
        || response.headers.iter().any(|(name, value)| name == "x-amzn-errortype" && value.starts_with("ExpiredToken"))
}

pub async fn sign(request: &mut HttpRequest, credentials: &Credentials, service: &str, region: &str) -> Result<()> {
    let cannot_sign = |error: &dyn std::fmt::Display| {
        Failure::permanent("SigningFailed", format!("the request cannot be signed: {error}"))
    };
    let mut settings = SigningSettings::default();
    let body = match request.body.as_ref().map_or(Some(Content::default()), Content::try_clone) {
        // A file is read twice, since most services refuse an unsigned body.
        Some(body) => {
            let hash = async |hasher: Sha256, chunk| Ok(hasher.chain_update(chunk));
            SignableBody::Precomputed(hex::encode(body.into_chunks().try_fold(Sha256::new(), hash).await?.finalize()))
        }
        None => SignableBody::UnsignedPayload,
    };
    if service == "s3" || body == SignableBody::UnsignedPayload {
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
    }
    if service == "s3" {
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
    }
    // Signed in the spelling that it will be sent in.
    request.url = parse_url(&request.url)?.into();
    request
        .headers
        .retain(|(name, _)| !matches!(name.as_str(), "authorization" | "x-amz-date" | "x-amz-security-token"));
    let identity = credentials.clone().into();
    let parameters = SigningParams::builder()
        .identity(&identity)
        .name(service)
        .region(region)
        .time(SystemTime::now())
        .settings(settings);
    let parameters = parameters.build().map_err(|error| cannot_sign(&error))?.into();
    let headers = request
        .headers
        .iter()
        .filter(|(_, value)| value.is_ascii())
        .map(|(name, value)| (name.as_str(), value.as_str()));
    let signable =
        SignableRequest::new(&request.method, &request.url, headers, body).map_err(|error| cannot_sign(&error))?;
    let (instructions, _) =
        aws_sigv4::http_request::sign(signable, &parameters).map_err(|error| cannot_sign(&error))?.into_parts();
    instructions.headers().for_each(|(name, value)| request.set_header(name, value));
    Ok(())
}

impl Aws {
    /// Sends a request whose URL is a path and query to the service's endpoint.
    pub async fn signed(
        &self,
        service: &str,
        region: Option<&str>,
        security: &Security,
        mut request: HttpRequest,
    ) -> Result<HttpResponse> {
        let region = self.region(region).await?;
        if let Some(script) = self.script() {
            request.url = format!("aws://{service}{}", request.url);
            return script.answer(request).await;
        }
        let (_, sdk_id, host_prefix) =
            OTHER_NAMES.into_iter().find(|(name, ..)| *name == service).unwrap_or((service, service, service));
        let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
        let endpoint = self
            .sdk
            .custom_endpoint(sdk_id)
            .await
            .unwrap_or_else(|| format!("https://{host_prefix}.{region}.{domain}"));
        request.url = format!("{}{}", endpoint.trim_end_matches('/'), request.url);

        let mut refused = None;
        loop {
            let credentials = self.credentials(security, refused.as_ref()).await?;
            let spare = request.try_clone();
            sign(&mut request, &credentials, service, &region).await?;
            let mut response = self.transport.transmit(request, Trust::Operator).await?;
            if response.status < 400 {
                return Ok(response);
            }
            // An error about a signature quotes the request, session token and all.
            let mut redactor = crate::redact::Redactor::default();
            redactor.add(credentials.session_token().unwrap_or_default());
            let body = redactor.bytes(&crate::inspect::inspect(&mut response).await?);
            let has_expired = says_expired(&response) || memchr::memmem::find(&body, b"ExpiredToken").is_some();
            response.body = Content::from_bytes(body);
            match spare.filter(|_| has_expired && refused.is_none()) {
                Some(spare) => (request, refused) = (spare, Some(credentials)),
                None => return Ok(response),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_name_gives_the_service_and_the_region() {
        for (host, service, region) in [
            ("runtime.sagemaker.us-west-2.amazonaws.com", "sagemaker", Some("us-west-2")),
            ("abc-def-1.lambda-url.eu-central-1.on.aws", "lambda", Some("eu-central-1")),
            ("bedrock-runtime.us-gov-west-1.amazonaws.com", "bedrock", Some("us-gov-west-1")),
            ("a1b2.execute-api.cn-north-1.amazonaws.com.cn", "execute-api", Some("cn-north-1")),
            ("api.eu-west-1.example", "execute-api", None),
        ] {
            assert_eq!((service_of_host(host), region_of_host(host)), (service, region));
        }
    }
}
