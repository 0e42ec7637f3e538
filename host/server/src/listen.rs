//! Accepts connections, with or without TLS, and lets them finish when told to stop.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, HttpBody};
use futures::TryStreamExt;
use hyper::body::Incoming;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use stepwell_service::Service;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use crate::peers::{GRACE, Peer, Peers};

/// One more takes the place of the slowest.
const MOST_CONNECTIONS: u32 = 4096;
/// For a handshake, for a request's head, between requests, and for a client to read on.
const PATIENCE: Duration = Duration::from_secs(75);
const BUFFER_BYTES: usize = 128 * 1024;
/// How long the rest of a refused request is read and dropped.
const LINGER: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Tls(TlsAcceptor);

impl Tls {
    /// From PEM files. rustls must have its provider installed.
    pub fn load(certificates: &Path, key: &Path) -> Result<Self, String> {
        let unusable = |path: &Path, what: &str, cause: &dyn std::fmt::Display| {
            format!("{} must hold {what} as PEM: {cause}", path.display())
        };
        let chain = CertificateDer::pem_file_iter(certificates).and_then(Iterator::collect);
        let chain = chain.map_err(|error| unusable(certificates, "the certificate chain", &error))?;
        let private =
            PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(key, "an unencrypted private key", &error))?;
        let provider = CryptoProvider::get_default().ok_or("no TLS provider is installed")?.clone();
        let builder = rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private));
        Ok(Self(
            Arc::new(config.map_err(|error| unusable(certificates, "the certificate of that key", &error))?).into(),
        ))
    }
}

/// Serves until `stop`, and then until the requests under way are answered.
pub async fn serve(listener: TcpListener, tls: Option<Tls>, service: Arc<Service>, stop: CancellationToken) {
    let (router, places) = (crate::spec::router(service), Arc::new(Semaphore::new(MOST_CONNECTIONS as usize)));
    let (peers, mut count) = (Arc::<Peers>::default(), 0);
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let Ok((stream, _)) =
            accepted.inspect_err(|error| tracing::warn!("a connection could not be accepted: {error}"))
        else {
            // Most likely there is no file descriptor to spare.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(place) = stop.run_until_cancelled(make_way(&places, &peers)).await else { break };
        let _ = stream.set_nodelay(true);
        // Otherwise a client that never reads its answer would keep its place for ever.
        #[cfg(target_os = "linux")]
        let _ = rustix::net::sockopt::set_tcp_user_timeout(&stream, PATIENCE.as_millis() as u32);
        count += 1;
        let (router, tls, stop, peers, peer) =
            (router.clone(), tls.clone(), stop.clone(), peers.clone(), peers.add(count));
        let evicted = peer.evicted.clone();
        let connection = async move {
            match tls {
                None => converse(stream, router, peer, stop).await,
                Some(Tls(acceptor)) => {
                    if let Some(Ok(Ok(stream))) =
                        stop.run_until_cancelled(tokio::time::timeout(PATIENCE, acceptor.accept(stream))).await
                    {
                        converse(stream, router, peer, stop).await;
                    }
                }
            }
        };
        tokio::spawn(async move {
            evicted.run_until_cancelled(connection).await;
            peers.remove(count);
            drop(place);
        });
    }
    drop(listener);
    let _ = places.acquire_many(MOST_CONNECTIONS).await;
}

async fn make_way(places: &Arc<Semaphore>, peers: &Peers) -> OwnedSemaphorePermit {
    loop {
        if places.available_permits() == 0 {
            peers.evict_slowest(Instant::now());
        }
        if let Ok(Ok(place)) = tokio::time::timeout(GRACE, places.clone().acquire_owned()).await {
            return place;
        }
    }
}

async fn converse(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    router: Router,
    peer: Arc<Peer>,
    stop: CancellationToken,
) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: http::Request<Incoming>| {
        let peer = peer.clone();
        peer.set_awaited(false);
        request.extensions_mut().insert(peer.clone());
        let answer = router.call(request);
        async move {
            let response = answer.await;
            peer.set_awaited(true);
            response.map(|response| response.map(|body| watched(body, peer)))
        }
    });
    {
        let mut builder = hyper::server::conn::http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(BUFFER_BYTES);
        let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
        if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
            return;
        }
    }
    // Closing on unread bytes resets the connection, and a client that is still sending would never see why.
    let linger = async { stream.shutdown().await.and(tokio::io::copy(&mut stream, &mut tokio::io::sink()).await) };
    let _ = tokio::time::timeout(LINGER, linger).await;
}

/// So that a long download is not taken for a stall.
fn watched(body: Body, peer: Arc<Peer>) -> Body {
    if body.size_hint().exact().is_some() {
        return body;
    }
    Body::from_stream(body.into_data_stream().inspect_ok(move |chunk| peer.note_bytes(chunk.len())))
}
