//! What falls due by the clock besides runs: gates that open, and schedules.
//!
//! Both are rows with a time. Whichever host has the write lock at that time acts on them, so each is acted on once.

use stepwell_base::Result;

use crate::schedules::{next_schedule, start_due_schedules};
use crate::tables::gates;
use crate::work::Work;

pub(crate) fn next_alarm(work: &Work) -> Result<Option<i64>> {
    Ok(gates::next_wake(work.sql)?.into_iter().chain(next_schedule(work)?).min())
}

/// It needs the write lock.
pub(crate) fn ring(work: &mut Work) -> Result<()> {
    for name in gates::due(work.sql, work.now)? {
        crate::gates::tend(work, &name)?;
    }
    start_due_schedules(work)?;
    work.queue.scheduler.set_alarm(next_alarm(work)?);
    Ok(())
}
