//! The main job: an HTTP event comes in, ten fields are mapped, and an HTTP call goes out.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::Options;
use crate::receiver::Receiver;
use crate::service::{Service, TOKEN};

pub const CLIENTS: usize = 64;
pub const EVENTS_PATH: &str = "/v1/projects/bench/assets";

fn fields(prefix: &str, number: usize) -> Value {
    (0..10).map(|field| (format!("{prefix}{field}"), format!("value {field} of event {number}"))).collect()
}

pub struct Job {
    pub receiver: Receiver,
    client: reqwest::Client,
}

#[derive(Clone, Copy)]
pub enum Way<'a> {
    /// The URL of what does the job.
    Through(&'a str),
    /// The URLs of several, which take turns.
    Across(&'a [String]),
    /// A URL with its path, for what cannot take events at Stepwell's.
    At(&'a str),
    /// Straight to the receiver, which is the most that this machine and this load could show.
    Direct,
}

impl Job {
    pub async fn new() -> Result<Self> {
        Ok(Self { receiver: Receiver::start().await?, client: reqwest::Client::builder().no_proxy().build()? })
    }

    pub fn flags(&self) -> Vec<String> {
        vec![format!("--allow-host={}", self.receiver.address)]
    }

    pub fn connector(&self) -> Value {
        let mapping = |field| json!({ "source": format!("asset.metadataAttributes.field{field}"), "target": format!("mapped{field}") });
        json!({
            "restConfig": { "apiBase": format!("http://{}", self.receiver.address) },
            "fieldMappings": (0..10).map(mapping).collect::<Value>(),
            "triggers": [{ "resources": ["asset"], "events": ["create"], "steps": [{ "method": "POST", "path": "/${asset.assetName}" }] }],
        })
    }

    pub async fn on_stepwell(&self, options: &Options) -> Result<Service> {
        let service = Service::start(&options.binary, &self.flags())?;
        service.apply(self.connector()).await.map(|()| service)
    }

    async fn send(&self, way: Way<'_>, number: usize) -> Result<Instant> {
        let event = || json!({ "assetName": number.to_string(), "metadataAttributes": fields("field", number) });
        let (url, body) = match way {
            Way::Through(url) => (format!("{url}{EVENTS_PATH}"), event()),
            Way::Across(urls) => (format!("{}{EVENTS_PATH}", urls[number % urls.len()]), event()),
            Way::At(url) => (url.to_owned(), event()),
            Way::Direct => (format!("http://{}/{number}", self.receiver.address), fields("mapped", number)),
        };
        let sent = Instant::now();
        self.client.post(url).bearer_auth(TOKEN).json(&body).send().await?.error_for_status()?.bytes().await?;
        Ok(sent)
    }

    /// Gives each event's time to delivery, and the time for all. Fails unless each came once, with the right body.
    pub async fn deliver(&self, way: Way<'_>, count: usize, gap: Duration) -> Result<(Vec<Duration>, Duration)> {
        let start = tokio::time::Instant::now();
        let sends = futures::stream::iter(0..count).map(|number| async move {
            if !gap.is_zero() {
                tokio::time::sleep_until(start + gap * number as u32).await;
            }
            self.send(way, number).await
        });
        let sent: Vec<Instant> = sends.buffered(CLIENTS).try_collect().await?;
        let arrivals = self.receiver.take(count).await?;
        for (number, arrival) in arrivals.iter().enumerate() {
            let is_right =
                arrival.number == number && serde_json::from_slice::<Value>(&arrival.body)? == fields("mapped", number);
            ensure!(is_right, "event {number} is wrong or repeated");
        }
        let whole = arrivals.iter().map(|arrival| arrival.at - sent[0]).max().unwrap_or_default();
        Ok((arrivals.iter().zip(sent).map(|(arrival, sent)| arrival.at - sent).collect(), whole))
    }

    /// Gives events a second.
    pub async fn flood(&self, way: Way<'_>, count: usize) -> Result<f64> {
        Ok(count as f64 / self.deliver(way, count, Duration::ZERO).await?.1.as_secs_f64())
    }
}
