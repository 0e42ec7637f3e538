"""Plugins are built from source outside the checkout, each example once."""

import functools
import json
import shutil

import pytest

from support import REPOSITORY, toolchains
from support.caches import BUILD_CACHE


def lend_packages(project):
    """Spares an install of half a gigabyte, which test_scaffolds.py makes."""
    own, lent = (
        json.loads(path.read_text())
        for path in (project / "package.json", BUILD_CACHE / "node/installed.json")
    )
    if all(own[key] == lent[key] for key in ("dependencies", "devDependencies")):
        (project / "node_modules").symlink_to(BUILD_CACHE / "node/node_modules")


@pytest.fixture
def author(binary, tmp_path, tmp_path_factory, component_cache):
    author = toolchains.author(binary, tmp_path, component_cache)
    toolchains.replay_builds(author, tmp_path_factory.mktemp("tools"))
    yield author
    # Half a gigabyte each.
    for packages in tmp_path.glob("*/node_modules"):
        shutil.rmtree(packages)


@pytest.fixture(scope="session")
def example(binary, tmp_path_factory, component_cache):
    """Gives the folder of a language's example, with plugin.wasm built in it."""
    author = toolchains.author(binary, tmp_path_factory.mktemp("examples"), component_cache)
    toolchains.replay_builds(author, tmp_path_factory.mktemp("tools"))
    made = shutil.ignore_patterns(
        ".stepwell", "plugin.wasm", "node_modules", "target", "*.lock", "*-lock.json", "go.sum"
    )

    @functools.cache
    def build(language):
        name = toolchains.EXAMPLES[language]
        shutil.copytree(REPOSITORY / "examples/plugins" / name, author.folder / name, ignore=made)
        if language == "js":
            lend_packages(author.folder / name)
        result = author("plugin", "build", name)
        assert result.code == 0, result.output
        return author.folder / name

    yield build
    shutil.rmtree(author.folder)
