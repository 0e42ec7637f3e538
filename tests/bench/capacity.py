"""What a stream's record costs on PostgreSQL and Kafka. See docs/deployment.md."""

import sys
import tempfile
import time
from pathlib import Path

from support.cli import Stepwell
from support.kafka import run_kafka
from support.postgres import run_postgres
from support.processes import clean_env, cpu_seconds
from support.service import Service
from support.streams import INTERVAL, Streams, lines, sink, stream

IN_A_REQUEST, REQUESTS = 5000, 200
FIELDS = {"id": "BIGINT NOT NULL", "gauge": "INT NOT NULL", "message": "STRING"}


def records(streams: Streams, processes: dict[str, int]) -> None:
    """From `put`, through four partitions, to a sink's JSON files."""
    streams.apply(stream(fields=FIELDS, partition_key=["gauge"]), sink({INTERVAL: "1 s"}))
    text = "depth {} at the north pier, read by the morning survey and not checked for the tide"
    body = lines(
        {"id": n, "gauge": n % 97, "message": text.format(n * 7919)} for n in range(IN_A_REQUEST)
    )
    count = IN_A_REQUEST * REQUESTS
    for _ in ("warm-up", "measured"):
        started, before = (
            time.monotonic(),
            {name: cpu_seconds(pid) for name, pid in processes.items()},
        )
        for _ in range(REQUESTS):
            streams.service.call(200, "POST", "/v1/streams/readings/records", body)
        streams.wait_until_delivered()
        seconds = time.monotonic() - started
    assert streams.status()["metrics"]["records"] == 2 * count
    print(f"\nRecords of {len(body) // IN_A_REQUEST} bytes: {count / seconds:,.0f} a second")
    for name, pid in processes.items():
        print(
            f"  {(cpu_seconds(pid) - before[name]) * 1e6 / count:.1f} µs of {name}'s CPU for each"
        )


def main() -> None:
    binary = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as name, run_postgres(Path(name), "--fsync=on") as postgres:
        folder = Path(name)
        with run_kafka(folder) as kafka:
            flags = ["--database", postgres.new_database(), "--kafka", kafka.address]
            service = Service(
                Stepwell(binary, folder, clean_env(folder)), *flags, "--buckets", "out"
            )
            try:
                own = service.start().child.pid
                records(
                    Streams(service),
                    {"the host": own, "PostgreSQL": postgres.pid, "Kafka": kafka.pid},
                )
            finally:
                service.kill()


if __name__ == "__main__":
    main()
