//! Checks a request's query against the parameters that the spec gives its route.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use serde_json::Value;
use stepwell_config::source::one_of;
use stepwell_contract::excerpt;

pub struct Parameters {
    /// Each one's name and schema.
    declared: Vec<(String, Value)>,
    /// On a route that needs no token. Mail scanners, CDNs and senders of webhooks add their own.
    ignores_others: bool,
}

fn decoded(written: &str) -> Option<String> {
    percent_decode_str(&written.replace('+', " ")).decode_utf8().ok().map(Cow::into_owned)
}

/// What the value must be, if it is not that. A word that is not in its list is left to the route's own type.
fn broken_rule(schema: &Value, value: &str) -> Option<String> {
    match schema["type"].as_str()? {
        "boolean" => value.parse::<bool>().is_err().then(|| "true or false".to_owned()),
        "integer" => {
            let (least, most) = (schema["minimum"].as_f64(), schema["maximum"].as_f64());
            let is_within =
                |number: f64| least.is_none_or(|least| number >= least) && most.is_none_or(|most| number <= most);
            if value.parse::<i128>().is_ok_and(|number| is_within(number as f64)) {
                return None;
            }
            Some(match (least, most) {
                (Some(least), Some(most)) => format!("a whole number from {least} to {most}"),
                (Some(least), None) => format!("a whole number, {least} or more"),
                _ => "a whole number".to_owned(),
            })
        }
        _ => None,
    }
}

impl Parameters {
    pub fn of(operation: &Value, ignores_others: bool) -> Self {
        let in_query = operation["parameters"].as_array().into_iter().flatten().filter(|each| each["in"] == "query");
        let declared = in_query.filter_map(|each| Some((each["name"].as_str()?.to_owned(), each["schema"].clone())));
        Self { declared: declared.collect(), ignores_others }
    }

    pub fn check(&self, query: &str) -> Result<(), String> {
        let mut seen = Vec::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = decoded(name).unwrap_or_else(|| name.to_owned());
            let Some((name, schema)) = self.declared.iter().find(|(known, _)| *known == name) else {
                if self.ignores_others {
                    continue;
                }
                return Err(format!("this route has no query parameter `{}`; {}", excerpt(&name), self.hint(&name)));
            };
            if seen.contains(&name) {
                return Err(format!("the query parameter `{name}` is given more than once; give it one value"));
            }
            seen.push(name);
            let value = decoded(value)
                .ok_or_else(|| format!("the query parameter `{name}` is not UTF-8; percent-encode its UTF-8 bytes"))?;
            if let Some(rule) = broken_rule(schema, &value) {
                return Err(format!("the query parameter `{name}` must be {rule}, not `{}`", excerpt(&value)));
            }
        }
        Ok(())
    }

    fn hint(&self, unknown: &str) -> String {
        if self.declared.is_empty() {
            return "it takes none, so leave the query out".into();
        }
        one_of(unknown, self.declared.iter().map(|(name, _)| name.as_str()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(path: &str, ignores_others: bool, query: &str) -> Result<(), String> {
        Parameters::of(&crate::openapi()["paths"][path]["get"], ignores_others).check(query)
    }

    #[test]
    fn each_mistake_is_named_with_its_fix() {
        for (path, query, told) in [
            ("/v1/invocations", "conector=a", "no query parameter `conector`; did you mean `connector`?"),
            ("/v1/invocations", "next_token=1", "did you mean `nextToken`?"),
            ("/v1/tokens", "limit=1&zzz", "`zzz`; use one of: limit, nextToken"),
            ("/v1/overview", "limit=1", "it takes none"),
            ("/v1/tokens", "limit=1&%6cimit=2", "`limit` is given more than once"),
            ("/v1/tokens", "limit=ten", "`limit` must be a whole number from 1 to 1000, not `ten`"),
            ("/v1/tokens", "limit=1001", "from 1 to 1000"),
            ("/v1/streams/{stream}/records", "from=-1", "`from` must be a whole number, 0 or more"),
            ("/v1/links", "validate", "`validate` must be true or false"),
            ("/v1/links", "project=caf%E9", "`project` is not UTF-8"),
        ] {
            let message = check(path, false, query).unwrap_err();
            assert!(message.contains(told), "{query}: {message}");
        }
    }

    #[test]
    fn a_query_as_clients_write_it_passes() {
        for query in ["", "&", "project=a+b&&validate=true&", "%70roject=caf%C3%A9"] {
            assert_eq!(check("/v1/links", false, query), Ok(()));
        }
    }

    #[test]
    fn others_may_add_to_a_signed_link_and_not_repeat_its_own_parameters() {
        assert_eq!(check("/v1/signed/{hash}", true, "expires=1&signature=a&utm_source=x&utm_source=%FF"), Ok(()));
        assert!(check("/v1/signed/{hash}", true, "expires=1&signature=a&expires=2").is_err());
    }
}
