"""Times the console's lists with a thousand invocations stored, and with a million."""

import contextlib
import sqlite3
import statistics
import sys
import tempfile
import time
from pathlib import Path

from support.cli import Stepwell
from support.configs import post, rest
from support.processes import clean_env
from support.receiver import Receiver
from support.service import Service


def grow(service: Service, count: int) -> None:
    """Copies the first run, each time on another asset and in another lifecycle."""
    service.stop()
    with contextlib.closing(sqlite3.connect(service.data / "stepwell.db")) as database, database:
        names = [row[1] for row in database.execute("PRAGMA table_info(invocations)")][1:]
        unique = {"id", "lifecycle_id", "subject_id"}
        values = [f"{name} || '-{count}-' || n" if name in unique else name for name in names]
        database.execute(
            f"INSERT INTO invocations ({', '.join(names)}) WITH RECURSIVE numbers (n) AS "
            "(SELECT count(*) + 1 FROM invocations UNION ALL "
            "SELECT n + 1 FROM numbers WHERE n < ?) "
            f"SELECT {', '.join(values)} FROM numbers, invocations WHERE seq = 1",
            [count],
        )
    service.start()


def milliseconds(service: Service, target: str) -> float:
    def once() -> float:
        started = time.perf_counter()
        service.get(target)
        return 1000 * (time.perf_counter() - started)

    return statistics.median(once() for _ in range(50))


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Receiver() as api:
        stepwell = Stepwell(Path(sys.argv[1]).resolve(), Path(name), clean_env(name))
        stepwell.allowed.append(api.address)
        service, times = Service(stepwell).start(), []
        try:
            service.install(catalogue=rest(api, post()))
            service.create()
            (run,) = service.ran()
            filters = [
                "",
                "status=FAILED",
                "connector=catalogue",
                "connector=catalogue&status=FAILED",
            ]
            filters += [
                f"{key}={run[f'{key}Id']}&status=SUCCEEDED" for key in ("asset", "lifecycle")
            ]
            targets = ["/v1/overview", *(f"/v1/invocations?limit=50&{each}" for each in filters)]
            for count in (1000, 1_000_000):
                grow(service, count)
                times.append([milliseconds(service, target) for target in targets])
        finally:
            service.kill()
    for target, few, many in zip(targets, *times, strict=True):
        print(f"{many:6.2f} ms at a million, {many / few:.2f} times that at a thousand: {target}")


if __name__ == "__main__":
    main()
