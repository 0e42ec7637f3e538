"""Functions in `${}`."""

import base64
import hashlib
from urllib.parse import quote
from xml.etree import ElementTree

import pytest

from support.configs import file, get, mappings, output, post, record, rest
from support.lookups import TABLE, apply_to, lookup, s3_lookup, written
from support.receiver import Reply

NAME = " Süd-Kai / Straße №7 "
ATTRIBUTES = {
    "tags": "north, deep,,tidal",
    "depth": "12.50",
    "empty": "",
    "surveyed": "2025-03-30T00:30:00Z",
    "port": "横浜 がんぺき",
}
RECORD = record(
    assetName=NAME,
    metadataAttributes=ATTRIBUTES,
    files=[file("Scans 1/a.copc.laz"), file(".env", mtime=1_000_000)],
)
GIVES = {
    "asset.assetName | lower": NAME.lower(),
    "asset.assetName|trim|upper": "SÜD-KAI / STRASSE №7",
    "asset.assetName | slug": "sud-kai-strasse-no7",
    "asset.port | slug": "横浜-がんぺき",
    "asset.assetName | trim | truncate(3)": "Süd",
    "asset.depth | truncate(99)": "12.50",
    "asset.depth | replace('.', ',')": "12,50",
    "asset.depth | replace('.', '|}), ${x} ''')": "12|}), ${x} '50",
    r'asset.depth | replace(".", "\"\u00e4\n")': '12"ä\n50',
    "asset.tags | split(',')": ["north", " deep", "", "tidal"],
    "asset.tags | split(',') | trim | upper | join('+')": "NORTH+DEEP++TIDAL",
    "asset.empty | split(',')": [],
    "asset.files[*].size | join": "12,12",
    "asset.files[*].path | basename": ["a.copc.laz", ".env"],
    "asset.files[*].path | stem": ["a.copc", ".env"],
    "asset.assetName | base64": base64.b64encode(NAME.encode()).decode(),
    "asset.assetName | sha256": hashlib.sha256(NAME.encode()).hexdigest(),
    "asset.geoLocation | json": '{"lat":53.5,"lon":9.9}',
    "asset.depth | json": '"12.50"',
    "asset.surveyed | date('%d.%m.%Y %H:%M %Z', 'Europe/Berlin')": "30.03.2025 01:30 CET",
    "asset.surveyed | date('%F', 'America/Chicago')": "2025-03-29",
    "asset.surveyed | date('%s'):number": 1743294600,
    "asset.files[*].mtime | date": ["2023-11-14T22:13:20Z", "1970-01-01T00:00:01Z"],
    "asset.none | default('2025-03-30T03:30:00+02:00') | date": "2025-03-30T01:30:00Z",
    "asset.none | default('2025-03-30') | date('%F %R', 'America/Chicago')": "2025-03-30 00:00",
    'asset.none | default([1700000000.25, "1700000000250"]) | date("%T%.f")': ["22:13:20.25"] * 2,
    "asset.depth | default('none')": "12.50",
    "asset.none | default('none')": "none",
    "asset.empty | default('none')": "none",
    "asset.none | upper | default('none')": "none",
    "asset.none | default(asset.other) | default(project.projectName) | lower": "harbour",
    "file.path | default('')": "",
    "asset.none | default(null)": None,
    'asset.none | default({"a": [1]})': {"a": [1]},
    "asset.none | default(5)": "5",
    "asset.none | default(5):number": 5,
    "asset.empty:number | default(5)": 5,
    "asset.depth:number | default(5)": 12.5,
    "asset.tags:stringList | join('/')": "north/deep//tidal",
    "system:event | upper": "CREATE",
}


def test_what_each_function_gives(stepwell, api):
    body = {text: f"${{{text}}}" for text in GIVES}
    stepwell.succeeds(rest(api, post(body=body)), "--strict", record=RECORD)
    assert api.only.json == GIVES


def test_a_result_is_encoded_for_its_place(stepwell, api):
    awkward = "${asset.assetId | replace('-', '/<&?>')}"
    step = post(
        f"/items/{awkward}/${{file.path | lower}}/${{file.path | base64}}?q={awkward}",
        headers={"Content-Type": "application/xml", "X-Id": awkward},
        body=f"<id>{awkward}</id>",
    )
    named = record(files=[file("A/b???.laz")])
    config = rest(api, step, on="file.upload")
    stepwell.succeeds(config, "--file", "A/b???.laz", event="file.upload", record=named)
    value, encoded = "asset/<&?>1", base64.b64encode(b"A/b???.laz").decode()
    assert "/" in encoded
    segments = [quote(each, safe="") for each in (value, "a", "b???.laz", encoded)]
    assert api.only.path == "/items/" + "/".join(segments)
    assert (api.only.query, api.only.headers["X-Id"]) == ([("q", value)], value)
    assert ElementTree.fromstring(api.only.body).text == value


def test_functions_work_in_mappings_keys_and_output(stepwell, api):
    api.script(Reply(body={"State": "In Review", "labels": ["a", "b"]}))
    step = post(
        fieldMappings=mappings(
            ("${asset.assetName | slug}", "id"),
            ("interpolate:${asset.none | default('new')} item", "title"),
            ("asset.files[*].size", "sizes[${file.path | replace('.', ']}') | basename}].bytes"),
        ),
        responseFieldMapping=mappings(("${response.State | slug}", "$temp.state")),
        output=output(
            ("${response.labels | join(' ')}", "asset.labels_${$temp.state | upper}"),
            ("${response.none | lower}", "asset.unwritten"),
            ("${response.none | default(0)}", "asset.count:number"),
        ),
    )
    run = stepwell.succeeds(rest(api, step), "--strict")
    sizes = {"a]}laz": {"bytes": 12}, "notes]}txt": {"bytes": 5}}
    assert api.only.json == {"id": "pier-4", "title": "new item", "sizes": sizes}
    assert run.attributes == {"site_code": "007", "labels_IN-REVIEW": "a b", "count": 0}


def test_functions_work_on_a_lookups_columns(stepwell):
    table = "file;Crew;Spare;Depth;Depth | m;Bound | upper\na.laz;;Blue Team;12,5;9;high\n"
    stepwell.write("buckets/{bucketName}/{objectKey}".format(**TABLE), table)
    applied = apply_to(
        ("${response.Crew | default(response.Spare) | slug}", "file.crew"),
        ("${response.Depth | default(0)}", "file.depth:number"),
        ("${response.Depth:number | replace('.', 'm')}", "file.label"),
        ("interpolate:by ${response.Spare | upper}", "file.by"),
        ("${response.Depth | m}", "file.metres"),
        ("${response.Bound | upper}", "file.bound"),
    )
    run = stepwell.succeeds(s3_lookup(applied), "--buckets", "buckets")
    assert written(run)["scans/a.laz"] == {
        "crew": "blue-team",
        "depth": 12.5,
        "label": "12m5",
        "by": "by BLUE TEAM",
        "metres": "9",
        "bound": "high",
    }


def test_functions_work_on_a_looked_up_records_fields(stepwell, api):
    api.script(Reply(body=[{"file": "a.laz", "crew": {"name": "Blue"}, "bound | upper": "high"}]))
    applied = apply_to(
        ("${response.crew.name | upper}", "file.crew"), ("${response.bound | upper}", "file.bound")
    )
    config = lookup("restLookup", applied, path="/scans") | {"restConfig": {"apiBase": api.url}}
    assert written(stepwell.succeeds(config))["scans/a.laz"] == {"crew": "BLUE", "bound": "high"}


def test_a_name_with_a_bar_in_it_is_still_read(stepwell, api):
    names = ["a|b", "high|low", "size | m", "bound | lower", "depth | max (m)", "born | date of"]
    body = {name: f"${{asset.{name}}}" for name in names} | {
        "quoted": "${asset['size | m'] | lower}"
    }
    attributes = {name: name.upper() for name in names} | {"bound": "other", "a": "other"}
    stepwell.succeeds(rest(api, post(body=body)), record=record(metadataAttributes=attributes))
    assert api.only.json == {name: name.upper() for name in names} | {"quoted": "size | m"}


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("asset.none | lower", "UnresolvedVariable", "`${asset.none | lower}` has no value"),
        ("asset.none | default(asset.other)", "UnresolvedVariable", "there is no `none`"),
        ("asset.empty | default(' ') | slug", "BlankVariable", "| slug}` is empty"),
        ("asset.none | default('..')", "DotSegment", "would change the URL's path"),
        ("asset.geoLocation | lower", "TypeMismatch", "| lower}`: text is needed, not an object"),
        ("asset.depth | date", "TypeMismatch", 'its value is "12.50"'),
        ("asset.none | default(1e300) | date", "TypeMismatch", "`date` needs"),
        ("asset.tags | upper:number", "TypeMismatch", "must be a number"),
        ("asset.port" + f" | replace(' ', '{' ' * 1000}')" * 3, "MappingTooLarge", "256 MiB"),
    ],
    ids=lambda value: value[:40],
)
def test_a_value_that_does_not_fit_fails_the_step(stepwell, api, text, code, words):
    error = stepwell.fails(rest(api, get(f"/items/${{{text}}}")), record=RECORD).error
    assert (error["code"], words in error["message"], api.lines) == (code, True, []), error


def test_a_mistyped_function_is_an_error_with_its_place(stepwell, api):
    shown = stepwell.refuses(rest(api, get("/items/${asset.berth | slugify}")))
    assert "there is no function `slugify`" in shown
    assert "did you mean `slug`?" in shown
    assert "connector.json:13:19" in shown


def test_a_dry_runs_stand_ins_pass_through_functions(stepwell, api):
    first = get(responseFieldMapping=mappings(("made", "$temp.made")))
    second = get("/days/${$temp.made | date('%F') | split('-') | join:number}")
    run = stepwell.succeeds(rest(api, first, second), "--dry-run")
    assert run.steps[1]["requests"][0]["url"].endswith("/days/made-from-step-1")
