//! Reads the rows of an event, one change at a time.
//!
//! An image is a bitmap of nulls and then the other values, both only of the columns that the event says are present.

use cdc::{Row, Rows, Table};
use mysql_wire::take_length;
use stepwell_sdk::Result;

use super::plan::Plan;
use super::{KEPT_BYTES, unreadable_change};
use crate::binlog::event::{self, Operation};
use crate::binlog::{Layout, inflate};
use crate::gtid::Gtid;
use crate::take::{Take, bit};
use crate::value::{flaw, take_value};

#[derive(Default)]
pub struct Images {
    bytes: Vec<u8>,
    /// How many of them the last of the readers has read.
    offset: usize,
    /// The followed tables that are still to read them. Two mappings may name one table.
    readers: Vec<usize>,
    operation: Operation,
    columns: usize,
    present: [Vec<u8>; 2],
    buffer: String,
}

/// Why a change cannot be given.
enum Lack {
    Damaged,
    Columns,
    WholeJson,
}

impl Images {
    pub fn start(&mut self, rows: &event::Rows, readers: impl Iterator<Item = usize>) -> Option<()> {
        if rows.is_compressed {
            self.bytes = inflate(rows.images)?;
        } else {
            rows.images.clone_into(&mut self.bytes);
        }
        for (kept, present) in self.present.iter_mut().zip(rows.present) {
            present.clone_into(kept);
        }
        (self.operation, self.columns) = (rows.operation, rows.columns);
        self.readers.extend(readers);
        Some(())
    }

    pub fn has_more(&self) -> bool {
        !self.readers.is_empty()
    }

    /// The followed table whose plan [`Self::read`] needs next.
    pub fn reader(&self) -> Option<usize> {
        self.readers.last().copied()
    }

    pub fn read(&mut self, plan: &Plan, table: &Table, gtid: &Gtid, rows: &mut Rows) -> Result<cdc::Operation> {
        self.read_change(plan, table, rows).map_err(|lack| {
            let (cause, fix) = match lack {
                Lack::Damaged => ("in rows that do not fit its columns", ""),
                Lack::Columns => {
                    ("and logs only some of its columns", "let every session have binlog_row_image = FULL, and then ")
                }
                Lack::WholeJson => (
                    "and logs only a part of a JSON value",
                    "let every session have binlog_row_value_options = '', and then ",
                ),
            };
            unreadable_change(gtid, &format!("changes {} {cause}", table.full_name()), fix)
        })
    }

    fn read_change(&mut self, plan: &Plan, table: &Table, rows: &mut Rows) -> Result<cdc::Operation, Lack> {
        if self.columns != plan.columns.len() {
            return Err(Lack::Damaged);
        }
        let mut image = Image { rest: &self.bytes[self.offset..], plan, table, buffer: &mut self.buffer };
        if self.operation != Operation::Insert {
            image.read(&self.present[0], &mut rows.before, true)?;
        }
        if self.operation == Operation::PartialUpdate && image.take_has_differences().ok_or(Lack::Damaged)? {
            return Err(Lack::WholeJson);
        }
        if self.operation != Operation::Delete {
            image.read(&self.present[1], &mut rows.after, false)?;
        }
        self.offset = self.bytes.len() - image.rest.len();
        if self.offset == self.bytes.len() {
            self.offset = 0;
            self.readers.pop();
            if self.readers.is_empty() && self.bytes.capacity() > KEPT_BYTES {
                (self.bytes, self.buffer) = Default::default();
            }
        }
        Ok(match self.operation {
            Operation::Insert => cdc::Operation::Insert,
            Operation::Update | Operation::PartialUpdate => cdc::Operation::Update,
            Operation::Delete => cdc::Operation::Delete,
        })
    }
}

struct Image<'a> {
    rest: &'a [u8],
    plan: &'a Plan,
    table: &'a Table,
    buffer: &'a mut String,
}

impl Image<'_> {
    /// The row before a change may lack fields, and then keeps only its key.
    fn read(&mut self, present: &[u8], row: &mut Row, is_before: bool) -> Result<(), Lack> {
        let (columns, key) = (&self.plan.columns, &self.table.key);
        let (mut count, mut is_key_only) = (0usize, false);
        for (index, (_, reader)) in columns.iter().enumerate() {
            match reader {
                _ if bit(present, index) => count += 1,
                Some(reader) if !is_before || key.contains(&reader.target.field) => return Err(Lack::Columns),
                Some(_) => is_key_only = true,
                None => {}
            }
        }
        let nulls = self.rest.take_some(count.div_ceil(8)).ok_or(Lack::Damaged)?;
        row.start(self.table);
        let logged = columns.iter().enumerate().filter(|(index, _)| bit(present, *index));
        for (place, (_, (layout, reader))) in logged.enumerate() {
            if bit(nulls, place) {
                continue;
            }
            let bytes = take_value(*layout, &mut self.rest).ok_or(Lack::Damaged)?;
            if let Some(reader) = reader
                && (!is_key_only || key.contains(&reader.target.field))
                && row.write(reader.target.field, |out| reader.push(out, *layout, bytes, self.buffer)).is_none()
            {
                row.write(reader.target.field, |_| {});
                row.refuse(flaw(&reader.column.name));
            }
        }
        Ok(())
    }

    /// Takes the options before an update's second image, and says whether a field's JSON is logged as a difference.
    fn take_has_differences(&mut self) -> Option<bool> {
        if take_length(&mut self.rest)? & 1 == 0 {
            return Some(false);
        }
        let json = self.plan.columns.iter().filter(|(layout, _)| matches!(layout, Layout::Json { .. }));
        let is_difference = self.rest.take_some(json.clone().count().div_ceil(8))?;
        Some(json.enumerate().any(|(index, (_, reader))| reader.is_some() && bit(is_difference, index)))
    }
}
