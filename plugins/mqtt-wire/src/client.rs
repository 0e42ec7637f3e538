//! Logging in to a broker, and taking packets from its socket.

use stepwell_sdk::net::Socket;
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::number;
use stepwell_sdk::{Problem, now_ms};

use crate::digest;
use crate::packet::{DISCONNECT, PING, Packet};
use crate::reader::Reader;

/// The host's limit for a record.
const MAX_PAYLOAD_BYTES: usize = 4 << 20;
const READ_BYTES: u32 = 256 << 10;
const LONGEST_ANSWER_MS: u64 = 30_000;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(description = "")]
pub struct BrokerProperties {
    /// The broker's name or address.
    hostname: field::MqttHost,
    /// The default is 1883. Brokers usually have TLS on 8883.
    port: Option<String>,
    /// Leave it out if the broker takes anonymous clients, or if the password's secret names the user.
    username: Option<String>,
    /// No other client of the broker may have the same. The default is made from the connection's id.
    client_id: Option<String>,
    /// MQTT's keep-alive, which bounds how long a dead connection goes unnoticed. The default is 60.
    keep_alive_seconds: Option<String>,
}

#[derive(PartialEq)]
pub struct Broker {
    pub client_id: String,
    hostname: String,
    port: Option<String>,
    username: Option<String>,
    keep_alive_seconds: u32,
    /// A login under the running client's id would disconnect it.
    check_id: String,
}

impl Broker {
    /// `id` is that of the settings.
    pub fn new(properties: &BrokerProperties, id: &str) -> Result<Self, Problem> {
        // 23 letters and digits are all that a broker has to take.
        let made = |purpose: &[u8]| format!("stepwell{:015x}", digest(&[id.as_bytes(), purpose]) >> 4);
        let (client_id, check_id) = match properties.client_id.as_deref() {
            None => (made(b"run"), made(b"check")),
            Some("") => return Err(Problem::new("client-id", "`client-id` is empty", "write one, or leave it out")),
            Some(given) => (given.to_owned(), format!("{given}-check")),
        };
        Ok(Self {
            client_id,
            hostname: properties.hostname.to_string(),
            port: properties.port.clone(),
            username: properties.username.clone(),
            keep_alive_seconds: number("keep-alive-seconds", &properties.keep_alive_seconds, 1..=65_535, 60)?,
            check_id,
        })
    }

    /// Takes up the session that the broker has kept, or starts one that it will keep.
    pub fn resume(&self) -> Result<Client> {
        self.connect(&self.client_id, false)
    }

    /// Ends any session that the broker has kept, and starts one that ends with the connection.
    pub fn connect_clean(&self) -> Result<Client> {
        self.connect(&self.client_id, true)
    }

    /// Logs in beside the running client, and has `inspect` look for further problems.
    pub fn check(&self, inspect: impl FnOnce(&mut Client) -> Result<Vec<Problem>>) -> Result<Vec<Problem>> {
        let mut client = match self.connect(&self.check_id, true) {
            Err(failure) if failure.code == "LoginRefused" => {
                let cause = failure.message.rsplit_once("; ").map_or(&*failure.message, |(cause, _)| cause);
                let fix = "check `username` and `password`, and that the broker takes the client id";
                return Ok(vec![Problem::new("password", cause, format!("{fix} `{}`", self.check_id))]);
            }
            connected => connected?,
        };
        let problems = inspect(&mut client)?;
        client.disconnect()?;
        Ok(problems)
    }

    fn connect(&self, client_id: &str, is_clean: bool) -> Result<Client> {
        let mut options = json!({
            "clientId": client_id, "version": 4, "cleanStart": is_clean, "keepAliveSeconds": self.keep_alive_seconds,
        });
        if let Some(user) = &self.username {
            options["user"] = user.as_str().into();
        }
        let socket = Socket::connect(&self.hostname, &options)?;
        let keep_alive_ms = u64::from(self.keep_alive_seconds) * 1000;
        socket.keep_alive(PING, keep_alive_ms / 2);
        socket.wake_on_data();
        let reader = Reader::new(MAX_PAYLOAD_BYTES);
        Ok(Client { socket, reader, hostname: self.hostname.clone(), keep_alive_ms, heard_ms: now_ms() })
    }
}

/// Between calls the host pings for it, so a `PingResp` may come at any time.
pub struct Client {
    socket: Socket,
    reader: Reader,
    hostname: String,
    keep_alive_ms: u64,
    heard_ms: u64,
}

impl Client {
    pub fn has_session(&self) -> bool {
        self.socket.greeting()["sessionPresent"] == true
    }

    /// The time by which a live broker will have sent something, if only the answer to a ping.
    pub fn overdue_at_ms(&self) -> u64 {
        self.heard_ms + self.keep_alive_ms
    }

    pub fn send(&self, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() { Ok(()) } else { self.socket.send(bytes) }
    }

    /// The next packet, if it has arrived.
    pub fn try_receive(&mut self) -> Result<Option<Packet>> {
        self.receive_within(0)
    }

    /// The next packet, when the broker owes an answer.
    pub fn receive(&mut self) -> Result<Packet> {
        let wait_ms = self.keep_alive_ms.min(LONGEST_ANSWER_MS);
        self.receive_within(wait_ms)?.ok_or_else(|| {
            let fix = "check that it is up, or raise `keep-alive-seconds`";
            Failure::retryable("Timeout", format!("{} did not answer within {wait_ms} ms; {fix}", self.hostname))
        })
    }

    pub fn disconnect(self) -> Result<()> {
        self.send(DISCONNECT)
    }

    /// For bytes that are no packet, and for a packet out of turn.
    pub fn unexpected(&self) -> Failure {
        let message =
            format!("{} does not answer as MQTT 3.1.1 says; check the port and the broker's log", self.hostname);
        Failure::permanent("UnexpectedAnswer", message)
    }

    fn receive_within(&mut self, wait_ms: u64) -> Result<Option<Packet>> {
        loop {
            if let Some(packet) = self.reader.next().map_err(|_| self.unexpected())? {
                return Ok(Some(packet));
            }
            let bytes = self.socket.read_within(READ_BYTES, wait_ms)?.ok_or_else(|| self.closed())?;
            if bytes.is_empty() {
                return Ok(None);
            }
            self.heard_ms = now_ms();
            self.reader.push(&bytes);
        }
    }

    fn closed(&self) -> Failure {
        let mut failure = self.socket.closed();
        failure.message += ", and that no other client has the same client id";
        failure
    }
}
