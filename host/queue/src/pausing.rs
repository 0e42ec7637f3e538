//! Pauses a connector. Its events are queued as ever, and none of its runs gets a worker.

use std::sync::Arc;

use stepwell_base::Result;

use crate::gates::tend;
use crate::queue::Queue;
use crate::tables::{connector_states, gates};

impl Queue {
    /// A run that is under way stops after the tries that it has started.
    pub async fn set_paused(self: &Arc<Self>, connector: String, is_paused: bool) -> Result<()> {
        self.write(move |work| {
            let connector = work.write.definitions.require_connector(&connector)?;
            connector_states::set_paused(work.sql, &connector.id, is_paused)?;
            work.write.redefine()?;
            if !is_paused {
                for gate in gates::in_use(work.sql, &connector.id)? {
                    tend(work, &gate)?;
                }
                work.queue.scheduler.expect(&connector.id, 0);
                work.queue.scheduler.expect_alarm(work.now);
            }
            Ok(())
        })
        .await
    }
}
