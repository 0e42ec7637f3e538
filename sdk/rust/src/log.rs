//! Lines for the invocation's trace.

use crate::wit::log::{Level, write};

/// Detail for the plugin's author.
pub fn debug(message: impl AsRef<str>) {
    write(Level::Debug, message.as_ref());
}

/// Normal progress.
pub fn info(message: impl AsRef<str>) {
    write(Level::Info, message.as_ref());
}

/// Also shown among the invocation's warnings.
pub fn warn(message: impl AsRef<str>) {
    write(Level::Warn, message.as_ref());
}

/// Something went wrong. This does not fail the step.
pub fn error(message: impl AsRef<str>) {
    write(Level::Error, message.as_ref());
}
