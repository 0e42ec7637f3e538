from dataclasses import dataclass

from stepwell import (
    Bucket,
    Failure,
    Plugin,
    Problem,
    Settings,
    StreamField,
    TcpHost,
    aws,
    entries,
    log,
    net,
    records,
)
from stepwell.source import Discovered, KnownSplit, Plan, Polled, Resource, Source, Split

plugin = Plugin("tour", "1")


@dataclass
class LinesProperties(records.Format):
    hostname: TcpHost
    topic: str


@plugin.source(
    "lines",
    examples=[{"hostname": "feed.example", "port": "7000", "topic": "a"}],
    metadata={"number": "BIGINT NOT NULL"},
    shared_instance=True,
    exactly_once=True,
)
class Lines(Source):
    """Each read gives whole lines of `NUMBER MAPPING PAYLOAD`."""

    def __init__(self, settings: Settings[LinesProperties]):
        self.id, self.hostname = settings.id, settings.properties.hostname
        self.topics = [mapping.properties.topic for mapping in settings.mappings]
        self.decoders = [
            records.Decoder(mapping.format, mapping=index)
            for index, mapping in enumerate(settings.mappings)
        ]
        self.socket: net.Socket | None = None
        self.last, self.owes_answer = int(settings.state or 0), False

    def take(self, line: bytes) -> None:
        try:
            first, second, payload = line.split(b" ", 2)
            number, mapping = int(first), int(second)
            decoder = self.decoders[mapping]
        except (ValueError, IndexError):
            message = "the feed has sent something else than a line"
            raise Failure.permanent("UnexpectedAnswer", message) from None
        self.owes_answer = True
        if number <= self.last:
            return
        self.last, metadata = number, {"number": number}
        if payload == b"sealed":
            records.set_aside(payload, "it is sealed; send it open", mapping=mapping)
        elif payload == b"blank":
            records.emit({"id": 0}, metadata, mapping=mapping)
        else:
            decoder.emit_message(f"line {number}", payload, metadata)

    def poll(self) -> Polled:
        if self.socket is None:
            self.socket = net.connect(self.hostname)
            self.socket.wake_on_data()
            self.socket.keep_alive(b"PING\n", 30_000)
            self.socket.sendall(f"SUB {','.join(self.topics)}\n".encode())
        lines = self.socket.read_within(65_536, 0)
        if lines is None:
            raise self.socket.closed_early()
        for line in lines.splitlines():
            self.take(line)
        records.set_lag(records=7)
        records.set_lag_bytes(5_000_000_000)
        entries.append("all", b"%d," % self.last)
        entries.set("last", b"%d" % self.last)
        log.info(f"kept {b'|'.join(map(entries.get, ['all', 'none', 'last'])).decode()}.")
        return Polled(state=str(self.last).encode(), wait_ms=1000)

    def committed(self, state: bytes) -> None:
        if self.socket and self.owes_answer:
            self.owes_answer = False
            self.socket.sendall(b"ACK %s\n" % state)

    def check(self) -> list[Problem]:
        net.connect(self.hostname).close()
        return [Problem("topic", f"there is no topic {self.topics[0]}", "make it")]

    def discover(self, next: str | None) -> Discovered:
        fields = [StreamField("id", "BIGINT NOT NULL")]
        resource = Resource({"topic": next or "first"}, fields, ["id"], is_change_stream=True)
        return Discovered([resource], None if next else "second")

    def forget(self) -> None:
        with net.connect(self.hostname) as socket, socket.makefile("w") as commands:
            print("DROP", self.id, file=commands)


@dataclass
class FilesProperties(records.Format):
    bucket: Bucket


@plugin.source(
    "files",
    examples=[{"bucket": "archive", "format": "csv"}],
    exactly_once=True,
    aws_operations=["s3:GetObject", "s3:ListBucket"],
)
class Files(Source):
    """Each object is a split, which waits for the one before."""

    def __init__(self, settings: Settings[FilesProperties]):
        self.bucket, self.unopened = settings.properties.bucket, settings.split
        self.decoder, self.count = records.Decoder(settings.format), int(settings.state or 0)

    def list_splits(self, known: list[KnownSplit]) -> Plan:
        for each in known:
            if each.ended_with is not None:
                log.info(f"{each.split.id} had {each.ended_with.decode()} records")
        add: list[Split] = []
        for listed in aws.s3_list_objects(self.bucket):
            add.append(Split(listed.key, {"etag": listed.etag}, [add[-1].id] if add else []))
        return Plan(reversed(add))

    def poll(self) -> Polled:
        if split := self.unopened:
            file = aws.s3_open_object(self.bucket, split.id, split.spec["etag"])
            self.decoder.start(split.id, file)
            self.decoder.skip(self.count)
            self.unopened = None
        emitted = self.decoder.emit(2)
        self.count += emitted or 0
        return Polled(state=str(self.count).encode(), wait_ms=None if emitted is None else 0)
