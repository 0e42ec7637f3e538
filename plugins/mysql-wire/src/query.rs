//! Queries in the text protocol, read whole or row by row.
//!
//! A query may have several statements, and each gives one result. All of them must be read before the next command.

use stepwell_sdk::{Failure, Result};

use crate::client::Expecting;
use crate::{Client, Column, Row, take_length, unreadable};

const COM_QUERY: u8 = 0x03;
const OK_PACKET: u8 = 0x00;
const EOF_PACKET: u8 = 0xfe;
const MORE_RESULTS: u16 = 0x8;
const MAX_COLUMNS: u64 = 4096;
const MAX_ANSWER_BYTES: usize = 64 << 20;

/// The start of a statement's result.
#[derive(Default)]
pub struct Head {
    /// Empty if no rows follow.
    pub columns: Vec<Column>,
    /// How many rows it has found or changed, if it gives none.
    pub count: u64,
    /// How many warnings and notes it has raised, if it gives no rows.
    pub warnings: u16,
}

/// What a statement gave.
#[derive(Default)]
pub struct Answer {
    /// Empty if the statement gives no rows.
    pub columns: Vec<Column>,
    /// Each column's text, or `None` for NULL. Bytes that are not UTF-8 are replaced, so select those with `HEX`.
    pub rows: Vec<Vec<Option<String>>>,
    /// How many rows it gave, found or changed.
    pub count: u64,
}

impl Answer {
    /// The first column of the first row.
    pub fn value(&self) -> Option<&str> {
        self.rows.first()?.first()?.as_deref()
    }
}

impl Client {
    /// Runs one or more statements, and gives the answer of the last. The first error stops them.
    pub fn query(&mut self, sql: &str) -> Result<Answer> {
        Ok(self.query_each(sql)?.pop().unwrap_or_default())
    }

    /// The same, with the answer of each.
    pub fn query_each(&mut self, sql: &str) -> Result<Vec<Answer>> {
        self.send_query(sql)?;
        let mut answers = Vec::new();
        while self.has_more_results() {
            answers.push(self.read_answer()?);
        }
        Ok(answers)
    }

    /// Sends a query and does not wait. Go on with [`Client::read_head`] or [`Client::read_answer`].
    pub fn send_query(&mut self, sql: &str) -> Result<()> {
        self.send_command(COM_QUERY, sql.as_bytes())?;
        self.expecting = Expecting::Head;
        Ok(())
    }

    /// Whether some of the query's answer has yet to be read.
    pub fn has_more_results(&self) -> bool {
        self.expecting != Expecting::Nothing
    }

    /// Reads the next statement's whole result.
    pub fn read_answer(&mut self) -> Result<Answer> {
        let head = self.read_head()?;
        let (mut answer, mut bytes) = (Answer { columns: head.columns, rows: Vec::new(), count: head.count }, 0);
        while let Some(row) = self.next_row()? {
            bytes += row.bytes() + answer.columns.len() * size_of::<String>();
            if bytes > MAX_ANSWER_BYTES {
                let message = format!("a query gives more than {} MiB; ask for less", MAX_ANSWER_BYTES >> 20);
                return Err(Failure::permanent("ResponseTooLarge", message));
            }
            answer.rows.push(row.map(|cell| Some(String::from_utf8_lossy(cell?).into_owned())).collect());
            answer.count += 1;
        }
        Ok(answer)
    }

    /// Waits for the start of the next statement's result. Its rows then come from [`Client::next_row`].
    pub fn read_head(&mut self) -> Result<Head> {
        if self.expecting != Expecting::Head {
            return Err(unreadable("a result is missing"));
        }
        let mut packet = self.packet()?;
        if let [OK_PACKET, body @ ..] = packet {
            let (head, status) = read_ok(body).ok_or_else(|| unreadable("an OK packet is cut short"))?;
            self.expecting = after(status);
            return Ok(head);
        }
        let count = take_length(&mut packet).filter(|count| *count <= MAX_COLUMNS);
        let mut head = Head::default();
        for _ in 0..count.ok_or_else(|| unreadable("a packet is out of place"))? {
            head.columns.push(Column::read(self.packet()?).ok_or_else(|| unreadable("a column is cut short"))?);
        }
        status_of_eof(self.packet()?).ok_or_else(|| unreadable("the columns do not end"))?;
        self.expecting = Expecting::Rows { columns: head.columns.len() };
        Ok(head)
    }

    /// Waits for the next row of the result whose head was read last, and lends it. `None` after the last.
    #[inline]
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let Expecting::Rows { columns } = self.expecting else { return Ok(None) };
        let packet = self.receive()?;
        let packet = self.received.get(packet);
        if let Some(status) = status_of_eof(packet) {
            self.expecting = after(status);
            return Ok(None);
        }
        Row::read(packet, columns).map(Some).ok_or_else(|| unreadable("a row does not fit its columns"))
    }
}

fn after(status: u16) -> Expecting {
    if status & MORE_RESULTS == 0 { Expecting::Nothing } else { Expecting::Head }
}

/// A row starts with the same byte only if it has 16 MiB.
#[inline]
fn status_of_eof(packet: &[u8]) -> Option<u16> {
    let &[EOF_PACKET, _, _, low, high] = packet else { return None };
    Some(u16::from_le_bytes([low, high]))
}

fn read_ok(mut body: &[u8]) -> Option<(Head, u16)> {
    let count = take_length(&mut body)?;
    let _last_insert_id = take_length(&mut body)?;
    let fixed: &[u8; 4] = body.first_chunk()?;
    let head = Head { columns: Vec::new(), count, warnings: u16::from_le_bytes([fixed[2], fixed[3]]) };
    Some((head, u16::from_le_bytes([fixed[0], fixed[1]])))
}
