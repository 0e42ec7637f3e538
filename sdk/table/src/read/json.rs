//! JSON: a list of records or of rows, which is streamed; one record a line; or an object that holds the list.

use std::io::{BufReader, Read};

use serde::de::{DeserializeSeed, Error as _, SeqAccess, Visitor};
use serde_json::{Deserializer, Value};

use super::grid::Grid;
use super::header::OwnedRow;
use super::text::{self, Decoder};
use super::{Options, invalid};
use crate::records::cell_of;
use crate::{Error, Join, Records, Result};

/// Hands each item of a list on as it is parsed.
struct EachItem<'a> {
    take: &'a mut dyn FnMut(Value) -> Result<()>,
    refusal: &'a mut Option<Error>,
}

impl<'de> DeserializeSeed<'de> for EachItem<'_> {
    type Value = ();

    fn deserialize<D: serde::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for EachItem<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a list of records")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while let Some(item) = items.next_element()? {
            *self.refusal = (self.take)(item).err();
            if self.refusal.is_some() {
                return Err(A::Error::custom("refused"));
            }
        }
        Ok(())
    }
}

fn not_json(error: serde_json::Error) -> Error {
    match error.is_io() {
        true => std::io::Error::from(error).into(),
        false => invalid(format!("it is not valid JSON: {error}; correct it, and save it as UTF-8")),
    }
}

fn each_item(file: &mut dyn Read, take: &mut dyn FnMut(Value) -> Result<()>) -> Result<()> {
    let (mut parser, mut refusal) = (Deserializer::from_reader(BufReader::new(file)), None);
    let parsed = EachItem { take, refusal: &mut refusal }.deserialize(&mut parser).and_then(|()| parser.end());
    refusal.map_or_else(|| parsed.map_err(not_json), Err)
}

pub fn read(start: &[u8], file: &mut dyn Read, options: &Options, join: &mut Join) -> Result<()> {
    // The start may end in the middle of a character, which is no sign of another encoding.
    if std::str::from_utf8(start).is_err_and(|error| error.error_len().is_some()) {
        let decoder = Decoder::default();
        start
            .split(|byte| *byte == b'\n')
            .zip(1..)
            .try_for_each(|(line, number)| decoder.decode(line, number).map(drop))?;
        decoder.report(join);
        return read_utf8(start, &mut text::as_utf8(start, file, Some("windows-1252"))?, options, join);
    }
    read_utf8(start, file, options, join)
}

fn read_utf8(start: &[u8], file: &mut dyn Read, options: &Options, join: &mut Join) -> Result<()> {
    let mut visible = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    let (first, second) = (visible.next(), visible.next());
    if (first, second) == (Some(&b'['), Some(&b'[')) {
        let (mut grid, mut number) = (Grid::new(options, join), 0);
        each_item(file, &mut |row| {
            number += 1;
            grid.add(OwnedRow {
                number,
                cells: row.as_array().into_iter().flatten().map(|value| cell_of(Some(value)).into_owned()).collect(),
            })
        })?;
        return grid.finish();
    }
    let mut records = Records::new(join);
    if first == Some(&b'[') && options.filter.is_none() {
        each_item(file, &mut |record| records.offer(&record, None))?;
        return records.finish(true);
    }
    let mut values = Deserializer::from_reader(BufReader::new(file)).into_iter::<Value>().peekable();
    let first = values.next().transpose().map_err(not_json)?.unwrap_or_default();
    let is_lines = values.peek().is_some() && options.filter.is_none();
    for value in [Ok(first)].into_iter().chain(values) {
        let value = value.map_err(not_json)?;
        if is_lines { records.offer(&value, None) } else { records.offer_all(&value, options.filter) }?;
    }
    records.finish(true)
}
