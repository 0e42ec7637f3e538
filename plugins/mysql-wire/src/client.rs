//! A session: its socket, its packets, and what the server will send next.

use std::ops::Range;

use serde_json::json;
use stepwell_sdk::Result;
use stepwell_sdk::net::Socket;

use crate::error::reported;
use crate::packets::{Received, framed};

/// The server is silent for as long as a statement runs.
const TIMEOUT_MS: u64 = 300_000;
const READ_BYTES: u32 = 1 << 20;
/// An `UPDATE` counts the rows that it finds, whether or not it changes them.
const FOUND_ROWS: u32 = 0x2;
const MULTI_STATEMENTS: u32 = 0x1_0000;
const ERROR_PACKET: u8 = 0xff;

/// Where to connect, and as whom. The host has the password.
pub struct Login<'a> {
    /// The text of a `MysqlHost` field.
    pub hostname: &'a str,
    /// Absent if the secret has it.
    pub user: Option<&'a str>,
    /// The database of names that have none.
    pub database: Option<&'a str>,
}

/// What the server will send next.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Expecting {
    Nothing,
    /// The start of a statement's result.
    Head,
    Rows {
        columns: usize,
    },
}

/// A session in `utf8mb4`. It outlasts an error that the server reports. After any other failure, connect again.
pub struct Client {
    pub(crate) socket: Socket,
    pub(crate) received: Received,
    pub(crate) expecting: Expecting,
    version: String,
}

impl Client {
    /// Logs in.
    pub fn connect(login: &Login) -> Result<Self> {
        let mut options = json!({ "capabilities": FOUND_ROWS | MULTI_STATEMENTS });
        for (name, value) in [("user", login.user), ("database", login.database)] {
            if let Some(value) = value {
                options[name] = value.into();
            }
        }
        let mut socket = Socket::connect(login.hostname, &options)?;
        socket.set_timeout_ms(TIMEOUT_MS);
        let version = socket.greeting()["serverVersion"].as_str().unwrap_or_default().to_owned();
        let mut client = Self { socket, received: Received::default(), expecting: Expecting::Nothing, version };
        // A server may ignore the character set that the login names, and quoting is safe only in this one.
        client.query("SET NAMES utf8mb4")?;
        Ok(client)
    }

    /// As the server has greeted, such as `9.1.0` or `5.5.5-10.11.6-MariaDB`.
    pub fn server_version(&self) -> &str {
        &self.version
    }

    /// Whether the server is MariaDB.
    pub fn is_mariadb(&self) -> bool {
        self.version.contains("MariaDB")
    }

    /// How long the server may be silent while an answer is read. The default is five minutes.
    pub fn set_timeout_ms(&mut self, milliseconds: u64) {
        self.socket.set_timeout_ms(milliseconds);
    }

    /// From now on, bytes from the server cut short the wait before the plugin's next call.
    pub fn wake_on_data(&self) {
        self.socket.wake_on_data();
    }

    /// Sends any command, such as `COM_BINLOG_DUMP`. Read its answer with [`Client::next_packet`] or [`Client::packet`].
    pub fn send_command(&mut self, command: u8, body: &[u8]) -> Result<()> {
        if self.expecting != Expecting::Nothing {
            return Err(self.socket.closed());
        }
        self.socket.send(&framed(command, body))
    }

    /// The next whole packet, or `None` if the server is silent for `wait_ms` first, which may be 0. What has come of a
    /// packet is kept for the next call. An error packet and a closed connection are failures.
    #[inline]
    pub fn next_packet(&mut self, wait_ms: u64) -> Result<Option<&[u8]>> {
        loop {
            if let Some(packet) = self.take()? {
                return Ok(Some(self.received.get(packet)));
            }
            match self.socket.read_within(READ_BYTES, wait_ms)? {
                None => return Err(self.socket.closed()),
                Some(bytes) if bytes.is_empty() => return Ok(None),
                Some(bytes) => self.received.add(bytes),
            }
        }
    }

    /// The next packet, which must come within the time-out.
    pub fn packet(&mut self) -> Result<&[u8]> {
        let packet = self.receive()?;
        Ok(self.received.get(packet))
    }

    #[inline]
    pub(crate) fn receive(&mut self) -> Result<Range<usize>> {
        loop {
            if let Some(packet) = self.take()? {
                return Ok(packet);
            }
            self.received.add(self.socket.receive(READ_BYTES)?);
        }
    }

    #[inline]
    fn take(&mut self) -> Result<Option<Range<usize>>> {
        let Some(packet) = self.received.take()? else { return Ok(None) };
        if let [ERROR_PACKET, body @ ..] = self.received.get(packet.clone()) {
            // An error ends the whole answer. Later statements of the query are not run.
            self.expecting = Expecting::Nothing;
            return Err(reported(body));
        }
        Ok(Some(packet))
    }
}
