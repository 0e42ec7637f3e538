//! How a command ends when it does not succeed.

use std::io::Write;
use std::process::ExitCode;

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
            eprintln!("error: {}", printable(&message));
        }
        ExitCode::from(status)
    }
}

/// Writes to standard output. A reader that has gone, as `head` does, is no error.
pub fn print(text: &str) {
    print_while_read(text);
}

/// Says whether the reader is still there.
pub fn print_while_read(text: &str) -> bool {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            eprintln!("error: the result cannot be written: {error}");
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
