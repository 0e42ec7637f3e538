use stepwell_sdk::prelude::*;

/// Posts the mapped fields to a URL.
#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Where to post. The step may call this origin only.
    url: field::Endpoint,
}

fn run(config: Config) -> Result<Outcome> {
    let request = http::Request::new("POST", &config.url).json_text(&call::payload()?);
    request.idempotent().send()?.into_outcome()
}

stepwell_sdk::plugin!(Step::new("myPlugin", run).example(r#"{"url": "https://hooks.example/scans"}"#));
