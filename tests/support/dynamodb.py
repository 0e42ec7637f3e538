"""Tables in moto's DynamoDB, and a view of the calls that reach it."""

import boto3
from botocore.config import Config

from support.aws import unique
from support.processes import HOST_ACCESS_KEY, HOST_SECRET_KEY, LOOPBACK, REGION
from support.receiver import Reply


def operation_of(request):
    return (request.headers["X-Amz-Target"] or "").rpartition(".")[2]


def error_reply(code, message):
    return Reply(400, {"__type": f"com.amazon.coral.service#{code}", "message": message})


def texts(**values):
    """An item whose attributes are all strings."""
    return {name: {"S": value} for name, value in values.items()}


class DynamoDb:
    def __init__(self, moto_port, aws):
        self._url, self._aws = f"http://{LOOPBACK}:{moto_port}", aws

    def table(self, items, keys=None, name=None, region=REGION):
        """`keys` has the type of the partition key, and then of any sort key. Gives the name."""
        keys, name = keys or {"file": "S"}, name or unique("table")
        client = boto3.client(
            "dynamodb",
            endpoint_url=self._url,
            region_name=region,
            aws_access_key_id=HOST_ACCESS_KEY,
            aws_secret_access_key=HOST_SECRET_KEY,
            config=Config(proxies={}),
        )
        client.create_table(
            TableName=name,
            KeySchema=[
                {"AttributeName": key, "KeyType": role}
                for key, role in zip(keys, ("HASH", "RANGE"), strict=False)
            ],
            AttributeDefinitions=[
                {"AttributeName": key, "AttributeType": kind} for key, kind in keys.items()
            ],
            BillingMode="PAY_PER_REQUEST",
        )
        for start in range(0, len(items), 25):
            puts = [{"PutRequest": {"Item": item}} for item in items[start : start + 25]]
            client.batch_write_item(RequestItems={name: puts})
        self._check_key_types(name, keys)
        return name

    @property
    def calls(self):
        return self._aws.calls("dynamodb")

    @property
    def operations(self):
        return [operation_of(call) for call in self.calls]

    def intercept(self, operation, answer):
        """`answer(request, relay)` stands in for moto, which `relay(request)` still reaches."""
        relay = self._aws.endpoint.default
        self._aws.endpoint.default = lambda request: (
            answer(request, relay) if operation_of(request) == operation else relay(request)
        )

    def _check_key_types(self, table, types):
        """moto finds nothing for a key of the wrong type, where DynamoDB refuses it."""

        def check(request, relay):
            read = request.json.get("RequestItems", {table: request.json})[table]
            for key in read.get("Keys") or [read["Key"]]:
                if {name: next(iter(typed)) for name, typed in key.items()} != types:
                    return error_reply("ValidationException", "A key does not match the schema")
            return relay(request)

        self.intercept("GetItem", check)
        self.intercept("BatchGetItem", check)

    def deny(self, *operations):
        denial = error_reply("AccessDeniedException", "The caller is not authorized")
        for operation in operations:
            self.intercept(operation, lambda *_: denial)
