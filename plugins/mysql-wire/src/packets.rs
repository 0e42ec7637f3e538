//! The framing of packets.
//!
//! A frame has 3 bytes of length, 1 of sequence, and its body. A frame of the greatest length says that the packet goes
//! on in the next one, which may be empty. A packet is lent from the buffer that it came in, and its frames are joined
//! there, so reading allocates nothing.

use std::ops::Range;

use stepwell_sdk::{Failure, Result};

/// The largest packet that is read: a row, or an event of the binlog.
pub const MAX_PACKET_BYTES: usize = 64 << 20;
const FULL_FRAME: usize = 0xff_ffff;
const HEADER: usize = 4;
const USUAL_CAPACITY: usize = 4 << 20;

/// The frames of a command.
pub(crate) fn framed(command: u8, body: &[u8]) -> Vec<u8> {
    let mut frames = Vec::with_capacity(body.len() + 64);
    let (mut rest, mut sequence) = (body, 0u8);
    loop {
        let lead: &[u8] = if frames.is_empty() { &[command] } else { &[] };
        let length = (lead.len() + rest.len()).min(FULL_FRAME);
        let (now, later) = rest.split_at(length - lead.len());
        frames.extend_from_slice(&(length as u32 | u32::from(sequence) << 24).to_le_bytes());
        frames.extend_from_slice(lead);
        frames.extend_from_slice(now);
        if length < FULL_FRAME {
            return frames;
        }
        (rest, sequence) = (later, sequence.wrapping_add(1));
    }
}

/// Bytes from the server.
#[derive(Default)]
pub(crate) struct Received {
    bytes: Vec<u8>,
    /// What is before this has been taken.
    start: usize,
}

impl Received {
    pub fn is_empty(&self) -> bool {
        self.start == self.bytes.len()
    }

    /// Ends the life of the ranges that `take` has given.
    pub fn add(&mut self, more: Vec<u8>) {
        if self.is_empty() {
            self.bytes = more;
        } else {
            self.bytes.drain(..self.start);
            // Doubling would take too much of the guest's memory.
            if self.bytes.len() > USUAL_CAPACITY && self.bytes.capacity() - self.bytes.len() < more.len() {
                self.bytes.reserve_exact(more.len().max(USUAL_CAPACITY));
            }
            self.bytes.extend_from_slice(&more);
        }
        self.start = 0;
    }

    #[inline]
    pub fn get(&self, packet: Range<usize>) -> &[u8] {
        &self.bytes[packet]
    }

    /// Where the next packet is, if all of it has come.
    #[inline]
    pub fn take(&mut self) -> Result<Option<Range<usize>>> {
        let (mut end, mut size) = (self.start, 0);
        loop {
            let Some(&[low, middle, high, _]) = self.bytes.get(end..end + HEADER) else { return Ok(None) };
            let length = u32::from_le_bytes([low, middle, high, 0]) as usize;
            (end, size) = (end + HEADER + length, size + length);
            if size > MAX_PACKET_BYTES {
                return Err(too_large());
            }
            if length < FULL_FRAME {
                break;
            }
        }
        if end > self.bytes.len() {
            return Ok(None);
        }
        let body = self.start + HEADER;
        for frame in 1..=size / FULL_FRAME {
            let from = body + frame * (FULL_FRAME + HEADER);
            self.bytes.copy_within(from..end.min(from + FULL_FRAME), body + frame * FULL_FRAME);
        }
        self.start = end;
        Ok(Some(body..body + size))
    }
}

#[cold]
fn too_large() -> Failure {
    let limit = MAX_PACKET_BYTES >> 20;
    let message =
        format!("the server has sent a row or an event of over {limit} MiB; keep such values in another table");
    Failure::permanent("ResponseTooLarge", message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_around_the_length_of_a_frame_are_read_back_from_any_pieces() {
        let pattern: Vec<u8> = (0..251).collect::<Vec<u8>>().repeat(140_000);
        let small = [(0, 1), (9, 1), (9, 100)];
        let large = [FULL_FRAME - 2, FULL_FRAME - 1, FULL_FRAME, 2 * FULL_FRAME + 5].map(|size| (size, 1_000_003));
        for (size, piece) in small.into_iter().chain(large) {
            let bytes = [framed(7, &pattern[..size]), framed(8, b"next")].concat();
            let (mut received, mut packets) = (Received::default(), Vec::new());
            for piece in bytes.chunks(piece) {
                received.add(piece.to_vec());
                while let Some(packet) = received.take().unwrap() {
                    packets.push(received.get(packet).to_vec());
                }
            }
            assert!(packets == [[&[7], &pattern[..size]].concat(), b"\x08next".to_vec()], "{size}");
            assert!(received.is_empty());
        }
    }

    #[test]
    fn a_packet_over_the_limit_is_refused_at_its_header() {
        let mut received = Received::default();
        let frame = [&[0xff; HEADER][..], &vec![0; FULL_FRAME]].concat();
        received.add([&frame.repeat(4)[..], &[0xff; HEADER]].concat());
        assert_eq!(received.take().unwrap_err().code, "ResponseTooLarge");
    }
}
