"""Connectors that serve a table's distinct values as choices."""

import json

import pytest

from support.aws import DERIVE_ROLE
from support.configs import assume, envelope
from support.dynamodb import texts
from support.lookups import TABLE, s3_lookup
from support.service import pick

pytestmark = pytest.mark.any_database

FIELDS = "/v1/connectors/berth-list/fields"
ROLE = {"securityConfig": assume(DERIVE_ROLE)}
BERTHS = """site;berth;depth
HAM;Süd;10,5
HAM;Nord;9
HAM;Alter Nordkai;12
HAM;Su\u0308d;10,5
 RTM ;Noord;14
RTM;Nord;15
BRV;;
"""
MAPPINGS = [
    {"source": "site", "target": "asset.site"},
    {
        "source": "berth",
        "target": "asset.metadataAttributes.berth",
        "options": {"label": "Berth", "dependsOn": ["site"]},
    },
    {"source": "depth", "target": "file.depth:number", "options": {"dependsOn": ["berth"]}},
]


def provider(mappings=MAPPINGS, **source):
    config = (source or {"s3Config": TABLE}) | {"fieldMappings": mappings}
    return envelope(config, direction="derive")


def values(service, field, chosen=None, **search):
    chosen = chosen and json.dumps(chosen)
    return service.get(f"{FIELDS}/{field}/values", chosen=chosen, **search)["items"]


@pytest.fixture
def berths(service, save):
    save(BERTHS)
    service.install(**{"berth-list": provider()})
    return service


def test_the_fields_are_listed_in_order(berths):
    assert pick(berths.get(FIELDS)["items"], "name", "resource", "type", "label", "dependsOn") == [
        ("site", "asset", "string", "site", []),
        ("berth", "asset", "string", "Berth", ["site"]),
        ("depth", "file", "number", "depth", ["site", "berth"]),
    ]


def test_values_are_distinct_sorted_typed_and_limited(berths):
    assert values(berths, "site") == ["BRV", "HAM", "RTM"]
    assert values(berths, "berth") == ["Alter Nordkai", "Noord", "Nord", "Süd"]
    assert values(berths, "depth") == [9, 10.5, 12, 14, 15]
    assert berths.get(f"{FIELDS}/site/values", limit=2) == {"items": ["BRV", "HAM"], "total": 3}


def test_a_number_is_one_choice_however_it_is_spelt(berths, save):
    save("site;berth;depth\nHAM;a;10,5\nHAM;b;10,50\nHAM;c;9\nHAM;d;9,0\n")
    assert values(berths, "depth") == [9, 10.5]


def test_a_search_ignores_case_and_accents_and_puts_starts_first(berths):
    assert values(berths, "berth", search="NOR") == ["Nord", "Alter Nordkai"]
    assert values(berths, "berth", search="sud") == ["Süd"]
    assert values(berths, "berth", search="west") == []


def test_choices_cascade(berths):
    assert values(berths, "berth", {"site": "RTM"}) == ["Noord", "Nord"]
    assert values(berths, "berth", {"site": "BRV"}) == []
    assert values(berths, "depth", {"berth": "Nord"}) == [9, 15]
    assert values(berths, "depth", {"site": "RTM", "berth": "Nord"}) == [15]
    assert values(berths, "site", {"berth": "Noord"}) == ["BRV", "HAM", "RTM"]


def test_a_provider_runs_on_no_event(berths):
    berths.create(files={"a.laz": b"a"})
    assert berths.ran() == []


def test_a_bad_request_is_refused_with_a_hint(berths):
    assert "berth" in berths.refuses("NotFound", "GET", f"{FIELDS}/bert/values")["message"]
    assert "chosen" in berths.refuses("Invalid", "GET", f"{FIELDS}/site/values?chosen=x")["message"]
    berths.refuses("InvalidRequest", "GET", f"{FIELDS}/site/values?limit=0")
    berths.refuses("Unauthorized", "GET", f"{FIELDS}/site/values", token=None)
    berths.install(enricher=envelope(s3_lookup(), direction="derive"))
    error = berths.refuses("Invalid", "GET", "/v1/connectors/enricher/fields")
    assert "no field provider" in error["message"]


def test_a_failed_reading_is_explained_and_not_kept(berths, save):
    save("port,berth\nHAM,Nord\n")
    error = berths.call(502, "GET", f"{FIELDS}/site/values")["error"]
    assert all(word in error["message"] for word in ("MissingColumn", "`site`", "port"))
    save(BERTHS)
    assert values(berths, "site") == ["BRV", "HAM", "RTM"]


def test_typing_reads_s3_once_until_a_refresh(prepare, aws, bucket):
    bucket.put("scans.csv", BERTHS.encode("utf-16"))
    service = prepare().start()
    service.install(**{"berth-list": provider(s3Config=TABLE | ROLE | {"bucketName": bucket.name})})
    assert values(service, "site", search="r") == ["RTM", "BRV"]
    bucket.put("scans.csv", "site\nRIX\n")
    assert values(service, "site", search="rt") == ["RTM"]
    assert len(aws.calls("s3")) == 1
    assert values(service, "site", refresh="true") == values(service, "site") == ["RIX"]


def test_the_tables_key_may_depend_on_the_project(service, stepwell):
    stepwell.write("buckets/surveys/harbour.json", [{"site": "HAM"}])
    place = TABLE | {"objectKey": "${project.projectName}.json"}
    service.install(**{"berth-list": provider(s3Config=place)})
    assert values(service, "site", project="harbour") == ["HAM"]
    assert "project" in service.refuses("Invalid", "GET", f"{FIELDS}/site/values")["message"]


@pytest.mark.parametrize("block", ["dynamodbConfig", "ddbConfig"])
def test_dynamodb_serves_values_from_all_its_pages(service, dynamodb, block):
    rows = [("HAM", "Nord", "9"), ("HAM", "Süd", "10.5"), ("RTM", "Noord", "14")] * 2
    items = [
        texts(id=str(index), site=site, berth=berth, ballast="x" * 300_000)
        | {"depth": {"N": depth}}
        for index, (site, berth, depth) in enumerate([*rows, ("BRV", "West", "8")])
    ]
    table = {"tableName": dynamodb.table(items, {"id": "S"}), "partitionKey": "id", **ROLE}
    service.install(**{"berth-list": provider(**{block: table})})
    assert values(service, "site") == ["BRV", "HAM", "RTM"]
    assert dynamodb.operations.count("Scan") > 1
    assert values(service, "berth", {"site": "HAM"}, search="s") == ["Süd"]
    assert values(service, "depth", {"site": "HAM"}) == [9, 10.5]


def test_a_denied_scan_names_the_permission(service, dynamodb):
    dynamodb.deny("Scan")
    table = {"tableName": "berths", "partitionKey": "id", **ROLE}
    service.install(**{"berth-list": provider(dynamodbConfig=table)})
    assert "dynamodb:Scan" in service.call(502, "GET", f"{FIELDS}/site/values")["error"]["message"]


@pytest.mark.parametrize(
    ("parent", "words"), [("sight", "no mapping provides"), ("depth", "mapped before")]
)
def test_a_field_depends_only_on_earlier_fields(stepwell, parent, words):
    mappings = [MAPPINGS[0], MAPPINGS[1] | {"options": {"dependsOn": [parent]}}, MAPPINGS[2]]
    result = stepwell.validate(provider(mappings))
    assert (result.code, words in result.output) == (2, True), result.output


def test_the_commands(berths, stepwell, save):
    def printed(*args):
        result = stepwell("connector", "values", "berth-list", *args)
        assert result.code == 0, result.output
        return result

    assert stepwell("connector", "fields", "berth-list", "--json").json == berths.items(FIELDS)
    assert "depth" in stepwell("connector", "fields", "berth-list").stdout
    narrowed = printed("berth", "--chosen", "site=HAM", "--search", "nor")
    assert (narrowed.stdout, narrowed.stderr) == ("Nord\nAlter Nordkai\n", "")
    assert printed("depth", "--chosen", "berth=Süd", "--json").json == [10.5]
    limited = printed("site", "--limit", "1")
    assert (limited.stdout, "first of 3" in limited.stderr) == ("BRV\n", True)
    save("site\nRIX\n")
    assert printed("site", "--refresh").stdout == "RIX\n"
    unknown = stepwell("connector", "values", "berth-list", "sites")
    assert (unknown.code != 0, "`site`" in unknown.stderr) == (True, True), unknown.output
