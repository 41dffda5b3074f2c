"""Time ``deshadow remove --auto`` on a streamed GeoTIFF of real imagery.

    python -m benchmarks.survey PHOTO [--folder FOLDER] [--megapixels 1000] [--only sizes,workers]

The survey is one aerial photo, mirrored over and over. ``sizes`` prints the peak memory and the
megapixels a second, at the full size and at a tenth of it. ``workers`` runs the tenth on a local
Dask cluster of one process and of two, each held to one thread.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tifffile

from napari_deshadow import read_photo
from napari_deshadow.batch.survey import learn_survey, open_tiff
from napari_deshadow.core.jit_warmup import warm_up
from napari_deshadow.core.types import Array

TILE = 512  # pixels
POLL = 0.1  # seconds
GEO_TAGS = [
    (33550, "d", 3, (0.05, 0.05, 0.0)),
    (33922, "d", 6, (0, 0, 0, 500_000.0, 5_400_000.0, 0)),
    (34735, "H", 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32632)),
]


def _mirrored(start: int, length: int) -> Array:
    """Return the rows, or columns, of the photo that fill a tile."""
    position = np.arange(start, start + TILE) % (2 * length)
    return np.minimum(position, 2 * length - 1 - position)


def write_mosaic(photo: Array, folder: Path, megapixels: float) -> Path:
    """Write a square survey a tile at a time, unless it is in the folder already."""
    side = int(np.ceil(np.sqrt(megapixels * 1e6)))
    path = folder / f"survey-{side}.tif"
    if path.exists():
        return path
    tiles = (
        photo.take(_mirrored(top, photo.shape[0]), 0).take(_mirrored(left, photo.shape[1]), 1)
        for top in range(0, side, TILE)
        for left in range(0, side, TILE)
    )
    tifffile.imwrite(
        unfinished := path.with_suffix(".partial"),
        tiles,
        shape=(side, side, 3),
        dtype=np.uint8,
        tile=(TILE, TILE),
        photometric="rgb",
        compression="zstd",
        compressionargs={"level": 1},
        predictor=True,
        bigtiff=True,
        extratags=GEO_TAGS,
        buffersize=2**24,
    )
    return unfinished.rename(path)


def stream(source: Path, *options: str) -> tuple[float, float]:
    """Return the seconds that the command takes, and the peak GiB of all its processes."""
    result = source.with_name("relit.tif")
    command = [sys.executable, "-m", "napari_deshadow.cli", "remove", str(source), "--auto"]
    command += ["-o", str(result), "--stream", "--overwrite", *options]
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command) as run:
        process = psutil.Process(run.pid)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(POLL)
    if run.returncode:
        sys.exit(run.returncode)
    return time.perf_counter() - start, peak / 2**30


def report_sizes(sources: list[Path]) -> None:
    """Print each size's figures, and how the time for each pixel grows."""
    speeds = []
    for source in sources:
        pixels = open_tiff(source).levels[0]
        megapixels = pixels.shape[0] * pixels.shape[1] / 1e6
        scale = learn_survey(pixels, auto=True).grid.scale
        seconds, peak = stream(source)
        speeds.append(megapixels / seconds)
        print(
            f"{megapixels:.0f} megapixels at a scale of {scale:g}: {seconds:.0f} s, "
            f"{speeds[-1]:.2f} megapixels a second, peak {peak:.2f} GiB",
            flush=True,
        )
    print(f"Time for each pixel, against a tenth of the size: {speeds[0] / speeds[1]:.2f}")


def report_workers(source: Path) -> None:
    """Print the speed-up from one worker process to two."""
    from distributed import LocalCluster

    times = []
    os.environ["OMP_NUM_THREADS"] = "1"
    for count in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=count, **options) as cluster:
            times.append(stream(source, "--scheduler", cluster.scheduler_address)[0])
    print(
        f"One process: {times[0]:.0f} s. Two: {times[1]:.0f} s. Speed-up: {times[0] / times[1]:.2f}"
    )


def main() -> None:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("photo", type=Path, help="an aerial photo of 8-bit RGB")
    parser.add_argument("--folder", type=Path, help="keeps the files; about 7 GB for a gigapixel")
    parser.add_argument("--megapixels", type=float, default=1000)
    parser.add_argument("--only", default="sizes,workers")
    options = parser.parse_args()
    photo = np.asarray(read_photo(options.photo).pixels)
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        tenth = write_mosaic(photo, folder, options.megapixels / 10)
        if "sizes" in options.only:
            report_sizes([tenth, write_mosaic(photo, folder, options.megapixels)])
        if "workers" in options.only:
            report_workers(tenth)


if __name__ == "__main__":
    main()
