"""Builders for lookup connectors, and readers of what they wrote."""

from support.configs import file, mappings, record

BERTH = ("berth", "file.berth")
TABLE = {"bucketName": "surveys", "objectKey": "scans.csv"}


def apply_to(*pairs, match=("file", "file.path:basename"), resource="file", **fields):
    """`pairs` are the (source, target) of its `responseFieldMapping`."""
    own = {"responseFieldMapping": mappings(*pairs)} if pairs else {}
    return {"resource": resource, "match": mappings(match)[0], **own, **fields}


def lookup(op, applied, on="asset.create", **fields):
    resource, event = on.split(".")
    derivation = {"op": op, "applyTo": applied, **fields}
    return {"triggers": [{"resources": [resource], "events": [event], "derivation": derivation}]}


def s3_lookup(applied=None, s3=None, **fields):
    """A connector that reads `TABLE`. `s3` adds to its `s3Config`."""
    config = lookup("s3Lookup", applied or apply_to(BERTH), **fields)
    return {"s3Config": TABLE | (s3 or {}), **config}


def with_files(*paths):
    return record(files=[file(path) for path in paths])


def files_of(asset, part="metadataAttributes"):
    return {entry["path"]: entry.get(part, {}) for entry in asset["files"]}


def written(run, part="metadataAttributes"):
    """Each file's attributes after a run, or their provenance, by path."""
    return files_of(run.json["record"]["asset"], part)


def warnings_of(run):
    return "\n".join(run.invocation["warnings"])


def assert_error(run, code, *words):
    assert run.error["code"] == code, run.error
    assert [word for word in words if word not in run.error["message"]] == [], run.error["message"]
