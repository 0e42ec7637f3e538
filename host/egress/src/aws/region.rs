//! Regions' names.

use stepwell_contract::{Failure, Result};

/// The region in an ARN.
pub(crate) fn region_of(name: &str) -> Option<&str> {
    name.strip_prefix("arn:")?.split(':').nth(2).filter(|region| !region.is_empty())
}

pub(super) fn checked(region: Option<&str>) -> Result<String> {
    let invalid = |message: String| Failure::invalid_config("InvalidRegion", message);
    match region {
        // It becomes part of a host name.
        Some(region)
            if !region.is_empty() && region.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') =>
        {
            Ok(region.to_owned())
        }
        Some(region) => Err(invalid(format!("`{region:.60}` is not an AWS region; write one such as eu-west-1"))),
        None => Err(invalid("no AWS region is set; set AWS_REGION, or `region` in the config".into())),
    }
}
