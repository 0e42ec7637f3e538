//! AWS's errors as failures that say whether to try again, and what to fix.

use stepwell_contract::{Failure, FailureKind};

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
