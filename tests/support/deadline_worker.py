"""The stand-in's worker: a program for the environment of requirements-worker.txt.

Its argument names a function below, whose arguments are the JSON on standard input.
"""

import json
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path


def run_job(request, settings, farm, queue, job):
    """Fetches a job's attachments, runs its template, and uploads what it wrote."""
    from deadline.job_attachments import models
    from deadline.job_attachments.asset_sync import AssetSync

    manifests = [
        models.ManifestProperties(
            **entry | {"rootPathFormat": models.PathFormat(entry["rootPathFormat"])}
        )
        for entry in request.get("attachments", {}).get("manifests", [])
    ]
    sync = AssetSync(farm)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        session = {
            "s3_settings": models.JobAttachmentS3Settings(**settings),
            "attachments": models.Attachments(manifests),
            "queue_id": queue,
            "job_id": job,
            "session_dir": folder,
        }
        started = time.time()
        _, rules = sync.sync_inputs(**session)
        template = folder / f"template.{request['templateType'].lower()}"
        template.write_text(request["template"], encoding="utf-8")
        values = {name: next(iter(value.values())) for name, value in request["parameters"].items()}
        mapping = {"version": "pathmapping-1.0", "path_mapping_rules": rules}
        argv = ["openjd", "run", template, "--job-param", json.dumps(values)]
        argv += ["--path-mapping-rules", json.dumps(mapping)]
        done = subprocess.run(argv, capture_output=True, text=True, cwd=folder, timeout=240)
        if done.returncode == 0:
            step = uuid.uuid4().hex
            sync.sync_outputs(
                **session,
                step_id=f"step-{step}",
                task_id=f"task-{step}-0",
                session_action_id=f"sessionaction-{uuid.uuid4().hex}-1",
                start_time=started,
            )
    return {"succeeded": done.returncode == 0, "log": done.stdout + done.stderr}


def manifest_of(folder):
    """The manifest that AWS's package would submit for a folder."""
    from deadline.job_attachments.models import AssetRootGroup
    from deadline.job_attachments.upload import S3AssetManager

    files = {path for path in Path(folder).rglob("*") if path.is_file()}
    with tempfile.TemporaryDirectory() as cache:
        _, (root,) = S3AssetManager().hash_assets_and_create_manifest(
            [AssetRootGroup(root_path=folder, inputs=files)],
            total_input_files=len(files),
            total_input_bytes=sum(path.stat().st_size for path in files),
            hash_cache_dir=cache,
        )
    return root.asset_manifest.encode()


def write_geotiff(path):
    """A striped image without overviews, so plainly no COG."""
    import numpy
    import rasterio

    pixels = (numpy.arange(600 * 700) % 251).astype("uint8").reshape(1, 600, 700)
    place = {"crs": "EPSG:25832", "transform": rasterio.Affine(2, 0, 560000, 0, -2, 5930000)}
    with rasterio.open(path, "w", "GTiff", 700, 600, 1, dtype="uint8", **place) as image:
        image.write(pixels)
    return describe_image(path)


def describe_image(path):
    import rasterio

    with rasterio.open(path) as image:
        return {
            # GDAL says COG only if the file's layout is that of one.
            "layout": image.tags(ns="IMAGE_STRUCTURE").get("LAYOUT"),
            "block": image.block_shapes[0],
            "overviews": image.overviews(1),
            "picture": [image.crs.to_string(), list(image.bounds), image.checksum(1)],
        }


if __name__ == "__main__":
    json.dump(globals()[sys.argv[1]](**json.load(sys.stdin)), sys.stdout)
