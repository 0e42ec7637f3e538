use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use stepwell_config::streams::{FieldType, MessageFormat, MessageLayout, StreamSpec, TypeKind, UnavailableValue};

use super::*;
use crate::logical::Logical;
use crate::wanted::Wanted;
use crate::{JsonStyle, Records};

fn layout(value_format: MessageFormat, fields: &str) -> MessageLayout {
    let TypeKind::Row(value) = format!("ROW<{fields}>").parse::<FieldType>().unwrap().kind else { panic!() };
    let is_change = value_format.is_debezium();
    MessageLayout { value_format, value, is_change, ..MessageLayout::of_stream(&StreamSpec::default()) }
}

fn text(kind: SchemaKind, schema: Value) -> SchemaText {
    SchemaText { kind, text: schema.to_string(), references: Vec::new() }
}

fn record(fields: Value) -> SchemaText {
    text(SchemaKind::Avro, json!({ "type": "record", "name": "R", "fields": fields }))
}

fn read(layout: &MessageLayout, own: &SchemaText, latest: Option<&SchemaText>, bytes: &[u8]) -> Result<Value, String> {
    let parse = |text| RegisteredSchema::parse(text).unwrap().into();
    let schema = WriterSchema { own: parse(own), latest: latest.map(parse) };
    let json = WriterSchemas { key: None, value: Some(&schema) }.read(layout, None, Some(bytes), &Value::Null)?;
    Ok(json.map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap()))
}

fn read_json(layout: &MessageLayout, message: Value) -> Result<Value, String> {
    let bytes = message.to_string().into_bytes();
    let json = from_message(layout, None, Some(&bytes), &Value::Null)?;
    Ok(json.map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap()))
}

fn stored(layout: &MessageLayout, row: &Value) -> Records {
    let (records, misfits) = Records::parse([row.to_string().as_bytes()].into_iter(), &layout.value, 0).unwrap();
    assert_eq!(misfits, []);
    records
}

fn write(layout: &MessageLayout, schema: &SchemaText, row: &Value) -> Result<Vec<u8>, String> {
    let value = Some(Encoder::new(7, schema, layout.value_format, &layout.value)?);
    let messages = Encoders { key: None, value }.write(layout, &stored(layout, row));
    Ok(messages.map_err(|failure| failure.message)?.remove(0).value.unwrap())
}

const EVERY_TYPE: &str = "a STRING, b BYTES, c BOOLEAN NOT NULL, d TINYINT, e BIGINT, f FLOAT, g DOUBLE, h DECIMAL(38, 4), \
    i DATE, j TIME(0), k TIME(9), l TIMESTAMP(6), m TIMESTAMP_LTZ(9), n ARRAY<ROW<x INT>>, o MAP<STRING, DATE>, \
    p INTERVAL DAY TO SECOND, q STRING";

fn every_value() -> Value {
    json!({
        "a": "ö", "b": "/wA=", "c": true, "d": -128, "e": i64::MIN, "f": 0.1, "g": 1e300,
        "h": "-9999999999999999999999999999999999.9999", "i": "1969-12-31", "j": "23:59:59", "k": "00:00:00.000000001",
        "l": "0001-01-01 00:00:00.000001", "m": "2026-03-01 14:30:00.123456789Z", "n": [{ "x": 1 }, null],
        "o": { "day": "2026-03-01" }, "p": -5,
    })
}

#[test]
fn every_type_comes_back_through_its_derived_schema() {
    for format in [MessageFormat::AvroConfluent, MessageFormat::JsonConfluent] {
        let layout = layout(format, EVERY_TYPE);
        let schema = derived_schema(format, &layout.value, false);
        let bytes = write(&layout, &schema, &every_value()).unwrap();
        assert_eq!(bytes[..5], [0, 0, 0, 0, 7]);
        let shown = |row| stored(&layout, &row).json(JsonStyle::PLAIN, 1);
        assert_eq!(shown(read(&layout, &schema, None, &bytes).unwrap()), shown(every_value()));
    }
}

#[test]
fn an_old_message_gets_the_names_and_defaults_of_the_latest_schema() {
    let old = record(
        json!([{ "name": "was", "type": "int" }, { "name": "gone", "type": { "type": "int", "logicalType": "date" } }]),
    );
    let latest = record(json!([
        { "name": "now", "type": "long", "aliases": ["was"] },
        { "name": "day", "type": { "type": "int", "logicalType": "date" }, "default": 1 },
        { "name": "blob", "type": ["bytes", "null"], "default": "\u{ff}" },
    ]));
    let layout = layout(MessageFormat::AvroConfluent, "now BIGINT, day DATE, blob BYTES");
    // The date is past any calendar, which does not matter for a field that is left out.
    let bytes = [0, 0, 0, 0, 1, 4, 0xfe, 0xff, 0xff, 0xff, 0x0f];
    let row = read(&layout, &old, Some(&latest), &bytes).unwrap();
    assert_eq!(
        pick(&layout.value, &row),
        *json!({ "now": 2, "day": "1970-01-02", "blob": "/w==" }).as_object().unwrap()
    );
}

#[test]
fn a_sink_widens_to_another_s_schema_and_never_narrows() {
    let schema = record(json!([
        { "name": "at", "type": { "type": "long", "logicalType": "timestamp-micros" } },
        { "name": "price", "type": { "type": "fixed", "name": "P", "size": 2, "logicalType": "decimal", "precision": 4, "scale": 2 } },
        { "name": "state", "type": { "type": "enum", "name": "S", "symbols": ["ON", "OFF"] }, "default": "OFF" },
    ]));
    let (usual, at) = ("price DECIMAL(9, 1), at TIMESTAMP(3)", "1970-01-01 00:00:00.001");
    let bytes = write(&layout(MessageFormat::AvroConfluent, usual), &schema, &json!({ "at": at, "price": -0.1 }));
    assert_eq!(bytes.unwrap()[5..], [0xd0, 0x0f, 0xff, 0xf6, 2]);
    for (fields, row, told) in [
        (usual, json!({ "at": at, "price": 100 }), "`price`: the value is outside"),
        (usual, json!({ "price": 1 }), "`at`: the schema does not take null"),
        ("price DECIMAL(9, 3), at TIMESTAMP(3)", json!({}), "cannot hold DECIMAL(9, 3)"),
        ("price DECIMAL(9, 1), at TIMESTAMP(9)", json!({}), "cannot hold TIMESTAMP(9)"),
        ("at TIMESTAMP(3)", json!({}), "`price`: the schema needs it"),
        (&format!("{usual}, more INT"), json!({}), "`more`: the schema has no such field"),
        (&format!("{usual}, state STRING"), json!({ "at": at, "price": 1, "state": "IDLE" }), "`IDLE` is not among"),
    ] {
        let cause = write(&layout(MessageFormat::AvroConfluent, fields), &schema, &row).unwrap_err();
        assert!(cause.contains(told), "{cause}");
    }
}

#[test]
fn connect_s_wrapper_is_taken_off_unless_the_stream_asks_for_it() {
    let day = json!({ "field": "day", "type": "int32", "name": "org.apache.kafka.connect.data.Date" });
    let message = json!({ "schema": { "type": "struct", "fields": [day] }, "payload": { "day": 1 } });
    let read = |fields, message: &Value| read_json(&layout(MessageFormat::Json, fields), message.clone());
    assert_eq!(read("day DATE", &message).unwrap(), json!({ "day": "1970-01-02" }));
    assert_eq!(read("day INT", &message).unwrap(), json!({ "day": 1 }));
    assert_eq!(read("day STRING", &message).unwrap(), json!({ "day": 1 }));
    assert_eq!(read("payload ROW<day INT>", &message).unwrap(), message);
    assert_eq!(read("day DATE", &json!({ "schema": null, "payload": null })).unwrap(), Value::Null);
    let envelope = json!({ "schema": {}, "payload": { "op": "c", "before": null, "after": { "day": 1 } } });
    assert!(read("day DATE", &envelope).unwrap_err().contains("an envelope of Debezium's"));
}

#[test]
fn what_debezium_cannot_say_is_never_guessed() {
    let mut layout = layout(MessageFormat::DebeziumJson, "price DECIMAL(9, 2), tags ARRAY<INT>");
    let after = |layout: &MessageLayout, row| {
        read_json(layout, json!({ "op": "u", "after": row })).map(|all| all["after"].clone())
    };
    assert_eq!(after(&layout, json!({ "price": "1234" })).unwrap()["price"], "1234");
    assert!(after(&layout, json!({ "price": "BNI=" })).unwrap_err().contains("debezium.decimal.handling.mode"));
    layout.debezium.has_base64_decimals = true;
    assert_eq!(after(&layout, json!({ "price": "1234" })).unwrap()["price"], "-26588.24");
    let unavailable = json!({ "tags": b"__debezium_unavailable_value" });
    layout.debezium.unavailable = UnavailableValue::Fail;
    assert!(after(&layout, unavailable.clone()).unwrap_err().contains("REPLICA IDENTITY FULL"));
    layout.debezium.unavailable = UnavailableValue::Null;
    assert_eq!(after(&layout, unavailable.clone()).unwrap(), json!({ "tags": null }));
    layout.debezium.unavailable = UnavailableValue::Keep;
    assert_eq!(after(&layout, unavailable.clone()).unwrap(), unavailable);
}

#[test]
fn schemas_that_refer_to_themselves_end() {
    let circle =
        text(SchemaKind::Json, json!({ "properties": { "a": { "$ref": "#" }, "b": { "$ref": "#/properties/b" } } }));
    let list = record(json!([{ "name": "a", "type": ["null", "R"] }, { "name": "b", "type": "R", "default": {} }]));
    for schema in [circle, list] {
        let fields = RegisteredSchema::parse(&schema).unwrap().fields().unwrap();
        assert_eq!(fields.iter().map(|field| field.data_type.to_string()).collect::<Vec<_>>(), ["STRING", "STRING"]);
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_long_decimal_is_read_as_a_short_one_is(unscaled: i128, shift in 0..128u32, scale in 0..=38i64) {
        let text = |bytes: &[u8]| Logical::Decimal { precision: None, scale }.convert(BASE64.encode(bytes).into(), Wanted::Anything).unwrap();
        let (short, sign) = ((unscaled >> shift).to_be_bytes(), if unscaled < 0 { 0xff } else { 0 });
        prop_assert_eq!(text(&[&[sign; 3][..], &short].concat()), text(&short));
    }

    #[test]
    fn a_damaged_message_is_read_or_refused_with_a_fix(is_avro: bool, at: prop::sample::Index, stray: u8) {
        let format = if is_avro { MessageFormat::AvroConfluent } else { MessageFormat::JsonConfluent };
        let layout = layout(format, EVERY_TYPE);
        let schema = derived_schema(format, &layout.value, false);
        let mut bytes = write(&layout, &schema, &every_value()).unwrap();
        prop_assert!(read(&layout, &schema, None, &bytes[..at.index(bytes.len())]).is_err());
        *at.get_mut(&mut bytes) = stray;
        prop_assert!(read(&layout, &schema, None, &bytes).err().is_none_or(|cause| cause.contains("; ")));
    }
}
