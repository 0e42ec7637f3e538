//! A check that every request needs, made once for all those that are waiting.

use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::Mutex;

pub(crate) struct SharedCheck<T> {
    begun: AtomicU64,
    /// With its number.
    last: Mutex<Option<(u64, T)>>,
}

impl<T: Clone> SharedCheck<T> {
    pub fn new() -> Self {
        Self { begun: AtomicU64::new(0), last: Mutex::new(None) }
    }

    /// Gives the result of a check that has begun after this call.
    pub async fn run(&self, check: impl Future<Output = T>) -> T {
        let begun_before = self.begun.load(Ordering::SeqCst);
        let mut last = self.last.lock().await;
        match &*last {
            Some((number, result)) if *number > begun_before => result.clone(),
            _ => {
                let number = self.begun.fetch_add(1, Ordering::SeqCst) + 1;
                last.insert((number, check.await)).1.clone()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn those_that_come_during_a_check_share_the_next() {
        let shared = SharedCheck::new();
        let check = async |result| {
            tokio::task::yield_now().await;
            result
        };
        assert_eq!(tokio::join!(biased; shared.run(check(1)), shared.run(check(2)), shared.run(check(3))), (1, 2, 2));
        assert_eq!(shared.run(check(4)).await, 4);
    }
}
