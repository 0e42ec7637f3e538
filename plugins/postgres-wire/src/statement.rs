//! Runs one statement with bound parameters.
//!
//! The statement, its parameters and the `Sync` that commits it go out together, so it takes one round trip. There are
//! three exceptions. A list is written as an array or as JSON, so the server is first asked what the parameter is. A
//! type that is not built in is looked up if it may be an array. And a statement with `RETURNING` is committed only
//! once its rows are read, so that one whose rows cannot be taken has changed nothing.

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{DataRowBody, Message, RowDescriptionBody};
use postgres_protocol::message::frontend;
use postgres_protocol::{IsNull, Oid};
use serde_json::Value;
use stepwell_sdk::{Failure, Result};

use crate::error::{Report, unreadable};
use crate::{Client, Type, parameter};

const TYPE_QUERY: &str = "SELECT typbasetype, typelem, typdelim, typinput = 'pg_catalog.array_in'::regproc \
                          FROM pg_catalog.pg_type WHERE oid = $1";
/// Of domains and arrays within each other.
const MAX_TYPE_DEPTH: usize = 8;

/// How much of an answer is taken into memory.
#[derive(Clone, Copy)]
pub struct Limits {
    /// Its rows.
    pub rows: usize,
    /// Their text, with the columns' names counted in each row.
    pub mebibytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { rows: 10_000, mebibytes: 8 }
    }
}

/// A column of an answer.
pub struct Column {
    /// No other column has it.
    pub name: String,
    /// Its type's OID.
    pub oid: Oid,
    /// What its values are in JSON.
    pub kind: Type,
}

/// What a statement gave.
#[derive(Default)]
pub struct Answer {
    /// Empty if the statement gives no rows.
    pub columns: Vec<Column>,
    /// Each column's text, or `None` for NULL.
    pub rows: Vec<Vec<Option<String>>>,
    /// How many rows it gave or changed.
    pub count: u64,
}

impl Answer {
    /// Adds the rows to `out`, as a JSON list of objects.
    pub fn write_json(&self, out: &mut String) {
        let keys: Vec<String> = self.columns.iter().map(|each| format!("{}:", Value::from(&*each.name))).collect();
        out.push('[');
        for (number, row) in self.rows.iter().enumerate() {
            out.push_str(if number == 0 { "{" } else { ",{" });
            for (index, (cell, column)) in row.iter().zip(&self.columns).enumerate() {
                out.push_str(if index == 0 { "" } else { "," });
                out.push_str(&keys[index]);
                column.kind.write_json(cell.as_deref(), out);
            }
            out.push('}');
        }
        out.push(']');
    }
}

impl Client {
    /// Runs a statement, within the default [`Limits`].
    pub fn query(&mut self, sql: &str, parameters: &[Value]) -> Result<Answer> {
        self.query_within(sql, parameters, Limits::default())
    }

    /// Runs a statement. Outside a transaction, it is committed.
    pub fn query_within(&mut self, sql: &str, parameters: &[Value], limits: Limits) -> Result<Answer> {
        let texts = self.texts_of(sql, parameters)?;
        let mut answer = self.run(sql, &texts, limits)?;
        for (index, column) in answer.columns.iter_mut().enumerate() {
            // A column of a domain comes with its base type, so an unknown type is either an array or text.
            if answer.rows.iter().filter_map(|row| row[index].as_ref()).any(|text| text.starts_with(['{', '['])) {
                column.kind = self.type_of(column.oid)?;
            }
        }
        Ok(answer)
    }

    /// Asks the catalogue, unless the type is built in.
    pub fn type_of(&mut self, oid: Oid) -> Result<Type> {
        Ok(self.resolve(oid, 0)?.0)
    }

    /// A type, and what stands between its values in an array.
    fn resolve(&mut self, oid: Oid, depth: usize) -> Result<(Type, char)> {
        if let Some(known) = Type::built_in(oid).or((depth == MAX_TYPE_DEPTH).then_some(Type::Text)) {
            return Ok((known, ','));
        }
        let answer = self.run(TYPE_QUERY, &[Some(oid.to_string())], Limits::default())?;
        let Some([Some(base), Some(element), Some(delimiter), Some(is_array)]) = answer.rows.first().map(Vec::as_slice)
        else {
            return Ok((Type::Text, ','));
        };
        if base != "0" {
            return self.resolve(base.parse().map_err(unreadable)?, depth + 1);
        }
        if is_array == "t" {
            let (element, delimiter) = self.resolve(element.parse().map_err(unreadable)?, depth + 1)?;
            return Ok((Type::Array { element: Box::new(element), delimiter }, delimiter));
        }
        Ok((Type::Text, delimiter.chars().next().unwrap_or(',')))
    }

    fn texts_of(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<Option<String>>> {
        let oids = if parameters.iter().any(Value::is_array) { self.parameter_types(sql)? } else { Vec::new() };
        let mut texts = Vec::new();
        for (index, value) in parameters.iter().enumerate() {
            let wanted = match oids.get(index) {
                Some(oid) if value.is_array() => self.type_of(*oid)?,
                _ => Type::Text,
            };
            texts.push(parameter::text_of(value, &wanted));
        }
        Ok(texts)
    }

    fn parameter_types(&mut self, sql: &str) -> Result<Vec<Oid>> {
        let mut messages = parse(sql)?;
        frontend::describe(b'S', "", &mut messages)?;
        frontend::sync(&mut messages);
        self.start(&messages)?;
        let mut oids = Vec::new();
        loop {
            match self.receive(0)? {
                Some(Message::ParseComplete) => {}
                Some(Message::ParameterDescription(body)) => oids = body.parameters().collect().map_err(unreadable)?,
                Some(Message::RowDescription(_) | Message::NoData) => return self.finish().map(|()| oids),
                Some(Message::ErrorResponse(error)) => return Err(self.recover(Report::read(error.fields())?)),
                _ => return Err(unreadable("a message is out of place")),
            }
        }
    }

    fn run(&mut self, sql: &str, parameters: &[Option<String>], limits: Limits) -> Result<Answer> {
        let mut messages = parse(sql)?;
        bind(parameters, &mut messages)?;
        frontend::describe(b'P', "", &mut messages)?;
        frontend::execute("", 0, &mut messages)?;
        let holds_commit = sql.to_ascii_lowercase().contains("returning");
        if holds_commit {
            frontend::flush(&mut messages);
        } else {
            frontend::sync(&mut messages);
        }
        self.start(&messages)?;
        let answer = self.read_answer(limits)?;
        if holds_commit {
            messages.clear();
            frontend::sync(&mut messages);
            let sent = self.send(&messages);
            if answer.is_ok() {
                sent?;
            }
        }
        match answer {
            Ok(answer) => self.finish().map(|()| answer),
            Err(error) => Err(self.recover(error)),
        }
    }

    /// The inner error is the server's, after which the session goes on.
    pub(crate) fn read_answer(&mut self, limits: Limits) -> Result<Result<Answer, Report>> {
        let (mut answer, mut room, mut name_bytes) = (Answer::default(), limits.mebibytes << 20, 0);
        loop {
            match self.receive(room.saturating_sub(name_bytes))? {
                Some(Message::ParseComplete | Message::BindComplete | Message::NoData) => {}
                Some(Message::RowDescription(body)) if answer.rows.is_empty() => {
                    answer.columns = columns_of(&body)?;
                    name_bytes = answer.columns.iter().map(|column| column.name.len()).sum();
                }
                Some(Message::DataRow(body)) if answer.rows.len() < limits.rows => {
                    room -= body.buffer().len() + name_bytes;
                    answer.rows.push(cells_of(&body, answer.columns.len())?);
                }
                Some(Message::DataRow(_)) => return Err(too_large(&format!("{} rows", limits.rows))),
                None => return Err(too_large(&format!("{} MiB", limits.mebibytes))),
                Some(Message::CommandComplete(body)) => {
                    let counted = body.tag().ok().and_then(|tag| tag.rsplit(' ').next()?.parse().ok());
                    answer.count = counted.unwrap_or(answer.rows.len() as u64);
                    return Ok(Ok(answer));
                }
                Some(Message::EmptyQueryResponse) => {
                    return Err(Failure::invalid_config("`sql` is empty; write a statement"));
                }
                Some(Message::CopyInResponse(_) | Message::CopyOutResponse(_)) => {
                    return Err(Failure::invalid_config(
                        "COPY to or from the client is not supported; use SELECT or INSERT",
                    ));
                }
                Some(Message::ErrorResponse(error)) => return Report::read(error.fields()).map(Err),
                Some(_) => return Err(unreadable("a message is out of place")),
            }
        }
    }
}

fn parse(sql: &str) -> Result<BytesMut> {
    let mut messages = BytesMut::new();
    frontend::parse("", sql, [], &mut messages)
        .map_err(|_| Failure::invalid_config("the statement has a NUL character; take it out"))?;
    Ok(messages)
}

fn bind(parameters: &[Option<String>], messages: &mut BytesMut) -> Result<()> {
    let write = |text: &Option<String>, out: &mut BytesMut| {
        out.extend_from_slice(text.as_deref().unwrap_or_default().as_bytes());
        Ok(if text.is_some() { IsNull::No } else { IsNull::Yes })
    };
    frontend::bind("", "", [], parameters, write, [], messages)
        .map_err(|_| Failure::invalid_config("the statement has too many parameters; pass a list as one array"))
}

fn columns_of(body: &RowDescriptionBody) -> Result<Vec<Column>> {
    let (mut columns, mut fields) = (Vec::<Column>::new(), body.fields());
    while let Some(field) = fields.next().map_err(unreadable)? {
        let (name, oid) = (field.name().to_owned(), field.type_oid());
        if columns.iter().any(|earlier| earlier.name == name) {
            let message = format!("two columns of the answer are named `{name:.80}`; give one another name with AS");
            return Err(Failure::permanent("AmbiguousColumn", message));
        }
        columns.push(Column { name, oid, kind: Type::built_in(oid).unwrap_or(Type::Text) });
    }
    Ok(columns)
}

fn cells_of(body: &DataRowBody, count: usize) -> Result<Vec<Option<String>>> {
    let text = |range| String::from_utf8_lossy(&body.buffer()[range]).into_owned();
    let cells: Vec<_> = body.ranges().map(|range| Ok(range.map(text))).collect().map_err(unreadable)?;
    if cells.len() == count { Ok(cells) } else { Err(unreadable("a row does not fit its columns")) }
}

fn too_large(limit: &str) -> Failure {
    let message = format!("the statement gives more than {limit}; add a LIMIT, or select fewer columns");
    Failure::permanent("ResponseTooLarge", message)
}
