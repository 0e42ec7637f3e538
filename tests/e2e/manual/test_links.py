"""The links of the README and of docs/."""

import re
from urllib.parse import unquote

import pytest

from support import REPOSITORY
from support.manual import BLOCK, text_of

DOCS = sorted(f"docs/{path.name}" for path in REPOSITORY.glob("docs/*.md"))


def prose_of(page):
    return BLOCK.sub("", text_of(page))


def links_in(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page)))
    return [target for target in targets if not re.match(r"[a-z]+:", target)]


def anchors_in(page):
    """As GitHub makes them."""
    anchors = []
    for heading in re.findall(r"^#+ (.*)", prose_of(page), re.M):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = sum(re.fullmatch(rf"{anchor}(-\d+)?", each) is not None for each in anchors)
        anchors.append(f"{anchor}-{repeats}" if repeats else anchor)
    return anchors


def resolves(page, link):
    path, _, anchor = unquote(link).partition("#")
    target = (REPOSITORY / page).parent / path if path else REPOSITORY / page
    return target.exists() and (not anchor or anchor in anchors_in(target))


@pytest.mark.parametrize("page", ["README.md", *DOCS])
def test_every_relative_link_and_anchor_resolves(page):
    assert [link for link in links_in(page) if not resolves(page, link)] == []


def test_a_missing_page_or_anchor_is_noticed():
    assert resolves("docs/jobs.md", "config.md#routing-files")
    assert not resolves("docs/jobs.md", "config.md#absent")
    assert not resolves("docs/jobs.md", "#routing-files")
    assert not resolves("docs/jobs.md", "absent.md")


def test_the_readme_lists_every_page():
    assert set(DOCS) - set(links_in("README.md")) == set()
