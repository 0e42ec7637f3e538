//! Reads a list page by page.
//!
//! Each call of the step asks for one page, has the host keep its items as JSON Lines, and suspends. So a restart repeats
//! one page at most. The state holds only what the server has said, since the tokens that stand for secrets in the
//! config are new in each call. Paging ends with all the items or with a failure, never with only some.

mod config;
mod link;
mod page;
mod path;

use std::hash::{DefaultHasher, Hash, Hasher};

use stepwell_sdk::prelude::*;

use crate::url;
use config::{Kind, Place};
use link::Link;

pub use config::{Pagination, with_paging_rules};
pub use page::Page;

const USUAL_MAX_PAGES: u32 = 1000;
const RECENT_PAGES: usize = 32;

/// A request before its body is encoded.
pub struct Draft {
    pub method: String,
    pub url: String,
    /// JSON text.
    pub body: Option<String>,
    /// To go after the config's own.
    pub headers: Vec<(String, String)>,
}

#[derive(Default, Serialize, Deserialize)]
struct State {
    pages: u32,
    items: u64,
    cursor: Option<Value>,
    link: Option<Link>,
    /// Digests of the last cursors or links, or of the last page's items where there are none.
    recent: Vec<u64>,
    /// That of the last page whose number was a power of two. A longer cycle comes back to one of these (Brent).
    milestone: Option<u64>,
}

pub struct Pager<'a> {
    config: &'a Pagination,
    state: State,
}

pub enum Turn {
    /// The step is to end this call so.
    Suspended(Outcome),
    /// The last page's items, as JSON Lines.
    Last(String),
}

fn digest(text: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    hasher.finish()
}

impl<'a> Pager<'a> {
    pub fn resume(config: &'a Pagination) -> Result<Self> {
        Ok(Self { config, state: call::resumed()?.map(|(state, _)| state).unwrap_or_default() })
    }

    /// The first page has the step's own.
    pub fn idempotency_key(&self) -> String {
        let key = u128::from_str_radix(&call::idempotency_key(), 16).unwrap_or_default();
        format!("{:032x}", key ^ u128::from(self.state.pages))
    }

    /// Says which page has failed.
    pub fn at_page(&self, failure: Failure) -> Failure {
        Failure { message: format!("on page {}: {}", self.state.pages + 1, failure.message), ..failure }
    }

    pub fn is_at_first_page(&self) -> bool {
        self.state.pages == 0
    }

    /// Many APIs answer so for the page after the last.
    pub fn is_past_the_end(&self, status: u16) -> bool {
        let can_tell_otherwise = self.config.has_more.is_some() || self.config.total.is_some();
        status == 404 && self.config.kind == Kind::Page && !self.is_at_first_page() && !can_tell_otherwise
    }

    /// Turns the config's request into that for this call's page.
    pub fn aim(&self, mut draft: Draft) -> Result<Draft> {
        if let Some((name, size)) = self.config.limit() {
            self.set(&mut draft, name, size.into())?;
        }
        let start = |usual| u64::from(self.config.start.unwrap_or(usual));
        let position = match self.config.kind {
            Kind::Offset => Some((start(0) + self.state.items).into()),
            Kind::Page => Some((start(1) + u64::from(self.state.pages)).into()),
            Kind::Cursor | Kind::Link => self.state.cursor.clone(),
        };
        if let Some(position) = position {
            self.set(&mut draft, self.config.param(), position)?;
        }
        match &self.state.link {
            Some(link) => follow(link, draft),
            None => Ok(draft),
        }
    }

    fn set(&self, draft: &mut Draft, name: &str, value: Value) -> Result<()> {
        if self.config.place != Some(Place::Body) {
            let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            draft.url = url::with_parameter(&draft.url, name, &text);
            return Ok(());
        }
        let mut body: Value = serde_json::from_str(draft.body.as_deref().unwrap_or("{}"))?;
        let place = body.is_object().then(|| path::place(&mut body, name)).flatten().ok_or_else(|| {
            Failure::invalid_config("`pagination.in` is `body`, and the body has no fields; write it as an object")
        })?;
        *place = value;
        draft.body = Some(body.to_string());
        Ok(())
    }

    /// Takes the items out of the page, and finds the way to the next.
    pub fn turn(&mut self, page: &mut Page) -> Result<Turn> {
        let config = self.config;
        // First, since a cursor may be the last item's id.
        let (cursor, link) = match config.kind {
            Kind::Cursor => (page.cursor(config), None),
            Kind::Link => (None, page.link(config).map(|link| link.on_page(&page.url))),
            Kind::Offset | Kind::Page => (None, None),
        };
        let items = page.take_items(config)?;
        let lines: String = items.iter().map(|item| format!("{item}\n")).collect();
        let (number, count) = (self.state.pages + 1, self.state.items + items.len() as u64);
        let is_counted = matches!(config.kind, Kind::Offset | Kind::Page);
        let skipped = if config.kind == Kind::Offset { config.start.unwrap_or(0) } else { 0 };
        let says_more = page.says_more(config, count + u64::from(skipped));

        // A server may cap a page's size, so only an empty one is sure to be the last.
        let can_go_on = if is_counted { !items.is_empty() } else { cursor.is_some() || link.is_some() };
        let mark = if is_counted { digest(&lines) } else { digest(&serde_json::to_string(&(&cursor, &link))?) };
        let is_repeat = can_go_on && (self.state.recent.contains(&mark) || self.state.milestone == Some(mark));
        if is_repeat && is_counted {
            return Err(self.repeats());
        }
        let most = config.max_pages.unwrap_or(USUAL_MAX_PAGES);
        // Some APIs end with an empty page that gives its own cursor again.
        let has_settled = items.is_empty() && self.state.recent.last() == Some(&mark);
        if !can_go_on || says_more == Some(false) || has_settled {
            if says_more == Some(true) {
                self.report_missing_pages(page)?;
            } else if number == 1 && !is_counted && says_more.is_none() {
                page.warn_of_unread_next(config);
            }
            return Ok(Turn::Last(lines));
        }
        if is_repeat {
            return Err(self.repeats());
        }
        // It takes one more request to see that a count has reached its end.
        if number >= most + u32::from(is_counted && says_more.is_none()) {
            let message = format!("there are more than {most} pages; raise `pagination.maxPages`, or ask for less");
            return Err(Failure::permanent("TooManyPages", message));
        }

        let state = &mut self.state;
        if state.recent.len() == if is_counted { 1 } else { RECENT_PAGES } {
            state.recent.remove(0);
        }
        state.recent.push(mark);
        if number.is_power_of_two() && !is_counted {
            state.milestone = Some(mark);
        }
        (state.pages, state.items, state.cursor, state.link) = (number, count, cursor, link);
        call::keep(lines.as_bytes());
        Outcome::suspend(state, [Wake::AfterMs(0)]).map(Turn::Suspended)
    }

    /// A `total` may count what the caller cannot see, or what has been deleted meanwhile.
    fn report_missing_pages(&self, page: &Page) -> Result<()> {
        if self.config.has_more.as_ref().is_some_and(|path| page.get(path).is_some()) {
            let message =
                "`hasMore` says that there is more, and nothing leads to it; check `pagination.next` and `items`";
            return Err(Failure::permanent("NextPageNotFound", message));
        }
        log::warn("the pages have ended with fewer items than `pagination.total` says");
        Ok(())
    }

    fn repeats(&self) -> Failure {
        let param = self.config.param();
        let message = match self.config.kind {
            Kind::Cursor => format!("the cursor is one that has been used; check that the API reads it from `{param}`"),
            Kind::Link => "the next link is one that has been followed; check `pagination.next`".to_owned(),
            Kind::Offset | Kind::Page => format!(
                "the items are those of the page before; check that the API reads `{param}`, or set `pagination.total`"
            ),
        };
        Failure::permanent("PagesRepeat", message)
    }

    /// Gives each item of all pages, as JSON text. `last` is from [`Turn::Last`].
    pub fn each_item(&self, last: &str, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let (kept, mut pending) = (call::kept()?, Vec::new());
        while let Some(chunk) = kept.next_chunk()? {
            let whole = chunk.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| pending.len() + at + 1);
            pending.extend(chunk);
            String::from_utf8_lossy(&pending[..whole]).lines().try_for_each(&mut take)?;
            pending.drain(..whole);
        }
        last.lines().try_for_each(take)
    }

    /// The last page with the items of all, as JSON text. They are not parsed again, which would take far more memory.
    pub fn whole(&self, mut body: Value, last: &str) -> Result<String> {
        let marker = Value::from(format!("the items of {} at {}", call::invocation_id(), call::now_ms()));
        if let Some(place) = path::place(&mut body, self.config.items.as_deref().unwrap_or_default()) {
            *place = marker.clone();
        }
        let frame = body.to_string();
        let (before, after) = frame.split_once(&marker.to_string()).unwrap_or_default();
        let kept_bytes = call::kept()?.size().unwrap_or_default() as usize;
        let mut text = String::with_capacity(frame.len() + kept_bytes + last.len() + 2);
        text.extend([before, "["]);
        let mut separator = "";
        self.each_item(last, |item| {
            text.extend([std::mem::replace(&mut separator, ","), item]);
            Ok(())
        })?;
        text.extend(["]", after]);
        Ok(text)
    }
}

fn follow(link: &Link, mut draft: Draft) -> Result<Draft> {
    // Another origin must not choose what is asked of the step's own, with its credential.
    if !url::is_same_origin(&link.given_by, &draft.url) && !url::is_same_origin(&link.given_by, &link.href) {
        let message =
            format!("a page at {:.200} links to yet another origin; put that page's in `apiBase`", link.given_by);
        return Err(Failure::permanent("NextPageNotFound", message));
    }
    let is_own_origin = url::is_same_origin(&link.href, &draft.url);
    draft.url = url::with_hidden_restored(&link.href, if is_own_origin { &draft.url } else { "" });
    let Some(method) = &link.method else { return Ok(draft) };
    // An answer must not turn the reading of a list into a DELETE.
    if method != "GET" && *method != draft.method {
        let message = format!(
            "the next link has the method {method:.20}, and only GET or the step's own is followed; check `method`"
        );
        return Err(Failure::permanent("NextPageNotFound", message));
    }
    let first: Value = serde_json::from_str(draft.body.as_deref().unwrap_or("{}"))?;
    draft.body = match (&link.body, first) {
        _ if method == "GET" => None,
        (Some(Value::Object(fields)), Value::Object(mut first)) if link.merge => {
            first.extend(fields.clone());
            Some(Value::from(first).to_string())
        }
        (Some(body), _) => Some(body.to_string()),
        (None, first) => Some(first.to_string()),
    };
    draft.method = method.clone();
    draft.headers =
        link.headers.iter().filter_map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned()))).collect();
    Ok(draft)
}
