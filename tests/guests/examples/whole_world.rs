//! Calls every function of the WIT. Each release keeps a build of it in `tests/released/`.

use stepwell_sdk::deadline::{self, Queue};
use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(Step::new("wholeWorld", run));

#[derive(Deserialize, JsonSchema)]
struct Config {
    url: field::Endpoint,
    key: String,
    bucket: field::Bucket,
    function: field::Function,
    table: field::Table,
    asset: field::AssetId,
    farm: field::DeadlineId,
    queue: field::DeadlineId,
}

fn text(content: Content) -> Result<String> {
    Ok(String::from_utf8_lossy(&content.read_to_end()?).into_owned())
}

fn run(config: Config) -> Result<Outcome> {
    let queue = Queue { farm_id: config.farm.to_string(), queue_id: config.queue.to_string() };
    let Some((mut seen, call::WakeCause::Job(job))) = call::resumed::<Value>()? else {
        let seen = json!({ "call": of_call()?, "record": of_record(&config)?, "http": of_http(&config)?, "aws": of_aws(&config)? });
        return Outcome::suspend(&seen, [Wake::AfterMs(5), Wake::Callback, Wake::Job(submit(&queue)?)]);
    };
    seen["job"] = serde_json::from_str(&deadline::get_job(&queue, &job)?)?;
    for key in deadline::list_output_manifests(&queue, &job)? {
        deadline::add_output_file(
            &queue,
            "unused.bin",
            &text(deadline::open_output_manifest(&queue, &job, &key)?)?,
            1,
        )?;
    }
    call::add_output_file("note.txt", Content::from_bytes(b"made"));
    call::set_external_id("id", "7");
    call::set_response_head(200, &[]);
    Outcome::respond(&seen)
}

fn of_call() -> Result<Value> {
    log::info("touring");
    call::set_detail("stop", "first");
    call::mark_fatal();
    let ids = [call::invocation_id(), call::lifecycle_id(), call::idempotency_key()];
    Ok(json!([
        call::payload()?,
        call::shared_setting("description"),
        ids,
        call::now_ms(),
        call::is_dry_run(),
        call::has_stored_output()?
    ]))
}

fn of_record(config: &Config) -> Result<Value> {
    let (own, other): (Value, Value) = (record::current()?, record::asset(&config.asset)?);
    let found: Value = record::find_asset("project-1", &config.asset)?;
    let (size, notes) =
        (record::open_event_file()?.size(), text(record::open_file(Some(&config.asset), "notes.txt")?)?);
    Ok(json!([own["file"]["path"], other["assetName"], found["assetName"], size, notes]))
}

fn of_http(config: &Config) -> Result<Value> {
    let signature = http::Signature {
        header: "x-signature".into(),
        key: config.key.clone(),
        key_encoding: Some(http::Encoding::Hex),
        signed_prefix: "what do ya want ".into(),
        header_prefix: "v1,".into(),
        encoding: http::Encoding::Base64,
    };
    let request = http::Request::new("POST", &config.url).header("x-tour", "1").body(record::open_event_file()?);
    let response = request.sign(&signature).keep_secret("session", None, Some("token")).send()?.error_for_status()?;
    Ok(json!([
        response.status(),
        response.header("x-reply"),
        text(response.body())?,
        http::kept_secret("session").is_some()
    ]))
}

fn of_aws(config: &Config) -> Result<Value> {
    const DYNAMODB: aws::JsonService =
        aws::JsonService { name: "dynamodb", target_prefix: "DynamoDB_20120810", version: "1.0" };
    let written = aws::s3_put_object(&config.bucket, "copy", aws::s3_get_object(&config.bucket, "original")?, None)?;
    aws::s3_delete_object(&config.bucket, "original")?;
    let answer = aws::lambda_invoke(&config.function, b"{}", aws::InvocationType::RequestResponse)?;
    let scan = json!({ "TableName": &*config.table });
    let one: Value = DYNAMODB.call("Scan", &scan)?;
    let several = DYNAMODB.call_each("Scan", [scan].into_iter())?.collect::<Result<Vec<Value>>>()?;
    Ok(json!([written, answer.status, answer.function_error, one, several]))
}

fn submit(queue: &Queue) -> Result<String> {
    deadline::attach_content(queue, None, &[])?;
    let request = json!({
        "clientToken": deadline::put_manifest(queue, b"{}")?.hash, "template": deadline::get_queue(queue)?,
        "templateType": "JSON", "priority": 1, "parameters": {}, "attachments": { "manifests": [] },
    });
    deadline::create_job(queue, &request.to_string())
}
