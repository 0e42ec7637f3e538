//! Which streams a message goes to, and which subscriptions bring the messages.
//!
//! MQTT 3.1.1 does not say which subscription a message is for, and a broker may send a copy for each one that matches.
//! So no two subscriptions may overlap: a filter that another covers gets none of its own.

use mqtt_wire::digest;
use mqtt_wire::packet::Message;
use mqtt_wire::topic::Filter;
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::number;
use stepwell_sdk::records::{Decoder, set_aside};
use stepwell_sdk::{Mapping, Problem};

use crate::Properties;

pub struct Route {
    /// Stays the same for as long as the mapping and its filter do.
    pub key: u64,
    pub filter: Filter,
    qos: u8,
    mapping: u32,
    decoder: Decoder,
    is_raw: bool,
}

impl Route {
    fn new(mapping: &Mapping<Properties>, index: u32) -> Result<Self, Problem> {
        let Properties { topic, qos, format, .. } = &mapping.properties;
        let Some(topic) = topic else {
            let cause = format!("there is no `topic` for the stream `{}`", mapping.stream);
            return Err(Problem::new("topic", cause, "add it to the properties, or to the stream's mapping"));
        };
        let filter = Filter::parse(topic).map_err(|flaw| {
            Problem::new(
                "topic",
                format!("the filter `{topic:.200}` {flaw}"),
                "write one such as gauges/+/depth or gauges/#",
            )
        })?;
        Ok(Self {
            key: digest(&[mapping.id.as_bytes(), topic.as_bytes()]),
            filter,
            qos: number("qos", qos, 0..=2, 1)? as u8,
            mapping: index,
            decoder: Decoder::open(index, &mapping.format)?,
            is_raw: format.format.as_ref().is_some_and(|format| format.trim().eq_ignore_ascii_case("raw")),
        })
    }

    pub fn emit(&self, message: &Message) -> Result<()> {
        let Message { topic, payload, size, qos, is_retained, .. } = message;
        let name = format!("the message on `{topic:.200}`");
        if payload.len() < *size {
            let cause = format!("{name} has {size} bytes, and a record may have 4 MiB; put large content in a file");
            return set_aside(self.mapping, payload, &cause);
        }
        // An empty message is how a publisher clears a retained one.
        if payload.is_empty() && !self.is_raw {
            return Ok(());
        }
        let metadata = json!({ "topic": topic, "qos": qos, "retained": is_retained });
        self.decoder.emit_message(&name, payload, Some(&metadata.to_string()))
    }
}

pub struct Routes {
    pub all: Vec<Route>,
    /// The indexes of those that are subscribed to.
    widest: Vec<usize>,
}

impl Routes {
    pub fn new(mappings: &[Mapping<Properties>]) -> Result<Self, Problem> {
        let all = mappings.iter().zip(0..).map(|(mapping, index)| Route::new(mapping, index));
        let all = all.collect::<Result<Vec<_>, _>>()?;
        let mut widest = Vec::<usize>::new();
        for (index, route) in all.iter().enumerate() {
            if !widest.iter().any(|other| all[*other].filter.covers(&route.filter)) {
                widest.retain(|other| !route.filter.covers(&all[*other].filter));
                widest.push(index);
            }
        }
        for (position, index) in widest.iter().enumerate() {
            let filter = &all[*index].filter;
            let mut earlier = widest[..position].iter().map(|other| &all[*other].filter);
            if let Some(other) = earlier.find(|other| other.overlaps(filter)) {
                let (one, other) = (other.text(), filter.text());
                let cause = format!("a message that matches both `{one:.200}` and `{other:.200}` could arrive twice");
                return Err(Problem::new("topic", cause, "put one of the two in another connection"));
            }
        }
        Ok(Self { all, widest })
    }

    /// Each filter, with the highest QoS of the routes that it serves.
    pub fn subscriptions(&self) -> Vec<(String, u8)> {
        self.spelt(Filter::text)
    }

    /// For a check, which as a member of a shared subscription would take messages from the others.
    pub fn unshared_subscriptions(&self) -> Vec<(String, u8)> {
        self.spelt(Filter::pattern)
    }

    fn spelt(&self, spell: fn(&Filter) -> &str) -> Vec<(String, u8)> {
        let subscription = |index: &usize| {
            let Route { filter, qos, .. } = &self.all[*index];
            let served = self.all.iter().filter(|route| filter.covers(&route.filter));
            (spell(filter).to_owned(), served.map(|route| route.qos).fold(*qos, u8::max))
        };
        self.widest.iter().map(subscription).collect()
    }
}
