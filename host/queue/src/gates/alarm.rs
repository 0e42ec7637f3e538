//! When a gate is next looked at.

use stepwell_base::Result;

use crate::tables::gates;
use crate::work::Work;

pub(super) fn wake_at(work: &mut Work, name: &str, time: Option<i64>) -> Result<()> {
    if gates::set_wake_at(work.sql, name, time)?
        && let Some(time) = time
    {
        work.queue.scheduler.expect_alarm(time);
    }
    Ok(())
}
