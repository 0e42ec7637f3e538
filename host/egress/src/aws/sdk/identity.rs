//! Whose credentials an AWS call is made with.

use std::time::{Duration, SystemTime};

use aws_config::Region;
use aws_credential_types::Credentials;
use aws_credential_types::provider::ProvideCredentials;
use stepwell_contract::{Failure, Result, Security};

use super::{Sdk, errors};
use crate::expiring::with_margin;

/// How soon the host's own keys are looked up again, if they have no expiry.
const UNDATED_LIFETIME: Duration = Duration::from_secs(900);

fn with_lifetime(credentials: Credentials) -> (Credentials, Duration) {
    let left = credentials.expiry().map(|expiry| expiry.duration_since(SystemTime::now()).unwrap_or_default());
    (credentials, left.map_or(UNDATED_LIFETIME, with_margin))
}

impl Sdk {
    /// The config's role, or else the host's identity if the operator allows it.
    /// `refused` is a session that AWS has just turned down.
    pub async fn credentials(&self, security: &Security, refused: Option<&Credentials>) -> Result<Credentials> {
        match &security.role_arn {
            Some(role) => {
                let key = format!("{role} {:?} {:?}", security.external_id, security.session_name);
                let assume = async { self.assume_role(security).await.map(with_lifetime) };
                self.0.credentials.get(key, refused, assume).await
            }
            None if self.0.allows_host_identity => self.host_credentials(refused).await,
            None => Err(Failure::denied(
                "RoleRequired",
                "no role is named; add `assumeRoleArn` to a step's `securityConfig` or `role-arn` to a connection, or pass --host-identity allow",
            )),
        }
    }

    pub(super) async fn host_credentials(&self, refused: Option<&Credentials>) -> Result<Credentials> {
        let look_up = async {
            // The chain's own message is left out, as it may quote a credential process's output.
            let none = || {
                Failure::permanent(
                    "NoCredentials",
                    "the host has no AWS credentials; set them as for the AWS CLI, such as with AWS_PROFILE",
                )
            };
            let provider = self.config().await.credentials_provider().ok_or_else(none)?;
            provider.provide_credentials().await.map(with_lifetime).map_err(|_| none())
        };
        self.0.credentials.get(String::new(), refused, look_up).await
    }

    pub async fn assume_role(&self, security: &Security) -> Result<Credentials> {
        let role = security.role_arn.as_deref().unwrap_or_default();
        let region = self.config().await.region().cloned().unwrap_or(Region::from_static("us-east-1"));
        let config = aws_sdk_sts::config::Builder::from(self.config().await)
            .region(region)
            .credentials_provider(self.host_credentials(None).await?);
        let call = aws_sdk_sts::Client::from_conf(config.build())
            .assume_role()
            .role_arn(role)
            .role_session_name(security.session_name.as_deref().unwrap_or("stepwell"))
            .set_external_id(security.external_id.clone());
        let answer = Box::pin(call.send()).await.map_err(|error| errors::from_sdk("sts:AssumeRole", role, &error))?;
        let session = answer
            .credentials
            .ok_or_else(|| Failure::retryable("AwsError", format!("STS gave no session for {role}")))?;
        let expiry = SystemTime::try_from(session.expiration).ok();
        Ok(Credentials::new(
            session.access_key_id,
            session.secret_access_key,
            Some(session.session_token),
            expiry,
            "AssumeRole",
        ))
    }

    /// Makes a call, and makes it once more with a new session if AWS says that the first has expired.
    /// Without `security`, the call is the host's own.
    pub(super) async fn with_session<T, F>(
        &self,
        security: Option<&Security>,
        call: impl Fn(Credentials) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut refused = None;
        loop {
            let credentials = match security {
                Some(security) => self.credentials(security, refused.as_ref()).await?,
                None => self.host_credentials(refused.as_ref()).await?,
            };
            match Box::pin(call(credentials.clone())).await {
                Err(failure) if refused.is_none() && errors::is_expiry(&failure.code) => refused = Some(credentials),
                result => return result,
            }
        }
    }
}
