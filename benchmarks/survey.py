"""Stream a rendered GeoTIFF with thousands of small shadows, and one of a tenth of its pixels.

    python -m benchmarks.survey [--folder FOLDER] [--megapixels 1000] [--auto]

Prints the peak memory of ``deshadow remove`` with all its processes, its time for each pixel at
both sizes, and its error ratio beside that of a seeded sample of the tiles, each run alone. The
strokes are simulated: two lines at one shadow, in a picture of a sixteenth of the survey's width.
Rendered files that are in the folder already are used again.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from PIL import Image

from benchmarks import survey_scene as scene
from napari_deshadow import remove_shadow
from napari_deshadow.batch.survey import open_tiff
from napari_deshadow.core.numerics.morphology import grow, shrink
from napari_deshadow.core.warming import warm_up
from napari_deshadow.io.strokes import LIT_VALUE, SHADOW_VALUE

STROKE_ZOOM = 16
TILE, TILES = 2 * scene.PLOT, 40  # pixels a side; how many are scored
POLL = 0.05  # seconds
GIB = 2**30


def rendered(folder: Path, megapixels: float) -> Path:
    side = int(np.ceil(np.sqrt(megapixels * 1e6) / STROKE_ZOOM)) * STROKE_ZOOM
    if not (path := folder / f"survey-{side}.tif").exists():
        scene.write_scene(unfinished := path.with_suffix(".partial"), side)
        unfinished.rename(path)
    return path


def draw_strokes(path: Path, side: int) -> None:
    """A line in the first shadow, and one on the lit ground below it."""
    plots = (scene.shadow_in(1, column) for column in range(side // scene.PLOT))
    row, column = next(filter(None, plots))[0] // STROKE_ZOOM
    strokes = np.zeros((side // STROKE_ZOOM,) * 2, np.uint8)
    strokes[row, column - 1 : column + 2] = SHADOW_VALUE
    strokes[row + 10, column - 4 : column + 4] = LIT_VALUE
    Image.fromarray(strokes).save(path)


def watched(command: list[object]) -> tuple[float, float]:
    """The seconds that a command takes, and the peak bytes of all its processes together."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen([str(part) for part in command]) as run:
        process = psutil.Process(run.pid)
        while run.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(it.memory_info().rss for it in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(POLL)
    if run.returncode:
        sys.exit(run.returncode)
    return time.perf_counter() - start, peak


def simulated_strokes(image: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A dab in the heart of every shadow of a tile, and a ring on the lit ground around it."""
    shadows = grow(shrink(image.mean(axis=2) < 0.7 * truth.mean(axis=2), 2), 2)
    return grow(shadows, 50) & ~grow(shadows, 44), shrink(shadows, 16)


def tile_errors(source: Path, result: Path) -> np.ndarray:
    """Summed squared errors: of the input, the survey, and tiles alone by strokes and unaided."""
    image, relit = (open_tiff(path).levels[0] for path in (source, result))
    across = image.shape[0] // TILE

    def errors(number: int) -> list[float]:
        top, left = (at * TILE for at in divmod(number, across))
        box = np.s_[top : top + TILE, left : left + TILE]
        tile, truth = image[box], scene.render(top, left, TILE, TILE, shadows=False)
        marked = remove_shadow(tile, *simulated_strokes(tile, truth), auto=True).image
        pictures = tile, relit[box], marked, remove_shadow(tile, auto=True).image
        return [np.square(it - truth.astype(float)).sum() for it in pictures]

    with ThreadPoolExecutor(2) as pool:
        chosen = np.random.default_rng(0).permutation(across**2)[:TILES].tolist()
        return np.sum(list(pool.map(errors, chosen)), axis=0)


def measure(folder: Path, megapixels: float, auto: bool) -> None:
    warm_up()
    paces = []
    for source in [rendered(folder, size) for size in (megapixels / 10, megapixels)]:
        side, result = open_tiff(source).levels[0].shape[0], folder / "relit.tif"
        draw_strokes(strokes := folder / "strokes.png", side)
        marks = ["--auto"] if auto else ["--strokes", strokes]
        command = [sys.executable, "-m", "napari_deshadow.cli", "remove", source, *marks]
        seconds, peak = watched([*command, "-o", result, "--stream", "--overwrite"])
        paces.append(seconds / side**2)
        print(
            f"{side**2 / 1e6:.0f} megapixels, {scene.count_shadows(side)} shadows: "
            f"{seconds:.0f} s, peak memory {peak / GIB:.2f} GiB (at most 1.5)",
            flush=True,
        )
    print(f"Time for each pixel, against a tenth of the size: {paces[1] / paces[0]:.2f}")
    before, *after = tile_errors(source, result)
    survey, marked, unaided = np.sqrt(np.divide(after, before))
    print(f"Error ratio of the survey, on a sample of tiles of {TILE} pixels: {survey:.3f}")
    print(f"Each tile alone: {marked:.3f} with strokes on every shadow, {unaided:.3f} with none")
    print(f"Loss against the better: {survey - min(marked, unaided):+.3f} (at most 0.03)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, help="keeps the files; about 6 GB for a gigapixel")
    parser.add_argument("--megapixels", type=float, default=1000, help="20 or more")
    parser.add_argument("--auto", action="store_true", help="run with no strokes")
    arguments = parser.parse_args()
    if arguments.megapixels < 20:
        parser.error("a tenth of the survey must hold the strokes: give 20 megapixels or more")
    with tempfile.TemporaryDirectory() as scratch:
        (place := arguments.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        measure(place, arguments.megapixels, arguments.auto)
