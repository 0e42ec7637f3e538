"""The examples of the README and of docs/, as they are printed."""

import ast
import json
import re

import pytest
import requests

from support import REPOSITORY
from support.manual import BLOCK, Reader, actions_in, matches, opening, section, text_of
from support.service import until

# These two describe the code and its words, so they have nothing to run.
WITHOUT_EXAMPLE = {"docs/architecture.md", "docs/glossary.md"}
PAGES = sorted({f"docs/{path.name}" for path in REPOSITORY.glob("docs/*.md")} - WITHOUT_EXAMPLE)
# These need a server, a toolchain or further checks. Any other page is run by the first test below.
WITH_A_TEST_OF_THEIR_OWN = {
    "docs/change-capture.md": "tests/e2e/cdc/test_manual.py",
    "docs/console.md": "tests/e2e/manual/test_manual.py",
    "docs/database-sinks.md": "tests/e2e/cdc/test_table_sinks.py",
    "docs/database-to-lake.md": "tests/e2e/cdc/test_manual.py",
    "docs/deployment.md": "tests/cluster/test_manual.py",
    "docs/first-plugin.md": "tests/sdks/test_guide.py",
    "docs/flink.md": "tests/cluster/test_manual.py",
    "docs/iceberg.md": "tests/e2e/streams/test_iceberg.py",
    "docs/kafka.md": "tests/cluster/test_manual.py",
    "docs/mysql-cdc.md": "tests/e2e/cdc/test_mysql_cdc.py",
    "docs/plugins.md": "tests/sdks/test_guide.py",
    "docs/service.md": "tests/e2e/manual/test_manual.py",
    "docs/tutorial.md": "tests/e2e/manual/test_manual.py",
}


@pytest.fixture
def reader(stepwell):
    with Reader(stepwell) as reader:
        yield reader


def get(url, **headers):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, headers=headers, timeout=60)


@pytest.mark.parametrize("page", [page for page in PAGES if page not in WITH_A_TEST_OF_THEIR_OWN])
def test_the_opening_example_prints_what_the_page_shows(reader, page):
    assert any(reader.follow(opening(page)))


@pytest.mark.parametrize("page", PAGES)
def test_a_page_opens_with_an_example_and_its_output(page):
    example = BLOCK.search(opening(page))
    assert example, "there is no example before the first heading"
    _title, introduction = opening(page)[: example.start()].split("\n", 1)
    # The sentence that leads into the example is not counted.
    assert len(re.findall(r"[.!?]\s+(?=\S)", introduction)) <= 2, introduction
    shown = "".join(action.shown or "" for action in actions_in(opening(page)))
    assert shown.replace("…", "").strip(), "the example shows no output that a test could check"


@pytest.mark.parametrize(("page", "module"), WITH_A_TEST_OF_THEIR_OWN.items())
def test_a_page_that_is_not_run_with_the_others_has_its_own_test(page, module):
    tests = [
        ast.unparse(node)
        for node in ast.parse(text_of(module)).body
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
    ]
    follows_it = re.compile(rf"reader\.follow\((opening|text_of)\('{page}'\)")
    assert any(map(follows_it.search, tests))


def test_the_tutorial_ends_with_the_failed_run_delivered_once(reader):
    reader.follow(text_of("docs/tutorial.md"))
    log = (reader.folder / "stepwell-tutorial/catalogue.log").read_text()
    assert re.findall(r'"POST /scans HTTP/1.1" (\d+)', log) == ["422", "201"]


def test_the_console_page_prints_a_link_with_a_working_token(reader):
    (printed,) = reader.follow(opening("docs/console.md"))
    address, token = printed.splitlines()[-1].split("/#/?token=")
    assert get(address).headers["Content-Type"].startswith("text/html")
    assets = get(f"{address}/v1/projects/harbour/assets", Authorization=f"Bearer {token}")
    assert [asset["assetName"] for asset in assets.json()["items"]] == ["pier-4"]


def test_the_service_page_starts_a_service_that_can_be_backed_up(reader):
    reader.follow(opening("docs/service.md") + section("docs/deployment.md", "Backups"))
    assert (reader.folder / "new/stepwell.db").exists()


def test_the_readme_archives_and_publishes_a_scan(reader):
    reader.copy_clone()
    blocks = (block[0] for block in BLOCK.finditer(text_of("README.md")))
    reader.follow("\n".join(block for block in blocks if "examples/" in block))
    assert (reader.folder / "out/archive/pier-4/scans/deck.xyz").exists()
    index = reader.folder / "out/published/pier-4/index.json"
    until(lambda: index.exists() and "piling" in index.read_text(), "the index")
    assert len(json.loads(index.read_text())["descriptions"]) == 2


@pytest.mark.parametrize(
    ("shown", "printed", "is_match"),
    [
        ("1. rest  (ok, 5 ms)", "1. rest (ok, 130 ms)", True),
        ("1. rest (ok, 5 ms)", "1. rest (FAILED, 5 ms)", False),
        ("stored 2 records", "stored 3 records", False),
        ("one", "one\ntwo", False),
        ("one\ntwo", "two\none", False),
        ("one\n…\nfour", "one\ntwo\nthree\nfour", True),
        ("took … seconds", "took 0.4 seconds", True),
        ("took … seconds", "took\nmany seconds", False),
    ],
)
def test_only_what_varies_may_differ_from_the_page(shown, printed, is_match):
    assert matches(shown, printed) == is_match


@pytest.mark.parametrize(
    ("markdown", "complaint"),
    [
        ("```sh\nfalse\necho on\n```", "exited with 1"),
        ("```sh\ntrue    # exits with 1\n```", "exited with 1"),
        ("```sh\necho one\n```\n```text\ntwo\n```", "but the page shows"),
        ("```json\n{}\n```", "nothing says what to do"),
    ],
)
def test_a_wrong_example_is_noticed(reader, markdown, complaint):
    with pytest.raises(AssertionError, match=complaint):
        reader.follow(markdown)
