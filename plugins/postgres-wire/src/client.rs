//! A session: its socket, the framing of its messages, and whether the server is waiting for a statement.

use bytes::BytesMut;
use postgres_protocol::message::backend::{Header, Message};
use serde_json::json;
use stepwell_sdk::net::Socket;
use stepwell_sdk::{Failure, Result, log};

use crate::error::{Report, unreadable};

/// The server is silent for as long as a statement runs.
const TIMEOUT_MS: u64 = 300_000;
pub(crate) const READ_BYTES: u32 = 1 << 20;
/// No message but a row comes near this.
const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// A full log would stop the plugin.
const MAX_NOTICES: usize = 20;
const IDLE: u8 = b'I';

/// Where to connect, and as whom. The host has the password.
pub struct Login<'a> {
    /// The text of a `PostgresHost` field.
    pub hostname: &'a str,
    /// Absent if the secret has it.
    pub user: Option<&'a str>,
    /// The default is the user's name.
    pub database: Option<&'a str>,
}

/// A session. It outlasts an error that the server reports. After any other failure, connect again.
pub struct Client {
    pub(crate) socket: Socket,
    pub(crate) received: BytesMut,
    /// Whether it is in a transaction, as the server last said. Absent while a statement is under way.
    status: Option<u8>,
    notices: usize,
}

impl Client {
    /// Logs in.
    pub fn connect(login: &Login) -> Result<Self> {
        Self::connect_with(login, &[])
    }

    /// Logs in with settings for the session, or with `replication`.
    pub fn connect_with(login: &Login, parameters: &[(&str, &str)]) -> Result<Self> {
        let mut options = json!({ "parameters": { "DateStyle": "ISO" } });
        for (name, value) in parameters {
            options["parameters"][*name] = (*value).into();
        }
        for (name, value) in [("user", login.user), ("database", login.database)] {
            if let Some(value) = value {
                options[name] = value.into();
            }
        }
        let mut socket = Socket::connect(login.hostname, &options)?;
        socket.set_timeout_ms(TIMEOUT_MS);
        Ok(Self { socket, received: BytesMut::new(), status: Some(IDLE), notices: 0 })
    }

    /// For what the server has said of itself, and to be woken or kept alive.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    /// Offers an idle session to later steps. Any other is closed, which rolls its transaction back.
    pub fn release(self) {
        if self.status == Some(IDLE) && self.received.is_empty() {
            self.socket.release();
        }
    }

    /// Sends the first messages of an exchange, which ends with `ReadyForQuery`.
    pub(crate) fn start(&mut self, messages: &[u8]) -> Result<()> {
        if self.status.take().is_none() {
            return Err(self.socket.closed());
        }
        self.notices = 0;
        self.send(messages)
    }

    pub(crate) fn send(&self, messages: &[u8]) -> Result<()> {
        self.socket.send(messages)
    }

    /// The next message that answers a statement. A row of more than `max_row_bytes` is not read, and gives `None`.
    pub(crate) fn receive(&mut self, max_row_bytes: usize) -> Result<Option<Message>> {
        loop {
            match Header::parse(&self.received).map_err(unreadable)? {
                Some(header) if header.tag() == b'D' && header.len() as usize > max_row_bytes => return Ok(None),
                Some(header) if header.tag() != b'D' && header.len() as usize > MAX_MESSAGE_BYTES => {
                    return Err(unreadable("a message is over 1 MiB"));
                }
                _ => {}
            }
            match Message::parse(&mut self.received).map_err(unreadable)? {
                None => self.received.extend_from_slice(&self.socket.receive(READ_BYTES)?),
                Some(Message::ParameterStatus(_) | Message::NotificationResponse(_)) => {}
                Some(Message::NoticeResponse(notice)) => self.log(&Report::read(notice.fields())?),
                Some(Message::ReadyForQuery(ready)) => {
                    self.status = Some(ready.status());
                    return Ok(Some(Message::ReadyForQuery(ready)));
                }
                message => return Ok(message),
            }
        }
    }

    /// Reads to the end of the exchange. A commit may still fail there, as on a deferred constraint.
    pub(crate) fn finish(&mut self) -> Result<()> {
        match self.receive(0)? {
            Some(Message::ReadyForQuery(_)) => Ok(()),
            Some(Message::ErrorResponse(error)) => Err(self.recover(Report::read(error.fields())?)),
            _ => Err(unreadable("a message is out of place")),
        }
    }

    /// Reads the end of the exchange that an error has cut short, and gives the error.
    pub(crate) fn recover(&mut self, error: Report) -> Failure {
        // After a fatal error the server hangs up instead, and the error says more than that does.
        let _ = self.receive(0);
        error.into_failure()
    }

    fn log(&mut self, notice: &Report) {
        self.notices += 1;
        if self.notices <= MAX_NOTICES {
            let write = if notice.is_warning() { log::warn } else { log::info };
            write(format!("PostgreSQL says: {:.500}", notice.text()));
        } else if self.notices == MAX_NOTICES + 1 {
            log::info("the statement's further notices are left out");
        }
    }
}
