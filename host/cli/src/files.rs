//! Reads the files that a command is given, and shows what is wrong with them.

use std::io::{IsTerminal, Read};
use std::path::Path;

use bytes::Bytes;
use stepwell_config::source::{Problems, longest_encoding_of};
use stepwell_contract::MAX_COMPONENT_BYTES;
use stepwell_sandbox::Plugin;

use crate::exit::{Outcome, Stop};

/// At most one byte past `limit`, so that an endless file is refused quickly. `-` is standard input.
pub fn read_bytes(path: &Path, limit: usize) -> std::io::Result<Vec<u8>> {
    let reader: Box<dyn Read> =
        if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
    let mut bytes = Vec::new();
    reader.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub fn read_component(path: &Path) -> Result<Bytes, String> {
    match read_bytes(path, MAX_COMPONENT_BYTES).map_err(|error| unreadable(path, &error))? {
        bytes if bytes.len() <= MAX_COMPONENT_BYTES => Ok(bytes.into()),
        _ => Err(format!("{} is larger than the limit of 128 MiB for a plugin", path.display())),
    }
}

/// Gives the component's digest.
pub fn check_digest(path: &Path, component: &Bytes, wanted: Option<&str>) -> Result<String, String> {
    let plugin = Plugin::read(component.clone()).map_err(|failure| failure.at(path.display()).message)?;
    let found = format!("sha256:{}", plugin.digest);
    match wanted.map(str::trim).filter(|wanted| *wanted != found) {
        Some(wanted) => {
            Err(format!("{} has the digest {found}, not {wanted:.71}; check the file and the digest", path.display()))
        }
        None => Ok(found),
    }
}

#[cfg(feature = "authoring")]
pub fn write(path: &Path, bytes: &[u8]) -> Outcome {
    let written = path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| std::fs::write(path, bytes));
    written.map_err(|error| Stop::failed(format!("{} cannot be written: {error}", path.display())))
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
    crate::exit::print_aside(&problems.render(&path.to_string_lossy(), &text, wants_colour(std::io::stderr())));
    value.ok_or(Stop::invalid(""))
}

pub fn wants_colour(stream: impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}
