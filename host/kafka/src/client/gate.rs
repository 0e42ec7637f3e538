//! A SOCKS5 proxy on loopback with one user: a Kafka client, which has no other way to let us choose where it connects.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use krafka::ProxyConfig;
use parking_lot::Mutex;
use stepwell_contract::{Failure, Result};
use stepwell_egress::Egress;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

const GREETING_TIMEOUT: Duration = Duration::from_secs(5);
const REST: Duration = Duration::from_millis(100);
const USER: &str = "stepwell";

struct Keeper {
    rules: Arc<Egress>,
    /// Keeps the machine's other users out.
    password: String,
    failure: Mutex<Option<Failure>>,
}

pub struct Gate {
    address: SocketAddr,
    keeper: Arc<Keeper>,
    _serving: AbortOnDropHandle<()>,
}

impl Gate {
    pub async fn open(rules: Arc<Egress>) -> Result<Self> {
        let failed = |error| Failure::retryable("KafkaFailed", format!("no port on loopback could be opened: {error}"));
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(failed)?;
        let keeper = Arc::new(Keeper { rules, password: uuid::Uuid::new_v4().to_string(), failure: Mutex::default() });
        let address = listener.local_addr().map_err(failed)?;
        Ok(Self { address, _serving: AbortOnDropHandle::new(tokio::spawn(keeper.clone().serve(listener))), keeper })
    }

    pub fn as_proxy(&self) -> ProxyConfig {
        ProxyConfig::with_credentials(self.address.to_string(), USER, &self.keeper.password)
    }

    /// Why a connection was last not made.
    pub fn take_failure(&self) -> Option<Failure> {
        self.keeper.failure.lock().take()
    }
}

/// Bytes that follow their count.
async fn counted(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await.map(|_| bytes)
}

impl Keeper {
    async fn serve(self: Arc<Self>, listener: TcpListener) {
        let mut tunnels = JoinSet::new();
        loop {
            match listener.accept().await {
                Ok((client, _)) => drop(tunnels.spawn(self.clone().tunnel(client))),
                Err(_) => tokio::time::sleep(REST).await,
            }
            while tunnels.try_join_next().is_some() {}
        }
    }

    /// RFC 1928 and 1929, up to the host and port that are asked for.
    async fn greet(&self, client: &mut TcpStream) -> io::Result<(String, u16)> {
        let (_version, _methods) = (client.read_u8().await?, counted(client).await?);
        client.write_all(&[5, 2]).await?;
        let (_version, _user, password) = (client.read_u8().await?, counted(client).await?, counted(client).await?);
        if password != self.password.as_bytes() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        client.write_all(&[1, 0]).await?;
        let host = match client.read_u32().await?.to_be_bytes() {
            [5, 1, _, 1] => IpAddr::from(client.read_u32().await?.to_be_bytes()).to_string(),
            [5, 1, _, 3] => String::from_utf8_lossy(&counted(client).await?).into_owned(),
            [5, 1, _, 4] => IpAddr::from(client.read_u128().await?.to_be_bytes()).to_string(),
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        Ok((host, client.read_u16().await?))
    }

    async fn tunnel(self: Arc<Self>, mut client: TcpStream) -> io::Result<()> {
        let (host, port) = tokio::time::timeout(GREETING_TIMEOUT, self.greet(&mut client)).await??;
        let broker = self.rules.connect(&host, port).await.map_err(|failure| *self.failure.lock() = Some(failure));
        client.write_all(&[5, u8::from(broker.is_err()), 0, 1, 0, 0, 0, 0, 0, 0]).await?;
        let Ok(mut broker) = broker else { return Ok(()) };
        [&client, &broker].into_iter().try_for_each(|socket| socket.set_nodelay(true))?;
        tokio::io::copy_bidirectional_with_sizes(&mut client, &mut broker, 1 << 16, 1 << 16).await.map(drop)
    }
}
