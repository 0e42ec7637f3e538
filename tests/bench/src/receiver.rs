//! The destination: notes when each numbered event arrives, and what it carried.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use axum::body::Bytes;
use axum::extract::{Path, State};
use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
struct Log {
    arrivals: Mutex<Vec<Arrival>>,
    grown: Notify,
    pause: Mutex<Duration>,
}

pub struct Arrival {
    pub number: usize,
    pub at: Instant,
    pub body: Vec<u8>,
}

pub struct Receiver {
    pub address: SocketAddr,
    log: Arc<Log>,
}

async fn note(State(log): State<Arc<Log>>, Path(number): Path<usize>, body: Bytes) {
    log.arrivals.lock().push(Arrival { number, at: Instant::now(), body: body.to_vec() });
    log.grown.notify_one();
    let pause = *log.pause.lock();
    if !pause.is_zero() {
        tokio::time::sleep(pause).await;
    }
}

impl Receiver {
    pub async fn start() -> Result<Self> {
        let (listener, log) = (tokio::net::TcpListener::bind("127.0.0.1:0").await?, Arc::<Log>::default());
        let address = listener.local_addr()?;
        tokio::spawn(
            axum::serve(
                listener,
                axum::Router::new()
                    .route("/busy", axum::routing::post(axum::http::StatusCode::SERVICE_UNAVAILABLE))
                    .route("/{number}", axum::routing::post(note))
                    .with_state(log.clone()),
            )
            .into_future(),
        );
        Ok(Self { address, log })
    }

    pub fn answer_after(&self, pause: Duration) {
        *self.log.pause.lock() = pause;
    }

    /// Waits until `count` have come since the last call, and gives them in order of number.
    pub async fn take(&self, count: usize) -> Result<Vec<Arrival>> {
        while self.log.arrivals.lock().len() < count {
            tokio::time::timeout(Duration::from_secs(60), self.log.grown.notified())
                .await
                .context("deliveries have stopped")?;
        }
        let mut arrivals = std::mem::take(&mut *self.log.arrivals.lock());
        arrivals.sort_by_key(|arrival| arrival.number);
        Ok(arrivals)
    }
}
