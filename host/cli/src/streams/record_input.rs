//! Cuts a file of records into parts to send, as they arrive.
//!
//! JSON lines in UTF-8 or Windows-1252 are streamed. UTF-16, an array, and objects that are spread over lines are read whole.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use serde_json::value::RawValue;
use stepwell_config::source::{Problems, Severity, decode};
use tokio::sync::mpsc;

use crate::files;

const LINES_IN_A_PART: usize = 8192;
/// With one more line of the longest, a part is still within what the service takes.
const PART_BYTES: usize = 3 << 20;
const MAX_LINE_BYTES: usize = 4 << 20;
const MAX_WHOLE_BYTES: usize = 256 << 20;
/// A slow pipe's lines are sent after this long.
const LONGEST_GATHERING: Duration = Duration::from_millis(200);

pub struct Part {
    pub lines: String,
    /// The number of its first line.
    pub first: usize,
    /// Its lines are not the file's, but one for each record.
    pub counts_records: bool,
}

pub struct RecordInput {
    blocks: mpsc::Receiver<std::io::Result<Vec<u8>>>,
    buffer: Vec<u8>,
    /// How much of the buffer has been given out.
    used: usize,
    has_ended: bool,
    has_begun: bool,
    has_warned: bool,
    next_line: usize,
    counts_records: bool,
}

fn is_wide(start: &[u8]) -> bool {
    start.iter().take(2).any(|byte| matches!(byte, 0 | 0xfe | 0xff))
}

/// Whether its first line is anything but a whole object.
fn may_be_spread(start: &[u8]) -> bool {
    let text = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
    let first = text.split(|byte| matches!(byte, b'\n' | b'\r')).next().unwrap_or_default();
    first.starts_with(b"[") || (first.starts_with(b"{") && serde_json::from_slice::<&RawValue>(first).is_err())
}

/// One line for each record of JSON values that follow one another, with the items of any array among them.
fn as_lines(text: &str) -> Result<String, serde_json::Error> {
    let mut lines = String::new();
    for value in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let value = value?;
        let records = if value.get().starts_with('[') { serde_json::from_str(value.get())? } else { vec![value] };
        // JSON has no line break inside a string.
        lines.extend(records.into_iter().map(|record: &RawValue| record.get().replace('\n', " ") + "\n"));
    }
    Ok(lines)
}

/// The length of the whole lines at the start that make one part, and their count.
fn whole_lines(bytes: &[u8], has_ended: bool) -> Result<(usize, usize), usize> {
    let (mut length, mut count) = (0, 0);
    while count < LINES_IN_A_PART && length < PART_BYTES.min(bytes.len()) {
        let rest = &bytes[length..];
        let end = memchr::memchr2(b'\n', b'\r', rest);
        if end.unwrap_or(rest.len()) > MAX_LINE_BYTES {
            return Err(count);
        }
        length += match end.map(|end| (end, &rest[end..])) {
            Some((end, [b'\r', b'\n', ..])) => end + 2,
            // The `\n` that belongs to it may be in the next block.
            Some((_, [b'\r'])) | None if !has_ended => break,
            Some((end, _)) => end + 1,
            None => rest.len(),
        };
        count += 1;
    }
    Ok((length, count))
}

impl RecordInput {
    pub fn open(path: &Path) -> Result<Self, String> {
        let unreadable = |error| files::unreadable(path, &error);
        let reader: Box<dyn Read + Send> = if path == Path::new("-") {
            Box::new(std::io::stdin())
        } else {
            Box::new(std::fs::File::open(path).map_err(unreadable)?)
        };
        Ok(Self::of(reader))
    }

    fn of(mut reader: Box<dyn Read + Send>) -> Self {
        let (sender, blocks) = mpsc::channel(16);
        std::thread::spawn(move || {
            let mut block = vec![0; 256 << 10];
            loop {
                let read = reader.read(&mut block).map(|count| block[..count].to_vec());
                if read.as_ref().is_ok_and(Vec::is_empty) || sender.blocking_send(read).is_err() {
                    break;
                }
            }
        });
        Self {
            blocks,
            buffer: Vec::new(),
            used: 0,
            has_ended: false,
            has_begun: false,
            has_warned: false,
            next_line: 1,
            counts_records: false,
        }
    }

    /// Where the next part starts.
    pub fn place(&self) -> String {
        self.place_after(0)
    }

    fn place_after(&self, lines: usize) -> String {
        format!("{} {}", if self.counts_records { "record" } else { "line" }, self.next_line + lines)
    }

    async fn read_block(&mut self) -> Result<(), String> {
        match self.blocks.recv().await {
            Some(block) => self.buffer.extend(block.map_err(|error| format!("the input cannot be read: {error}"))?),
            None => self.has_ended = true,
        }
        Ok(())
    }

    async fn gather(&mut self) -> Result<(), String> {
        if self.has_ended {
            return Ok(());
        }
        self.buffer.drain(..std::mem::take(&mut self.used));
        let has_a_line = |bytes: &[u8]| whole_lines(bytes.trim_ascii_start(), false) != Ok((0, 0));
        while !self.has_ended
            && !has_a_line(&self.buffer[..self.buffer.len().min(MAX_LINE_BYTES + 2)])
            && self.buffer.len() <= MAX_LINE_BYTES + 2
        {
            self.read_block().await?;
        }
        let deadline = tokio::time::Instant::now() + LONGEST_GATHERING;
        while !self.has_ended && self.buffer.len() < PART_BYTES {
            let Ok(read) = tokio::time::timeout_at(deadline, self.read_block()).await else { break };
            read?;
        }
        Ok(())
    }

    async fn read_whole(&mut self) -> Result<(), String> {
        while !self.has_ended {
            if self.buffer.len() > MAX_WHOLE_BYTES {
                return Err(
                    "input that is not JSON lines in UTF-8 may have at most 256 MiB; write one object on each line"
                        .into(),
                );
            }
            self.read_block().await?;
        }
        let whole = std::mem::take(&mut self.buffer);
        let text = self.decoded(&whole)?;
        let is_spread = text.trim_start().lines().next().is_some_and(|first| matches!(first.trim(), "[" | "{"));
        self.buffer = match may_be_spread(text.as_bytes()).then(|| as_lines(&text)) {
            Some(Ok(lines)) => {
                self.counts_records = true;
                lines.into()
            }
            Some(Err(error)) if is_spread => return Err(format!("this is not JSON: {error}; correct it")),
            // Lines, of which the first is broken.
            _ => text.into(),
        };
        Ok(())
    }

    fn decoded(&mut self, bytes: &[u8]) -> Result<String, String> {
        let mut problems = Problems::default();
        let text = decode(bytes, MAX_WHOLE_BYTES, &mut problems);
        for problem in problems.iter() {
            let place = self.place_after(text[..problem.start].matches('\n').count());
            let message = format!("{place}: {}; {}", problem.message, problem.help);
            if problem.severity == Severity::Error {
                return Err(message);
            } else if !std::mem::replace(&mut self.has_warned, true) {
                tell!("warning: {message}");
            }
        }
        Ok(text)
    }

    pub async fn next(&mut self) -> Result<Option<Part>, String> {
        self.gather().await?;
        if !std::mem::replace(&mut self.has_begun, true) && (is_wide(&self.buffer) || may_be_spread(&self.buffer)) {
            self.read_whole().await?;
        }
        let too_long = |before| {
            format!(
                "{}: the record is larger than the limit of 4 MiB; put large content in a file",
                self.place_after(before)
            )
        };
        let (length, count) = whole_lines(&self.buffer[self.used..], self.has_ended).map_err(too_long)?;
        if count == 0 {
            return Ok(None);
        }
        let bytes = self.buffer[self.used..][..length].to_vec();
        let part = Part { lines: self.decoded(&bytes)?, first: self.next_line, counts_records: self.counts_records };
        (self.used, self.next_line) = (self.used + length, self.next_line + count);
        Ok(Some(part))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    /// Gives its bytes a few at a time, as a pipe may.
    struct Trickle(std::io::Cursor<Vec<u8>>, usize);

    impl Read for Trickle {
        fn read(&mut self, block: &mut [u8]) -> std::io::Result<usize> {
            self.0.read(&mut block[..self.1])
        }
    }

    fn parts(bytes: Vec<u8>, step: usize) -> Result<Vec<Part>, String> {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
            let (mut input, mut parts) =
                (RecordInput::of(Box::new(Trickle(std::io::Cursor::new(bytes), step))), Vec::new());
            while let Some(part) = input.next().await? {
                parts.push(part);
            }
            Ok(parts)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 128, rng_seed: proptest::test_runner::RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_layout_gives_the_same_records(
            texts in prop::collection::vec(any::<String>(), 0..8), layout in 0..4, end in "\n|\r\n|\r", is_wide: bool, step in 1..40usize,
        ) {
            let records: Vec<Value> = texts.iter().map(|text| json!({ "text": text, "list": [1, {}] })).collect();
            let text = match layout {
                0 => records.iter().map(|record| format!("{record}\n")).collect(),
                1 => records.iter().map(|record| format!("{record:#}\n")).collect(),
                2 => json!(records).to_string(),
                _ => format!("{:#}", json!(records)),
            }
            .replace('\n', &end);
            let bytes = if is_wide { format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.into_bytes() };
            let lines: String = parts(bytes, step).unwrap().into_iter().map(|part| part.lines).collect();
            prop_assert_eq!(lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>(), records);
        }

        #[test]
        fn any_bytes_are_cut_or_refused(bytes: Vec<u8>, step in 1..40usize) {
            prop_assert!(parts(bytes, step).map_or_else(|cause| cause.contains("; "), |parts| parts.iter().all(|part| part.first >= 1)));
        }
    }

    #[test]
    fn parts_keep_the_numbers_of_their_lines() {
        let firsts: Vec<usize> =
            parts("{}\r\n".repeat(20_000).into(), 65_535).unwrap().iter().map(|part| part.first).collect();
        assert_eq!(firsts, [1, 8193, 16_385]);
    }
}
