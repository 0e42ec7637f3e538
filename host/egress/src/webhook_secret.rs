//! The secret with which the host checks a webhook's sender.

use std::time::Duration;

use stepwell_contract::{Result, Security};

use crate::{Egress, Session};

/// Anyone can make the host check a delivery, and Secrets Manager charges for each read.
const REUSED_FOR: Duration = Duration::from_secs(60);

impl Egress {
    pub async fn webhook_secret(&self, security: &Security) -> Result<String> {
        let id = security.secret_id.as_deref().unwrap_or_default();
        let lifetime = if id.starts_with("stepwell:") { Duration::ZERO } else { REUSED_FOR };
        let read = async { Ok((Session::default().secret(self, security).await?, lifetime)) };
        self.secrets.get(format!("webhook {id} {:?}", security.role_arn), None, read).await?.api_key()
    }
}
