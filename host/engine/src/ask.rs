//! Runs a step for its answer alone, as field providers and connected resources do.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use stepwell_config::Response;
use stepwell_contract::{Failure, Headers, Result};
use stepwell_sandbox::{Ending, Wake};

use crate::call::parse_response;
use crate::frame::Frame;
use crate::parts::PartsInMemory;
use crate::{Job, Progress};

const MOST_CALLS: usize = 1000;

/// There may be a response even if the step has failed.
pub struct Answer {
    pub result: Result<()>,
    /// JSON text.
    pub response: Option<String>,
    pub head: Option<(u16, Headers)>,
}

impl Answer {
    pub fn into_response(self) -> Result<Response> {
        self.result.and_then(|()| parse_response(self.response, self.head))
    }
}

impl Job {
    /// Runs the trigger's one step, with no retry, and routes nothing. `payload` takes the place of the config's own.
    pub async fn ask(&self, payload: Option<Value>) -> Answer {
        self.answer(payload).await.unwrap_or_else(|failure| Answer { result: Err(failure), response: None, head: None })
    }

    /// A step that suspends for no time, as between two pages, is called again.
    async fn answer(&self, payload: Option<Value>) -> Result<Answer> {
        let (mut progress, parts) = (Progress::default(), Arc::new(PartsInMemory::default()));
        let frame = Frame { parts: Some(parts.clone()), ..Frame::default() };
        for _ in 0..MOST_CALLS {
            let prepared = self.prepare(&mut progress, &frame)?;
            let (input, call) = self.call(prepared, &progress, &frame, payload.clone()).await?;
            match call.result {
                Ok(Ending::Suspended(suspension)) if suspension.wake_on == [Wake::After(Duration::ZERO)] => {
                    progress.suspend(&suspension.state);
                    progress.check_room_to_keep(&call.kept)?;
                    parts.apply(progress.keep(call.kept, || 0).into_iter().collect());
                }
                Ok(Ending::Suspended(_)) => break,
                result => {
                    let result = result.map(drop).map_err(|failure| input.egress.hide_in(failure));
                    return Ok(Answer { result, response: call.response, head: call.head });
                }
            }
        }
        Err(Failure::other("CannotWait", "the step has suspended, and its caller cannot wait"))
    }
}
