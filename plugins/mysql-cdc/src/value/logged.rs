//! Values as a row of the binlog has them.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::rc::Rc;

use super::{Charset, Target, decimal, json, push_float, push_quoted, temporal};
use crate::binlog::{Layout, inflate};
use crate::schema::{Column, Kind};
use crate::take::{Take, bit};

/// Takes a value's bytes off the front of a row, without any length that comes before them.
#[inline]
pub fn take_value<'a>(layout: Layout, row: &mut &'a [u8]) -> Option<&'a [u8]> {
    match layout {
        Layout::Integer { size } | Layout::Bit { size } | Layout::Enum { size } | Layout::Set { size } => {
            row.take_some(size)
        }
        Layout::Decimal { precision, scale } => row.take_some(decimal::size(precision, scale)),
        Layout::Float => row.take_some(4),
        Layout::Double => row.take_some(8),
        Layout::Year => row.take_some(1),
        Layout::Date => row.take_some(3),
        Layout::Time { digits } => row.take_some(3 + temporal::fraction_size(digits)),
        Layout::Timestamp { digits } => row.take_some(4 + temporal::fraction_size(digits)),
        Layout::Datetime { digits } => row.take_some(5 + temporal::fraction_size(digits)),
        Layout::Fixed { size } => row.take_counted(if size > 255 { 2 } else { 1 }),
        Layout::Varying { prefix }
        | Layout::Compressed { prefix }
        | Layout::Json { prefix }
        | Layout::Geometry { prefix }
        | Layout::Vector { prefix } => row.take_counted(prefix),
    }
}

pub struct Logged {
    pub target: Target,
    pub column: Column,
    /// Absent unless it is text.
    pub charset: Option<Rc<Charset>>,
}

impl Logged {
    /// `None` if the value is not of its type. `buffer` is only for its memory.
    #[inline]
    pub fn push(&self, out: &mut String, layout: Layout, mut bytes: &[u8], buffer: &mut String) -> Option<()> {
        let target = &self.target;
        match layout {
            Layout::Integer { size } if self.column.is_unsigned => target.push_integer(out, bytes.take_little(size)?),
            Layout::Integer { size } => target.push_integer(out, bytes.take_signed(size)?),
            Layout::Decimal { precision, scale } => {
                push_quoted(out, |out| decimal::push(out, bytes, precision, scale))?
            }
            Layout::Float => push_float(out, f32::from_le_bytes(bytes.try_into().ok()?)),
            Layout::Double => push_float(out, f64::from_le_bytes(bytes.try_into().ok()?)),
            Layout::Year => target.push_integer(out, bytes.take_little(1).map(|year| year + 1900 * year.min(1))?),
            Layout::Date => target.push_date(out, |out| {
                let date = bytes.take_little(3)?;
                temporal::push_date(out, date >> 9, date >> 5 & 15, date & 31);
                Some(())
            })?,
            Layout::Time { digits } => push_quoted(out, |out| {
                temporal::push_time(out, temporal::packed(bytes, digits)?, digits);
                Some(())
            })?,
            Layout::Datetime { digits } => target.push_date(out, |out| {
                temporal::push_datetime(out, temporal::packed(bytes, digits)?, Some(digits));
                Some(())
            })?,
            Layout::Timestamp { digits } => {
                target.push_date(out, |out| temporal::push_timestamp(out, bytes, digits))?
            }
            Layout::Fixed { size } if self.charset.is_none() => self.push_padded(out, bytes, size, buffer)?,
            Layout::Fixed { .. } | Layout::Varying { .. } => self.push_string(out, bytes, buffer)?,
            Layout::Compressed { .. } => match bytes {
                [] => self.push_string(out, bytes, buffer)?,
                [0, plain @ ..] => self.push_string(out, plain, buffer)?,
                _ => self.push_string(out, &inflate(bytes)?, buffer)?,
            },
            // 0 is the value that a server which is not strict stores for a wrong label.
            Layout::Enum { size } => match (bytes.take_little(size)? as usize).checked_sub(1) {
                Some(index) => target.push_string(out, self.column.labels.get(index)?.as_ref()?),
                None => target.push_string(out, ""),
            },
            Layout::Set { size } => {
                buffer.clear();
                for index in (0..8 * size).filter(|index| bit(bytes, *index)) {
                    buffer.push_str(if buffer.is_empty() { "" } else { "," });
                    buffer.push_str(self.column.labels.get(index)?.as_ref()?);
                }
                target.push_string(out, buffer);
            }
            Layout::Json { .. } => {
                buffer.clear();
                json::push(buffer, bytes)?;
                target.push_string(out, buffer);
            }
            Layout::Bit { .. } | Layout::Geometry { .. } | Layout::Vector { .. } => target.push_binary(out, bytes)?,
        }
        Some(())
    }

    #[inline]
    fn push_string(&self, out: &mut String, bytes: &[u8], buffer: &mut String) -> Option<()> {
        let Some(charset) = &self.charset else { return self.target.push_binary(out, bytes) };
        self.target.push_string(out, charset.decode(bytes, buffer)?);
        Some(())
    }

    /// The log leaves out the zeros at the end of a BINARY, which is also how it shows MariaDB's own types.
    fn push_padded(&self, out: &mut String, bytes: &[u8], size: usize, buffer: &mut String) -> Option<()> {
        let mut padded = [0; 255];
        let padded = padded.get_mut(..size)?;
        padded.get_mut(..bytes.len())?.copy_from_slice(bytes);
        buffer.clear();
        match self.column.kind {
            Kind::Uuid => {
                for (index, byte) in padded.iter().enumerate() {
                    write!(buffer, "{}{byte:02x}", if matches!(index, 4 | 6 | 8 | 10) { "-" } else { "" }).ok()?;
                }
            }
            Kind::Inet4 => write!(buffer, "{}", Ipv4Addr::from_octets((&*padded).try_into().ok()?)).ok()?,
            Kind::Inet6 => write_inet6(buffer, Ipv6Addr::from_octets((&*padded).try_into().ok()?)).ok()?,
            _ => return self.target.push_binary(out, padded),
        }
        self.target.push_string(out, buffer);
        Some(())
    }
}

/// Unlike RFC 5952, MariaDB also shortens a single group of zeros.
fn write_inet6(out: &mut String, address: Ipv6Addr) -> std::fmt::Result {
    let groups = address.segments();
    let zeros_from = |start: usize| groups[start..].iter().take_while(|group| **group == 0).count();
    let start = (0..8).rev().max_by_key(|start| zeros_from(*start)).unwrap_or(0);
    let gap = start..start + zeros_from(start);
    if let Some(short) = address.to_ipv4().filter(|_| gap.end <= 6) {
        return write!(out, "::{}{short}", if gap.end == 5 { "ffff:" } else { "" });
    }
    for (index, group) in groups.iter().enumerate() {
        if !gap.contains(&index) {
            write!(out, "{}{group:x}", if index == 0 || index == gap.end { "" } else { ":" })?;
        } else if index == gap.start {
            out.push_str("::");
        }
    }
    Ok(())
}
