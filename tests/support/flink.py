"""Real Flink, in a JVM of its own, with files for its tables."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from support.processes import LOOPBACK, installed
from support.tables import Table, final_table

ON_LOOPBACK = {f"{part}.bind-host": LOOPBACK for part in ("jobmanager", "taskmanager")} | {
    "rest.bind-address": LOOPBACK,
    "rest.address": LOOPBACK,
    "taskmanager.host": LOOPBACK,
}
# One task and a watermark after each record, so that which records are late is not left to chance.
REPEATABLE = {"parallelism.default": 1, "pipeline.auto-watermark-interval": "0"}
OPENED = ["java.lang", "java.util", "java.util.concurrent", "java.time", "java.net", "java.io"]


class FlinkError(Exception):
    pass


def quoted(query):
    """Flink 2.2 has reserved a word that one of Nexmark's queries leaves bare."""
    return query.replace(".dateTime", ".`dateTime`")


def columns_of(fields):
    def column(name, field):
        return (
            f"`{name}` {field}" if isinstance(field, str) else f"`{name}` AS {field['expression']}"
        )

    return [column(*each) for each in fields.items()]


def file_table(name, table, path):
    parts = columns_of(table.fields)
    if table.watermark:
        parts.append("WATERMARK FOR `{}` AS {}".format(*table.watermark))
    if table.key:
        parts.append(f"PRIMARY KEY (`{'`, `'.join(table.key)}`) NOT ENFORCED")
    return in_files(name, parts, path, "debezium-json" if table.key else "json")


def in_files(name, parts, path, file_format):
    options = f"'connector' = 'filesystem', 'path' = '{path}', 'format' = '{file_format}'"
    return f"CREATE TABLE `{name}` ({', '.join(parts)}) WITH ({options})"


class Flink:
    def __init__(self, folder, *java_options):
        self.folder = folder
        path = f"{installed('flink')}/lib/*:{installed('flink-driver')}"
        argv = ["java", "-Duser.timezone=UTC", "-Dfile.encoding=UTF-8", "-cp", path, *java_options]
        argv += [f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in OPENED]
        with (folder / "flink.log").open("ab") as log:
            self.child = subprocess.Popen(
                [*argv, f"-Djava.io.tmpdir={folder}", "-Dlog4j2.level=OFF", "Driver"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                encoding="utf-8",
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.kill()
        self.child.communicate()

    def ask(self, *steps, settings=REPEATABLE):
        """A step is a statement, or one of the driver's own."""
        request = {"steps": steps, "settings": ON_LOOPBACK | settings}
        print(json.dumps(request), file=self.child.stdin, flush=True)
        line = self.child.stdout.readline()
        assert line, (self.folder / "flink.log").read_text()
        answer = json.loads(line)
        if "error" in answer:
            causes = re.findall(r"^(?:Caused by: )?\S.*", answer["error"], re.MULTILINE)
            raise FlinkError("\n".join(causes)[-2500:])
        return answer

    def run(self, tables: dict[str, Table], query, types=None):
        """Gives a query's types by column, and the rows that stand when its input has ended."""
        folder, created = Path(tempfile.mkdtemp(dir=self.folder)), []
        for name, table in tables.items():
            lines = "".join(json.dumps(record) + "\n" for record in table.records)
            (folder / name).write_text(lines)
            created.append(file_table(name, table, folder / name))
        types = types or self.ask(*created, {"describe": query})["types"]
        output = in_files("result", columns_of(types), folder / "result", "debezium-json")
        self.ask(*created, output, f"INSERT INTO `result` {query}")
        written = (path.read_bytes().splitlines() for path in (folder / "result").glob("part-*"))
        return types, final_table(json.loads(line) for lines in written for line in lines)
