//! Runs the target that `FUZZ_TARGET` names. An input is text, whose first lines are its settings. See `scripts/fuzz`.

#![no_main]

mod configs;
#[expect(dead_code, reason = "the sink uses the rest")]
#[path = "../../../plugins/s3-sink/src/folders.rs"]
mod folders;
mod records;
mod text;

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| match std::env::var("FUZZ_TARGET").as_deref() {
    Ok("expressions") => configs::expressions,
    Ok("resources") => configs::resources,
    Ok("records") => records::taken_and_read_back,
    Ok("log") => records::damaged_log,
    Ok("messages") => records::messages,
    Ok("partitions") => text::partitions,
    Ok("tables") => text::tables,
    other => panic!("FUZZ_TARGET is {other:?}; name a folder of tests/fuzz/seeds"),
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));

fn first_line(input: &[u8]) -> Option<(&str, &[u8])> {
    let end = input.iter().position(|byte| *byte == b'\n')?;
    Some((str::from_utf8(&input[..end]).ok()?, &input[end + 1..]))
}
