//! Keeps signed calls away from the services, operations and answers that give credentials.

use stepwell_contract::Result;

use super::refusal::closed;

/// Services that exist to hand out credentials or secrets.
const CREDENTIAL_SERVICES: [&str; 16] = [
    "sts",
    "iam",
    "secretsmanager",
    "ssm",
    "kms",
    "sso",
    "awsssoportal",
    "sso-oauth",
    "signin",
    "cognito-identity",
    "cognito-idp",
    "rolesanywhere",
    "eks-auth",
    "ecr",
    "ecr-public",
    "codeartifact",
];
/// In the name of an operation of any other service.
const CREDENTIAL_WORDS: [&str; 11] = [
    "credential",
    "token",
    "secret",
    "password",
    "assume",
    "accesskey",
    "apikey",
    "accessdetails",
    "presigned",
    "login",
    "privatekey",
];
/// In an answer, with `_` and `-` taken out.
const CREDENTIAL_FIELDS: [&str; 8] = [
    "secretaccesskey",
    "secretkey",
    "sessiontoken",
    "accesstoken",
    "authtoken",
    "authorizationtoken",
    "password",
    "privatekey",
];

pub fn refuse_credential_service(service: &str) -> Result<()> {
    if CREDENTIAL_SERVICES.contains(&service) {
        return Err(closed(format!(
            "`{service}` can return credentials, so no step may call it; use `securityConfig` and `${{secret.x}}`"
        )));
    }
    Ok(())
}

pub(super) fn refuse_credential_operation(service: &str, operation: &str) -> Result<()> {
    if CREDENTIAL_WORDS.iter().any(|word| squeezed(operation).contains(word)) {
        return Err(closed(format!("`{service}:{operation:.60}` can return credentials, so no step may call it")));
    }
    Ok(())
}

fn squeezed(text: &str) -> String {
    text.to_ascii_lowercase().replace(['-', '_'], "")
}

/// The last line of defence, for a service that the host does not know: withholds an answer with a credential's field.
pub fn check_answer(service: &str, body: &[u8]) -> Result<()> {
    let text = squeezed(&String::from_utf8_lossy(body));
    // A name that is escaped belongs to the user's own data inside a string.
    match CREDENTIAL_FIELDS
        .iter()
        .find(|field| text.contains(&format!("{field}\":")) || text.contains(&format!("{field}>")))
    {
        Some(field) => Err(closed(format!(
            "the answer of `{service}` has a credential (`{field}`), so it is withheld from the step"
        ))),
        None => Ok(()),
    }
}
