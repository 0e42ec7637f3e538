//! Checks a poll's records against their streams, on another thread and while the source is still adding more.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_contract::{Clock, Failure, RawRecord, Result};
use stepwell_sandbox::EarlyRecords;
use stepwell_streams::{Intake, Taken};

use stepwell_resources::Binding;

use crate::marker::{Working, blocking};

pub(crate) struct Checking {
    waiting: Mutex<VecDeque<Vec<RawRecord>>>,
    /// Whoever holds this takes what is waiting, which keeps the records in order.
    intakes: Mutex<Result<Intakes>>,
}

struct Intakes {
    /// By mapping. Each intake starts with its first record.
    all: Vec<(Arc<Binding>, Option<Intake>)>,
    clock: Clock,
    records: usize,
}

impl Intakes {
    fn add(&mut self, record: &RawRecord) -> Result<()> {
        self.records += 1;
        let (binding, intake) = &mut self.all[record.mapping];
        let intake = intake.get_or_insert_with(|| binding.intake(self.clock.now_ms()));
        intake.add_raw(record, self.records, &binding.stream.name)
    }

    fn finish(self) -> Result<Vec<Taken>> {
        self.all.into_iter().map(|(_, intake)| intake.map_or_else(|| Ok(Taken::default()), Intake::finish)).collect()
    }
}

impl Checking {
    pub fn new(bindings: &[Arc<Binding>], clock: &Clock) -> Arc<Self> {
        let all = bindings.iter().map(|binding| (binding.clone(), None)).collect();
        let intakes = Mutex::new(Ok(Intakes { all, clock: clock.clone(), records: 0 }));
        Arc::new(Self { waiting: Mutex::default(), intakes })
    }

    pub fn early_records(self: &Arc<Self>) -> EarlyRecords {
        let checking = self.clone();
        Box::new(move |records| {
            checking.waiting.lock().push_back(records);
            // What the thread at work misses is left for the next.
            if !checking.intakes.is_locked() {
                let (checking, working) = (checking.clone(), Working::for_this_task());
                tokio::task::spawn_blocking(move || {
                    let _working = working;
                    if let Some(mut intakes) = checking.intakes.try_lock() {
                        *intakes = checking.catch_up(&mut intakes);
                    }
                });
            }
        })
    }

    /// Gives what each binding's stream is to get.
    pub async fn finish(self: Arc<Self>, last: Vec<RawRecord>) -> Result<Vec<Taken>> {
        self.waiting.lock().push_back(last);
        blocking(move || self.catch_up(&mut self.intakes.lock())?.finish()).await
    }

    /// Leaves a failure in `held`, so that after a panic the poll is not stored without some of its records.
    fn catch_up(&self, held: &mut Result<Intakes>) -> Result<Intakes> {
        let broken = Failure::other("InternalFault", "the check of a poll's records has broken off");
        let mut intakes = std::mem::replace(held, Err(broken))?;
        let next = || self.waiting.lock().pop_front();
        while let Some(records) = next() {
            records.iter().try_for_each(|record| intakes.add(record))?;
        }
        Ok(intakes)
    }
}
