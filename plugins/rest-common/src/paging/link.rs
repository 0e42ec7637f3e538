//! The link to the next page: in a `Link` header, or in the answer as STAC, OGC API and HAL write it.

use serde_json::Map;
use stepwell_sdk::prelude::*;

use crate::url;

#[derive(Default, Serialize, Deserialize)]
pub struct Link {
    pub href: String,
    /// The origin of the page that has it.
    pub given_by: String,
    /// Without it, the next request has the method and the body of the first.
    pub method: Option<String>,
    pub body: Option<Value>,
    /// The body's fields are laid over those of the first request.
    pub merge: bool,
    pub headers: Map<String, Value>,
}

impl Link {
    fn to(href: &str) -> Option<Self> {
        (!href.trim().is_empty()).then(|| Self { href: href.to_owned(), ..Self::default() })
    }

    pub fn on_page(self, page: &str) -> Self {
        Self { href: url::resolve(page, &self.href), given_by: url::origin(page).to_owned(), ..self }
    }

    /// From a URL, an object with `href`, or a list of such objects with `rel`. XML has them as attributes.
    pub fn in_value(value: &Value) -> Option<Self> {
        let text = |link: &Value, key: &str| Some(link.get(key).or(link.get(format!("@{key}")))?.as_str()?.to_owned());
        let is_next = |link: &&Value| text(link, "rel").is_some_and(|rel| has_next(&rel));
        let link = match value {
            Value::String(href) => return Self::to(href),
            Value::Array(links) => links.iter().find(is_next)?,
            _ if text(value, "rel").is_some() && !is_next(&value) => return None,
            _ => value,
        };
        Some(Self {
            method: Some(text(link, "method").map_or("GET".to_owned(), |method| method.to_ascii_uppercase())),
            body: link.get("body").filter(|body| !body.is_null()).cloned(),
            merge: link["merge"] == true,
            headers: link["headers"].as_object().cloned().unwrap_or_default(),
            ..Self::to(&text(link, "href")?)?
        })
    }

    /// From the value of a `Link` header, as RFC 8288 has it.
    pub fn in_header(mut header: &str) -> Option<Self> {
        loop {
            let (href, rest) = header.split_once('<')?.1.split_once('>')?;
            let (mut parameters, after) = split_outside_quotes(rest, ',');
            while !parameters.is_empty() {
                let (parameter, others) = split_outside_quotes(parameters, ';');
                if let Some((name, rel)) = parameter.split_once('=')
                    && name.trim().eq_ignore_ascii_case("rel")
                    && has_next(rel.trim().trim_matches(['"', '\'']))
                {
                    return Self::to(href);
                }
                parameters = others;
            }
            header = after;
        }
    }
}

fn has_next(relations: &str) -> bool {
    relations.split_whitespace().any(|relation| relation.eq_ignore_ascii_case("next"))
}

fn split_outside_quotes(text: &str, separator: char) -> (&str, &str) {
    let (mut is_quoted, mut is_escaped) = (false, false);
    for (at, found) in text.char_indices() {
        match found {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            _ if found == separator && !is_quoted => return (&text[..at], &text[at + 1..]),
            _ => {}
        }
    }
    (text, "")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn the_next_link_is_found_among_others_whatever_their_titles_say(
            href in "/[a-z,;=?&é]{1,12}",
            title in r#"(, </x>; rel=next|; rel=next|\\"|[a-z ])*"#,
            rel in prop::sample::select(vec!["rel=next", r#"rel="next""#, r#" REL = "last Next""#]),
        ) {
            let other = format!(r#"</prev>; title="{title}"; rel="prev next-archive""#);
            prop_assert!(Link::in_header(&other).is_none());
            let header = format!(r#"{other}, <{href}>; title="{title}";{rel},{other}"#);
            prop_assert_eq!(Link::in_header(&header).unwrap().href, href);
        }

        #[test]
        fn any_header_is_read_or_passed_over(header in r#"([<>;,"\\=é ]|rel|next){0,20}"#) {
            prop_assert!(Link::in_header(&header).is_none() || header.contains("next"));
        }
    }
}
