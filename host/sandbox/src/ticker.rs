//! Advances the engine's epoch, so that a busy guest yields. Sleeps while no guest runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::Thread;
use std::time::Duration;

use wasmtime::Engine;

const TICK: Duration = Duration::from_millis(5);

pub(crate) struct Ticker {
    running: Arc<AtomicUsize>,
    thread: Wakes,
}

/// Wakes the thread once the counter is gone, which is how it learns to end.
struct Wakes(Thread);

impl Drop for Wakes {
    fn drop(&mut self) {
        self.0.unpark();
    }
}

pub(crate) struct Running<'a>(&'a AtomicUsize);

impl Ticker {
    pub fn start(engine: Engine) -> std::io::Result<Self> {
        let running = Arc::new(AtomicUsize::new(0));
        let watched = Arc::downgrade(&running);
        let thread = std::thread::Builder::new().name("epoch".into()).spawn(move || {
            while let Some(count) = watched.upgrade().map(|running| running.load(Ordering::SeqCst)) {
                if count == 0 {
                    std::thread::park();
                }
                std::thread::sleep(TICK);
                engine.increment_epoch();
            }
        })?;
        Ok(Self { running, thread: Wakes(thread.thread().clone()) })
    }

    /// Keeps the epoch moving for as long as the result lives.
    pub fn enter(&self) -> Running<'_> {
        if self.running.fetch_add(1, Ordering::SeqCst) == 0 {
            self.thread.0.unpark();
        }
        Running(&self.running)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::SeqCst);
    }
}
