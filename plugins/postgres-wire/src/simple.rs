//! The simple query protocol: several statements at once, rows that are read as they come, and replication.

use bytes::{Buf, BufMut, BytesMut};
use postgres_protocol::message::backend::{Header, Message};
use postgres_protocol::message::frontend;
use stepwell_sdk::{Failure, Result};

use crate::client::READ_BYTES;
use crate::error::{Report, unreadable};
use crate::{Answer, Client};

/// A longer message is cut short, since the plugin's memory has to hold it several times over.
const MAX_FRAME_BYTES: usize = 32 << 20;
const KEPT_BYTES: usize = 64 << 10;
const HEADER_BYTES: usize = 5;

/// The body of a `DataRow` or a `CopyData` message.
pub struct Frame {
    /// If it is cut short, its start.
    pub bytes: BytesMut,
    /// It has more than 32 MiB.
    pub is_cut_short: bool,
}

impl Client {
    /// Runs statements that have no parameters, and gives the last one's answer. Unless they say otherwise, they are
    /// one transaction.
    pub fn execute(&mut self, sql: &str) -> Result<Answer> {
        self.send_query(sql)?;
        let mut last = Answer::default();
        loop {
            match self.peek()? {
                b'Z' => return self.finish().map(|()| last),
                b'N' | b'S' | b'A' => self.pass_over()?,
                _ => match self.read_answer(crate::Limits { rows: 1_000_000, mebibytes: 32 })? {
                    Ok(answer) => last = answer,
                    Err(error) => return Err(self.recover(error)),
                },
            }
        }
    }

    /// Sends a statement whose rows [`Self::next_row`] then reads.
    pub fn send_query(&mut self, sql: &str) -> Result<()> {
        let mut message = BytesMut::new();
        frontend::query(sql, &mut message)
            .map_err(|_| Failure::invalid_config("the statement has a NUL character; take it out"))?;
        self.start(&message)
    }

    /// `None` after the last.
    pub fn next_row(&mut self) -> Result<Option<Frame>> {
        loop {
            match self.peek()? {
                b'D' => return self.take_frame().map(Some),
                b'Z' => return self.finish().map(|()| None),
                b'T' | b'C' | b'N' | b'S' | b'A' => self.pass_over()?,
                _ => return Err(self.failure()),
            }
        }
    }

    /// Runs a command such as `START_REPLICATION`, after which both sides send `CopyData`.
    pub fn start_copy_both(&mut self, command: &str) -> Result<()> {
        self.send_query(command)?;
        loop {
            match self.peek()? {
                b'W' => return self.pass_over(),
                b'N' | b'S' => self.pass_over()?,
                _ => return Err(self.failure()),
            }
        }
    }

    /// `None` if none has begun to arrive within `wait_ms`.
    pub fn next_copy_data(&mut self, wait_ms: u64) -> Result<Option<Frame>> {
        loop {
            if self.received.is_empty() {
                let bytes = self.socket.read_within(READ_BYTES, wait_ms)?.ok_or_else(|| self.socket.closed())?;
                if bytes.is_empty() {
                    return Ok(None);
                }
                self.received.extend_from_slice(&bytes);
            }
            match self.peek()? {
                b'd' => return self.take_frame().map(Some),
                b'N' | b'S' => self.pass_over()?,
                // The server is shutting down.
                b'c' | b'C' => return Err(self.socket.closed()),
                _ => return Err(self.failure()),
            }
        }
    }

    /// A whole `CopyData` message.
    pub fn copy_data(body: &[u8]) -> Vec<u8> {
        let mut message = vec![b'd'];
        message.put_u32(body.len() as u32 + 4);
        message.extend_from_slice(body);
        message
    }

    fn fill(&mut self, bytes: usize) -> Result<()> {
        while self.received.len() < bytes {
            self.received.extend_from_slice(&self.socket.receive(READ_BYTES)?);
        }
        Ok(())
    }

    /// The next message's tag.
    fn peek(&mut self) -> Result<u8> {
        self.fill(HEADER_BYTES)?;
        Ok(self.received[0])
    }

    fn take_frame(&mut self) -> Result<Frame> {
        let header = Header::parse(&self.received).map_err(unreadable)?;
        let length = header.map_or(0, |header| header.len() as usize - 4);
        let is_cut_short = length > MAX_FRAME_BYTES;
        let kept = if is_cut_short { KEPT_BYTES } else { length };
        self.received.advance(HEADER_BYTES);
        self.fill(kept)?;
        let bytes = self.received.split_to(kept);
        let mut left = length - kept;
        while left > 0 {
            self.fill(1)?;
            let passed = left.min(self.received.len());
            self.received.advance(passed);
            left -= passed;
        }
        Ok(Frame { bytes, is_cut_short })
    }

    fn pass_over(&mut self) -> Result<()> {
        self.take_frame().map(drop)
    }

    /// For a message that is an error, or is out of place.
    fn failure(&mut self) -> Failure {
        match self.receive(0) {
            Ok(Some(Message::ErrorResponse(error))) => match Report::read(error.fields()) {
                Ok(report) => self.recover(report),
                Err(failure) => failure,
            },
            Ok(_) => unreadable("a message is out of place"),
            Err(failure) => failure,
        }
    }
}
