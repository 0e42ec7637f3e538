"""AssumeRole: STS, SigV4 on REST calls, the host's own identity and the role-prefix rule."""

import pytest

from support.aws import ACCOUNT, DERIVE_ROLE, PUBLISH_ROLE, botocore_signature, signature_of
from support.configs import assume, connector, envelope, file, get, post, record, rest
from support.processes import HOST_ACCESS_KEY, REGION
from support.receiver import Reply

PUBLISH_PREFIX = "SpatialDataManagementContentPublisher-"
DERIVE_PREFIX = "SpatialDataManagementContentDerivation-"


def role(name):
    return f"arn:aws:iam::{ACCOUNT}:role/{name}"


def assert_signed_by(request, session):
    signed = signature_of(request)
    assert (signed["access_key"], signed["region"], signed["service"]) == (
        session.credentials.access_key,
        REGION,
        "execute-api",
    )
    assert request.headers["X-Amz-Security-Token"] == session.credentials.token
    assert signed["signature"] == botocore_signature(request, session.credentials, "execute-api")


@pytest.mark.parametrize(
    "step",
    [
        pytest.param(get(), id="plain GET"),
        pytest.param(post(body={"name": "${asset.assetName}"}), id="JSON body"),
        pytest.param(get("/items/${asset.assetName}"), id="encoded path"),
        pytest.param(get("/items?z=1", queryParams={"a": "${asset.assetName}"}), id="query"),
        pytest.param(get(headers={"X-Note": "two  spaces"}), id="own header"),
    ],
)
def test_a_rest_call_carries_the_signature_that_botocore_computes(stepwell, api, aws, step):
    config = rest(api, step, securityConfig=assume(PUBLISH_ROLE))
    stepwell.succeeds(config, record=record(assetName="Höft 4/a+b=c"))
    (session,) = aws.sessions()
    assert_signed_by(api.only, session)


def test_a_file_body_is_signed_too(stepwell, api, aws):
    stepwell.write("a.laz", b"twelve bytes")
    config = rest(api, post(bodyFromFile={}), on="file.upload", securityConfig=assume(PUBLISH_ROLE))
    stepwell.succeeds(config, event="file.upload", record=record(files=[file("a.laz")]))
    assert api.only.body == b"twelve bytes"
    assert_signed_by(api.only, *aws.sessions())


def test_the_host_assumes_the_role_once_for_every_step_and_invocation(stepwell, api, aws):
    config = rest(api, get(), get(), on="file.upload", securityConfig=assume(PUBLISH_ROLE))
    stepwell.succeeds(config, event="file.upload")
    assert len(api.requests) == 4
    assert [(each.role, each.name) for each in aws.sessions()] == [(PUBLISH_ROLE, "stepwell")]
    assert signature_of(aws.endpoint.only)["access_key"] == HOST_ACCESS_KEY


def test_a_role_without_a_type_means_assume_role(stepwell, api, aws):
    stepwell.succeeds(rest(api, get(), securityConfig={"assumeRoleArn": PUBLISH_ROLE}))
    assert_signed_by(api.only, *aws.sessions())


def test_a_step_may_use_another_role(stepwell, api, aws):
    other = role(f"{PUBLISH_PREFIX}Other")
    steps = (get(), get(securityConfig=assume(other)))
    stepwell.succeeds(rest(api, *steps, securityConfig=assume(PUBLISH_ROLE)))
    assert [session.role for session in aws.sessions()] == [PUBLISH_ROLE, other]
    for request, session in zip(api.requests, aws.sessions(), strict=True):
        assert_signed_by(request, session)


def test_a_role_session_is_renewed_on_a_401(stepwell, api, aws):
    api.script(Reply(401))
    stepwell.succeeds(rest(api, get(), securityConfig=assume(PUBLISH_ROLE)))
    (_, renewed), (_, resent) = aws.sessions(), api.requests
    assert_signed_by(resent, renewed)


def test_a_roles_credentials_never_reach_the_report(stepwell, api, aws):
    api.default = lambda request: Reply(400, request.headers["X-Amz-Security-Token"])
    run = stepwell.fails(rest(api, get(), securityConfig=assume(PUBLISH_ROLE)))
    (session,) = aws.sessions()
    assert session.credentials.secret_key not in run.output
    assert session.credentials.token not in run.output


def test_a_role_that_sts_refuses_fails_by_name_before_anything_is_sent(stepwell, api, aws_endpoint):
    error = "<Error><Code>AccessDenied</Code><Message>not trusted</Message></Error>"
    aws_endpoint.default = Reply(403, f"<ErrorResponse>{error}</ErrorResponse>")
    run = stepwell.fails(rest(api, get(), securityConfig=assume(PUBLISH_ROLE)))
    assert PUBLISH_ROLE in run.error["message"]
    assert (len(aws_endpoint.requests), api.lines) == (1, [])


def put(bucket, **settings):
    s3 = {"bucketName": bucket.name, "objectKey": "a.json"}
    return connector({"stepType": "s3PutObject", "s3Config": s3}, **settings)


def test_without_a_role_an_aws_step_uses_the_hosts_identity(stepwell, aws, bucket):
    stepwell.succeeds(put(bucket))
    assert signature_of(aws.endpoint.only)["access_key"] == HOST_ACCESS_KEY
    assert bucket.keys() == ["a.json"]


def test_the_operator_can_deny_the_hosts_identity_while_roles_still_work(stepwell, aws, bucket):
    run = stepwell.fails(put(bucket), "--host-identity", "deny")
    assert (run.error["kind"], aws.endpoint.lines) == ("denied", [])

    stepwell.succeeds(put(bucket, securityConfig=assume(PUBLISH_ROLE)), "--host-identity", "deny")
    assert bucket.keys() == ["a.json"]


def directed(api, direction, arn):
    config = rest(api, get(), securityConfig=assume(arn))
    return envelope(config, direction=direction) if direction else config


@pytest.mark.parametrize(
    ("direction", "arn"),
    [
        ("publish", PUBLISH_ROLE),
        ("derive", DERIVE_ROLE),
        ("bidirectional", PUBLISH_ROLE),
        ("bidirectional", DERIVE_ROLE),
        (None, PUBLISH_ROLE),
        (None, DERIVE_ROLE),
        ("publish", role(f"teams/survey/{PUBLISH_PREFIX}A")),
    ],
)
def test_a_role_whose_name_fits_the_direction_is_valid(stepwell, api, direction, arn):
    result = stepwell.validate(directed(api, direction, arn), "--json")
    assert (result.code, result.json) == (0, [])


@pytest.mark.parametrize(
    ("direction", "arn", "wanted"),
    [
        ("publish", DERIVE_ROLE, PUBLISH_PREFIX),
        ("derive", PUBLISH_ROLE, DERIVE_PREFIX),
        ("bidirectional", role("Admin"), PUBLISH_PREFIX),
        (None, role("Admin"), DERIVE_PREFIX),
        ("publish", role(f"{PUBLISH_PREFIX}Path/Admin"), PUBLISH_PREFIX),
        ("publish", role(f"My{PUBLISH_PREFIX}A"), PUBLISH_PREFIX),
    ],
)
def test_any_other_role_is_refused_and_never_assumed(
    stepwell, api, aws_endpoint, direction, arn, wanted
):
    config = directed(api, direction, arn)
    (finding,) = stepwell.validate(config, "--json").json
    assert finding["severity"] == "error"
    assert wanted in f"{finding['message']} {finding['help']}"
    stepwell.refuses(config)
    assert (aws_endpoint.lines, api.lines) == ([], [])


def test_the_prefix_rule_covers_a_role_on_a_step(stepwell, api):
    steps = (get(), get(securityConfig=assume(role("Admin"))))
    assert "Admin" in stepwell.refuses(rest(api, *steps, securityConfig=assume(PUBLISH_ROLE)))
    assert api.lines == []


@pytest.mark.parametrize(
    ("direction", "usual"), [("publish", PUBLISH_ROLE), ("derive", DERIVE_ROLE)]
)
def test_the_operator_can_set_another_prefix(stepwell, api, aws, direction, usual):
    flag = (f"--{direction}-role-prefix", "Port-")
    assert "Port-" in stepwell.refuses(directed(api, direction, usual), *flag)
    stepwell.succeeds(directed(api, direction, role("Port-Survey")), *flag)
    assert [session.role for session in aws.sessions()] == [role("Port-Survey")]
