"""The examples, the demo and the generated pages."""

import json
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def test_every_example_is_valid_without_a_warning(stepwell):
    examples = [*ROOT.glob("examples/*/connector.json"), *ROOT.glob("examples/*/resources.yaml")]
    examples += ROOT.glob("examples/traffic/*.yaml")
    assert len(examples) >= 4
    result = stepwell("validate", "--json", *examples)
    assert (result.code, result.json) == (0, [])


def test_the_demo_fills_its_bucket(stepwell):
    env = {"STEPWELL_BIN": str(stepwell.binary), "STEPWELL_DEMO_DIR": str(stepwell.folder)}
    demo = subprocess.run(
        [ROOT / "scripts/demo"],
        env=stepwell.env | env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert "authorization: Bearer [hidden]" in demo.stdout
    assert "2. s3PutObject: Describe the copy (ok" in demo.stdout
    scan = (ROOT / "examples/archive/pier-4/scans/deck.xyz").read_bytes()
    archived = stepwell.folder / "buckets/archive/pier-4/scans"
    assert (archived / "deck.xyz").read_bytes() == scan
    described = json.loads((archived / "deck.xyz.json").read_text())
    assert described["location"] == "s3://archive/pier-4/scans/deck.xyz"
    assert described["content"]["bytes"] == len(scan)
    published = stepwell.folder / "buckets/published/pier-4"
    assert json.loads((published / "deck.xyz.json").read_text())["crs"] == "EPSG:25832"
    assert json.loads((published / "index.json").read_text())["descriptions"] == [
        "s3://published/pier-4/deck.xyz.json",
        "s3://published/pier-4/north piling.ply.json",
    ]
    assert list(stepwell.folder.glob("buckets/lake/assets/date=*/event=file.upload/*.parquet"))
    assert re.search(r"stream read traffic --limit 3\n.*requests", demo.stdout)
    assert re.fullmatch(r"http://127.0.0.1:\d+/#/\?token=stw_\w+", demo.stdout.splitlines()[-1])


@pytest.mark.parametrize(
    ("page", "command"),
    [
        ("connector.schema.json", ["schema"]),
        ("steps.md", ["schema", "--markdown"]),
        ("sources-and-sinks.md", ["schema", "--markdown", "--connections"]),
    ],
)
def test_a_generated_page_is_current(stepwell, page, command):
    assert (ROOT / "docs" / page).read_text() == stepwell(*command).stdout, "run `make docs`"
