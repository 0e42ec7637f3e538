use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use stepwell_contract::Result;

/// At this many keys, and at each doubling of it, the expired ones are swept out.
const SWEEP_AT: usize = 1024;

type Slot<V> = Arc<tokio::sync::Mutex<Option<(V, Instant)>>>;

/// Values that are fetched once, however many callers want them together, and kept until they expire.
pub(crate) struct Expiring<V>(Mutex<HashMap<String, Slot<V>>>);

impl<V> Default for Expiring<V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<V: Clone + PartialEq> Expiring<V> {
    /// `refused` is a value that the far side has just turned down. It is fetched anew, unless
    /// another caller has done so already.
    pub async fn get(
        &self,
        key: String,
        refused: Option<&V>,
        fetch: impl Future<Output = Result<(V, Duration)>>,
    ) -> Result<V> {
        let slot = self.slot(key);
        let mut slot = slot.lock().await;
        if let Some((value, _)) =
            slot.as_ref().filter(|(value, expiry)| Instant::now() < *expiry && Some(value) != refused)
        {
            return Ok(value.clone());
        }
        *slot = None;
        let (value, lifetime) = fetch.await?;
        *slot = Instant::now().checked_add(lifetime).map(|expiry| (value.clone(), expiry));
        Ok(value)
    }

    fn slot(&self, key: String) -> Slot<V> {
        let mut slots = self.0.lock();
        if slots.len() >= SWEEP_AT && slots.len().is_power_of_two() && !slots.contains_key(&key) {
            let is_live =
                |entry: &Option<(V, Instant)>| entry.as_ref().is_some_and(|(_, expiry)| Instant::now() < *expiry);
            slots.retain(|_, slot| slot.try_lock().map_or(true, |entry| is_live(&entry)));
        }
        slots.entry(key).or_default().clone()
    }
}

/// A credential's lifetime, less the time that a request made with it may take to arrive.
pub(crate) fn with_margin(lifetime: Duration) -> Duration {
    lifetime - (lifetime / 10).min(Duration::from_secs(300))
}
