//! The `datagen` source.

use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{Event, Polled, Source};
use stepwell_sdk::{Connector, Problem, Settings, now_ms};

/// With a shorter delay, a poll gives several records, since each poll costs a write to disk.
const SHORTEST_WAIT_MS: u64 = 20;
const MOST_IN_A_POLL: u64 = 1000;

stepwell_sdk::sources!(
    Connector::source("datagen", open)
        .metadata("sequence", "BIGINT NOT NULL")
        .example(r#"{"data.type": "envoy", "delay": "500"}"#),
);

/// Makes up records to try things on. Each fills the field `message`, or else the first `STRING` field.
#[derive(Deserialize, JsonSchema)]
struct Properties {
    /// `envoy`, the only one: lines of the Envoy proxy's access log.
    #[serde(rename = "data.type")]
    data_type: Option<String>,
    /// The milliseconds between two records. The default is 1000.
    delay: Option<String>,
    /// How many records to make in all. The default is no end.
    count: Option<String>,
    /// `json`, the only one.
    format: Option<String>,
}

struct Generator {
    field: String,
    delay_ms: u64,
    count: u64,
    made: u64,
}

fn open(
    Settings { properties, fields, is_change_stream, state, .. }: Settings<Properties>,
) -> Result<Generator, Problem> {
    for (name, written, only) in [("data.type", &properties.data_type, "envoy"), ("format", &properties.format, "json")]
    {
        if written.as_ref().is_some_and(|written| !written.eq_ignore_ascii_case(only)) {
            return Err(Problem::new(name, format!("there is no such `{name}`"), format!("write {only}")));
        }
    }
    let number = |name: &str, written: &Option<String>, default: u64| {
        let problem = |_| Problem::new(name, format!("`{name}` must be a whole number"), "write digits alone");
        written.as_ref().map_or(Ok(default), |text| text.trim().parse().map_err(problem))
    };
    let field = fields.map_or(Some("message".to_owned()), |fields| {
        let texts = fields.into_iter().filter(|field| field.data_type.starts_with("STRING"));
        texts.map(|field| field.name).min_by_key(|name| name != "message")
    });
    let no_field =
        || Problem::new("", "`datagen` has no field to fill", "give it an append stream with `message STRING`");
    Ok(Generator {
        field: field.filter(|_| !is_change_stream).ok_or_else(no_field)?,
        delay_ms: number("delay", &properties.delay, 1000)?,
        count: number("count", &properties.count, u64::MAX)?,
        made: state.and_then(|state| state.try_into().ok()).map_or(0, u64::from_le_bytes),
    })
}

impl Source for Generator {
    fn poll(&mut self) -> Result<Polled> {
        let wanted = SHORTEST_WAIT_MS.checked_div(self.delay_ms).map_or(MOST_IN_A_POLL, |several| several.max(1));
        let sequences = self.made..self.made + wanted.min(self.count.saturating_sub(self.made));
        let time = jiff::Timestamp::from_second((now_ms() / 1000) as i64).unwrap_or_default().to_string();
        let event = |sequence| Event {
            value: json!({ &self.field: envoy_line(sequence, &time) }).to_string(),
            metadata: Some(json!({ "sequence": sequence }).to_string()),
        };
        let events = sequences.clone().map(event).collect();
        self.made = sequences.end;
        let wait_ms = (self.made < self.count).then_some(wanted * self.delay_ms);
        Ok(Polled { events, state: self.made.to_le_bytes().into(), wait_ms })
    }
}

/// In Envoy's default format. But for its time, a line depends on its number alone.
fn envoy_line(sequence: u64, time: &str) -> String {
    let mut state = sequence.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut below = |bound: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 32) % bound
    };
    let mut pick = |choices: &[&'static str]| choices[below(choices.len() as u64) as usize];
    let method = pick(&["GET", "GET", "GET", "POST", "PUT", "DELETE"]);
    let (path, protocol) = (pick(&["products", "users", "orders"]), pick(&["HTTP/1.1", "HTTP/2.0"]));
    let outcome = pick(&["200 -", "200 -", "200 -", "201 -", "404 NR", "500 -", "503 UF"]);
    let (agent, host) = (pick(&["curl/8.5.0", "Mozilla/5.0"]), pick(&["shop.example", "api.example"]));
    let (item, received, sent, upstream) = (below(20), below(5000), below(5000), below(90));
    let (duration, client) = (upstream + below(10), 1 + below(254));
    let id = format!("{:08x}-0000-4000-8000-{:012x}", below(1 << 32), sequence & 0xffff_ffff_ffff);
    format!(
        r#"[{time}] "{method} /{path}/{item} {protocol}" {outcome} {received} {sent} {duration} {upstream} "192.0.2.{client}" "{agent}" "{id}" "{host}" "198.51.100.7:8080""#
    )
}
