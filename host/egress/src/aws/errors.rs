//! AWS's errors as failures that say whether to try again, and what to fix.

use aws_smithy_runtime_api::client::orchestrator::HttpResponse;
use aws_smithy_runtime_api::client::result::SdkError;
use aws_smithy_types::error::metadata::ProvideErrorMetadata;
use stepwell_contract::{Failure, FailureKind, error_chain};

/// Parts of the codes that may pass, whatever their status. S3 can end an upload with an `InternalError` under a 200.
const TRANSIENT_CODES: [&str; 10] = [
    "Throttl",
    "SlowDown",
    "RequestTimeout",
    "TooManyRequests",
    "NotReady",
    "UserPending",
    "ResourceConflict",
    "OperationAborted",
    "ConditionalRequestConflict",
    "InternalError",
];

/// `action` is the IAM action, such as `s3:PutObject`.
pub fn from_sdk<E>(action: &str, resource: &str, error: &SdkError<E, HttpResponse>) -> Failure
where
    E: ProvideErrorMetadata + std::error::Error + 'static,
{
    let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    if let Some(of_the_transport) = causes.find_map(|cause| cause.downcast_ref::<Failure>()) {
        return of_the_transport.clone().at(format_args!("{action} on {resource}"));
    }
    let message = || format!("{action} on {resource} failed: {}", error_chain(error));
    match error {
        SdkError::ServiceError(answered) => {
            let failure =
                from_answer(action, resource, answered.raw().status().as_u16(), error.code(), error.message());
            let seconds = answered.raw().headers().get("retry-after").and_then(|seconds| seconds.parse().ok());
            Failure { retry_after: seconds.map(std::time::Duration::from_secs), ..failure }
        }
        SdkError::ConstructionFailure(_) => Failure::invalid_config("InvalidRequest", message()),
        _ => Failure::retryable("ConnectionFailed", message()),
    }
}

pub fn from_answer(action: &str, resource: &str, status: u16, code: Option<&str>, message: Option<&str>) -> Failure {
    let code = code.map_or_else(|| format!("Http{status}"), str::to_owned);
    let is_transient =
        matches!(status, 408 | 429 | 500 | 502..=504) || TRANSIENT_CODES.iter().any(|part| code.contains(part));
    let fix = match code.as_str() {
        _ if is_transient => String::new(),
        "AccessDenied" | "AccessDeniedException" if action == "sts:AssumeRole" => {
            "; the role's trust policy must let this host's identity assume it".to_owned()
        }
        "AccessDenied" | "AccessDeniedException" => format!("; the role's policy must allow {action} on it"),
        "PermanentRedirect" | "AuthorizationHeaderMalformed" => "; set `region` to the bucket's own".to_owned(),
        "InvalidClientTokenId" | "InvalidAccessKeyId" | "SignatureDoesNotMatch" => {
            "; check the host's AWS credentials".to_owned()
        }
        _ if code.starts_with("NoSuch") || code.contains("NotFound") => "; check its name and region".to_owned(),
        _ => String::new(),
    };
    // These two quote the signed request, session token and all.
    let detail =
        message.filter(|_| !code.contains("Signature")).map(|text| format!(": {:.500}", text.trim_end_matches('.')));
    let kind = if is_transient { FailureKind::Retryable } else { FailureKind::Permanent };
    Failure::new(kind, &code, format!("{action} on {resource} failed with {code}{}{fix}", detail.unwrap_or_default()))
}

pub fn is_expiry(code: &str) -> bool {
    code.starts_with("ExpiredToken") || code == "Http401"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_aws_says_may_pass_is_tried_again() {
        for (status, code, kind) in [
            (408, "SnapStartTimeoutException", FailureKind::Retryable),
            (409, "SnapStartNotReadyException", FailureKind::Retryable),
            (409, "CodeArtifactUserPendingException", FailureKind::Retryable),
            (409, "OperationAborted", FailureKind::Retryable),
            (200, "InternalError", FailureKind::Retryable),
            (409, "CodeArtifactUserFailedException", FailureKind::Permanent),
            (413, "RequestTooLargeException", FailureKind::Permanent),
        ] {
            assert_eq!(from_answer("action", "resource", status, Some(code), None).kind, kind, "{code}");
        }
    }
}
