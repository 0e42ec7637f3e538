"""`bodyFormat` and `responseFormat`."""

import base64
import json
from xml.etree import ElementTree

import pytest
import xmltodict

from support.configs import file, get, mappings, output, post, record, rest
from support.forms import run_form_server, sha256
from support.lookups import assert_error, warnings_of
from support.receiver import Reply
from support.service import MIB, hash_of, pick

ODD = 'a "b" & <c>\r\n--stepwell-form-boundary\r\né'
XML, CSV = {"Content-Type": "application/xml"}, {"Content-Type": "text/csv"}
TAKE_ALL = {"derivedFiles": [{"filter": {"fileNameRegex": ".*"}}]}
KEY = {"type": "ApiKey", "secretArn": "stepwell:key"}


@pytest.fixture
def forms(stepwell):
    with run_form_server() as server:
        stepwell.allowed.append(server.address)
        yield server


def upload(ends, server, body, *args, path="a.laz", size=3, **settings):
    step = post(bodyFormat="multipart", body=body)
    config = rest(server, step, on="file.upload", **settings)
    files = [file(path, size=size), file("notes.txt", size=5, type="text/plain")]
    return ends(
        config,
        "--file",
        path,
        *args,
        event="file.upload",
        record=record(assetName=ODD, files=files),
    )


def test_a_format_wins_over_an_inherited_type_and_values_stay_values(stepwell, api):
    steps = [
        post(bodyFormat="form", body={"name": "${asset.assetName}"}),
        post(bodyFormat="form", body="name=${asset.assetName}"),
        post(bodyFormat="xml", body={"name": "${asset.assetName}"}),
        post(
            bodyFormat="xml",
            body="<name>${asset.assetName}</name>",
            headers={"Content-Type": "text/xml"},
        ),
        post(bodyFormat="xml", body="<name>${asset.assetName}</name>"),
    ]
    config = rest(api, *steps, restConfig={"headers": {"Content-Type": "application/json"}})
    stepwell.succeeds(config, "--strict", record=record(assetName=ODD))
    assert [request.form for request in api.requests[:2]] == [{"name": ODD}] * 2
    assert [ElementTree.fromstring(request.body).text for request in api.requests[2:]] == [ODD] * 3
    assert api.header_values("Content-Type")[1:4] == [
        "application/x-www-form-urlencoded",
        "application/xml",
        "text/xml",
    ]


def test_a_form_has_texts_secrets_and_files_with_any_name(stepwell, forms):
    name, content = 'scans/Süd "1"; x=y.laz', b"\xff\r\n--stepwell-form-boundary--\r\n"
    stepwell.write(name, content)
    stepwell.write("notes.txt", "notes")
    stepwell.env["STEPWELL_SECRET_KEY"] = json.dumps(
        {"apiKey": "key-0123456789", "note": "n&te-98765"}
    )
    body = {
        "title": "${asset.assetName}",
        "tag": ["pier", 4],
        "site": {"code": "${asset.site_code}"},
        "scan": {"file": True},
        "more": [
            {"file": "notes.txt"},
            {"file": True, "fileName": "a\r\nX: y", "contentType": "a/b"},
        ],
        "note": "${secret.note}",
    }
    run = upload(
        stepwell.succeeds, forms, body, "--strict", path=name, size=len(content), securityConfig=KEY
    )
    texts = [
        ("title", ODD),
        ("tag", "pier"),
        ("tag", "4"),
        ("site", '{"code":"007"}'),
        ("note", "n&te-98765"),
    ]
    assert forms.only.fields == texts
    assert forms.only.files == [
        ("scan", name.removeprefix("scans/"), "application/octet-stream", sha256(content)),
        ("more", "notes.txt", "text/plain", sha256(b"notes")),
        ("more", "a%0D%0AX: y", "a/b", sha256(content)),
    ]
    assert ("Content-Length" in forms.only.headers, "te-98765" in run.output) == (True, False)


def test_an_answer_cannot_select_a_file_by_looking_like_a_part(stepwell, api, forms):
    stepwell.write("notes.txt", "notes")
    ask = get(apiBase=api.url, responseFieldMapping=mappings(("response", "$temp.meta")))
    config = rest(forms, ask, post(bodyFormat="multipart", body={"meta": "${$temp.meta}"}))
    api.script(
        Reply(200, {"file": "notes.txt", "fileName": "a"}), Reply(200, {"file": "notes.txt"})
    )
    stepwell.succeeds(config)
    assert_error(stepwell.fails(config), "InvalidConfig", "`meta`", "only the config")
    assert (forms.only.files, list(dict(forms.only.fields))) == ([], ["meta"])


def test_a_file_part_is_streamed(stepwell, api):
    with (stepwell.folder / "a.laz").open("wb") as sparse:
        sparse.truncate(size := 400 * MIB)
    # Once without a file, so that compiling the plugin is not what is measured.
    upload(stepwell.succeeds, api, {"scan": {"file": True}}, "--dry-run", size=size)
    stepwell.watches_memory = True
    run = upload(stepwell.succeeds, api, {"scan": {"file": True}}, size=size)
    assert size < api.only.size == int(api.only.headers["Content-Length"])
    assert run.peak_rss < size / 2
    assert f"({size} bytes, streamed)" in run.step["requests"][0]["body"]


def test_a_form_with_a_file_in_s3_is_sent_again_after_a_307(api, bucket, serve):
    service = serve("--content", f"s3://{bucket.name}/content")
    step = post(bodyFormat="multipart", body={"scan": {"file": True}})
    service.install(documents=rest(api, step, on="file.upload"))
    api.script(Reply(307, headers={"Location": "/there"}))
    service.create(files={"a.laz": (content := bytes(range(256)) * 2000)})
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    first, second = api.requests
    assert (first.body == second.body, content in second.body) == (True, True)


def test_a_body_that_cannot_be_sent_is_refused_before_anything_is(stepwell, api):
    for body_format, body, words in [
        ("multipart", {"scan": {"file": True, "filename": "a"}}, "`fileName`"),
        ("multipart", "a=b", "as an object"),
        ("form", {"scan": {"file": True}}, "multipart"),
        ("xml", {"a": 1, "b": 2}, "one root"),
        ("yaml", {}, "multipart"),
    ]:
        assert words in stepwell.refuses(rest(api, post(bodyFormat=body_format, body=body)))
    assert_error(
        upload(stepwell.fails, api, {"scan": {"file": "b.laz"}}), "NoSuchFile", "`scan`", "b.laz"
    )
    assert api.lines == []


def read(stepwell, api, answer, **fields):
    """The response that a step makes of the answer."""
    api.script(answer)
    first = get(responseFieldMapping=mappings(("response", "$temp.all")), **fields)
    stepwell.succeeds(rest(api, first, post(body={"all": "${$temp.all}"})), "--strict")
    return api.requests[-1].json["all"]


def test_xml_is_read_as_xmltodict_reads_it(stepwell, api):
    text = """<?xml version="1.0" encoding="UTF-16"?>\r
    <!-- sites --><s:sites xmlns:s="urn:sites" count="2">
      <site id="007" note="a &amp;\nb">Süd &lt;1&gt; &#233;<![CDATA[ <raw> & ]]>.</site>
      <site><depth>12.50</depth><tag/><tag>x</tag></site>
    </s:sites>"""
    answer = Reply(200, text.encode("utf-16"), {"Content-Type": "application/octet-stream"})
    assert read(stepwell, api, answer, responseFormat="xml") == xmltodict.parse(
        text.encode("utf-16")
    )
    listed = {"type": "xml", "lists": ["b"]}
    assert read(stepwell, api, Reply(200, "<a><b>1</b></a>"), responseFormat=listed) == {
        "a": {"b": ["1"]}
    }


def test_csv_is_read_as_a_spreadsheet_saves_it(stepwell, api):
    saved = 'Soundings;\r\nberth;site\r\n007;"Süd; ""1"""\r\n;\r\n'.encode("cp1252")
    answer = Reply(200, saved, CSV | {"Content-Disposition": "attachment"})
    assert read(stepwell, api, answer, responseFormat="csv") == [
        {"berth": "007", "site": 'Süd; "1"'}
    ]


def test_text_and_bytes_are_not_parsed(stepwell, api):
    assert read(stepwell, api, Reply(200, {"a": 1}), responseFormat="text") == '{"a": 1}'
    answer = Reply(200, b"S\xfcd", {"Content-Type": "text/plain; charset=latin1"})
    found = read(stepwell, api, answer, responseFormat={"type": "binary"})
    assert (base64.b64decode(found["data"]), found["size"]) == (b"S\xfcd", 3)


def test_the_content_type_decides_only_for_a_config_that_reads_fields(stepwell, api):
    assert read(stepwell, api, Reply(200, "<a>1</a>", XML)) == "<a>1</a>"
    assert read(stepwell, api, Reply(200, "a\n1", CSV)) == "a\n1"
    api.script(
        Reply(201, "<id>7</id>", XML), Reply(200, "a,b\n1,2", CSV), Reply(200, '{"c": 3}', CSV)
    )
    pairs = [("id", "asset.xml"), ("response[0].b", "asset.csv"), ("c", "asset.json")]
    run = stepwell.succeeds(rest(api, *(post(output=output(pair)) for pair in pairs)))
    assert [run.attributes[name] for name in ("xml", "csv", "json")] == ["7", "2", "3"]
    assert "connectedResource" not in run.json["record"]["asset"]


def test_an_answer_that_is_not_in_its_format_fails_the_step_once(stepwell, api):
    for name, body, words in [
        ("xml", "<a>\n<b></a>", "line 2"),
        ("csv", "<!DOCTYPE html><p>Sign in", "web page"),
        ("csv", "a,b\n1,2\n1,2,3", "row 3"),
        ("json", "{", "not JSON"),
    ]:
        api.script(Reply(200, body))
        assert_error(stepwell.fails(rest(api, get(responseFormat=name))), "UnreadableAnswer", words)
    api.script(Reply(200, "<a>", XML))
    run = stepwell.fails(rest(api, get(output=output(("a", "asset.a")))))
    assert (run.error["code"], "never closed" in warnings_of(run)) == ("UnreadableAnswer", True)
    assert len(api.requests) == 5


def test_a_file_keeps_its_bytes_and_is_fetched_again_if_it_breaks_off(destination, service):
    content = b"\xef\xbb\xbfS\xfcd\r\n" * 20_000
    headers = {
        "Content-Type": "text/csv; charset=latin1",
        "Content-Disposition": 'inline; filename="../a.csv"',
    }
    destination.script(Reply(200, content, headers, missing=9), Reply(200, content, headers))
    service.install(
        fetch=rest(destination, get(responseFormat="file", output=TAKE_ALL, sleepTime=0))
    )
    asset = service.create()
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert pick(service.get(asset)["derivedFiles"], "path", "hash") == [("a.csv", hash_of(content))]


def test_a_file_may_be_larger_than_other_answers_and_is_streamed(stepwell, api):
    config = rest(
        api,
        get(responseFormat={"type": "file", "fileName": "${asset.site_code}.bin"}, output=TAKE_ALL),
    )
    stepwell.succeeds(config, "--dry-run", "--strict")
    api.script(Reply(200, bytes(size := 300 * MIB)))
    stepwell.watches_memory = True
    run = stepwell.succeeds(config)
    assert pick(run.json["record"]["asset"]["derivedFiles"], "path", "size") == [("007.bin", size)]
    assert run.peak_rss < size * 2 / 3


def test_a_format_that_cannot_work_is_refused(stepwell, api):
    for fields, words in [
        ({"responseFormat": "file"}, "nothing takes the file"),
        ({"responseFormat": "xlm"}, "did you mean `xml`"),
        ({"responseFormat": {"type": "csv", "delimeter": ";"}}, "did you mean `delimiter`"),
        ({"responseFormat": {"type": "binary", "encoding": "passthrough"}}, "mediaType"),
        ({"responseFormat": "text", "pagination": {"type": "page"}}, "can be paged"),
    ]:
        assert words in stepwell.refuses(rest(api, get(**fields)))
