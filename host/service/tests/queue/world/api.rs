//! The destination of every step: it notes each request, and answers as the test has said.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::{Value, json};
use stepwell_contract::{Content, HttpRequest, HttpResponse, Result};
use stepwell_egress::Script;
use tokio::sync::oneshot;

pub const ORIGIN: &str = "https://api.example";

/// A status and a body, whose `retryAfter` stands for the header.
pub type Reply = (u16, Value);
pub const OK: Reply = (200, Value::Null);
/// A step that gets this fails at once.
pub const REFUSED: Reply = (400, Value::Null);
/// A step that gets this is tried again.
pub const UNAVAILABLE: Reply = (503, Value::Null);

#[derive(Clone, Debug)]
pub struct Request {
    pub path: String,
    pub idempotency_key: String,
    pub body: Value,
    /// Absent until it has been answered.
    pub status: Option<u16>,
    /// How many times a host had been killed when it came.
    pub kills_before: usize,
}

type Route = Box<dyn FnMut(&Request) -> Reply + Send>;

struct Held {
    index: usize,
    host: usize,
    answer: oneshot::Sender<Reply>,
}

#[derive(Default)]
struct State {
    requests: Vec<Request>,
    kills: usize,
    /// Starts of paths whose requests get no answer for now.
    holding: Vec<String>,
    held: Vec<Held>,
    /// For the next requests that are not held, whatever their paths.
    next: VecDeque<Reply>,
    /// By the start of a path. The last that fits counts.
    routes: Vec<(String, Route)>,
}

impl State {
    fn reply_to(&mut self, index: usize) -> Reply {
        let request = &mut self.requests[index];
        let route = self.routes.iter_mut().rfind(|(start, _)| request.path.starts_with(start));
        let reply = self.next.pop_front().unwrap_or_else(|| route.map_or(OK, |(_, route)| route(request)));
        request.status = Some(reply.0);
        reply
    }
}

#[derive(Clone, Default)]
pub struct Api(Arc<Mutex<State>>);

impl Api {
    pub fn answer(&self, start: &str, reply: Reply) {
        self.answer_with(start, move |_| reply.clone());
    }

    pub fn answer_with(&self, start: &str, route: impl FnMut(&Request) -> Reply + Send + 'static) {
        self.0.lock().routes.push((start.to_owned(), Box::new(route)));
    }

    pub fn answer_next(&self, replies: impl IntoIterator<Item = Reply>) {
        self.0.lock().next.extend(replies);
    }

    pub fn hold(&self, start: &str) {
        self.0.lock().holding.push(start.to_owned());
    }

    /// Ends a hold, and answers the requests that no other hold keeps.
    pub(super) fn release(&self, start: &str) {
        let mut state = self.0.lock();
        state.holding.retain(|held| held != start);
        for held in std::mem::take(&mut state.held) {
            if state.holding.iter().any(|start| state.requests[held.index].path.starts_with(start)) {
                state.held.push(held);
            } else if !held.answer.is_closed() {
                let _ = held.answer.send(state.reply_to(held.index));
            }
        }
    }

    /// The paths of the requests whose senders are still waiting.
    pub fn held(&self) -> Vec<String> {
        let state = self.0.lock();
        let waiting = state.held.iter().filter(|held| !held.answer.is_closed());
        waiting.map(|held| state.requests[held.index].path.clone()).collect()
    }

    pub(super) fn held_from(&self, host: usize) -> usize {
        self.0.lock().held.iter().filter(|held| held.host == host && !held.answer.is_closed()).count()
    }

    pub(super) fn note_kill(&self) {
        self.0.lock().kills += 1;
    }

    pub fn requests(&self) -> Vec<Request> {
        self.0.lock().requests.clone()
    }

    pub fn paths(&self) -> Vec<String> {
        self.0.lock().requests.iter().map(|request| request.path.clone()).collect()
    }

    pub fn keys(&self) -> Vec<String> {
        self.0.lock().requests.iter().map(|request| request.idempotency_key.clone()).collect()
    }

    /// Forgets the requests so far, none of which may be held.
    pub fn forget(&self) {
        assert!(self.held().is_empty());
        let mut state = self.0.lock();
        state.held.clear();
        state.requests.clear();
    }
}

/// The network as one host has it.
pub(super) struct Network {
    pub api: Api,
    pub host: usize,
}

#[async_trait]
impl Script for Network {
    async fn answer(&self, mut sent: HttpRequest) -> Result<HttpResponse> {
        let body = match sent.body.take() {
            Some(body) => body.read_all(1 << 20).await?.unwrap_or_default(),
            None => Default::default(),
        };
        let (answer, answered) = oneshot::channel();
        {
            let mut state = self.api.0.lock();
            let request = Request {
                path: sent.url.strip_prefix(ORIGIN).unwrap().to_owned(),
                idempotency_key: sent.header("idempotency-key").unwrap_or_default().to_owned(),
                body: serde_json::from_slice(&body).unwrap_or_default(),
                status: None,
                kills_before: state.kills,
            };
            let is_held = state.holding.iter().any(|start| request.path.starts_with(start));
            let index = state.requests.len();
            state.requests.push(request);
            if is_held {
                state.held.push(Held { index, host: self.host, answer });
            } else {
                let _ = answer.send(state.reply_to(index));
            }
        }
        let (status, body) = answered.await.unwrap();
        let body = if body.is_null() { json!({}) } else { body };
        let headers = vec![("content-type".to_owned(), "application/json".to_owned())];
        let retry_after = body["retryAfter"].as_u64().map(std::time::Duration::from_secs);
        Ok(HttpResponse {
            url: String::new(),
            status,
            headers,
            retry_after,
            body: Content::from_bytes(body.to_string()),
        })
    }
}
