"""Starting and stopping connections, and Decodable's commands."""

import re

import pytest

from support.service import files_holding
from support.streams import INTERVAL, Streams, json_in, numbered, sink, stream


@pytest.fixture
def cli(streams, stepwell):
    def run(command, *args, code=0, **options):
        result = stepwell(*command.split(), *args, **options)
        assert result.code == code, result.output
        return result

    return run


def shown(result):
    """The lines of `get` as a mapping."""
    return dict(re.findall(r"^ +(\S.*?)  +(\S.*)$", result.stdout, re.M))


@pytest.mark.kafka
def test_latest_starts_at_activation_and_a_restart_goes_on(streams):
    streams.apply(stream(), sink(start="latest", active=False))
    streams.put(numbered([1]))
    assert streams.act("activate")["actual_state"] == "STARTING"
    streams.put(numbered([2]))
    streams.stop()
    streams.put(numbered([3]))
    assert streams.status()["metrics"] == {"records": 1, "set_aside": 0, "lag": 1}
    streams.act("activate")
    streams.stop()
    assert json_in(streams.lake) == numbered([2, 3])


def test_a_reset_reads_again_and_overwrites_nothing(streams, cli):
    streams.apply(stream(), sink())
    streams.put(numbered([1]))
    cli("conn deactivate lake")
    assert "add --force" in cli("conn activate lake --start-position earliest").stderr
    cli("conn activate lake --force", code=2)
    cli("conn deactivate lake")
    assert json_in(streams.lake) == numbered([1])
    cli("conn activate lake --force --start-position earliest")
    cli("conn deactivate lake")
    cli("conn reset-state lake")
    cli("conn activate lake --start-position latest")
    cli("conn deactivate lake")
    assert json_in(streams.lake) == numbered([1, 1])


def test_quick_stops_and_starts_lose_and_repeat_nothing(streams):
    streams.apply(stream(), sink())
    for number in range(20):
        streams.put(numbered([number]))
        streams.act("deactivate")
        streams.act("activate")
    streams.wait_for("RUNNING")
    streams.stop()
    assert json_in(streams.lake) == numbered(range(20))


@pytest.mark.kafka
def test_a_clean_stop_of_the_service_closes_the_files(streams):
    streams.apply(stream(), sink())
    streams.put(numbered([1]))
    streams.service.stop()
    assert json_in(streams.lake) == numbered([1])
    streams.service.start()
    streams.put(numbered([2]))
    streams.stop()
    assert json_in(streams.lake) == numbered([1, 2])


def test_clearing_waits_for_sinks_to_stop_and_they_go_on_after_it(streams, cli):
    streams.apply(stream(), sink({INTERVAL: "10ms"}, start="latest"))
    streams.put(numbered([1]))
    assert "stepwell connection deactivate lake" in cli("stream clear readings", code=2).stderr
    streams.stop()
    streams.put(numbered([2]))
    cli("stream clear readings")
    streams.put(numbered([3]))
    streams.act("activate")
    streams.wait_until_delivered()
    assert (streams.read(), json_in(streams.lake)) == (numbered([3]), numbered([1, 3]))


def test_more_active_connections_than_there_is_room_for_are_refused(serve):
    streams = Streams(serve("--buckets", "buckets", "--max-connection-tasks", "1"))
    streams.apply(stream(), sink(), sink(name="other", active=False))
    error = streams.service.refuses("Conflict", "POST", "/v1/connections/other/activate")
    assert "--max-connection-tasks" in error["message"]


def test_the_verbs_of_a_stream(cli):
    made = cli(
        "stream create --name piles --primary-key id --description",
        "All piles",
        "--field",
        "id=int not null",
    )
    (identifier,) = re.fullmatch(r"Created stream piles \((\S+)\)\n", made.stdout).groups()
    assert (
        "there is a stream `piles` already"
        in cli("stream create --name piles --field a=INT", code=2).stderr
    )
    fields = ["--field", "id=int not null", "--field", "at=TIMESTAMP(3)", "--field", "two=AS 1 + 1"]
    updated = cli(
        f"stream update {identifier}", *fields, "--watermark", "at AS at - INTERVAL '5' MINUTE"
    )
    assert updated.stdout == f'Updated stream "{identifier}"\n'
    lines = cli("stream get piles")
    assert re.search(r"2  two +AS 1 \+ 1\n", lines.stdout)
    wanted = {
        "type": "CHANGE",
        "description": "All piles",
        "primary key fields": "id",
        "at": "at - INTERVAL '5' MINUTE",
    }
    assert wanted.items() <= shown(lines).items()
    cli("stream update piles --watermark", "", "--primary-key", "")
    assert (
        shown(cli("stream get piles"))["type"],
        shown(cli("stream get piles"))["watermarks"],
    ) == ("APPEND", "-")
    assert cli("stream list").stdout.splitlines()[1].split()[:2] == [identifier, "piles"]
    assert "did you mean `STRING`?" in cli("stream update piles --field a=STRNG", code=2).stderr
    cli("stream delete piles")
    assert cli("stream list --json").json == []
    assert "there is no stream `piles`" in cli("stream put piles", code=2).stderr


def test_the_verbs_of_a_connection(streams, cli):
    arrived = "arrived=TIMESTAMP_LTZ(3) METADATA FROM 'timestamp'"
    made = cli(
        "conn create --name noise --connector datagen --type source"
        " --field message=STRING --prop delay=1 --prop count=3 --field",
        arrived,
    )
    assert re.fullmatch(
        r"Created stream noise \(\S+\)\nCreated connection noise \(\S+\)\n", made.stdout
    )
    stream_id = cli("stream get noise --json").json["status"]["id"]
    cli(
        f"connection create --name lake --connector s3-v2 --type sink --stream-id {stream_id}"
        " --prop path=s3://lake --prop format=avro"
    )
    cli("conn update lake --prop format=json --description Everything")
    wanted = {
        "target state": "STOPPED",
        "stream": "noise",
        "format": "json",
        "path": "s3://lake",
        "last runtime error": "<none>",
    }
    assert wanted.items() <= shown(cli("conn get lake")).items()
    wanted = {
        "target state": "RUNNING",
        "actual state": "STARTING",
        "requested tasks": "2",
        "actual tasks": "0",
    }
    assert wanted.items() <= shown(cli("conn activate lake --tasks 2")).items()
    assert "is active" in cli("conn update lake --description Other", code=2).stderr
    cli("conn activate noise")
    assert len(streams.read("noise", "--follow", "--limit", 3)) == 3
    assert {"actual state": "STOPPED", "records": "3", "lag": "0"}.items() <= shown(
        cli("conn deactivate lake")
    ).items()
    assert [line.split()[1:5] for line in cli("conn list").stdout.splitlines()[1:]] == [
        ["noise", "datagen", "source", "RUNNING"],
        ["lake", "s3-v2", "sink", "STOPPED"],
    ]
    cli("conn delete lake")


def test_a_pipeline_is_made_changed_and_deleted(streams, cli):
    streams.apply(*map(stream, "abc"))
    cli("pipeline create --name copy", "INSERT INTO b SELECT * FROM a")
    cli("pipeline update copy -", stdin="INSERT INTO c\r\nSELECT * FROM a".encode("utf-16"))
    active = cli("pipeline activate copy --json").json
    assert active["spec"]["sql"] == "INSERT INTO c\nSELECT * FROM a"
    assert active["status"]["active_version"] == 2
    cli("pipeline delete copy", code=2)
    cli("pipeline deactivate copy")
    cli("pipeline delete copy")


@pytest.mark.sqlite
def test_a_secret_is_written_and_never_shown(streams, cli):
    cli("secret create --name key --tag team=survey")
    assert shown(cli("secret get key"))["has value"] == "false"
    outputs = [
        cli("secret write key", stdin="hunter2-value\n"),
        cli("secret update key --description Gauges"),
        cli("secret list"),
    ]
    assert {"has value": "true", "team": "survey", "description": "Gauges"}.items() <= shown(
        cli("secret get key")
    ).items()
    assert cli("secret write key --value hunter2-value --json").json["status"]["version"] == 3
    assert not any("hunter2" in result.output for result in outputs)
    assert files_holding(streams.service.data, "hunter2") == []
    cli("secret delete key")
