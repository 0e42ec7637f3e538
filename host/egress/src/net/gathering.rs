//! A TCP stream that reads a flood of small packets a millisecond's worth at a time.
//!
//! A server that sends each message by itself, as PostgreSQL does with its log, would otherwise wake a thread here for
//! each. On one machine the server pays for that, and it halves its speed. So during a flood the socket leaves the
//! runtime's poller, and a timer takes its place. A write or a silence ends that, so no short answer is held up.

use std::io::{ErrorKind, Read, Result};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;

const PAUSE: Duration = Duration::from_millis(1);
/// A flood is this many reads in a row that each take all there is, which is little, within `FLOOD_WITHIN`.
const FLOOD_READS: u32 = 64;
const FLOOD_WITHIN: Duration = Duration::from_millis(32);
const LITTLE_BYTES: usize = 16 << 10;
/// A buffer must be zeroed for a timed read, so no more of it is used.
const TIMED_BYTES: usize = 128 << 10;

pub(crate) struct Gathering(Mode);

enum Mode {
    Woken(TcpStream, SmallReads),
    Timed(std::net::TcpStream, Option<Pin<Box<Sleep>>>),
    /// It could not be moved into or out of the poller.
    Lost,
}

/// How many there have been in a row, and since when.
#[derive(Default)]
struct SmallReads(Option<(u32, Instant)>);

impl SmallReads {
    /// Counts a read that had `room`, and says whether it makes a flood.
    fn add(&mut self, bytes: usize, room: usize, now: Instant) -> bool {
        let (count, since) = self.0.filter(|(_, since)| now - *since <= FLOOD_WITHIN).unwrap_or((0, now));
        self.0 = (1..room.min(LITTLE_BYTES)).contains(&bytes).then_some((count + 1, since));
        self.0.is_some_and(|(count, _)| count >= FLOOD_READS)
    }
}

fn pause() -> Option<Pin<Box<Sleep>>> {
    Some(Box::pin(tokio::time::sleep(PAUSE)))
}

impl Gathering {
    pub fn new(stream: TcpStream) -> Self {
        Self(Mode::Woken(stream, SmallReads::default()))
    }

    fn start_timing(&mut self) -> Result<()> {
        if let Mode::Woken(stream, _) = std::mem::replace(&mut self.0, Mode::Lost) {
            self.0 = Mode::Timed(stream.into_std()?, pause());
        }
        Ok(())
    }

    /// Ends any flood.
    fn woken(&mut self) -> Result<Pin<&mut TcpStream>> {
        self.0 = match std::mem::replace(&mut self.0, Mode::Lost) {
            Mode::Woken(stream, _) => Mode::Woken(stream, SmallReads::default()),
            Mode::Timed(stream, _) => Mode::Woken(TcpStream::from_std(stream)?, SmallReads::default()),
            Mode::Lost => Mode::Lost,
        };
        match &mut self.0 {
            Mode::Woken(stream, _) => Ok(Pin::new(stream)),
            _ => Err(ErrorKind::NotConnected.into()),
        }
    }
}

impl AsyncRead for Gathering {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<Result<()>> {
        let room = buffer.remaining();
        match &mut self.0 {
            Mode::Woken(stream, small_reads) => {
                ready!(Pin::new(stream).poll_read(context, buffer))?;
                let is_flood = small_reads.add(room - buffer.remaining(), room, Instant::now());
                Poll::Ready(if is_flood { self.start_timing() } else { Ok(()) })
            }
            Mode::Timed(stream, timer) => {
                if let Some(timer) = timer {
                    ready!(timer.as_mut().poll(context));
                }
                let room = room.min(TIMED_BYTES);
                match stream.read(buffer.initialize_unfilled_to(room)) {
                    Ok(bytes) => {
                        buffer.advance(bytes);
                        *timer = if bytes < room { pause() } else { None };
                        Poll::Ready(Ok(()))
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => self.woken()?.poll_read(context, buffer),
                    Err(error) => Poll::Ready(Err(error)),
                }
            }
            Mode::Lost => Poll::Ready(Err(ErrorKind::NotConnected.into())),
        }
    }
}

impl AsyncWrite for Gathering {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<Result<usize>> {
        self.woken()?.poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        self.woken()?.poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// The number of the read that makes a flood, of 200 with a buffer of 4 KiB or more.
    fn flood_at(apart: Duration, read: impl Fn(u32) -> (usize, usize)) -> Option<u32> {
        let (mut reads, start) = (SmallReads::default(), Instant::now());
        (1..=200).find(|number| reads.add(read(*number).0, read(*number).1, start + apart * *number))
    }

    #[test]
    fn a_flood_is_small_reads_in_a_row_that_come_quickly_and_leave_nothing() {
        let quickly = PAUSE / 10;
        assert_eq!(flood_at(quickly, |_| (200, 4096)), Some(64));
        assert_eq!(flood_at(quickly, |number| (if number == 50 { LITTLE_BYTES } else { 200 }, 1 << 20)), Some(114));
        assert_eq!(flood_at(PAUSE, |_| (200, 4096)), None);
        assert_eq!(flood_at(quickly, |_| (4096, 4096)), None);
        assert_eq!(flood_at(quickly, |_| (0, 4096)), None);
    }

    #[tokio::test]
    async fn no_byte_is_lost_as_floods_begin_and_a_write_or_a_silence_ends_them() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = Gathering::new(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        let (mut server, mut word) = (listener.accept().unwrap().0, [0; 3]);
        let is_timed = |client: &Gathering| matches!(client.0, Mode::Timed(..));

        server.write_all(b"onetwo").unwrap();
        client.read_exact(&mut word).await.unwrap();
        client.start_timing().unwrap();
        client.read_exact(&mut word).await.unwrap();
        assert_eq!((&word, is_timed(&client)), (b"two", true));

        client.write_all(b"ask").await.unwrap();
        server.read_exact(&mut word).unwrap();
        assert_eq!((&word, is_timed(&client)), (b"ask", false));

        client.start_timing().unwrap();
        assert!(tokio::time::timeout(10 * PAUSE, client.read(&mut word)).await.is_err());
        assert!(!is_timed(&client));

        let (sent, mut received) = ((0..=250).collect::<Vec<u8>>().repeat(100), Vec::new());
        server.write_all(&sent).unwrap();
        drop(server);
        client.start_timing().unwrap();
        client.read_to_end(&mut received).await.unwrap();
        assert_eq!(received, sent);
    }
}
