//! How a signed call is refused.

use stepwell_contract::Failure;

pub(super) fn closed(message: String) -> Failure {
    Failure::denied("CallNotAllowed", message)
}
