"""The pages on writing a plugin, followed word for word outside the checkout."""

import json

import pytest

from support.manual import Reader, opening, text_of


@pytest.fixture
def reader(author):
    with Reader(author) as reader:
        yield reader


def test_the_guide_ends_with_its_plugin_at_work_in_a_service(reader, author):
    reader.follow(text_of("docs/first-plugin.md"))
    author.env["STEPWELL_TOKEN"] = (author.folder / "line-count/data/admin.token").read_text()
    asset = author("asset", "show", "pier-4", "--project", "harbour", "--json").json
    attributes = [file["metadataAttributes"] for file in asset["files"]]
    assert attributes == [{"lines": 3}], json.dumps(asset)


def test_the_reference_opens_with_a_plugin_that_passes_its_tests(reader):
    reader.follow(opening("docs/plugins.md"))
    assert (reader.folder / "chat-notify/plugin.wasm").read_bytes().startswith(b"\0asm")
