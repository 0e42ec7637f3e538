//! An answer that is bytes: handed to `output` as a file, or put into the response in base64.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use percent_encoding::percent_decode_str;
use rest_common::url;
use stepwell_sdk::prelude::*;

use crate::config::Reading;

const MAX_BINARY_BYTES: usize = 32 * 1024 * 1024;

fn media_type(response: &http::Response, reading: &Reading) -> String {
    reading.media_type.clone().or(response.header("content-type")).unwrap_or_else(|| "application/octet-stream".into())
}

/// The body is not read here, but streamed to wherever `output` puts it.
pub fn offer(response: &http::Response, reading: &Reading) -> Value {
    let disposition = response.header("content-disposition").unwrap_or_default();
    let path = reading.file_name.clone().unwrap_or_else(|| name_of(&disposition, &response.url()));
    if response.status() != 204 {
        call::add_output_file(&path, response.body());
    }
    json!({ "path": path, "mediaType": media_type(response, reading) })
}

/// Gives JSON text.
pub fn in_base64(response: &http::Response, reading: &Reading) -> Result<String> {
    let (body, mut bytes) = (response.body(), Vec::new());
    while let Some(chunk) = body.next_chunk()? {
        if bytes.len() + chunk.len() > MAX_BINARY_BYTES {
            let message = "a `binary` answer may have 32 MiB; ask for less, or set \"responseFormat\" to \"file\"";
            return Err(Failure::permanent("ResponseTooLarge", message));
        }
        bytes.extend(chunk);
    }
    let media_type = Value::from(media_type(response, reading));
    Ok(format!(r#"{{"mediaType":{media_type},"size":{},"data":"{}"}}"#, bytes.len(), BASE64.encode(&bytes)))
}

fn parameter<'a>(disposition: &'a str, name: &str) -> Option<&'a str> {
    let start = disposition.to_ascii_lowercase().find(&format!("{name}="))? + name.len() + 1;
    match disposition[start..].trim_start() {
        quoted if quoted.starts_with('"') => quoted[1..].split('"').next(),
        bare => bare.split(';').next(),
    }
}

/// The server names the file, and has no say in its folder.
fn name_of(disposition: &str, url: &str) -> String {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8().ok().map(String::from);
    let extended = parameter(disposition, "filename*").and_then(|value| decoded(value.splitn(3, '\'').nth(2)?));
    let in_url = decoded(&url::without_query(url)[url::origin(url).len()..]);
    let names = [extended, parameter(disposition, "filename").map(str::to_owned), in_url];
    let last_part = |name: String| name.rsplit(['/', '\\']).next().unwrap_or_default().replace(char::is_control, "");
    let mut names = names.into_iter().flatten().map(|name| last_part(name).trim().to_owned());
    names.find(|name| !matches!(name.as_str(), "" | "." | "..")).unwrap_or_else(|| "answer".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_comes_from_the_header_or_the_url_and_has_no_folder() {
        for (disposition, name) in [
            (r#"attachment; filename="a; b.csv"; size=3"#, "a; b.csv"),
            ("attachment; FILENAME=a.csv; filename*=UTF-8''S%C3%BCd.csv", "Süd.csv"),
            (r#"attachment; filename="../../a.csv""#, "a.csv"),
            (r#"attachment; filename="C:\temp\..""#, "north pier.laz"),
            ("", "north pier.laz"),
        ] {
            assert_eq!(name_of(disposition, "https://a.example/x/north%20pier.laz?a=/b"), name);
        }
        assert_eq!(name_of("", "https://a.example"), "answer");
    }
}
