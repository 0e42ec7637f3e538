//! Requests that the host makes itself, to an address from a connection's properties.

use std::sync::Arc;

use stepwell_contract::{HttpRequest, HttpResponse, Result};

use crate::Egress;
use crate::secrets::Secret;
use crate::tls::ClientTls;
use crate::transport::Trust;

impl Egress {
    /// Under the address rules, and with no redirect followed. `authority` is PEM to trust beside the system's roots.
    pub async fn request(&self, request: HttpRequest, authority: Option<&str>) -> Result<HttpResponse> {
        let ca = authority.map(|pem| Arc::new(Secret::new("or property with the CA's certificate", pem)));
        self.transport.transmit_with(request, Trust::Checked, &ClientTls { ca, certificate: None }).await
    }
}
