//! Reads the files that a command is given, and shows what is wrong with them.

use std::io::{IsTerminal, Read};
use std::path::Path;

use stepwell_config::source::{Problems, longest_encoding_of};

use crate::exit::{Outcome, Stop};

/// At most one byte past `limit`, so that an endless file is refused quickly. `-` is standard input.
pub fn read_bytes(path: &Path, limit: usize) -> std::io::Result<Vec<u8>> {
    let reader: Box<dyn Read> =
        if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
    let mut bytes = Vec::new();
    reader.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub fn unreadable(path: &Path, error: &std::io::Error) -> String {
    format!("{} cannot be read: {error}", path.display())
}

/// Reads a text file through `read`, and shows its problems on standard error.
pub fn load<T>(
    path: &Path,
    limit: usize,
    read: impl FnOnce(&[u8], &mut Problems) -> (String, Option<T>),
) -> Outcome<T> {
    let bytes =
        read_bytes(path, longest_encoding_of(limit)).map_err(|error| Stop::invalid(unreadable(path, &error)))?;
    let mut problems = Problems::default();
    let (text, value) = read(&bytes, &mut problems);
    eprint!("{}", problems.render(&path.to_string_lossy(), &text, wants_colour(std::io::stderr())));
    value.ok_or(Stop::invalid(""))
}

pub fn wants_colour(stream: impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}
