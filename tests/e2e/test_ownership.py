"""Each part of the service changes only its own tables, and gets the time from its clock."""

import re

from support import REPOSITORY, imports

OWNERS = {
    "base": {"hosts", "replies", "refresh_tokens"},
    "tokens": {"tokens"},
    "resources": {
        *("resources", "connector_versions", "pipeline_versions"),
        *("components", "component_notes", "plugin_sets", "plugin_versions"),
    },
    "record": {"assets", "files"},
    "stream-log": {
        *("stream_batches", "stream_extents", "topics", "topic_gaps"),
        *("lanes", "lane_states", "splits", "source_entries", "duties", "misfits"),
    },
    "pipeline-tasks": {"pipelines", "snapshots", "state_parts", "job_files"},
    "queue": {
        *("invocations", "events", "traces", "awaited_jobs", "callbacks"),
        *("connector_states", "connector_failures", "connector_values", "backlog_changes"),
        *("run_parts", "gates", "gate_turns"),
        *("schedules", "webhook_deliveries", "batch_operations"),
        *("unmatched_events", "connector_sets", "connector_set_members"),
    },
    "choices": set(),
    "operations": set(),
    "service": set(),
}
CHANGES_TABLE = r'(?:INSERT INTO|DELETE FROM|UPDATE) ([a-z_]+)|\w in "([a-z_]+)" \{'
READS_SYSTEM_TIME = r"SystemTime|(?:Instant|Timestamp|Zoned) ?:+ ?:* ?now|tokio ?:+ ?:* ?time\b"


def code_of(crate):
    """Without its comments and its tests."""
    files = imports.files_of(REPOSITORY / "host" / crate)
    tokens = [imports.without_tests(imports.tokenize(file.read_text())) for file in files]
    return " ".join(token for of_file in tokens for token in of_file)


def test_each_table_is_changed_by_one_crate():
    changed = {}
    for crate in OWNERS:
        changed[crate] = {"".join(found) for found in re.findall(CHANGES_TABLE, code_of(crate))}
    assert changed == OWNERS


def test_every_table_has_an_owner():
    migrations = "".join(file.read_text() for file in REPOSITORY.glob("host/store/migrations/*"))
    tables = set(re.findall(r"CREATE TABLE (\w+)", migrations))
    tables -= set(re.findall(r"DROP TABLE (\w+)", migrations))
    assert tables - set().union(*OWNERS.values()) == {"settings", "segments", "segment_bytes"}, (
        "the store's own"
    )


def test_no_part_reads_the_systems_time():
    assert re.search(READS_SYSTEM_TIME, code_of("contract")), "the clock itself does"
    found = {crate: re.findall(READS_SYSTEM_TIME, code_of(crate)) for crate in OWNERS}
    assert not any(found.values()), "take a `Clock`, so that tests can move it"
