//! The open connections. When no more can be taken, the one that has kept the service waiting longest makes way.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// A connection that has moved this much since it was last counted as active is so again. A drip does not count.
const PROGRESS_BYTES: usize = 16 * 1024;
/// No connection is closed for a shorter wait.
pub const GRACE: Duration = Duration::from_secs(1);

/// One connection.
pub struct Peer {
    pub evicted: CancellationToken,
    state: Mutex<State>,
}

struct State {
    /// As opposed to waiting for the service.
    is_awaited: bool,
    active_at: Instant,
    bytes_since: usize,
}

impl Peer {
    /// A request's head has come, or its answer is ready.
    pub fn set_awaited(&self, is_awaited: bool) {
        *self.state.lock() = State { is_awaited, active_at: Instant::now(), bytes_since: 0 };
    }

    pub fn note_bytes(&self, count: usize) {
        let mut state = self.state.lock();
        state.bytes_since += count;
        if state.bytes_since >= PROGRESS_BYTES {
            (state.active_at, state.bytes_since) = (Instant::now(), 0);
        }
    }
}

#[derive(Default)]
pub struct Peers(Mutex<HashMap<u64, Arc<Peer>>>);

impl Peers {
    pub fn add(&self, number: u64) -> Arc<Peer> {
        let state = State { is_awaited: true, active_at: Instant::now(), bytes_since: 0 };
        let peer = Arc::new(Peer { evicted: CancellationToken::new(), state: Mutex::new(state) });
        self.0.lock().insert(number, peer.clone());
        peer
    }

    pub fn remove(&self, number: u64) {
        self.0.lock().remove(&number);
    }

    pub fn evict_slowest(&self, now: Instant) {
        let peers = self.0.lock();
        let awaited = peers.values().filter_map(|peer| {
            let state = peer.state.lock();
            (state.is_awaited && now >= state.active_at + GRACE).then_some((state.active_at, peer))
        });
        if let Some((_, peer)) = awaited.min_by_key(|(active_at, _)| *active_at) {
            peer.evicted.cancel();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drip_makes_way_and_neither_a_transfer_nor_a_request_being_served_does() {
        let peers = Peers::default();
        let [served, transfer, drip] = [0, 1, 2].map(|number| {
            std::thread::sleep(Duration::from_millis(1));
            peers.add(number)
        });
        served.state.lock().is_awaited = false;
        std::thread::sleep(Duration::from_millis(1));
        transfer.note_bytes(PROGRESS_BYTES);
        drip.note_bytes(1);
        let evicted = || [&served, &transfer, &drip].map(|peer| peer.evicted.is_cancelled());

        let too_soon = drip.state.lock().active_at;
        peers.evict_slowest(too_soon);
        assert_eq!(evicted(), [false; 3]);
        peers.evict_slowest(Instant::now() + GRACE);
        assert_eq!(evicted(), [false, false, true]);
    }
}
