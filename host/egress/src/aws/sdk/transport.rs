//! Lets the AWS SDK send through the host's one HTTP stack.

use std::sync::Arc;
use std::time::Duration;

use aws_smithy_runtime_api::client::http::{
    HttpConnector, HttpConnectorFuture, SharedHttpClient, SharedHttpConnector, http_client_fn,
};
use aws_smithy_runtime_api::client::orchestrator::{HttpRequest as SdkRequest, HttpResponse as SdkResponse};
use aws_smithy_runtime_api::client::result::ConnectorError;
use aws_smithy_types::body::SdkBody;
use bytes::Bytes;
use stepwell_contract::{Content, Failure, HttpRequest, Result};

use crate::transport::{Transport, Trust};

pub fn client(transport: Arc<Transport>) -> SharedHttpClient {
    http_client_fn(move |settings, _| {
        SharedHttpConnector::new(Connector { transport: transport.clone(), timeout: settings.read_timeout() })
    })
}

/// A client that waits as long as Lambda lets a function run.
pub fn patient_client(transport: &Transport) -> SharedHttpClient {
    client(Arc::new(transport.with_idle_timeout(Duration::from_secs(15 * 60 + 10))))
}

#[derive(Clone)]
struct Connector {
    transport: Arc<Transport>,
    /// The credential chain sets a short one, for hosts that have no metadata service.
    timeout: Option<Duration>,
}

impl std::fmt::Debug for Connector {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Connector")
    }
}

impl HttpConnector for Connector {
    fn call(&self, request: SdkRequest) -> HttpConnectorFuture {
        let connector = self.clone();
        HttpConnectorFuture::new(async move {
            let sent = tokio::time::timeout(connector.timeout.unwrap_or(Duration::MAX), connector.send(request)).await;
            sent.map_err(|elapsed| ConnectorError::timeout(elapsed.into()))?
                .map_err(|failure| ConnectorError::io(failure.into()))
        })
    }
}

impl Connector {
    async fn send(&self, from_sdk: SdkRequest) -> Result<SdkResponse> {
        let unfit = |cause: String| Failure::other("AwsError", cause);
        let mut request = HttpRequest::new(from_sdk.method(), from_sdk.uri());
        request.headers = from_sdk.headers().iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        // Large objects go up in parts, so every body is in memory.
        let body = from_sdk.body().bytes().ok_or_else(|| unfit("the SDK made a streaming request".into()))?;
        if !body.is_empty() {
            request.body = Some(Content::from_bytes(Bytes::from_owner(Whole(from_sdk.into_body()))));
        }
        let response = self.transport.transmit(request, Trust::Operator).await?;
        let head = http::Response::builder().status(response.status);
        let head = response.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        let body = SdkBody::from_body_1_x(reqwest::Body::wrap_stream(response.body.into_chunks()));
        let response = head.body(body).map_err(|error| unfit(error.to_string()))?;
        SdkResponse::try_from(response).map_err(|error| unfit(error.to_string()))
    }
}

/// Lends an in-memory body's bytes without a copy.
struct Whole(SdkBody);

impl AsRef<[u8]> for Whole {
    fn as_ref(&self) -> &[u8] {
        self.0.bytes().unwrap_or_default()
    }
}
