"""Runs the benchmarks' program beside a PostgreSQL that syncs its commits."""

import subprocess
import sys
import tempfile
from pathlib import Path

from support.postgres import run_postgres


def main() -> None:
    with tempfile.TemporaryDirectory() as name, run_postgres(Path(name), "--fsync=on") as postgres:
        databases = ",".join(postgres.new_database() for _ in range(4))
        flags = [f"--databases={databases}", f"--database-process={postgres.pid}"]
        sys.exit(subprocess.run([*sys.argv[1:], *flags]).returncode)


if __name__ == "__main__":
    main()
