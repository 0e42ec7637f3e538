//! The messages of a replication connection, and those of `pgoutput` within them, in its first version.
//!
//! In that version the server sends a transaction only once it has committed, and keeps a large one on its own disk
//! until then.

use crate::slot::Lsn;
use crate::visibility::Transaction;

/// From 1970 to 2000, which PostgreSQL counts from.
const EPOCH_MS: i64 = 946_684_800_000;

pub enum Message<'a> {
    /// Every transaction that has committed before `sent` has been sent.
    KeepAlive {
        sent: Lsn,
        wants_reply: bool,
    },
    Begin {
        transaction: Transaction,
        commit_ms: u64,
    },
    Commit {
        end: Lsn,
    },
    /// It comes before a table's first change, and again after its columns have changed.
    Relation {
        oid: u32,
        columns: Vec<Column>,
    },
    /// `tag` is `I`, `U` or `D`.
    Change {
        tag: u8,
        oid: u32,
        tuples: Reader<'a>,
    },
    Truncate(Vec<u32>),
    /// A type's name, or where a transaction has come from.
    Other,
}

pub struct Column {
    pub name: String,
    pub type_oid: u32,
    /// An update or a delete has its old value.
    pub is_identity: bool,
}

#[derive(Debug, PartialEq)]
pub enum Cell<'a> {
    Null,
    /// It is stored apart from its row, and the update has not changed it.
    Unchanged,
    Text(&'a [u8]),
}

/// Each method gives `None` if the bytes end too soon.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*taken)
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.take().map(u8::from_be_bytes)
    }

    pub fn count(&mut self) -> Option<usize> {
        self.take().map(u16::from_be_bytes).map(usize::from)
    }

    fn word(&mut self) -> Option<u32> {
        self.take().map(u32::from_be_bytes)
    }

    fn lsn(&mut self) -> Option<Lsn> {
        self.take().map(u64::from_be_bytes).map(Lsn)
    }

    fn name(&mut self) -> Option<String> {
        let name = self.0.split_off(..self.0.iter().position(|byte| *byte == 0)?)?;
        self.byte().map(|_| String::from_utf8_lossy(name).into_owned())
    }

    /// Of a `DataRow`.
    pub fn value(&mut self) -> Option<Option<&'a [u8]>> {
        match self.word()? {
            u32::MAX => Some(None),
            length => self.0.split_off(..length as usize).map(Some),
        }
    }

    /// Of a tuple.
    pub fn cell(&mut self) -> Option<Cell<'a>> {
        match self.byte()? {
            b'n' => Some(Cell::Null),
            b'u' => Some(Cell::Unchanged),
            b't' => self.value()?.map(Cell::Text),
            _ => None,
        }
    }

    fn column(&mut self) -> Option<Column> {
        let column = Column { is_identity: self.byte()? & 1 == 1, name: self.name()?, type_oid: self.word()? };
        self.word().map(|_modifier| column)
    }
}

/// Reads the body of a `CopyData`.
pub fn parse(body: &[u8]) -> Option<Message<'_>> {
    let mut reader = Reader(body);
    match reader.byte()? {
        b'k' => {
            let (sent, _now) = (reader.lsn()?, reader.lsn()?);
            return Some(Message::KeepAlive { sent, wants_reply: reader.byte()? == 1 });
        }
        b'w' => reader.take::<24>()?,
        _ => return None,
    };
    Some(match reader.byte()? {
        b'B' => {
            let (lsn, micros, id) = (reader.lsn()?, reader.take().map(i64::from_be_bytes)?, reader.word()?);
            Message::Begin { transaction: Transaction { id, lsn }, commit_ms: (micros / 1000 + EPOCH_MS).max(0) as u64 }
        }
        b'C' => {
            let (_flags, _commit) = (reader.byte()?, reader.lsn()?);
            Message::Commit { end: reader.lsn()? }
        }
        b'R' => {
            let (oid, _schema, _name, _identity) = (reader.word()?, reader.name()?, reader.name()?, reader.byte()?);
            Message::Relation { oid, columns: (0..reader.count()?).map(|_| reader.column()).collect::<Option<_>>()? }
        }
        tag @ (b'I' | b'U' | b'D') => Message::Change { tag, oid: reader.word()?, tuples: reader },
        b'T' => {
            let (count, _options) = (reader.word()?, reader.byte()?);
            Message::Truncate((0..count).map(|_| reader.word()).collect::<Option<_>>()?)
        }
        b'Y' | b'O' | b'M' => Message::Other,
        _ => return None,
    })
}

/// Tells the server what has been read and what is durable.
pub fn status(read: Lsn, durable: Lsn, wants_reply: bool) -> Vec<u8> {
    let mut body = vec![b'r'];
    // The last is our time, which the server only shows.
    for number in [read.0, durable.0, durable.0, 0] {
        body.extend(number.to_be_bytes());
    }
    body.push(wants_reply.into());
    body
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_that_is_cut_short_is_refused_and_no_damage_panics() {
        let relation =
            [&b"w"[..], &[0; 24], b"R\0\0\0\x07public\0t\0d\0\x01\x01id\0\0\0\0\x17\xff\xff\xff\xff"].concat();
        let Some(Message::Relation { oid: 7, columns }) = parse(&relation) else { panic!("not read") };
        assert_eq!((&*columns[0].name, columns[0].type_oid, columns[0].is_identity), ("id", 23, true));
        assert!((0..relation.len()).all(|end| parse(&relation[..end]).is_none()));

        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut damaged = relation.clone();
            damaged[25] = random.choice(*b"BCRIUDT").unwrap();
            damaged[random.usize(..relation.len())] = random.choice([0, 1, b't', b'n', 0x7f, 0xff]).unwrap();
            if let Some(Message::Change { mut tuples, .. }) = parse(&damaged) {
                assert!(std::iter::from_fn(|| tuples.cell()).count() < damaged.len());
            }
        }
    }
}
