//! A connection's bytes, with or without TLS, and what has been received and not yet used.

use std::io::ErrorKind;

use bytes::{Buf, BytesMut};
use futures::FutureExt;
use stepwell_contract::{Failure, Result};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

use super::gathering::Gathering;

const BUFFER_BYTES: usize = 64 * 1024;
/// No message of a login comes near it.
const MAX_MESSAGE_BYTES: usize = 64 * 1024;

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(crate) struct Wire {
    pub stream: Box<dyn Stream>,
    pub received: BytesMut,
    /// `HOST:PORT`.
    pub place: String,
    pub is_encrypted: bool,
}

pub(crate) fn broken(place: &str, error: &std::io::Error) -> Failure {
    let cause = error.to_string();
    if cause.contains("received fatal alert") && (cause.contains("Certificate") || cause.contains("UnknownCA")) {
        let fix = "name one that it trusts in `securityConfig.tls`, or in a connection's `tls.client.*`";
        let message = format!("{place} wants a client certificate, and has not taken any ({cause}); {fix}");
        return Failure::permanent("CertificateRefused", message);
    }
    Failure::retryable("ConnectionFailed", format!("the connection to {place} failed: {cause}; check that it is up"))
}

/// Few servers end TLS in due form, and each of these protocols marks the ends of its own messages.
fn or_end(read: std::io::Result<usize>) -> std::io::Result<usize> {
    read.or_else(|error| if error.kind() == ErrorKind::UnexpectedEof { Ok(0) } else { Err(error) })
}

impl Wire {
    pub fn new(stream: TcpStream, place: String) -> Self {
        // A request is written whole, and its answer is waited for.
        let _ = stream.set_nodelay(true);
        Self::over(Gathering::new(stream), place)
    }

    pub fn over(stream: impl Stream + 'static, place: String) -> Self {
        Self { stream: Box::new(stream), received: BytesMut::new(), place, is_encrypted: false }
    }

    pub fn unexpected(&self, protocol: &str) -> Failure {
        let fix = "check the host and the port, and whether the server expects TLS";
        Failure::permanent("UnexpectedAnswer", format!("{} does not answer as {protocol} does; {fix}", self.place))
    }

    /// Waits for more bytes. False at the end.
    pub async fn receive(&mut self) -> Result<bool> {
        self.received.reserve(BUFFER_BYTES);
        let read = or_end(self.stream.read_buf(&mut self.received).await);
        Ok(read.map_err(|error| broken(&self.place, &error))? > 0)
    }

    /// Some bytes, or none at the end. A large read is not copied through the buffer.
    pub async fn read(&mut self, max: usize) -> Result<Vec<u8>> {
        if self.received.is_empty() && max >= BUFFER_BYTES {
            let mut bytes = Vec::with_capacity(max);
            let read = (&mut self.stream).take(max as u64).read_buf(&mut bytes).await;
            return or_end(read).map(|_| bytes).map_err(|error| broken(&self.place, &error));
        }
        if self.received.is_empty() {
            self.receive().await?;
        }
        let bytes = self.received[..max.min(self.received.len())].to_vec();
        self.received.advance(bytes.len());
        Ok(bytes)
    }

    /// Whether the server has neither sent anything nor closed the connection.
    pub fn is_quiet(&mut self) -> bool {
        self.received.is_empty() && self.receive().now_or_never().is_none()
    }

    /// Exactly this many bytes of a login.
    pub async fn take(&mut self, length: usize, protocol: &str) -> Result<BytesMut> {
        if length > MAX_MESSAGE_BYTES {
            return Err(self.unexpected(protocol));
        }
        while self.received.len() < length {
            if !self.receive().await? {
                let fix = "check the port, and whether the server expects TLS";
                let message = format!("{} closed the connection during the login; {fix}", self.place);
                return Err(Failure::retryable("ConnectionFailed", message));
            }
        }
        Ok(self.received.split_to(length))
    }

    pub async fn send(&mut self, bytes: &[u8]) -> Result<()> {
        let sent = async {
            self.stream.write_all(bytes).await?;
            self.stream.flush().await
        };
        sent.await.map_err(|error| broken(&self.place, &error))
    }
}
