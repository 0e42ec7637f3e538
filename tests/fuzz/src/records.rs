//! Schema types, and records on their way into the log. The first line is the type of the one field, `x`.

use serde_json::Value;
use stepwell_config::streams::{Column, FieldType, MessageFormat, MessageLayout, Schema, StreamSpec};
use stepwell_streams::{Intake, JsonStyle, Records, Taken, from_message};

use crate::first_line;

fn typed(input: &[u8]) -> Option<([Column; 1], &[u8])> {
    let (written, rest) = first_line(input)?;
    let data_type: FieldType = written.parse().ok()?;
    assert_eq!(data_type.to_string().parse(), Ok(data_type.clone()));
    Some(([Column::new("x", data_type)], rest))
}

fn take(columns: &[Column], lines: &[u8]) -> Taken {
    let schema = Schema { columns: columns.to_vec(), ..Schema::default() };
    let mut intake = Intake::new(&StreamSpec { schema, ..StreamSpec::default() }, columns, true, 0);
    intake.add_lines(lines, "line", 1).unwrap();
    intake.finish().unwrap()
}

fn read(columns: &[Column], sealed: &[u8]) -> Option<Vec<String>> {
    Some(Records::open([(0, sealed)], columns, 0, 0).ok()?.json(JsonStyle::PLAIN, usize::MAX))
}

fn stored(columns: &[Column], lines: &[u8]) -> Vec<String> {
    take(columns, lines).batches.iter().flat_map(|batch| read(columns, &batch.bytes).unwrap()).collect()
}

/// What is read from a stream can be put again, unchanged.
pub fn taken_and_read_back(input: &[u8]) {
    let Some((columns, lines)) = typed(input) else { return };
    let once = stored(&columns, lines);
    assert_eq!(stored(&columns, once.join("\n").as_bytes()), once);
}

/// The second line is a record. The rest is written over its batch, which must then be refused or be as it was.
pub fn damaged_log(input: &[u8]) {
    let Some((columns, rest)) = typed(input) else { return };
    let Some((record, [place, cut, damage @ ..])) = first_line(rest) else { return };
    for batch in take(&columns, record.as_bytes()).batches {
        let (mut bytes, start) = (batch.bytes.clone(), usize::from(*place) * batch.bytes.len() / 256);
        let end = bytes.len().min(start + usize::from(*cut));
        bytes.splice(start..end, damage.iter().copied());
        assert_eq!(read(&columns, &bytes).is_some(), bytes == batch.bytes);
    }
}

/// The rest is a Kafka message.
pub fn messages(input: &[u8]) {
    let Some((columns, message)) = typed(input) else { return };
    for value_format in [MessageFormat::Avro, MessageFormat::Raw, MessageFormat::DebeziumJson] {
        let plain = MessageLayout::of_stream(&StreamSpec::default());
        let layout = MessageLayout { value_format, value: columns.to_vec(), ..plain };
        match from_message(&layout, None, Some(message), &Value::Null) {
            Ok(json) => drop(stored(&columns, &json.unwrap_or_default())),
            Err(cause) => assert!(cause.contains("; "), "{cause}"),
        }
    }
}
