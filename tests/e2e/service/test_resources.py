"""Projects, templates and connectors, one at a time and through /v1/apply."""

import pytest

from support.aws import ACCOUNT, DERIVE_ROLE, PUBLISH_ROLE
from support.configs import assume, connector, envelope, post, rest
from support.receiver import Reply
from support.service import PROJECT, document, pick

pytestmark = pytest.mark.any_database

CONFIG = connector(post(), restConfig={"apiBase": "https://catalogue.example"})
DENIED = Reply(
    403,
    "<ErrorResponse><Error><Code>AccessDenied</Code><Message>No.</Message></Error></ErrorResponse>",
)


def new_connector(name="catalogue", config=CONFIG, **fields):
    return {"connectorName": name, "connectorConfig": config, **fields}


@pytest.mark.parametrize(
    ("kind", "fields", "change"),
    [
        ("project", {}, {"metadataAttributes": {"port": "Hamburg"}}),
        ("template", {}, {"permittedConnectorIds": []}),
        ("connector", {"connectorConfig": CONFIG}, {"enabled": False}),
    ],
)
@pytest.mark.postgres
def test_a_resource_is_made_read_replaced_and_deleted_by_name_or_id(service, kind, fields, change):
    route, body = f"/v1/{kind}s", {f"{kind}Name": "north-pier", **fields}
    made = service.post(route, body)
    by_id, by_name = f"{route}/{made[f'{kind}Id']}", f"{route}/north-pier"
    assert made.items() >= (body | {"version": 1}).items()
    assert [service.get(by_id), service.get(by_name), *service.items(route)] == [made] * 3
    service.refuses("Conflict", "POST", route, body)
    replaced = service.put(by_name, body | change)
    assert replaced.items() >= (change | {"version": 2, f"{kind}Id": made[f"{kind}Id"]}).items()
    service.delete(by_id)
    service.refuses("NotFound", "GET", by_name)
    assert service.post(route, body)[f"{kind}Id"] != made[f"{kind}Id"]


@pytest.mark.postgres
def test_a_resource_cannot_be_deleted_while_something_refers_to_it(service, api):
    service.install(catalogue=rest(api, post(), on="asset.onDemand"))
    routes = [service.create(), PROJECT, "/v1/templates/scans", "/v1/connectors/catalogue"]
    for position, route in enumerate(routes):
        for used in routes[position + 1 :]:
            service.refuses("Conflict", "DELETE", used)
        service.delete(route)
    assert service.items("/v1/resources") == []


def test_apply_says_what_it_created_updated_and_left_unchanged(service):
    scans = document("template", "scans", permittedConnectorIds=["catalogue"])
    catalogue = document("connector", "catalogue", **envelope(CONFIG))
    first = service.apply(scans, catalogue)["results"]
    assert pick(first, "kind", "name", "result") == [
        ("template", "scans", "created"),
        ("connector", "catalogue", "created"),
    ]
    catalogue["spec"]["enabled"] = False
    second = service.apply(scans, catalogue)["results"]
    assert pick(second, "result") == ["unchanged", "updated"]
    assert pick(second, "id") == pick(first, "id")
    assert service.get("/v1/templates/scans")["version"] == 1
    assert service.get("/v1/connectors/catalogue")["status"] == "DISABLED"


@pytest.mark.postgres
def test_one_bad_document_keeps_all_from_being_saved(service):
    documents = [
        document("template", "scans"),
        document("project", "harbour", permittedTemplateIds=["scan"]),
    ]
    error = service.refuses("Invalid", "POST", "/v1/apply", {"documents": documents})
    (problem,) = error["problems"]
    assert problem["pointer"] == "/documents/1/spec/permittedTemplateIds/0"
    assert (problem["severity"], "`scans`" in problem["help"]) == ("error", True)
    assert service.items("/v1/resources") == []


@pytest.mark.postgres
def test_a_dry_run_saves_nothing_and_raises_nothing(service, api):
    watcher = envelope(
        rest(api, post("/${project.projectName}"), on="project.create"), default=True
    )
    service.apply(document("connector", "watcher", **watcher))
    applied = service.apply(document("project", "marina"), dryRun=True)
    assert pick(applied["results"], "result") == ["created"]
    service.apply(document("project", "harbour"))
    service.settle()
    assert (pick(service.items("/v1/projects"), "projectName"), api.paths) == (
        ["harbour"],
        ["/harbour"],
    )


def test_an_unknown_key_is_a_warning_with_its_place(service):
    misspelt = envelope(CONFIG | {"fieldMapings": []})
    (warning,) = service.apply(document("connector", "catalogue", **misspelt))["warnings"]
    assert warning["pointer"] == "/documents/0/spec/connectorConfig/fieldMapings"
    assert (warning["severity"], "fieldMappings" in warning["help"]) == ("warning", True)


@pytest.mark.postgres
def test_resources_are_found_by_kind_and_glob(harbour):
    harbour.apply(document("template", "scans-2024"), document("project", "scans-old"))

    def names(**query):
        return sorted(pick(pick(harbour.items("/v1/resources", **query), "metadata"), "name"))

    assert names(kind="project") == ["harbour", "scans-old"]
    assert names(name="scans*") == ["scans", "scans-2024", "scans-old"]
    assert names(kind="template", name="*-20??") == ["scans-2024"]


def test_a_connectors_name_has_5_to_128_characters(service):
    for length in (4, 129):
        service.refuses("Invalid", "POST", "/v1/connectors", new_connector("c" * length))
    for length in (5, 128):
        service.post("/v1/connectors", new_connector("c" * length))
    assert list(map(len, pick(service.items("/v1/connectors"), "connectorName"))) == [5, 128]


def test_saving_checks_a_connectors_structure_size_and_role_prefix(service, aws_endpoint):
    unprefixed = f"arn:aws:iam::{ACCOUNT}:role/Admin"
    for words, change in [
        ("creat", {"triggers": [{"resources": ["asset"], "events": ["creat"], "steps": [post()]}]}),
        ("350", {"description": "x" * 360_000}),
        ("ContentPublisher-", {"securityConfig": assume(unprefixed)}),
        ("ContentPublisher-", {"securityConfig": assume(DERIVE_ROLE)}),
    ]:
        body = new_connector(config=CONFIG | change, direction="publish")
        assert words in str(service.refuses("Invalid", "POST", "/v1/connectors", body)["problems"])
    assert (service.items("/v1/connectors"), aws_endpoint.lines) == ([], [])


def test_saving_assumes_the_role_once(service, api, aws):
    config = rest(api, post("/a"), post("/b"), securityConfig=assume(PUBLISH_ROLE))
    service.post("/v1/connectors", new_connector(config=config))
    assert ([session.role for session in aws.sessions()], api.lines) == ([PUBLISH_ROLE], [])


def test_a_role_that_cannot_be_assumed_is_refused(service, api, aws_endpoint):
    aws_endpoint.default = DENIED
    body = new_connector(config=rest(api, post(), securityConfig=assume(PUBLISH_ROLE)))
    assert "AccessDenied" in service.refuses("Invalid", "POST", "/v1/connectors", body)["message"]
    assert service.items("/v1/connectors") == []


def test_with_a_bucket_folder_a_role_for_s3_alone_is_not_assumed(service, stepwell, aws_endpoint):
    s3 = {"bucketName": "archive", "objectKey": "a.json"}
    role = assume(PUBLISH_ROLE)
    service.install(archive=connector({"body": [1]}, s3Config=s3, securityConfig=role))
    service.create()
    assert (pick(service.settle(), "status"), aws_endpoint.lines) == (["SUCCEEDED"], [])
    assert (stepwell.folder / "buckets/archive/a.json").read_text() == "[1]"
