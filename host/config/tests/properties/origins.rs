use proptest::prelude::*;
use serde_json::{Value, json};
use stepwell_config::source::Severity::{Error, Warning};
use stepwell_config::{PluginDescription, Scope};

use crate::{assert_only, problems_of, read, seeded, with_step};

/// The step's URL with `asset.x` filled in, or the code of its refusal.
fn prepared(step: &Value, value: &str) -> Result<String, String> {
    let connector = read(with_step(step.clone()).to_string().as_bytes()).0.unwrap();
    let record = json!({ "asset": { "x": value } });
    let call = connector.triggers[0].steps[0].prepare(Scope::new(&record, &Value::Null));
    call.map(|call| call.config["url"].as_str().unwrap().to_owned()).map_err(|failure| failure.code.to_string())
}

#[test]
fn a_variable_that_has_a_say_in_the_origin_is_warned_of_unless_origins_are_listed() {
    for url in [
        "https://${asset.x}/v1",
        "https://${asset.x}.a.example",
        "https://a.example:${asset.x}/v1",
        "https://a.example:80${parameters.x}",
        "https://a.example${$temp.x}/v1",
        "https:///${file.name}",
        "HTTPS://${project.connectedResource.host}",
    ] {
        assert_only(&with_step(json!({ "url": url })), Warning, "allowedOrigins");
        assert_eq!(problems_of(&with_step(json!({ "url": url, "allowedOrigins": ["https://a.example"] }))), []);
    }
    for url in ["https://a.example/${asset.x}", "https://a.example?site=${asset.x}", "https://a.example:8/a${asset.x}"]
    {
        assert_eq!(problems_of(&with_step(json!({ "url": url }))), [], "{url}");
    }
}

#[test]
fn the_scheme_the_host_and_the_port_must_all_be_a_listed_origins() {
    let origins = ["https://EU.example/", "https://us.example:443", "http://plain.example", "https://odd.example:8443"];
    let step = json!({ "url": "https://${asset.x}.example/v1", "allowedOrigins": origins });
    assert_eq!(prepared(&step, "eu").unwrap(), "https://eu.example/v1");
    assert_eq!(prepared(&step, "US").unwrap(), "https://US.example/v1");
    for other in ["other", "plain", "odd", "a.eu", "eu.example.other", "eu.example@other", "eu.example/"] {
        assert_eq!(prepared(&step, other).unwrap_err(), "DestinationNotGranted", "{other}");
    }
}

#[test]
fn an_origin_that_is_written_out_need_not_be_listed_and_a_token_endpoint_is_held_to_the_list() {
    let security =
        json!({ "type": "TokenAuth", "secretArn": "a", "tokenEndpoint": "https://${asset.x}.example/token" });
    let mut step = json!({ "url": "https://api.example/", "securityConfig": security });
    assert_only(&with_step(step.clone()), Warning, "`${asset.x}`");
    step["allowedOrigins"] = json!(["https://login.example"]);
    assert_eq!(prepared(&step, "login").unwrap(), "https://api.example/");
    assert_eq!(prepared(&step, "api").unwrap_err(), "DestinationNotGranted");
}

#[test]
fn a_variable_that_can_name_any_secret_is_warned_of() {
    const ARN: &str = "arn:aws:secretsmanager:eu-west-1:111122223333:secret:";
    let naming = |name: &str| with_step(json!({ "securityConfig": { "type": "ApiKey", "secretArn": name } }));
    for name in ["${asset.x}", "stepwell:${asset.x}", "arn:${asset.x}", &format!("{ARN}${{asset.x}}")] {
        assert_only(&naming(name), Warning, "can name any secret");
    }
    let of_any_region = ARN.replace("eu-west-1", "${asset.x}") + "key";
    for name in ["sites/${asset.x}", "stepwell:site-${asset.x}", &format!("{ARN}site-${{asset.x}}"), &of_any_region] {
        assert_eq!(problems_of(&naming(name)), [], "{name}");
    }
}

#[test]
fn an_entry_must_be_an_origin() {
    let entries = ["a.example", "ftp://a.example", "https://a.example/v1", "https://me@a.example", "https://*.example"];
    let lists = entries.map(|entry| json!([entry])).into_iter();
    for list in lists.chain([json!(["https://${asset.x}"]), json!([7]), json!([]), json!("https://a.example")]) {
        assert_only(&with_step(json!({ "url": "https://${asset.x}", "allowedOrigins": list })), Error, "https://HOST");
    }
}

#[test]
fn a_plugin_may_still_have_a_field_of_that_name() {
    let step = json!({ "type": "cors", "schema": { "properties": { "allowedOrigins": { "type": "string" } } } });
    assert!(PluginDescription::parse(&json!({ "name": "a", "version": "1", "steps": [step] }).to_string()).is_ok());
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_value_leads_off_the_list(
        url in prop::sample::select(vec!["https://${asset.x}/", "https://a.example${asset.x}", "https://a.example:${asset.x}"]),
        value in r"(a\.example|443|[.:@/\\#?%0-9b。]){1,4}",
    ) {
        if let Ok(url) = prepared(&json!({ "url": url, "allowedOrigins": ["https://a.example"] }), &value) {
            prop_assert_eq!(url::Url::parse(&url).unwrap().origin().ascii_serialization(), "https://a.example");
        }
    }
}
