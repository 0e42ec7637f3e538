//! A source that does to its entries what a feed tells it.

use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{Event, Polled, Source};
use stepwell_sdk::{Connector, Feature, Problem, Settings, entries, records};

stepwell_sdk::sources!(
    Connector::source("journal", open)
        .features(&[Feature::ExactlyOnce])
        .example(r#"{"url": "https://orders.example"}"#)
);

/// Fetches numbered lists of orders, and makes a record of each `get` and of each refusal.
#[derive(Deserialize, JsonSchema)]
struct Journal {
    /// Where they are.
    url: field::Endpoint,
    #[serde(skip)]
    next: u8,
    #[serde(skip)]
    writes_late: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Order {
    Get(String),
    Set(String, String),
    Append(String, String),
    /// Appends so many MiB.
    Fill(String, usize),
    /// Adds this record so many times, with `#` for its number.
    Emit(String, u32),
    Fail,
    /// Writes once the poll is over.
    Late,
}

fn open(Settings { properties, state, .. }: Settings<Journal>) -> Result<Journal, Problem> {
    Ok(Journal { next: state.and_then(|state| state.first().copied()).unwrap_or(0), ..properties })
}

impl Source for Journal {
    fn poll(&mut self) -> Result<Polled> {
        let response = http::Request::new("GET", &format!("{}/{}", &*self.url, self.next)).send()?;
        if response.status() == 204 {
            return Ok(Polled { events: Vec::new(), state: vec![self.next], wait_ms: Some(20) });
        }
        let mut events = Vec::new();
        for order in response.error_for_status()?.json::<Vec<Order>>()? {
            let said = match order {
                Order::Get(name) => entries::get(&name).map(|bytes| Some(String::from_utf8_lossy(&bytes).into_owned())),
                Order::Set(name, text) => entries::set(&name, text.as_bytes()).map(|()| None),
                Order::Append(name, text) => entries::append(&name, text.as_bytes()).map(|()| None),
                Order::Fill(name, mib) => entries::append(&name, &vec![0; mib << 20]).map(|()| None),
                Order::Emit(record, count) => (0..count)
                    .try_for_each(|number| records::emit(0, &record.replace('#', &number.to_string()), None))
                    .map(|()| None),
                Order::Fail => return Err(Failure::retryable("Ordered", "it was told to fail")),
                Order::Late => {
                    self.writes_late = true;
                    Ok(None)
                }
            };
            if let Some(message) = said.unwrap_or_else(|failure| Some(failure.code)) {
                events.push(Event::new(json!({ "id": self.next, "message": message }).to_string()));
            }
        }
        self.next += 1;
        Ok(Polled { events, state: vec![self.next], wait_ms: Some(0) })
    }

    fn committed(&mut self, _state: &[u8]) -> Result<()> {
        if self.writes_late { entries::set("late", b"x") } else { Ok(()) }
    }
}
