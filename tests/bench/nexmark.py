"""Nexmark on Stepwell and on Flink, one after the other on the same cores.

See docs/performance.md.
"""

import argparse
import itertools
import statistics
import tempfile
import time
from pathlib import Path

from support import nexmark
from support.cli import Stepwell
from support.flink import Flink, columns_of, file_table, in_files, quoted
from support.pipelines import Pipelines, pipeline, result_table
from support.processes import clean_env, peak_memory
from support.service import MIB, Service
from support.streams import INTERVAL, lines, sink
from support.tables import Table

IN_A_REQUEST = 8000
WARM_UP_EVENTS = 200_000
# What Flink's and Nexmark's own guides advise for speed, with state in memory as Stepwell's is.
TUNED = {
    "pipeline.object-reuse": "true",
    "table.exec.mini-batch.enabled": "true",
    "table.exec.mini-batch.allow-latency": "2s",
    "table.exec.mini-batch.size": "50000",
    "execution.checkpointing.interval": "3s",
    "execution.checkpointing.min-pause": "1s",
    "restart-strategy.type": "none",
}


def load(pipelines: Pipelines, folder: Path, count: int, tasks: int) -> None:
    """Gives Stepwell a stream of the events, and Flink a file of them for each task."""
    pipelines.create({"events": nexmark.source()})
    events, names = nexmark.events(count, per_second=10_000), [f"all/{n}" for n in range(tasks)]
    for number in itertools.count():
        if not (some := list(itertools.islice(events, IN_A_REQUEST))):
            break
        pipelines.put(some, "events")
        shares = {name: some[index::tasks] for index, name in enumerate(names)}
        shares |= {"warm-up/0": some} if number * IN_A_REQUEST < WARM_UP_EVENTS else {}
        for name, share in shares.items():
            (folder / "json" / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / "json" / name).open("ab") as file:
                file.write(lines(share))
    with Flink(folder) as flink:
        for name in [*names, "warm-up/0"]:
            (folder / name).parent.mkdir(exist_ok=True)
            written = file_table("written", physical(), folder / "json" / name)
            flink.ask(written, {"save": "written", "path": str(folder / name)})


def physical() -> Table:
    fields = nexmark.source().fields
    return Table({name: each for name, each in fields.items() if isinstance(each, str)})


def on_stepwell(pipelines: Pipelines, number: int) -> tuple[float, int]:
    (types, query), service = nexmark.query(number), pipelines.service
    pipelines.create({"result": result_table(types, nexmark.KEYS.get(number))})
    service.stop()
    service.start()
    started = time.monotonic()
    pipelines.apply(pipeline(f"INSERT INTO `result` {query}", reads=["events"], task_size="L"))
    while (status := pipelines.state())["metrics"]["lag"] > 0:
        assert not status["last_runtime_error"], status
        time.sleep(0.02)
    measured = time.monotonic() - started, service.peak_memory
    assert status["metrics"]["records_out"] > 0
    pipelines.halt()
    service.delete("/v1/pipelines/work")
    service.delete("/v1/streams/result")
    return measured


def to_files(pipelines: Pipelines) -> tuple[float, int]:
    """The events themselves, as JSON, to a folder that stands for S3."""
    pipelines.service.stop()
    pipelines.service.start()
    started = time.monotonic()
    pipelines.apply(sink({INTERVAL: "100 ms"}, on="events"))
    pipelines.wait_until_delivered()
    measured = time.monotonic() - started, pipelines.service.peak_memory
    assert pipelines.stop()["metrics"]["records"] == pipelines.count("events")
    return measured


def on_flink(folder: Path, number: int | None, tasks: int) -> tuple[float, int]:
    """Without a query's number, it writes the events to its file sink."""
    source, fields = nexmark.source(), physical().fields
    if number is None:
        query = f"SELECT {', '.join(fields)} FROM events"
        result = in_files("result", columns_of(fields), folder / "flink-files", "json")
    else:
        types, query = nexmark.query(number)
        result = (
            f"CREATE TABLE `result` ({', '.join(columns_of(types))}) WITH ('connector'='blackhole')"
        )
    time_column, watermark = source.watermark
    view = {"load": "events", "like": "written", "time": time_column, "watermark": watermark}
    view["expression"] = source.fields[time_column]["expression"]
    settings = TUNED | {"parallelism.default": tasks}
    settings["execution.checkpointing.dir"] = (folder / "checkpoints").as_uri()
    with Flink(folder, "-Xmx2g") as flink:
        for files in ("warm-up", "all"):
            steps = [
                file_table("written", physical(), folder),
                view | {"path": str(folder / files)},
            ]
            insert = f"INSERT INTO `result` {quoted(query)}"
            answer = flink.ask(*steps, result, insert, settings=settings)
        return answer["milliseconds"] / 1000, peak_memory(flink.child)


def show(
    name: str, events: int, own: tuple[float, int], theirs: tuple[float, int]
) -> tuple[float, float]:
    """Prints a row, and gives its ratios of speed and of memory."""
    speed, memory = theirs[0] / own[0], own[1] / theirs[1]
    cells = [name, *(f"{events / seconds:,.0f}" for seconds, _ in (own, theirs)), f"{speed:.2f}"]
    cells += [*(f"{peak / MIB:.0f}" for _, peak in (own, theirs)), f"{memory:.2f}"]
    print(f"| {' | '.join(cells)} |", flush=True)
    return speed, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("queries", type=int, nargs="*", default=nexmark.COMPARED)
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--flink-tasks", type=int, default=1)
    options, ratios = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stepwell = Stepwell(options.binary.resolve(), folder, clean_env(folder))
        service = Service(stepwell, "--buckets", "buckets").start()
        try:
            pipelines = Pipelines(service)
            load(pipelines, folder, options.events, options.flink_tasks)
            print("| Query | Events a second | Flink's | Ratio | Peak MiB | Flink's | Ratio |")
            for number in options.queries:
                own = on_stepwell(pipelines, number)
                ratios.append(
                    show(
                        f"q{number}",
                        options.events,
                        own,
                        on_flink(folder, number, options.flink_tasks),
                    )
                )
            speed, memory = map(statistics.geometric_mean, zip(*ratios, strict=True))
            print(f"| Geometric mean | | | {speed:.2f} | | | {memory:.2f} |")
            own = to_files(pipelines)
            show("To JSON files", options.events, own, on_flink(folder, None, options.flink_tasks))
        finally:
            service.kill()


if __name__ == "__main__":
    main()
