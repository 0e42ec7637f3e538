//! The events of a binlog. MySQL and MariaDB share the numbers below 30, and each has its own above.

use mysql_wire::take_length;

use crate::gtid::{Gtid, Origin};
use crate::take::Take;

pub const HEADER_BYTES: usize = 19;
const IGNORABLE_FLAG: u64 = 0x80;

pub enum Event<'a> {
    /// A transaction starts. On MySQL, a `BEGIN` or an `XA START` may follow and change its form.
    Begin(Gtid, Form),
    /// A transaction starts that has no GTID.
    Anonymous,
    Commit,
    /// The end of an XA transaction's changes.
    Prepare {
        is_committed: bool,
        xid: &'a [u8],
    },
    Query(Query<'a>),
    TableMap {
        table_id: u64,
        body: &'a [u8],
    },
    Rows(Rows<'a>),
    /// The server says that changes are missing from its log.
    Incident,
    /// The compressed events of a transaction.
    Payload(&'a [u8]),
    /// It changes no row.
    Other,
    Unknown(u8),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// One statement, and no commit.
    Single,
    /// One statement that has not taken effect.
    Void,
    /// Changes, and then a commit.
    Several,
    /// Changes, and then [`Event::Prepare`].
    Xa,
}

pub struct Query<'a> {
    pub database: &'a [u8],
    pub text: &'a [u8],
    pub is_compressed: bool,
    /// The statement failed, but may have had an effect.
    pub has_failed: bool,
    pub sql_mode: u64,
    /// The id of a collation of the text's character set.
    pub collation: Option<u64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Operation {
    #[default]
    Insert,
    Update,
    /// An update whose JSON values may be differences.
    PartialUpdate,
    Delete,
}

pub struct Rows<'a> {
    pub table_id: u64,
    pub operation: Operation,
    pub columns: usize,
    /// Bitmaps of the columns that are logged, in a row's first image and in an update's second.
    pub present: [&'a [u8]; 2],
    pub images: &'a [u8],
    pub is_compressed: bool,
}

/// Gives the time in seconds since 1970, and the event. `bytes` has no checksum.
pub fn read(bytes: &[u8]) -> Option<(u64, Event<'_>)> {
    let mut body = bytes;
    let (seconds, code, server) = (body.take_little(4)?, body.take_byte()?, body.take_little(4)? as u32);
    body.take_some(8)?;
    let flags = body.take_little(2)?;
    let event = match code {
        2 | 165 => Event::Query(query(body, 0, code == 165)?),
        // A LOAD DATA statement.
        18 => Event::Query(query(body, 13, false)?),
        16 => Event::Commit,
        19 => Event::TableMap { table_id: body.take_little(6)?, body: body.get(2..)? },
        23 | 30 | 166 | 169 => Event::Rows(rows(body, code, Operation::Insert)?),
        24 | 31 | 167 | 170 => Event::Rows(rows(body, code, Operation::Update)?),
        25 | 32 | 168 | 171 => Event::Rows(rows(body, code, Operation::Delete)?),
        39 => Event::Rows(rows(body, code, Operation::PartialUpdate)?),
        26 => Event::Incident,
        40 => Event::Payload(body),
        33 => Event::Begin(mysql_gtid(body)?, Form::Single),
        42 => Event::Begin(tagged_gtid(body)?, Form::Single),
        162 => mariadb_gtid(body, server)?,
        34 => Event::Anonymous,
        38 => Event::Prepare { is_committed: body.take_byte()? != 0, xid: body },
        // Markers of files, heartbeats, what a statement needs beside its text, the text beside rows, and so on.
        3..=5 | 9 | 11 | 13..=15 | 17 | 27..=29 | 35..=37 | 41 | 160 | 161 | 163 | 164 => Event::Other,
        _ if flags & IGNORABLE_FLAG != 0 => Event::Other,
        _ => Event::Unknown(code),
    };
    Some((seconds, event))
}

fn query(mut body: &[u8], more_fixed_bytes: usize, is_compressed: bool) -> Option<Query<'_>> {
    body.take_some(8)?;
    let (database_length, error, variables_length) = (body.take_byte()?, body.take_little(2)?, body.take_little(2)?);
    body.take_some(more_fixed_bytes)?;
    let mut variables = body.take_some(variables_length as usize)?;
    let database = body.take_some(database_length.into())?;
    let text = body.get(1..)?;
    let mut query = Query { database, text, is_compressed, has_failed: error != 0, sql_mode: 0, collation: None };
    // Both servers write these before any other.
    while let Some(code) = variables.take_byte() {
        match code {
            0 | 3 => _ = variables.take_some(4)?,
            1 => query.sql_mode = variables.take_little(8)?,
            6 => _ = variables.take_counted(1)?,
            4 => {
                query.collation = variables.take_little(2);
                break;
            }
            _ => break,
        }
    }
    Some(query)
}

fn rows(mut body: &[u8], code: u8, operation: Operation) -> Option<Rows<'_>> {
    let table_id = body.take_little(6)?;
    body.take_some(2)?;
    if matches!(code, 30..=39 | 169..) {
        let extra = (body.take_little(2)? as usize).checked_sub(2)?;
        body.take_some(extra)?;
    }
    let columns = usize::try_from(take_length(&mut body)?).ok()?;
    let first = body.take_some(columns.div_ceil(8))?;
    let has_two = matches!(operation, Operation::Update | Operation::PartialUpdate);
    let second = if has_two { body.take_some(columns.div_ceil(8))? } else { first };
    Some(Rows { table_id, operation, columns, present: [first, second], images: body, is_compressed: code >= 166 })
}

fn mysql_gtid(mut body: &[u8]) -> Option<Gtid> {
    body.take_byte()?;
    let uuid = u128::from_be_bytes(body.take_some(16)?.try_into().ok()?);
    Some(Gtid::Mysql { origin: Origin { uuid, tag: String::new() }, number: body.take_little(8)? })
}

/// A number of MySQL's serialization library. The ones at the low end of its first byte count the bytes that follow.
fn take_varying(body: &mut &[u8]) -> Option<u64> {
    let size = body.first()?.trailing_ones() as usize + 1;
    if size > 8 {
        body.take_byte()?;
        return body.take_little(8);
    }
    Some(body.take_little(size)? >> size)
}

/// After a head of three numbers, each field follows its own number.
fn tagged_gtid(mut body: &[u8]) -> Option<Gtid> {
    let body = &mut body;
    let field = |body: &mut &[u8], number| take_varying(body).filter(|found| *found == number);
    for _ in 0..3 {
        take_varying(body)?;
    }
    field(body, 0)?;
    let _flags = take_varying(body)?;
    field(body, 1)?;
    let mut uuid = 0;
    for _ in 0..16 {
        uuid = uuid << 8 | u128::from(take_varying(body)?);
    }
    field(body, 2)?;
    // Its lowest bit is a sign.
    let number = take_varying(body)? >> 1;
    field(body, 3)?;
    let length = usize::try_from(take_varying(body)?).ok()?;
    let tag = str::from_utf8(body.take_some(length)?).ok()?.to_owned();
    Some(Gtid::Mysql { origin: Origin { uuid, tag }, number })
}

fn mariadb_gtid(mut body: &[u8], server: u32) -> Option<Event<'_>> {
    const STANDALONE: u8 = 0x1;
    const HAS_COMMIT_ID: u8 = 0x2;
    const PREPARES_XA: u8 = 0x40;
    const ENDS_XA: u8 = 0x80;
    /// With `binlog_alter_two_phase`, an ALTER is also logged as it starts, and if it is rolled back.
    const ALTER_IS_NOT_COMMITTED: u8 = 0x2 | 0x8;
    let (sequence, domain, flags) = (body.take_little(8)?, body.take_little(4)? as u32, body.take_byte()?);
    if flags & HAS_COMMIT_ID != 0 {
        body.take_some(8)?;
    }
    let form = if flags & PREPARES_XA != 0 {
        Form::Xa
    } else if flags & ENDS_XA == 0 && body.take_byte().is_some_and(|more| more & ALTER_IS_NOT_COMMITTED != 0) {
        Form::Void
    } else if flags & STANDALONE != 0 {
        Form::Single
    } else {
        Form::Several
    };
    Some(Event::Begin(Gtid::Mariadb { domain, server, sequence }, form))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::binlog::TableMap;

    #[test]
    fn a_tagged_gtid_is_read_as_mysql_9_wrote_it() {
        let body = crate::unhex("0270000000022222222244446666110288fd03fd03fd03fd03fd03fd030403171106026208180a1c");
        assert_eq!(tagged_gtid(&body).unwrap().to_string(), "11111111-2222-3333-8444-ffffffffffff:b:70000");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_bytes_are_refused_or_read_within_their_bounds(
            code in prop::sample::select(vec![2u8, 18, 19, 23, 31, 33, 39, 42, 162, 170]),
            body in prop::collection::vec(prop_oneof![0..4u8, any::<u8>()], 0..60),
        ) {
            let bytes = [&[0, 0, 0, 0, code][..], &[0; 14], &body].concat();
            match read(&bytes) {
                Some((_, Event::Rows(rows))) => prop_assert!(rows.columns <= body.len() * 8),
                Some((_, Event::TableMap { body, .. })) => {
                    prop_assert!(TableMap::read(body, false).is_none_or(|map| map.columns.len() < body.len()));
                }
                _ => {}
            }
        }
    }
}
