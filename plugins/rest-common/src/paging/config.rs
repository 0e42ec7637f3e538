//! The `pagination` block.

use stepwell_sdk::prelude::*;

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-closed" = true))]
pub struct Pagination {
    /// How the next page is asked for.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// The path to a page's list. Without it, the answer is the list.
    pub items: Option<String>,
    /// The path to the next cursor or URL. For `link`, the default is the `Link` header, or else the entry of `links` with `rel` `next`.
    pub next: Option<String>,
    /// The name to send the cursor, the offset or the page's number under. The default is the same as `type`.
    pub param: Option<String>,
    /// SDMA's name for `param`.
    pub offset_param: Option<String>,
    /// Where `param` and `limitParam` go. The default is `query`. In `body`, dots nest.
    #[serde(rename = "in")]
    pub place: Option<Place>,
    /// How many items to ask for on each page.
    #[schemars(range(min = 1))]
    pub page_size: Option<u32>,
    /// The name to send `pageSize` under. The default is `limit`.
    pub limit_param: Option<String>,
    /// The first offset or page. The default is offset 0, or page 1.
    pub start: Option<u32>,
    /// The path to a field that is false on the last page.
    pub has_more: Option<String>,
    /// The path to the number of items on all pages together.
    pub total: Option<String>,
    /// The step fails if there are more pages than this. The default is 1,000.
    #[schemars(range(min = 1, max = 100_000))]
    pub max_pages: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Cursor,
    Link,
    Offset,
    Page,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Place {
    Query,
    Body,
}

impl Pagination {
    pub(super) fn param(&self) -> &str {
        self.param.as_deref().or(self.offset_param.as_deref()).unwrap_or(match self.kind {
            Kind::Cursor | Kind::Link => "cursor",
            Kind::Offset => "offset",
            Kind::Page => "page",
        })
    }

    /// The parameter for a page's size, if the config asks for one.
    pub(super) fn limit(&self) -> Option<(&str, u32)> {
        let size = self.page_size.or(self.limit_param.as_ref().map(|_| 100))?;
        Some((self.limit_param.as_deref().unwrap_or("limit"), size))
    }
}

/// Has `validate` refuse a `pagination` whose keys do not fit its type.
pub fn with_paging_rules(step: Step) -> Step {
    let rule = |kinds: &[&str], then: Value| {
        let is_of_kind = json!({ "required": ["type"], "properties": { "type": { "enum": kinds } } });
        json!({ "properties": { "pagination": { "if": is_of_kind, "then": then } } })
    };
    step.rule(
        "pagination",
        rule(&["cursor"], json!({ "required": ["next"] })),
        "paging by cursor needs `next`",
        "add the path to the cursor in an answer, such as \"next\": \"page.next\"",
    )
    .rule(
        "pagination",
        rule(&["offset", "page"], json!({ "properties": { "next": false } })),
        "paging by offset or page does not read `next`",
        "remove it, or set \"type\" to \"cursor\" or \"link\"",
    )
    .rule(
        "pagination",
        rule(&["link"], json!({ "properties": { "param": false, "offsetParam": false, "start": false } })),
        "a link is a whole URL, so `param` and `start` have no effect",
        "remove them, or set \"type\" to \"cursor\"",
    )
}
