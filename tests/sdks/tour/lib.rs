use stepwell_sdk::call::WakeCause;
use stepwell_sdk::prelude::*;

const DYNAMODB: aws::JsonService =
    aws::JsonService { name: "dynamodb", target_prefix: "DynamoDB_20120810", version: "1.0" };

stepwell_sdk::plugin!(
    Step::new("tour", run)
        .example(r#"{"url": "https://hooks.example", "signingKey": "00", "bucket": "archive", "table": "piers"}"#)
);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-trigger-step" = true))]
struct Config {
    url: field::Endpoint,
    signing_key: String,
    bucket: field::Bucket,
    table: field::Table,
    count: Option<u64>,
}

#[derive(Deserialize)]
struct Named {
    name: String,
}

fn start(config: Config) -> Result<Outcome> {
    let (file, mut size) = (record::open_event_file()?, 0);
    while let Some(chunk) = file.next_chunk()? {
        size += chunk.len();
    }
    let signature = http::Signature {
        header: "x-signature".into(),
        key: config.signing_key,
        key_encoding: Some(http::Encoding::Hex),
        signed_prefix: "what do ya want ".into(),
        header_prefix: "v1,".into(),
        encoding: http::Encoding::Base64,
    };
    let request = http::Request::new("POST", &config.url).idempotent().body(record::open_event_file()?);
    let response = request.sign(&signature).send()?.error_for_status()?;
    log::warn(response.header("X-Berth").unwrap_or_default());
    let state = (size, response.json::<Named>()?.name);
    Outcome::suspend(&state, [Wake::AfterMs(5000), Wake::Callback, Wake::Job("job-1".into())])
}

fn run(config: Config) -> Result<Outcome> {
    let Some(((size, name), cause)) = call::resumed::<(usize, String)>()? else { return start(config) };
    aws::s3_put_object(&config.bucket, "copy", aws::s3_get_object(&config.bucket, "original")?, Some("text/plain"))?;
    let scanned: Value = DYNAMODB.call("Scan", &json!({ "TableName": &*config.table }))?;
    call::add_output_file("name.txt", Content::from_bytes(name.as_bytes()));
    let woken = match cause {
        WakeCause::Callback(body) => body.parse::<Value>()?["grade"].clone(),
        WakeCause::Job(id) => id.into(),
        WakeCause::Time => "time".into(),
    };
    let total = scanned["Count"].as_u64().unwrap_or(0) + config.count.unwrap_or(0);
    let asset = &record::current::<Value>()?["asset"]["assetName"];
    Outcome::respond(&json!({ "size": size, "asset": asset, "woken": woken, "total": total }))
}
