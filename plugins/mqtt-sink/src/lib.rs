//! The `mqtt` sink.

mod messages;
mod publisher;
mod template;

use mqtt_wire::{Broker, BrokerProperties};
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::number;
use stepwell_sdk::records::set_aside;
use stepwell_sdk::sink::{Batch, Moment, Sink};
use stepwell_sdk::{Connector, Feature, Problem, Settings};

use messages::Encoder;
use publisher::{Delivery, Publisher};

stepwell_sdk::sinks!(
    Connector::sink("mqtt", open)
        .features(&[Feature::Check])
        .example(r#"{"hostname": "broker.example", "port": "8883", "topic": "readings/{id}"}"#),
);

/// Publishes each record to an MQTT broker, at least once. A change is published as `{"op", "before", "after"}`.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Properties {
    #[serde(flatten)]
    broker: BrokerProperties,
    /// Each `{field}` in it is replaced by the record's value, in which `/`, `+`, `#` and `%` are percent-encoded.
    topic: String,
    /// `1`, the default, has the broker acknowledge each message. With `0`, it may drop some.
    qos: Option<String>,
    /// `true` has the broker keep each topic's last message for later subscribers.
    retain: Option<String>,
    /// How many messages may await their acknowledgement. The default is 100.
    max_in_flight: Option<String>,
    /// The broker's limit for a payload, if it has one. A larger record counts as one that does not fit.
    max_message_bytes: Option<String>,
    /// `json`, the default, or `raw`: the text or the bytes of the one field that is not in `topic`.
    format: Option<String>,
    /// `SQL`, the default, or `ISO-8601`, which has a `T` between date and time.
    #[serde(rename = "json.timestamp-format.standard")]
    timestamps: Option<String>,
    /// `true` writes 2.7E-8 as 0.000000027.
    #[serde(rename = "json.encode.decimal-as-plain-number")]
    plain_decimals: Option<String>,
}

struct Mqtt {
    encoder: Encoder,
    publisher: Publisher,
}

fn open(settings: Settings<Properties>) -> Result<Mqtt, Problem> {
    let properties = &settings.properties;
    let delivery = Delivery {
        is_acknowledged: number("qos", &properties.qos, 0..=1, 1)? == 1,
        retain: choice("retain", &properties.retain, ["false", "true"])? == "true",
        max_in_flight: number("max-in-flight", &properties.max_in_flight, 1..=10_000, 100)? as usize,
    };
    let broker = Broker::new(&properties.broker, &settings.id)?;
    Ok(Mqtt { encoder: Encoder::new(&settings)?, publisher: Publisher::new(broker, delivery) })
}

/// The default is the first.
fn choice(name: &str, written: &Option<String>, choices: [&'static str; 2]) -> Result<&'static str, Problem> {
    let Some(written) = written else { return Ok(choices[0]) };
    choices.into_iter().find(|choice| written.trim().eq_ignore_ascii_case(choice)).ok_or_else(|| {
        let fix = format!("write {} or {}", choices[0], choices[1]);
        Problem::new(name, format!("`{name}` cannot be `{written:.40}`"), fix)
    })
}

impl Sink for Mqtt {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        let mut messages = Vec::new();
        for record in batch.records(&self.encoder.json_style)? {
            match self.encoder.message(&record) {
                Ok(message) => messages.push(message),
                Err(cause) => set_aside(0, record.as_bytes(), &cause)?,
            }
        }
        self.publisher.publish(&messages)?;
        batch.mark_delivered()
    }

    fn advance(&mut self, moment: Moment) -> Result<Option<u64>> {
        if matches!(moment, Moment::Closing) {
            self.publisher.disconnect();
        } else {
            self.publisher.drop_if_closed()?;
        }
        Ok(None)
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        self.publisher.broker.check(|_| Ok(Vec::new()))
    }
}
