"""Builders for Decodable's documents, and a client for streams and connections."""

import base64
import json
import random

from support.aws import ACCOUNT
from support.service import document, until

ROLE = f"arn:aws:iam::{ACCOUNT}:role/lake"
FIELDS = {"id": "BIGINT NOT NULL", "message": "STRING"}
INTERVAL = "sink.rolling-policy.rollover-interval"
FILE_SIZE = "sink.rolling-policy.file-size"
KEY = "k3y-of-the-intake"


def schema(fields, **more):
    """A field is its type, or a mapping of its other keys."""
    listed = [
        {"name": name} | (each if isinstance(each, dict) else {"kind": "physical", "type": each})
        for name, each in fields.items()
    ]
    return {"fields": listed, **more}


def stream(name="readings", fields=FIELDS, key=None, **spec):
    constraints = {"constraints": {"primary_key": key}} if key else {}
    return document("stream", name, schema_v2=schema(fields, **constraints), **spec)


def connection(
    name, connector, role, properties, on="readings", active=True, start="earliest", **spec
):
    execution = {"active": active} | ({"initial_start_position": start} if role == "sink" else {})
    spec = ({"stream_name": on} if on else {}) | spec | {"execution": execution}
    made = document(
        "connection", name, connector=connector, type=role, properties=properties, **spec
    )
    return made | {"spec_version": "v2"}


def sink(properties=None, name="lake", bucket="lake", **options):
    usual = {"path": f"s3://{bucket}/{name}", "role-arn": ROLE, "format": "json"}
    return connection(name, "s3-v2", "sink", usual | (properties or {}), **options)


def rest_source(properties=None, **options):
    """With its secret."""
    properties = {"api-key": "intake-key"} | (properties or {})
    secret = document("secret", "intake-key", value_literal=KEY)
    return secret, connection("intake", "rest", "source", properties, **options)


def bearer(key=KEY):
    return base64.b64encode(key.encode()).decode()


def numbered(numbers, **fields):
    return [{"id": number, "message": f"m{number}", **fields} for number in numbers]


def noise(size, seed=1):
    """A record that takes about `size` bytes when it is compressed."""
    return {"id": seed, "message": random.Random(seed).randbytes(size).hex()}


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def json_in(folder, pattern="**/*.json"):
    """The records of a sink's files, by id."""
    texts = (line for path in folder.glob(pattern) for line in path.read_bytes().splitlines())
    return sorted(map(json.loads, texts), key=lambda record: record["id"])


class Streams:
    def __init__(self, service):
        self.service = service
        self.apply = service.apply
        self.lake = service.stepwell.folder / "buckets/lake"

    def put(self, records, name="readings", **options):
        return self.service.call(
            200, "POST", f"/v1/streams/{name}/records", lines(records), **options
        )

    def send(self, body, name="intake", token=None, **options):
        """Gives the source's response. A list is sent as its events."""
        body = {"events": body} if isinstance(body, list) else body
        target = f"/v1alpha2/connections/{name}/events"
        return self.service.request(
            "POST", target, body, token=bearer() if token is None else token, **options
        )

    def read(self, name="readings", *flags):
        result = self.service.stepwell("stream", "read", name, *flags)
        assert result.code == 0, result.output
        return [json.loads(line) for line in result.stdout.split("\n")[:-1]]

    def status(self, name="lake", kind="connection"):
        return self.service.get(f"/v1/{kind}s/{name}")["status"]

    def count(self, name="readings"):
        return self.status(name, "stream")["records"]

    def act(self, action, name="lake", **body):
        return self.service.post(f"/v1/connections/{name}/{action}", body, 200)["status"]

    def wait_for(self, state, name="lake", **options):
        def reached():
            status = self.status(name)
            return status["actual_state"] == state and status

        return until(reached, f"{name} to be {state}", **options)

    def stop(self, name="lake", **options):
        """Deactivates a connection, which makes a sink close its files."""
        self.act("deactivate", name)
        return self.wait_for("STOPPED", name, **options)

    def wait_until_delivered(self, name="lake"):
        until(lambda: self.status(name)["metrics"]["lag"] == 0, f"{name} to deliver")

    def refuses(self, *documents):
        """Gives the one error's pointer, and its message with its help."""
        error = self.service.refuses("Invalid", "POST", "/v1/apply", {"documents": documents})
        (problem,) = [each for each in error["problems"] if each["severity"] == "error"]
        return problem["pointer"], f"{problem['message']}; {problem['help']}"
