use serde_json::json;
use stepwell_contract::Grant;

use super::credentials::check_answer;
use super::*;

const BUS: &str = "arn:aws:events:eu-west-1:1:event-bus/scans";

fn code(service: &str, granted: &str, url: &str, target: &str, body: &str) -> String {
    declaring(None, service, granted, url, target, body)
}

fn declaring(declared: Option<&str>, service: &str, granted: &str, url: &str, target: &str, body: &str) -> String {
    let grant = Grant::new(Destination::Aws(service.into()), granted);
    let operations = declared.map(|all| all.split(',').map(str::to_owned).collect());
    let mut request = HttpRequest::new("POST", url);
    request.set_header(
        "content-type",
        if body.starts_with('{') { "application/json" } else { "application/x-www-form-urlencoded" },
    );
    if !target.is_empty() {
        request.set_header("x-amz-target", format!("Prefix.{target}"));
    }
    request.body = Some(Content::from_bytes(body.to_owned()));
    check(service, &mut request, &Grants { granted: vec![grant], fields: vec![], operations })
        .map_or_else(|failure| failure.code, |_| "ok".into())
}

#[test]
fn every_entry_must_go_to_the_granted_bus() {
    let put = |entries: &str| {
        code("events", BUS, "/", "PutEvents", &format!(r#"{{"Entries":[{{"EventBusName":"{BUS}"}}{entries}]}}"#))
    };
    assert_eq!(put(""), "ok");
    assert_eq!(put(r#",{"EventBusName":"other"}"#), "DestinationNotGranted");
    assert_eq!(put(",{}"), "DestinationNotGranted");
    assert_eq!(code("events", BUS, "/", "DeleteEventBus", &format!(r#"{{"Name":"{BUS}"}}"#)), "CallNotAllowed");
}

#[test]
fn every_table_must_be_the_granted_one() {
    let call = |target, body| code("dynamodb", "sites", "/", target, body);
    assert_eq!(call("GetItem", r#"{"TableName":"sites"}"#), "ok");
    assert_eq!(call("BatchGetItem", r#"{"RequestItems":{"sites":{},"users":{}}}"#), "DestinationNotGranted");
    assert_eq!(
        call("TransactWriteItems", r#"{"TransactItems":[{"Put":{"TableName":"users"}}]}"#),
        "DestinationNotGranted"
    );
    assert_eq!(
        call("ExecuteStatement", r#"{"TableName":"sites","Statement":"select * from users"}"#),
        "CallNotAllowed"
    );
}

#[test]
fn a_repeated_key_is_sent_as_it_was_checked() {
    let grant = Grant::new(Destination::Aws("dynamodb".into()), "sites");
    let mut request = HttpRequest::new("POST", "/");
    request.set_header("content-type", "application/x-amz-json-1.0");
    request.set_header("x-amz-target", "DynamoDB_20120810.Scan");
    request.body = Some(Content::from_bytes(r#"{"TableName":"users","TableName":"sites"}"#));
    check("dynamodb", &mut request, &Grants { granted: vec![grant], ..Grants::default() }).unwrap();
    assert_eq!(request.body.unwrap().as_bytes().unwrap(), r#"{"TableName":"sites"}"#);
}

#[test]
fn the_granted_name_in_a_stray_parameter_does_not_help() {
    assert_eq!(code("sns", "mine", "/", "", "Action=Publish&TopicArn=mine"), "ok");
    assert_eq!(code("sns", "mine", "/", "", "Action=Publish&TopicArn=theirs&Subject=mine"), "DestinationNotGranted");
    assert_eq!(code("sqs", "mine", "/1/theirs", "", "Action=SendMessage&QueueUrl=mine"), "CallNotAllowed");
}

#[test]
fn an_unlisted_service_must_be_asked_about_the_granted_resource() {
    assert_eq!(code("bedrock", "model:1", "/model/model%3A1/invoke", "", "{}"), "ok");
    assert_eq!(code("bedrock", "model:1", "/model/other/invoke", "", "{}"), "CallNotAllowed");
    assert_eq!(code("bedrock", "model:1", "/model/model%3A1/../other/invoke", "", "{}"), "CallNotAllowed");
    assert_eq!(code("bedrock", "model:1", ".evil.example/model%3A1", "", "{}"), "CallNotAllowed");
}

#[test]
fn a_plugin_that_declares_nothing_keeps_the_operations_on_data() {
    for (service, parameter, kept, lost) in [
        ("sqs", "QueueUrl", "SendMessage", ["DeleteQueue", "SetQueueAttributes", "PurgeQueue"]),
        ("sns", "TopicArn", "Publish", ["DeleteTopic", "AddPermission", "Subscribe"]),
        ("kinesis", "StreamName", "PutRecords", ["DeleteStream", "PutResourcePolicy", "MergeShards"]),
        (
            "firehose",
            "DeliveryStreamName",
            "PutRecord",
            ["DeleteDeliveryStream", "UpdateDestination", "TagDeliveryStream"],
        ),
        ("logs", "logGroupName", "PutLogEvents", ["DeleteLogGroup", "PutSubscriptionFilter", "PutRetentionPolicy"]),
        ("states", "stateMachineArn", "StartExecution", ["DeleteStateMachine", "UpdateStateMachine", "StopExecution"]),
    ] {
        let call =
            |target| code(service, "mine", "/", target, &format!(r#"{{"{parameter}":"mine","Data":"arn:aws:x"}}"#));
        assert_eq!(call(kept), "ok");
        assert_eq!(lost.map(call), ["OperationNotDeclared"; 3], "{service}");
    }
    assert_eq!(code("glue", "mine", "/", "PutResourcePolicy", r#"{"Name":"mine"}"#), "OperationNotDeclared");
    assert_eq!(code("glue", "mine", "/", "GetJob", r#"{"JobName":"mine"}"#), "ok");
}

#[test]
fn a_declared_operation_cannot_stand_in_front_of_another() {
    let call = |url, target, body| declaring(Some("sqs:SendMessage"), "sqs", "mine", url, target, body);
    assert_eq!(call("/", "SendMessage", r#"{"QueueUrl":"mine"}"#), "ok");
    for (url, target, body) in [
        ("/", "ReceiveMessage", r#"{"QueueUrl":"mine"}"#),
        ("/", "SendMessage", "Action=DeleteQueue&QueueUrl=mine"),
        ("/?Action=DeleteQueue", "SendMessage", r#"{"QueueUrl":"mine"}"#),
        ("/", "", "Action=SendMessage&Action=DeleteQueue&QueueUrl=mine"),
        ("/", "", r#"{"Action":"SendMessage","QueueUrl":"mine"}"#),
    ] {
        assert_eq!(call(url, target, body), "OperationNotDeclared", "{url} {target} {body}");
    }
    let call = |url| declaring(Some("bedrock:POST /model/*/invoke"), "bedrock", "a/b", url, "", "{}");
    assert_eq!([call("/model/a%2Fb/invoke"), call("/model/a%2Fb/delete")], ["ok", "OperationNotDeclared"]);
}

#[test]
fn a_declared_operation_may_name_no_second_resource() {
    const TOPIC: &str = "arn:aws:sns:eu-west-1:1:mine";
    let subscribe = |rest: &str| {
        declaring(Some("sns:Subscribe"), "sns", TOPIC, "/", "", &format!("Action=Subscribe&TopicArn={TOPIC}{rest}"))
    };
    assert_eq!(subscribe(""), "ok");
    for rest in ["&Endpoint=https://elsewhere.example", &format!("&Role={TOPIC}2")] {
        assert_eq!(subscribe(rest), "DestinationNotGranted");
    }
    let redrive =
        r#"{"QueueUrl":"mine","Attributes":{"RedrivePolicy":"{\"to\":\"\\u0061rn:aws:sqs:eu-west-1:1:q\"}"}}"#;
    let declared = Some("sqs:SetQueueAttributes");
    assert_eq!(declaring(declared, "sqs", "mine", "/", "SetQueueAttributes", redrive), "DestinationNotGranted");
    let groups = r#"{"logGroupName":"mine","logGroupNames":["theirs"]}"#;
    assert_eq!(declaring(Some("logs:StartQuery"), "logs", "mine", "/", "StartQuery", groups), "DestinationNotGranted");
}

#[test]
fn calls_that_return_credentials_are_closed_even_when_granted() {
    assert_eq!(code("sts", "x", "/", "", "Action=GetCallerIdentity&Name=x"), "CallNotAllowed");
    assert_eq!(code("redshift", "x", "/", "", "Action=GetClusterCredentials&ClusterIdentifier=x"), "CallNotAllowed");
    assert_eq!(code("eks", "x", "/clusters/x/assume-role", "", "{}"), "CallNotAllowed");
    assert!(check_answer("deadline", br#"{"credentials":{"secretAccessKey":"s"}}"#).is_err());
    assert!(check_answer("sqs", br#"{"Body":"{\"password\":\"theirs\"}","NextToken":"n"}"#).is_ok());
}

/// The body that is sent and what is known of the call, or the failure's code.
fn signed(
    service: &str,
    granted: &str,
    operation: &str,
    body: Value,
) -> std::result::Result<(Value, Confined), String> {
    let operations = Some([format!("{service}:{operation}")].into());
    let grants =
        Grants { granted: vec![Grant::new(Destination::Aws(service.into()), granted)], fields: vec![], operations };
    let mut request = HttpRequest::new("POST", "/");
    request.set_header("content-type", "application/x-amz-json-1.1");
    request.set_header("x-amz-target", format!("Prefix.{operation}"));
    request.body = Some(Content::from_bytes(body.to_string()));
    let confined = check(service, &mut request, &grants).map_err(|failure| failure.code)?;
    Ok((serde_json::from_slice(request.body.unwrap().as_bytes().unwrap()).unwrap(), confined))
}

fn outcome(service: &str, granted: &str, operation: &str, body: Value) -> String {
    signed(service, granted, operation, body).err().unwrap_or("ok".into())
}

fn answered(service: &str, confined: &Confined, answer: &Value) -> Value {
    serde_json::from_slice(&confined.check_answer(service, answer.to_string().into()).unwrap()).unwrap()
}

#[test]
fn a_kinesis_token_opens_only_the_stream_that_gave_it() {
    for (giver, taker, name) in
        [("GetShardIterator", "GetRecords", "ShardIterator"), ("ListShards", "ListShards", "NextToken")]
    {
        let (_, confined) = signed("kinesis", "mine", giver, json!({"StreamName": "mine"})).unwrap();
        let token = answered("kinesis", &confined, &json!({name: "AA/b.c\n"}))[name].clone();
        assert_eq!(signed("kinesis", "mine", taker, json!({name: token})).unwrap().0, json!({name: "AA/b.c\n"}));

        let changed = token.as_str().unwrap().replace("AA/", "AB/");
        for (granted, body) in [
            ("theirs", json!({name: token, "StreamName": "theirs"})),
            ("mine", json!({name: changed})),
            ("mine", json!({name: "AA/b.c\n", "StreamName": "mine"})),
            ("mine", json!({name: [token], "StreamName": "mine"})),
            ("mine", json!({name: token, name.to_lowercase(): "other"})),
        ] {
            assert_eq!(outcome("kinesis", granted, taker, body.clone()), "CallNotAllowed", "{body}");
        }
        assert_eq!(
            outcome("kinesis", "mine", taker, json!({name: token, "StreamARN": "theirs"})),
            "DestinationNotGranted"
        );
        assert_eq!(
            code("kinesis", "mine", &format!("/?{name}=other"), taker, r#"{"StreamName":"mine"}"#),
            "CallNotAllowed"
        );
    }
}

#[test]
fn records_are_not_taken_for_credentials_and_lead_to_the_next_ones() {
    const STREAM: &str = "arn:aws:kinesis:eu-west-1:1:stream/mine";
    let (_, confined) = signed("kinesis", STREAM, "GetShardIterator", json!({"StreamARN": STREAM})).unwrap();
    let (_, confined) =
        signed("kinesis", STREAM, "GetRecords", answered("kinesis", &confined, &json!({"ShardIterator": "1"})))
            .unwrap();
    assert_eq!(confined.region.as_deref(), Some("eu-west-1"));

    let records = json!([{"PartitionKey": "<password>", "NextShardIterator": "theirs"}]);
    let answer = answered("kinesis", &confined, &json!({"Records": records, "NextShardIterator": "2"}));
    assert_eq!(answer["Records"], records);
    assert_eq!(outcome("kinesis", STREAM, "GetRecords", json!({"ShardIterator": answer["NextShardIterator"]})), "ok");
    let last = json!({"Records": [], "NextShardIterator": null});
    assert_eq!(answered("kinesis", &confined, &last), last);
}

#[test]
fn a_table_may_hold_any_words_of_its_owner() {
    let table = json!({
        "Name": "password",
        "Owner": "arn:aws:iam::1:role/writer",
        "Parameters": {"password": "x", "DatabaseName": "theirs", "TargetTable": "y"},
        "StorageDescriptor": {"Columns": [{"Name": "secret_key", "Type": "struct<password:array<password>>"}]},
    });
    for operation in ["CreateTable", "UpdateTable"] {
        assert_eq!(outcome("glue", "lake", operation, json!({"DatabaseName": "lake", "TableInput": table})), "ok");
    }
    let (_, confined) = signed("glue", "lake", "GetTable", json!({"DatabaseName": "lake", "Name": "tokens"})).unwrap();
    assert_eq!(answered("glue", &confined, &table), table);

    let (_, confined) = signed("glue", "lake", "GetConnection", json!({"Name": "lake"})).unwrap();
    assert!(confined.check_answer("glue", r#"{"PASSWORD":"x"}"#.into()).is_err());
}

#[test]
fn no_other_database_or_catalog_can_be_reached() {
    let link = json!({"DatabaseName": "theirs"});
    for (operation, body, expected) in [
        ("GetDatabase", json!({"Name": "lake"}), "ok"),
        ("CreateDatabase", json!({"DatabaseInput": {"Name": "lake"}}), "ok"),
        ("GetDatabase", json!({"Name": "theirs", "DatabaseName": "lake"}), "DestinationNotGranted"),
        ("GetTable", json!({"Name": "lake", "DatabaseName": "theirs"}), "DestinationNotGranted"),
        ("GetTable", json!({"DatabaseName": "lake", "databasename": "theirs"}), "DestinationNotGranted"),
        ("GetTable", json!({"DatabaseName": "lake", "CatalogId": "2"}), "DestinationNotGranted"),
        ("GetTable", json!({"Name": "lake"}), "CallNotAllowed"),
        ("CreateTable", json!({"DatabaseName": "lake", "TableInput": {"TargetTable": link}}), "CallNotAllowed"),
        ("CreateDatabase", json!({"DatabaseInput": {"Name": "lake", "TargetDatabase": link}}), "CallNotAllowed"),
        ("GetDatabases", json!({"DatabaseName": "lake"}), "CallNotAllowed"),
        ("SearchTables", json!({"SearchText": "lake"}), "CallNotAllowed"),
        ("GetMapping", json!({"Name": "lake", "Source": link}), "DestinationNotGranted"),
    ] {
        assert_eq!(outcome("glue", "lake", operation, body.clone()), expected, "{operation} {body}");
    }
    let by_action = "Action=GetTable&Name=lake&DatabaseName=theirs";
    assert_eq!(
        declaring(Some("glue:GetJob,glue:GetTable"), "glue", "lake", "/", "GetJob", by_action),
        "CallNotAllowed"
    );
    // As in the first release.
    assert_eq!(code("glue", "sites", "/", "GetTable", r#"{"DatabaseName":"lake","Name":"sites"}"#), "ok");

    let in_catalog = |id: Value| {
        let body = json!({"DatabaseName": "lake", "CatalogId": id});
        outcome("glue", "arn:aws:glue:eu-west-1:2:database/lake", "GetTable", body)
    };
    assert_eq!(
        [json!("2"), json!("3"), Value::Null].map(in_catalog),
        ["ok", "DestinationNotGranted", "DestinationNotGranted"]
    );
}
