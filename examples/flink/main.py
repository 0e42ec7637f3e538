"""Keeps a total for each gauge. Takes the folder of its files, and the start of each label."""

import json
import sys
from pathlib import Path

from pyflink.table import EnvironmentSettings, TableEnvironment
from pyflink.table.expressions import col, concat_ws


def main(files: Path, label: str) -> None:
    unit = (files / "pipeline-config/unit.txt").read_text().strip()
    factor = int((files / "pipeline-secrets/factor").read_text())
    streams = json.loads((files / "pipeline-config/stepwell-streams.json").read_text())

    tables = TableEnvironment.create(EnvironmentSettings.in_streaming_mode())
    for statement in streams["readings"]["to_read"] + streams["totals"]["to_write"]:
        tables.execute_sql(statement)
    by_gauge = tables.from_path("readings").group_by(col("gauge"))
    totals = by_gauge.select(concat_ws(" ", label, col("gauge"), unit), col("depth").sum * factor)
    totals.execute_insert("totals")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
