//! What one step of a run, or the planning of a query, may use.
//!
//! DataFusion calls functions with no context, so the budget is the thread's. Every kernel and operator consults it:
//! work ends soon after it is told to stop, and the arrays that are alive at one time fit in its room.

use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arrow::array::{Array, ArrayRef};
use foldhash::HashMap;
use stepwell_streams::query::{STOPPED, Stop};

use crate::problem::{PAST_LIMIT, problem};
use crate::sizes::Size;
use crate::{Problem, Result};

/// For one call of a function, on one row.
const LONGEST_CALL: Duration = Duration::from_secs(10);
/// In bytes that a search may have read.
const WORK_BETWEEN_CHECKS: usize = 1 << 20;

#[derive(Default)]
pub struct Budget {
    stop: Stop,
    /// Absent for no limit.
    room: Option<usize>,
    /// Only planning has one. What planning makes stays in the plan, so it gets no bytes back either.
    deadline: Option<Instant>,
    used: usize,
    /// By address, with their bytes. One that has been dropped is found out when room runs short.
    arrays: HashMap<usize, (Weak<dyn Array>, usize)>,
    /// Absent until the call has done enough work for its time to matter.
    call_started: Option<Instant>,
    unchecked_work: usize,
}

thread_local! {
    static CURRENT: RefCell<Budget> = RefCell::default();
}

/// Puts the outer budget back, after a panic too.
struct Outer(Budget);

impl Drop for Outer {
    fn drop(&mut self) {
        CURRENT.set(std::mem::take(&mut self.0));
    }
}

impl Budget {
    pub fn for_step(room: usize, stop: Stop) -> Self {
        Self { room: Some(room), stop, ..Self::default() }
    }

    pub fn for_planning(room: usize, time: Duration) -> Self {
        Self { room: Some(room), deadline: Some(Instant::now() + time), ..Self::default() }
    }

    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        let _outer = Outer(CURRENT.replace(self));
        work()
    }

    fn check(&self) -> Result<()> {
        if self.stop.is_requested() {
            return Err(problem("it was stopped in the middle of its work", "start it again").coded(STOPPED));
        }
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(problem("the SQL takes too long to plan", "split it into several pipelines"));
        }
        Ok(())
    }

    fn make_room(&mut self, bytes: usize) -> Result<()> {
        let room = self.room.unwrap_or(usize::MAX);
        if self.used.saturating_add(bytes) <= room {
            return Ok(());
        }
        if self.deadline.is_some() {
            return Err(Problem::too_large_to_plan());
        }
        self.arrays.retain(|_, (array, _)| array.strong_count() > 0);
        self.used = self.arrays.values().map(|(_, bytes)| bytes).sum();
        if self.used.saturating_add(bytes) > room { Err(Problem::too_large()) } else { Ok(()) }
    }
}

/// Fails once the work should end. Every loop over rows calls it.
pub fn check() -> Result<()> {
    CURRENT.with_borrow(Budget::check)
}

/// As [`check`], before a function is called on a row.
pub fn begin_call() -> Result<()> {
    CURRENT.with_borrow_mut(|budget| {
        (budget.call_started, budget.unchecked_work) = (None, 0);
        budget.check()
    })
}

/// For a call whose time is not bounded by the size of its values, before each part of it that may read `bytes`.
pub fn tick(bytes: usize) -> Result<()> {
    CURRENT.with_borrow_mut(|budget| {
        budget.unchecked_work = budget.unchecked_work.saturating_add(bytes.max(64));
        if budget.unchecked_work < WORK_BETWEEN_CHECKS {
            return Ok(());
        }
        budget.unchecked_work = 0;
        if budget.call_started.get_or_insert_with(Instant::now).elapsed() > LONGEST_CALL {
            let fix = "write a simpler pattern or path, or filter such records out";
            return Err(problem("one value takes more than 10 seconds", fix).coded(PAST_LIMIT));
        }
        budget.check()
    })
}

/// Fails unless this much more may be made.
pub fn make_room(bytes: usize) -> Result<()> {
    CURRENT.with_borrow_mut(|budget| budget.make_room(bytes))
}

/// Fails if this much is more than all the room.
pub fn check_fits(bytes: usize) -> Result<()> {
    if CURRENT.with_borrow(|budget| budget.room.is_some_and(|room| bytes > room)) {
        return Err(Problem::too_large());
    }
    Ok(())
}

/// Counts what planning has added to its plan.
pub fn spend(bytes: usize) -> Result<()> {
    CURRENT.with_borrow_mut(|budget| {
        budget.make_room(bytes)?;
        budget.used += bytes;
        budget.check()
    })
}

/// Counts an array for as long as it lives.
pub fn hold(array: &ArrayRef) -> Result<()> {
    CURRENT.with_borrow_mut(|budget| {
        let address = Arc::as_ptr(array).addr();
        if budget.room.is_some() && !budget.arrays.contains_key(&address) {
            let bytes = Size::of(array).bytes;
            budget.make_room(bytes)?;
            budget.used += bytes;
            budget.arrays.insert(address, (Arc::downgrade(array), bytes));
        }
        Ok(())
    })
}
