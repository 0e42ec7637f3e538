"""A pytest plugin that repeats the services' tests in tests/e2e on PostgreSQL and on Kafka."""

import pytest

from support import REPOSITORY

BACKENDS = {
    "sqlite": "run every test in tests/e2e, on SQLite; the default",
    "postgres": "run the services' tests in tests/e2e on PostgreSQL",
    "kafka": "run the tests in tests/e2e that are marked `kafka`, with their streams in Kafka",
}
MARKERS = [
    "sqlite: it looks at the database's own files, so it cannot run on PostgreSQL",
    "any_database: it adds no SQL to what other tests run, so PostgreSQL does not repeat it",
    "postgres: PostgreSQL repeats it, though its file is marked `any_database`",
    "kafka: it is repeated with its streams in Kafka",
]


def pytest_addoption(parser):
    for name, text in BACKENDS.items():
        parser.addoption(f"--on-{name}", action="store_true", help=text)


def pytest_configure(config):
    for line in MARKERS:
        config.addinivalue_line("markers", line)


def pytest_generate_tests(metafunc):
    chosen = _chosen(metafunc.config)
    if chosen != ["sqlite"] and _is_e2e(metafunc.definition) and "backend" in metafunc.fixturenames:
        metafunc.parametrize("backend", chosen, indirect=True, ids="on-{}".format)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    chosen = _chosen(config)
    items[:] = [item for item in items if not _is_e2e(item) or _runs(item, chosen)]


@pytest.fixture
def backend(request):
    return getattr(request, "param", "sqlite")


def backend_of(item):
    return item.callspec.params.get("backend", "sqlite") if hasattr(item, "callspec") else "sqlite"


def _chosen(config):
    return [name for name in BACKENDS if config.getoption(f"--on-{name}")] or ["sqlite"]


def _is_e2e(node):
    return node.path.is_relative_to(REPOSITORY / "tests/e2e")


def _runs(item, chosen):
    marks = {mark.name for mark in item.iter_markers()}
    match backend_of(item):
        case "postgres":
            return "sqlite" not in marks and ("postgres" in marks or "any_database" not in marks)
        case "kafka":
            return "kafka" in marks
        case _:
            return "sqlite" in chosen
