"""docs/errors.md, and the scan of the source that keeps it complete."""

import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import pytest

from support import REPOSITORY
from support.manual import section, text_of
from support.service import STATUS_OF

SCRIPT = REPOSITORY / "tools/error_codes.py"
tool = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def generate(*arguments):
    argv = [sys.executable, SCRIPT, *arguments]
    return subprocess.run(argv, capture_output=True, encoding="utf-8", timeout=120)


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_the_catalogue_agrees_with_the_source_and_the_page_is_current():
    done = generate()
    assert (done.returncode, done.stderr) == (0, "")
    assert text_of("docs/errors.md") == done.stdout, "run `make docs`"


def test_a_code_without_an_entry_and_an_entry_without_a_code_are_both_errors(tmp_path):
    source = 'enum ErrorCode { Teapot, NotFound } fn f() { g("Unheard"); g("Timeout") }'
    done = generate(write(tmp_path, {"host/any/src/lib.rs": source}))
    assert done.returncode == 1
    assert "the code Unheard in host/any/src/lib.rs has no entry" in done.stderr
    assert "the API's code Teapot in host/any/src/lib.rs has no entry" in done.stderr
    assert "the code CrashLoop is not in the source" in done.stderr
    assert "the API's code Conflict is not in the source" in done.stderr
    assert not re.search(r"code (Timeout|NotFound) ", done.stderr)


@pytest.mark.parametrize(
    ("suffix", "source"),
    [
        ("rs", 'Failure::permanent("Wanted", message)'),
        ("rs", 'Failure::new(\n    kind,\n    "Wanted",\n    format!("a {b}"),\n)'),
        ("rs", 'const CODE: &str = "Wanted";'),
        ("rs", 'const CODES: [&str; 1] = ["Wanted"];'),
        ("rs", 'problem(cause, fix).coded("Wanted")'),
        ("rs", 'match limit { Limit::Log => ("Wanted", "log-kb") }'),
        ("rs", 'match code.as_str() { "Theirs" | "Others" => "Wanted" }'),
        ("rs", 'if is_full { "Wanted" } else { other }'),
        ("rs", 'json!({ "code": "Wanted" })'),
        ("rs", 'result["ErrorCode"].as_str().unwrap_or("Wanted")'),
        ("rs", 'code.unwrap_or_else(|_| "Wanted".into())'),
        ("rs", 'format!("Wanted{status}")'),
        ("rs", 'fail(r#"Wanted"#)'),
        ("rs", 'fn f<\'a>(x: &\'a str) { g(\'"\', r#"a " b"#, "http://c"); fail("Wanted") }'),
        ("rs", '#[cfg(test)]\nmod tests { fn f() { g("Tested") } }\nfn h() { fail("Wanted") }'),
        ("py", 'raise Failure.permanent("Wanted", message)'),
        ("py", "Failure(kind, f'Wanted{self.status}', message)"),
        ("ts", 'const code = isLate ? "Wanted" : other;'),
        ("ts", "new Failure(kind, `Wanted${status}`, message)"),
        ("go", '&Failure{Kind: kind, Code: "Wanted"}'),
        ("go", 'fmt.Sprint("Wanted", r.Status)'),
        ("c", 'sw_fail(SW_PERMANENT, sw_format("Wanted%d", status), message);'),
    ],
)
def test_the_scan_finds_a_code_however_it_is_written(tmp_path, suffix, source):
    found = tool.scan(write(tmp_path, {f"sdk/any/file.{suffix}": source}))
    assert list(found.strings) == ["Wanted"]


def test_the_scan_leaves_out_tests_comments_and_what_is_only_read(tmp_path):
    library = """
        // fail("Comment")
        #[cfg(test)]
        mod fakes;
        #[doc = "Attribute"]
        fn f() { a == "Compared"; a.contains("Sought"); json!({ "Key": a["Index"] }); g("Wanted") }
    """
    files = {
        "host/a/src/lib.rs": library,
        "host/a/src/fakes.rs": 'fail("Faked")',
        "host/a/src/fakes/inner.rs": 'fail("Inner")',
        "host/a/tests/it.rs": 'fail("Tested")',
    }
    assert list(tool.scan(write(tmp_path, files)).strings) == ["Wanted"]


def test_each_code_given_to_a_constructor_is_on_the_page():
    """A second search, by other means, which would notice a real code under `not_codes`."""
    constructor = re.compile(
        r'(?:Failure(?:::|\.)(?:retryable|permanent|denied|other|invalid_config)|\.coded)\(\s*"(\w+)"'
    )
    raised = {
        code
        for path in tool.shipped_source(REPOSITORY)
        for code in constructor.findall(path.read_text().split("#[cfg(test)]")[0])
    }
    assert len(raised) > 80
    listed = set(re.findall(r"^\| `(\w+)` \|", text_of("docs/errors.md"), re.M))
    assert raised - listed == set()


def test_the_page_has_the_codes_of_the_served_api_and_their_statuses(service):
    rows = re.findall(r"^\| `(\w+)` \| (\d+) \|", section("docs/errors.md", "The API"), re.M)
    statuses = {code: int(status) for code, status in rows}
    schemas = service.get("/v1/openapi.json")["components"]["schemas"]
    assert set(statuses) == set(schemas["ErrorCode"]["enum"])
    assert STATUS_OF.items() <= statuses.items()
