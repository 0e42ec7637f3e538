"""Rewrites a GeoTIFF as a Cloud-Optimized GeoTIFF, and describes it in report.json."""

import argparse
import json
from pathlib import Path

import rasterio
import rasterio.shutil


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tile-size", type=int, default=512)
    parser.add_argument("--codec", default="DEFLATE")
    args = parser.parse_args()

    args.folder.mkdir(parents=True, exist_ok=True)
    target = args.folder / f"{args.source.stem}.cog.tif"
    rasterio.shutil.copy(
        args.source, target, driver="COG", blocksize=args.tile_size, compress=args.codec
    )
    with rasterio.open(target) as image:
        report = {
            "crs": image.crs.to_string() if image.crs else None,
            "pixels": {"width": image.width, "height": image.height},
            "overviews": len(image.overviews(1)),
        }
    (args.folder / "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main()
