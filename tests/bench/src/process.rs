//! A child that is measured from outside, and ends with its handle.

use std::process::Child;
use std::time::Duration;

use anyhow::{Context, Result};

pub struct Process(pub Child);

/// Of all its threads, and of its children that are running, in ticks of 10 ms.
pub fn cpu_time(id: u32) -> Result<Duration> {
    let stat = std::fs::read_to_string(format!("/proc/{id}/stat"))?;
    let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ');
    let own = Duration::from_millis(10 * fields.skip(11).take(2).map(str::parse::<u64>).sum::<Result<u64, _>>()?);
    Ok(own + children(id).into_iter().filter_map(|child| cpu_time(child).ok()).sum::<Duration>())
}

fn children(id: u32) -> Vec<u32> {
    let listed = std::fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap_or_default();
    listed.split_whitespace().filter_map(|child| child.parse().ok()).collect()
}

fn memory_mb(id: u32, field: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{id}/status"))?;
    let line = status.lines().find(|line| line.starts_with(field)).and_then(|line| line.split_whitespace().nth(1));
    let own = line.context("no such field")?.parse::<f64>()? / 1024.0;
    Ok(own + children(id).into_iter().filter_map(|child| memory_mb(child, field).ok()).sum::<f64>())
}

impl Process {
    pub fn cpu_time(&self) -> Result<Duration> {
        cpu_time(self.0.id())
    }

    /// `VmRSS` for now, or `VmHWM` for the peak. Its children count too.
    pub fn memory_mb(&self, field: &str) -> Result<f64> {
        memory_mb(self.0.id(), field)
    }

    pub fn end(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end();
    }
}
