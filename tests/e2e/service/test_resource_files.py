"""`stepwell apply`, `query` and `delete`, and `validate` on resource YAML."""

import codecs
import subprocess

import pytest
import yaml

from support.configs import envelope, post, rest
from support.service import MIB, PROJECT, pick

pytestmark = pytest.mark.any_database

RESOURCES = """\
---
kind: connector
metadata: { name: catalogue }
spec_version: v1
spec:
  direction: publish
  connectorConfig: { restConfig: { apiBase: "https://catalogue.example" }, triggers: [] }
---
kind: template
metadata: { name: scans }
spec_version: v1
spec: { permittedConnectorIds: [catalogue] }
---
kind: project
metadata: { name: harbour }
spec_version: v1
spec:
  permittedTemplateIds: [scans]
  metadataAttributes:
    port: Köhlbrand
    site_code: "007"
    country: "no"
    berths: 4
    notes: |
      first
      second
"""
ATTRIBUTES = {
    "port": "Köhlbrand",
    "site_code": "007",
    "country": "no",
    "berths": 4,
    "notes": "first\nsecond\n",
}


def resource(kind, name, spec):
    return f"---\nkind: {kind}\nmetadata: {{ name: {name} }}\nspec_version: v1\nspec: {spec}\n"


def printed(result):
    assert result.code == 0, result.output
    return list(yaml.safe_load_all(result.stdout))


def test_apply_prints_each_result_and_is_idempotent(service, stepwell):
    stepwell.write("all.yaml", RESOURCES)
    assert pick(printed(stepwell("apply", "all.yaml", "--dry-run")), "result") == ["created"] * 3
    assert service.items("/v1/resources") == []
    first, second = (printed(stepwell("apply", "all.yaml")) for _ in range(2))
    assert pick(first, "kind", "name", "result") == [
        ("connector", "catalogue", "created"),
        ("template", "scans", "created"),
        ("project", "harbour", "created"),
    ]
    assert second == [result | {"result": "unchanged"} for result in first]
    assert first[2]["id"] == service.get(PROJECT)["projectId"]


def test_a_mistake_in_one_file_is_shown_on_its_line_and_no_file_is_applied(service, stepwell):
    stepwell.write("good.yaml", RESOURCES)
    stepwell.write(
        "bad.yaml", resource("template", "photos", "{ permittedConnectorIds: [catalog] }")
    )
    result = stepwell("apply", "good.yaml", "bad.yaml")
    assert (result.code, result.stdout, service.items("/v1/resources")) == (2, "", [])
    assert "bad.yaml:5:" in result.stderr
    assert "did you mean `catalogue`" in result.stderr


def test_a_dash_reads_standard_input(service, stepwell):
    argv = [stepwell.binary, "apply", "-"]
    done = subprocess.run(
        argv, input=RESOURCES.encode(), env=stepwell.env, capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert service.get(PROJECT)["metadataAttributes"] == ATTRIBUTES


def test_yaml_as_saved_on_windows_means_the_same(service, stepwell):
    printed(stepwell("apply", stepwell.write("unix.yaml", RESOURCES)))
    text = RESOURCES.replace("\n", "\r\n")
    for content in (
        text.encode(),
        text.encode("utf-8-sig"),
        codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
        text.encode("cp1252"),
    ):
        results = printed(stepwell("apply", stepwell.write("windows.yaml", content)))
        assert pick(results, "result") == ["unchanged"] * 3, content[:20]


def test_a_connectors_file_is_found_beside_the_yaml_and_has_its_own_lines(service, stepwell, api):
    config = rest(api, post())
    stepwell.write("port/all.yaml", resource("connector", "catalogue", "{ file: json/c.json }"))
    stepwell.write("port/json/c.json", envelope(config, direction="publish"))
    printed(stepwell("apply", "port/all.yaml"))
    assert service.get("/v1/connectors/catalogue")["connectorConfig"] == config
    stepwell.write(
        "port/json/c.json", '{\n"connectorConfig": {"triggers": []},\n"direction": "up"}'
    )
    result = stepwell("apply", "port/all.yaml")
    assert (result.code, "c.json:3:" in result.stderr) == (2, True), result.output


@pytest.mark.parametrize(
    "spec",
    ["{ value_literal: k3y-7c1f }", "{ value_env_var: PORT_KEY }", "{ value_file: key.txt }"],
)
def test_a_secrets_value_comes_from_the_clients_side_and_is_never_printed(
    service, stepwell, api, spec
):
    stepwell.write("port/key.txt", "k3y-7c1f")
    stepwell.write("port/secret.yaml", resource("secret", "port-key", spec))
    applied = stepwell("apply", "port/secret.yaml", env={"PORT_KEY": "k3y-7c1f"})
    assert pick(printed(applied), "result") == ["created"]
    exported = stepwell("query", "--export")
    assert "k3y" not in applied.output + exported.output
    again = stepwell("apply", stepwell.write("export.yaml", exported.stdout))
    assert pick(printed(again), "result") == ["unchanged"]
    security = {"type": "ApiKey", "secretArn": "stepwell:port-key"}
    service.install(catalogue=rest(api, post(), securityConfig=security))
    service.create()
    service.settle()
    assert api.header_values("X-API-Key") == ["k3y-7c1f"]


def test_a_secrets_missing_source_is_named_and_its_value_is_not_shown(service, stepwell):
    for spec, words in [
        ("{ value_env_var: PORT_KEY }", "PORT_KEY is not set"),
        ("{ value_file: absent.txt }", "absent.txt"),
        ("{ value_literal: k3y-7c1f, value_env_var: HOME }", "secret.yaml:5:"),
    ]:
        result = stepwell("apply", stepwell.write("secret.yaml", resource("secret", "a-key", spec)))
        assert (result.code, words in result.stderr) == (2, True), result.output
        assert "k3y-7c1f" not in result.output
    assert service.items("/v1/secrets") == []


@pytest.mark.postgres
def test_an_export_applies_as_unchanged_here_and_rebuilds_another_service(service, serve, stepwell):
    printed(stepwell("apply", stepwell.write("all.yaml", RESOURCES)))
    exported, full = stepwell("query", "--export"), printed(stepwell("query"))
    assert ["status" in each for each in full + printed(exported)] == [True] * 3 + [False] * 3
    assert stepwell("query", "--json").json == full
    stepwell.write("export.yaml", exported.stdout)
    assert pick(printed(stepwell("apply", "export.yaml")), "result") == ["unchanged"] * 3
    other = serve(data=stepwell.folder / "other")
    assert pick(printed(stepwell("apply", "export.yaml")), "result") == ["created"] * 3
    assert other.get(PROJECT)["metadataAttributes"] == ATTRIBUTES


@pytest.mark.postgres
def test_query_filters_and_delete_removes_what_is_unused(service, stepwell):
    printed(stepwell("apply", stepwell.write("all.yaml", RESOURCES)))
    assert pick(printed(stepwell("query", "--kind", "template")), "kind") == ["template"]
    assert pick(printed(stepwell("query", "--name", "c*")), "kind") == ["connector"]
    used = stepwell("delete", "template", "scans")
    assert (used.code, "harbour" in used.stderr) == (2, True), used.output
    assert [stepwell("delete", "project", "harbour").code for _ in range(2)] == [0, 2]
    assert service.items("/v1/projects") == []


def test_validate_checks_resource_yaml_without_a_service(stepwell):
    assert stepwell("validate", stepwell.write("all.yaml", RESOURCES)).code == 0
    broken = RESOURCES.replace("publish", "sideways").replace("kind: template", "kind: templte")
    result = stepwell("validate", stepwell.write("all.yaml", broken))
    assert result.code == 2
    assert [line for line in (6, 9) if f"all.yaml:{line}:" in result.output] == [6, 9]


def alias_bomb():
    levels = [f"  l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 9)}]" for n in range(1, 12)]
    return "\n".join(["", "  l0: &l0 [lol]", *levels])


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        pytest.param(alias_bomb(), "alias", id="alias bomb"),
        pytest.param(f"{{a: &a {'x' * 500_000}, b: [{'*a, ' * 5000}]}}", "alias", id="wide bomb"),
        pytest.param("&a [*a]", "alias", id="alias of itself"),
        pytest.param("[" * 100_000 + "]" * 100_000, "nest", id="deep brackets"),
        pytest.param("\n" + "- " * 100_000 + "x", "nest", id="deep dashes"),
        pytest.param("\n\tmetadataAttributes: {}", "bad.yaml:6:", id="tab"),
        pytest.param("{ metadataAttributes: { a: 'open } }", "bad.yaml:", id="open quote"),
    ],
)
def test_hostile_or_broken_yaml_is_refused_in_little_memory(stepwell, spec, words):
    stepwell.watches_memory = True
    # For the memory that any validation takes.
    usual = stepwell("validate", stepwell.write("all.yaml", RESOURCES)).peak_rss
    result = stepwell("validate", stepwell.write("bad.yaml", resource("project", "harbour", spec)))
    assert (result.code, words in result.output) == (2, True), result.output[:2000]
    assert result.peak_rss < usual + 200 * MIB
    assert len(result.output) < 20_000
