use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use stepwell_store::Window;

use crate::error::{Error, ErrorCode, Result};

#[derive(Clone, Default, Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// How many items a page has at most.
    #[param(minimum = 1, maximum = 1000, default = 100, nullable = false)]
    limit: Option<u32>,
    /// From the page before.
    #[param(pattern = "^[0-9]{1,18}$", nullable = false)]
    next_token: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Present if there is another page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_token: Option<String>,
}

impl<T> From<Vec<T>> for Page<T> {
    fn from(items: Vec<T>) -> Self {
        Self { items, next_token: None }
    }
}

impl<T> Page<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next_token: self.next_token }
    }

    pub fn try_map<U>(self, convert: impl FnMut(T) -> Result<U>) -> Result<Page<U>> {
        Ok(Page { items: self.items.into_iter().map(convert).collect::<Result<_>>()?, next_token: self.next_token })
    }
}

impl Paging {
    /// For a short list that is made whole. Without `limit`, all of it is one page.
    pub fn page_of<T>(&self, all: Vec<T>) -> Result<Page<T>> {
        if self.limit.is_none() && self.next_token.is_none() {
            return Ok(all.into());
        }
        let fetch = |window: Window| {
            Ok((1..).zip(all).skip(window.after.unwrap_or(0) as usize).take(window.limit as usize).collect())
        };
        Ok(self.page(|(number, _): &(i64, T)| *number, fetch)?.map(|(_, item)| item))
    }

    /// `fetch` is asked for one row more than a page holds, which shows whether another follows.
    pub fn page<R>(
        &self,
        seq_of: fn(&R) -> i64,
        fetch: impl FnOnce(Window) -> stepwell_store::Result<Vec<R>>,
    ) -> Result<Page<R>> {
        let malformed = |message: &str| Error::new(ErrorCode::InvalidRequest, message);
        let limit = self.limit.unwrap_or(100);
        if !(1..=1000).contains(&limit) {
            return Err(malformed("`limit` must be from 1 to 1000"));
        }
        let parse = |token: &String| {
            token.parse().ok().filter(|_| token.len() <= 18 && token.bytes().all(|byte| byte.is_ascii_digit()))
        };
        let after = self
            .next_token
            .as_ref()
            .map(|token| parse(token).ok_or_else(|| malformed("`nextToken` must be one that a page has given")));
        let mut items = fetch(Window { after: after.transpose()?, limit: i64::from(limit) + 1 })?;
        let has_more = items.len() > limit as usize;
        items.truncate(limit as usize);
        Ok(Page { next_token: items.last().filter(|_| has_more).map(|last| seq_of(last).to_string()), items })
    }
}
