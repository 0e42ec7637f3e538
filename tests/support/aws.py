"""moto as S3, STS, Secrets Manager and EventBridge, and a view of the calls that reach it."""

import contextlib
import functools
import json
import re
import uuid
from dataclasses import dataclass
from xml.etree import ElementTree

import boto3
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials

from support.processes import (
    HOST_ACCESS_KEY,
    HOST_SECRET_KEY,
    LOOPBACK,
    REGION,
    clean_env,
    free_ports,
    installed,
    listens,
    serving,
)
from support.receiver import exchange

ACCOUNT = "123456789012"
PUBLISH_ROLE = f"arn:aws:iam::{ACCOUNT}:role/SpatialDataManagementContentPublisher-Tests"
DERIVE_ROLE = f"arn:aws:iam::{ACCOUNT}:role/SpatialDataManagementContentDerivation-Tests"

_AUTHORIZATION = re.compile(
    r"AWS4-HMAC-SHA256 Credential=(?P<access_key>\w+)/\d{8}/(?P<region>[\w-]+)/(?P<service>[\w-]+)"
    r"/aws4_request, ?SignedHeaders=(?P<headers>[^,]+), ?Signature=(?P<signature>\w+)"
)


def signature_of(request):
    """The parts of a SigV4 header: access_key, region, service, headers and signature."""
    parts = _AUTHORIZATION.fullmatch(request.headers["Authorization"] or "")
    assert parts, f"not signed with SigV4: {request.headers['Authorization']}"
    return parts.groupdict()


def botocore_signature(request, credentials, service):
    """The signature that botocore computes for a request as it arrived."""
    signed = signature_of(request)["headers"].split(";")
    copy = AWSRequest(
        method=request.method,
        url=f"http://{request.headers['Host']}{request.path}",
        params=request.query,
        headers={name: request.headers[name] for name in signed},
        data=request.body,
    )
    copy.context["timestamp"] = request.headers["X-Amz-Date"]
    signer = SigV4Auth(credentials, service, REGION)
    return signer.signature(signer.string_to_sign(copy, signer.canonical_request(copy)), copy)


def client(service, url):
    return boto3.client(
        service,
        endpoint_url=url,
        region_name=REGION,
        aws_access_key_id=HOST_ACCESS_KEY,
        aws_secret_access_key=HOST_SECRET_KEY,
        config=Config(proxies={}, retries={"total_max_attempts": 1}),
    )


# A client is slow to make, and moto outlasts the tests.
_moto_client = functools.cache(client)


@contextlib.contextmanager
def run_moto(folder):
    (port,) = free_ports(1)
    argv = [installed("bin/moto_server"), "--host", LOOPBACK, "--port", str(port)]
    with serving(argv, ready=lambda: listens(port), log=folder / "log", env=clean_env(folder)):
        yield port


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:12]}"


@dataclass
class Session:
    """One AssumeRole call, and the credentials that STS gave for it."""

    role: str
    name: str
    credentials: Credentials


@dataclass
class Bucket:
    s3: object
    name: str

    def keys(self):
        pages = self.s3.get_paginator("list_objects_v2").paginate(Bucket=self.name)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

    def put(self, key, body):
        self.s3.put_object(Bucket=self.name, Key=key, Body=body)

    def read(self, key):
        return self.s3.get_object(Bucket=self.name, Key=key)["Body"].read()

    def copy_to(self, folder):
        """Downloads every object, for readers that take paths."""
        for key in self.keys():
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            (folder / key).write_bytes(self.read(key))
        return folder

    def json(self, key):
        return json.loads(self.read(key))

    def content_type(self, key):
        return self.s3.head_object(Bucket=self.name, Key=key)["ContentType"]


@dataclass
class Bus:
    sqs: object
    arn: str
    queue_url: str

    def take_events(self):
        """moto delivers during PutEvents, so there is nothing to wait for."""
        answer = self.sqs.receive_message(QueueUrl=self.queue_url, MaxNumberOfMessages=10)
        return [json.loads(message["Body"]) for message in answer.get("Messages", [])]


class Aws:
    """Makes resources in moto, and relays `endpoint` to it.

    The test's own calls go straight to moto, so `endpoint` records only Stepwell's.
    """

    def __init__(self, moto_port, endpoint):
        self.endpoint = endpoint
        self._url = f"http://{LOOPBACK}:{moto_port}"
        endpoint.default = lambda request: exchange(
            moto_port, request.method, request.target, request.body, _end_to_end(request.headers)
        )

    def calls(self, service):
        requests = self.endpoint.requests
        return [request for request in requests if signature_of(request)["service"] == service]

    def sessions(self):
        return [_session(request) for request in self.calls("sts")]

    def bucket(self):
        s3, name = _moto_client("s3", self._url), unique("bucket")
        s3.create_bucket(Bucket=name, CreateBucketConfiguration={"LocationConstraint": REGION})
        return Bucket(s3, name)

    def secret(self, value):
        """Stores text as it is and anything else as JSON. Gives the secret's ARN and Name."""
        text = value if isinstance(value, str) else json.dumps(value)
        secrets = _moto_client("secretsmanager", self._url)
        return secrets.create_secret(Name=unique("secret"), SecretString=text)

    def bus(self):
        """An event bus with a rule that copies every event to a queue."""
        events, sqs = _moto_client("events", self._url), _moto_client("sqs", self._url)
        name = unique("bus")
        arn = events.create_event_bus(Name=name)["EventBusArn"]
        queue_url = sqs.create_queue(QueueName=name)["QueueUrl"]
        rule = {"EventBusName": name}
        events.put_rule(Name="all", EventPattern='{"source": [{"exists": true}]}', **rule)
        queue = {"Id": "queue", "Arn": f"arn:aws:sqs:{REGION}:{ACCOUNT}:{name}"}
        events.put_targets(Rule="all", Targets=[queue], **rule)
        return Bus(sqs, arn, queue_url)


def _end_to_end(headers):
    hop_by_hop = {"expect", "transfer-encoding"}
    return {name: value for name, value in headers.items() if name.lower() not in hop_by_hop}


def _session(request):
    answer = ElementTree.fromstring(request.reply.body)
    names = ("AccessKeyId", "SecretAccessKey", "SessionToken")
    credentials = Credentials(*(answer.findtext(f".//{{*}}{name}") for name in names))
    return Session(request.form["RoleArn"], request.form["RoleSessionName"], credentials)
