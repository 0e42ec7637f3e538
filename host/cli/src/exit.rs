//! How a command ends when it does not succeed.

use std::io::Write;
use std::process::ExitCode;

use stepwell_contract::{MAX_MESSAGE_BYTES, shorten};

use crate::log_queue;

pub type Outcome<T = ()> = Result<T, Stop>;

/// An empty message means that the reason has been shown already.
pub enum Stop {
    /// The work failed.
    Failed(String),
    /// Bad usage or invalid input.
    Invalid(String),
}

impl Stop {
    pub fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn invalid(cause: impl ToString) -> Self {
        Self::Invalid(cause.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::Failed(message) => (1, message),
            Self::Invalid(message) => (2, message),
        };
        if !message.is_empty() {
            log_queue::write(format!("error: {}\n", shorten(&printable(&shorten(&message)))));
        }
        ExitCode::from(status)
    }
}

/// Shows what the parser of arguments has to say, which may be the help.
pub fn report_usage(error: &clap::Error) -> ExitCode {
    let text = error.to_string();
    match text.strip_prefix("error: ").filter(|_| text.len() > MAX_MESSAGE_BYTES) {
        Some(message) => Stop::invalid(message.trim_end()).report(),
        None => error.exit(),
    }
}

/// Writes to standard output. A reader that has gone, as `head` does, is no error.
pub fn print(text: &str) {
    print_while_read(text);
}

/// Writes to standard error, whose reader may have gone too.
pub fn print_aside(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}

/// Says whether the reader is still there.
pub fn print_while_read(text: &str) -> bool {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            log_queue::write(format!("error: the result cannot be written: {error}\n"));
            std::process::exit(1)
        }
        written => written.is_ok(),
    }
}

pub fn print_json(value: &impl serde::Serialize) {
    print(&(serde_json::to_string_pretty(value).unwrap_or_default() + "\n"));
}

/// Others' text with its control characters spelt out, so that it cannot drive the terminal.
pub fn printable(text: &str) -> String {
    let is_harmless = |found: char| !found.is_control() || found == '\n';
    text.chars()
        .map(|found| if is_harmless(found) { found.to_string() } else { found.escape_default().to_string() })
        .collect()
}
