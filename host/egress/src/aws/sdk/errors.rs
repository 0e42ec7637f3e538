//! The SDK's errors as failures.

use aws_smithy_runtime_api::client::orchestrator::HttpResponse;
use aws_smithy_runtime_api::client::result::SdkError;
use aws_smithy_types::error::metadata::ProvideErrorMetadata;
use stepwell_contract::{Failure, error_chain};

use crate::aws::errors::from_answer;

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

pub fn is_expiry(code: &str) -> bool {
    code.starts_with("ExpiredToken") || code == "Http401"
}
