//! The host's functions, behind a trait so that tests can run without it.

use stepwell_sdk::{Result, entries, log, now_ms, records};

pub(crate) trait Host {
    fn emit(&mut self, mapping: usize, record: &str) -> Result<()>;
    fn set_aside(&mut self, mapping: usize, record: &[u8], cause: &str) -> Result<()>;
    fn set_lag(&mut self, mapping: usize, milliseconds: u64, bytes: Option<u64>);
    fn get(&mut self, name: &str) -> Result<Vec<u8>>;
    fn set(&mut self, name: &str, value: &[u8]) -> Result<()>;
    fn append(&mut self, name: &str, bytes: &[u8]) -> Result<()>;
    fn now_ms(&self) -> u64;
    fn info(&mut self, message: &str);
    fn warn(&mut self, message: &str);
}

/// A full log would stop the plugin, and a poll may truncate thousands of partitions.
const MAX_LINES_A_SECOND: u32 = 20;

#[derive(Default)]
pub(crate) struct Imports {
    /// A second, and how many lines it has had.
    logged: (u64, u32),
}

impl Imports {
    fn may_log(&mut self) -> bool {
        let second = now_ms() / 1000;
        self.logged = (second, if self.logged.0 == second { self.logged.1 + 1 } else { 1 });
        self.logged.1 <= MAX_LINES_A_SECOND
    }
}

impl Host for Imports {
    fn emit(&mut self, mapping: usize, record: &str) -> Result<()> {
        records::emit(mapping as u32, record, None)
    }

    fn set_aside(&mut self, mapping: usize, record: &[u8], cause: &str) -> Result<()> {
        records::set_aside(mapping as u32, record, cause)
    }

    fn set_lag(&mut self, mapping: usize, milliseconds: u64, bytes: Option<u64>) {
        records::set_lag(mapping as u32, None, Some(milliseconds));
        if let Some(bytes) = bytes {
            records::set_lag_bytes(mapping as u32, bytes);
        }
    }

    fn get(&mut self, name: &str) -> Result<Vec<u8>> {
        entries::get(name)
    }

    fn set(&mut self, name: &str, value: &[u8]) -> Result<()> {
        entries::set(name, value)
    }

    fn append(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        entries::append(name, bytes)
    }

    fn now_ms(&self) -> u64 {
        now_ms()
    }

    fn info(&mut self, message: &str) {
        if self.may_log() {
            log::info(message);
        }
    }

    fn warn(&mut self, message: &str) {
        if self.may_log() {
            log::warn(message);
        }
    }
}
