//! Chooses and encodes the request's body.

use stepwell_sdk::prelude::*;

use crate::config::{BodyFromFile, Config, Method};

const JSON: &str = "application/json";

pub struct Body {
    pub content: Content,
    pub content_type: Option<String>,
}

pub fn of(config: &Config) -> Result<Option<Body>> {
    if let Some(from_file) = &config.body_from_file {
        return file(from_file).map(Some);
    }
    let json = match (&config.body, config.method) {
        (Some(body), _) => body.to_string(),
        (None, Method::Get | Method::Delete) => return Ok(None),
        (None, _) => call::payload()?,
    };
    let declared = config.headers.0.iter().rfind(|(name, _)| name.eq_ignore_ascii_case("content-type"));
    let text = encode(json, &declared.map_or(JSON.into(), |(_, value)| value.to_ascii_lowercase()))?;
    Ok(Some(Body {
        content: Content::from_bytes(text.as_bytes()),
        content_type: declared.is_none().then(|| JSON.into()),
    }))
}

fn file(settings: &BodyFromFile) -> Result<Body> {
    let content = record::open_event_file()?;
    let content_type = settings.content_type.as_deref().map(str::to_owned);
    if !settings.parse_and_re_serialize_json {
        return Ok(Body { content, content_type });
    }
    let bytes = content.read_to_end()?;
    let value: Value =
        serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes)).map_err(|error| {
            let fix = "save it as UTF-8 JSON, or turn off `parseAndReSerializeJson`";
            Failure::permanent("InvalidJson", format!("the file is not JSON ({error}); {fix}"))
        })?;
    let content = Content::from_bytes(value.to_string().as_bytes());
    Ok(Body { content, content_type: content_type.or(Some(JSON.into())) })
}

fn encode(json: String, content_type: &str) -> Result<String> {
    if content_type.contains("json") {
        return Ok(json);
    }
    let is_form = content_type.starts_with("application/x-www-form-urlencoded");
    Ok(match serde_json::from_str(&json)? {
        Value::String(_) if is_form => {
            return Err(Failure::invalid_config("write a form's `body` as an object, so that each value is encoded"));
        }
        Value::String(text) => text,
        Value::Object(fields) if is_form => {
            let pair = |(name, value): (&String, &Value)| {
                let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
                format!("{}={}", http::encode(name), http::encode(&text))
            };
            fields.iter().map(pair).collect::<Vec<_>>().join("&")
        }
        _ => json,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORM: &str = "application/x-www-form-urlencoded";

    #[test]
    fn a_form_encodes_each_value() {
        assert_eq!(encode(r#"{"a b":"x&y=z","n":2}"#.into(), FORM).unwrap(), "a%20b=x%26y%3Dz&n=2");
    }

    #[test]
    fn a_form_written_as_one_string_is_refused() {
        assert_eq!(encode(r#""a=1&b=2""#.into(), FORM).unwrap_err().kind, FailureKind::InvalidConfig);
    }

    #[test]
    fn a_string_is_bare_unless_the_type_is_json() {
        assert_eq!(encode(r#""a\nb""#.into(), "text/plain").unwrap(), "a\nb");
        assert_eq!(encode(r#""a\nb""#.into(), "application/geo+json").unwrap(), r#""a\nb""#);
    }
}
