//! The service's standard error, which never makes work wait.
//!
//! Lines go into a queue of bounded size, and one thread writes them out. A line that finds the queue full, or that cannot
//! be written, is dropped and counted. The log tells how many as soon as it works again.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use stepwell_service::DROPPED_LOG_LINES;

const MOST_BYTES: usize = 1024 * 1024;
/// A pipe keeps a write of this size whole, whoever else writes to it.
const BYTES_AT_ONCE: usize = 4096;
/// Lets lines gather under load, so that the thread is not woken for each.
const LINGER: Duration = Duration::from_millis(2);
/// How long the exit waits for the last lines.
const LONGEST_FLUSH: Duration = Duration::from_secs(2);

static QUEUE: OnceLock<Queue> = OnceLock::new();

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    lines: VecDeque<String>,
    /// With those of the lines that are being written.
    bytes: usize,
}

impl Queue {
    fn push(&self, line: String) {
        let mut state = self.state.lock();
        if state.bytes + line.len() > MOST_BYTES {
            DROPPED_LOG_LINES.fetch_add(1, Relaxed);
            return;
        }
        state.bytes += line.len();
        state.lines.push_back(line);
        self.changed.notify_all();
    }

    fn write_for_ever(&self) {
        let mut told = 0;
        loop {
            let mut state = self.state.lock();
            self.changed.wait_while(&mut state, |state| state.lines.is_empty());
            let (mut lines, mut count) = (state.lines.pop_front().unwrap_or_default(), 1);
            while let Some(next) = state.lines.pop_front_if(|next| lines.len() + next.len() <= BYTES_AT_ONCE) {
                lines += &next;
                count += 1;
            }
            let (has_room, has_more) = (state.bytes < MOST_BYTES / 2, !state.lines.is_empty());
            drop(state);
            let dropped = DROPPED_LOG_LINES.load(Relaxed);
            if write_patiently(lines.as_bytes()).is_err() {
                DROPPED_LOG_LINES.fetch_add(count, Relaxed);
            } else if dropped > told && has_room {
                tracing::error!(lines = dropped - told, "log lines were dropped, as standard error did not take them");
                told = dropped;
            }
            self.state.lock().bytes -= lines.len();
            self.changed.notify_all();
            if !has_more {
                std::thread::sleep(LINGER);
            }
        }
    }
}

/// Also where the parent has left the descriptor non-blocking.
fn write_patiently(mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match io::stderr().write(bytes) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(written) => bytes = &bytes[written..],
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                std::thread::sleep(Duration::from_millis(20));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// From here on, [`write`] does not wait.
pub fn start() -> io::Result<()> {
    let queue = QUEUE.get_or_init(Queue::default);
    std::thread::Builder::new().name("log".into()).spawn(|| queue.write_for_ever()).map(drop)
}

/// Writes to standard error. That nobody is there to read it is no error.
pub fn write(line: String) {
    match QUEUE.get() {
        Some(queue) => queue.push(line),
        None => drop(write_patiently(line.as_bytes())),
    }
}

pub fn flush() {
    if let Some(queue) = QUEUE.get() {
        queue.changed.wait_while_for(&mut queue.state.lock(), |state| state.bytes > 0, LONGEST_FLUSH);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_past_the_limit_are_counted_and_not_kept() {
        let queue = Queue::default();
        for _ in 0..MOST_BYTES / 1024 + 7 {
            queue.push("x".repeat(1024));
        }
        assert_eq!((queue.state.lock().lines.len(), DROPPED_LOG_LINES.load(Relaxed)), (MOST_BYTES / 1024, 7));
    }
}
