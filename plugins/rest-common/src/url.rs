//! URLs as text. One that an answer gave may be signed, so nothing here spells it anew.

use stepwell_sdk::http;

/// What the host has put in place of a secret that an answer repeats.
const HIDDEN: &str = "[hidden]";

fn has_scheme(url: &str) -> bool {
    let scheme = url.split_once(':').map_or("", |(scheme, _)| scheme);
    scheme.starts_with(|first: char| first.is_ascii_alphabetic())
        && scheme.chars().all(|found| found.is_ascii_alphanumeric() || "+-.".contains(found))
}

/// The scheme, host and port as they are written.
pub fn origin(url: &str) -> &str {
    let start = url.find("://").map_or(0, |at| at + 3);
    &url[..url[start..].find(['/', '?', '#']).map_or(url.len(), |length| start + length)]
}

pub fn is_same_origin(one: &str, other: &str) -> bool {
    let plain = |url: &str| {
        let origin = origin(url).to_ascii_lowercase();
        let usual_port = if origin.starts_with("https:") { ":443" } else { ":80" };
        origin.strip_suffix(usual_port).unwrap_or(&origin).to_owned()
    };
    plain(one) == plain(other)
}

pub fn without_query(url: &str) -> &str {
    url.split(['?', '#']).next().unwrap_or(url)
}

/// A reference as RFC 3986 resolves it. The host takes out `.` and `..` segments.
pub fn resolve(base: &str, reference: &str) -> String {
    let reference = reference.trim().split('#').next().unwrap_or_default();
    let (origin, path) = without_query(base).split_at(origin(base).len());
    match reference.as_bytes() {
        _ if has_scheme(reference) => reference.to_owned(),
        [] => base.to_owned(),
        [b'/', b'/', ..] => format!("{}:{reference}", base.split(':').next().unwrap_or_default()),
        [b'/', ..] => format!("{origin}{reference}"),
        [b'?', ..] => format!("{origin}{path}{reference}"),
        _ => format!("{origin}{}/{reference}", path.rsplit_once('/').map_or("", |(folder, _)| folder)),
    }
}

fn pairs(url: &str) -> impl Iterator<Item = &str> {
    url.split_once('?').map_or("", |(_, query)| query).split('&').filter(|pair| !pair.is_empty())
}

/// Brackets are written both ways, as in `page[after]`.
fn name_of(pair: &str) -> String {
    pair.split('=').next().unwrap_or(pair).replace("%5B", "[").replace("%5D", "]").replace("%24", "$")
}

fn with_pairs<'a>(url: &str, pairs: impl Iterator<Item = &'a str>) -> String {
    http::join(without_query(url), &format!("?{}", pairs.collect::<Vec<_>>().join("&")))
}

/// In place of any of that name.
pub fn with_parameter(url: &str, name: &str, value: &str) -> String {
    let new = format!("{}={}", http::encode(name), http::encode(value));
    with_pairs(url, pairs(url).filter(|pair| name_of(pair) != name_of(&new)).chain([new.as_str()]))
}

/// Adds those of `query` that the URL does not have.
pub fn with_defaults(url: &str, query: &str) -> String {
    let is_missing = |pair: &&str| !pairs(url).any(|own| name_of(own) == name_of(pair));
    http::join(url, &format!("?{}", query.split('&').filter(is_missing).collect::<Vec<_>>().join("&")))
}

/// Takes each parameter that was hidden from `own`, which the config has made. One that is not there is the host's to add.
pub fn with_hidden_restored(url: &str, own: &str) -> String {
    if !pairs(url).any(|pair| pair.contains(HIDDEN)) {
        return url.to_owned();
    }
    let restored = pairs(url).filter_map(|pair| match pair.contains(HIDDEN) {
        true => pairs(own).find(|own| name_of(own) == name_of(pair)),
        false => Some(pair),
    });
    with_pairs(url, restored)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_reference_is_resolved() {
        for (reference, whole) in [
            ("https://b.example/a%2fb?x=+", "https://b.example/a%2fb?x=+"),
            ("//b.example/x", "https://b.example/x"),
            ("/x?after=12:30", "https://a.example:8/x?after=12:30"),
            ("?page=2#top", "https://a.example:8/v1/items?page=2"),
            ("more?after=a:b", "https://a.example:8/v1/more?after=a:b"),
        ] {
            assert_eq!(resolve("https://a.example:8/v1/items?next=a/b", reference), whole);
        }
        assert_eq!(resolve("https://a.example?a=/", "x"), "https://a.example/x");
    }

    #[test]
    fn case_and_the_usual_port_make_no_other_origin() {
        assert!(is_same_origin("HTTPS://A.example:443/a", "https://a.example?b"));
        assert!(!is_same_origin("http://a.example:443", "http://a.example"));
    }

    #[test]
    fn a_parameter_is_replaced_however_its_brackets_are_written() {
        let url = with_parameter("https://a.example/?page[after]=1&x=%2f", "page[after]", "a&b=c");
        assert_eq!(url, "https://a.example/?x=%2f&page%5Bafter%5D=a%26b%3Dc");
    }

    #[test]
    fn a_hidden_parameter_comes_from_the_config_or_is_left_out() {
        let url =
            with_hidden_restored("https://a.example/?key=[hidden]&p=2&api_key=[hidden]", "https://a.example?key=k");
        assert_eq!(url, "https://a.example/?key=k&p=2");
    }
}
