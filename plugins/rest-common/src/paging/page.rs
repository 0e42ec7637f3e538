//! What one page says: its items, and whether and where there are more.

use stepwell_sdk::prelude::*;

use super::config::Pagination;
use super::link::Link;
use super::path;

pub struct Page {
    /// Null if the answer has none.
    pub body: Value,
    pub headers: Vec<(String, String)>,
    /// The URL that has answered.
    pub url: String,
    /// It was XML, which writes a list of one as that item.
    pub has_bare_items: bool,
}

fn listed(paths: &[String]) -> String {
    paths.iter().map(|path| format!("`{path:.100}`")).collect::<Vec<_>>().join(" or ")
}

impl Page {
    fn headers_named<'a>(&'a self, wanted: &'a str) -> impl Iterator<Item = &'a str> {
        self.headers.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.as_str())
    }

    pub(super) fn get(&self, path: &str) -> Option<Value> {
        match path.strip_prefix("responseHeaders.") {
            Some(name) => self.headers_named(name).next().map(Value::from),
            None => self.body.pointer(&path::pointer(&self.body, path)?).cloned(),
        }
    }

    pub(super) fn take_items(&mut self, config: &Pagination) -> Result<Vec<Value>> {
        let path = config.items.as_deref().unwrap_or_default();
        if self.body.is_null() {
            return Ok(Vec::new());
        }
        let is_list =
            |name: &str, field: &Value| name != "links" && field.as_array().is_some_and(|all| !all.is_empty());
        let others = path::find_all(&self.body, &is_list);
        let found = path::pointer(&self.body, path).and_then(|pointer| self.body.pointer_mut(&pointer));
        match found.map(Value::take) {
            Some(Value::Array(items)) => Ok(items),
            Some(Value::Null) => Ok(Vec::new()),
            Some(item) if self.has_bare_items && !path.is_empty() => Ok(vec![item]),
            // Some APIs leave an empty list out, and XML has no other way to write one.
            None if others.is_empty() => {
                if !self.has_bare_items {
                    log::warn(format!("a page has no `{path:.100}`, and was taken for an empty one"));
                }
                Ok(Vec::new())
            }
            _ => {
                let place =
                    if path.is_empty() { "is no list".to_owned() } else { format!("has no list at `{path:.100}`") };
                let fix = if others.is_empty() { "the path of its list".to_owned() } else { listed(&others) };
                let message = format!("the answer {place}; set `pagination.items` to {fix}");
                Err(Failure::new(FailureKind::InvalidConfig, "ListNotFound", message))
            }
        }
    }

    /// What `hasMore` or `total` says, after `count` items in all.
    pub(super) fn says_more(&self, config: &Pagination, count: u64) -> Option<bool> {
        let text = |path: &Option<String>| {
            let value = self.get(path.as_ref()?)?;
            Some(value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_ascii_lowercase()))
        };
        let has_more = text(&config.has_more).and_then(|text| text.parse().ok());
        has_more.or_else(|| Some(count < text(&config.total)?.parse().ok()?))
    }

    pub(super) fn cursor(&self, config: &Pagination) -> Option<Value> {
        self.get(config.next.as_ref()?).filter(|cursor| !cursor.is_null() && cursor != "" && cursor != false)
    }

    pub(super) fn link(&self, config: &Pagination) -> Option<Link> {
        match &config.next {
            Some(path) if !path.eq_ignore_ascii_case("responseHeaders.link") => Link::in_value(&self.get(path)?),
            _ => self.headers_named("link").find_map(Link::in_header).or_else(|| Link::in_value(&self.body["links"])),
        }
    }

    /// A slip in `next` looks just like a last page, unless the page has something else that could be meant.
    pub(super) fn warn_of_unread_next(&self, config: &Pagination) {
        if config.next.as_ref().is_some_and(|path| self.get(path).is_some()) {
            return;
        }
        let is_next = |name: &str, field: &Value| {
            let name = name.to_ascii_lowercase();
            (name.contains("next") || name.contains("cursor")) && field.as_str().is_some_and(|text| !text.is_empty())
        };
        let others = path::find_all(&self.body, &is_next);
        if !others.is_empty() {
            log::warn(format!(
                "only one page was read; if there are more, set `pagination.next` to {}",
                listed(&others)
            ));
        }
    }
}
