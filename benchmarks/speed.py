"""Print every speed and memory ratio, and the time of each stage.

    python benchmarks/speed.py [DATASET] [--only stages,sizes,viewer] [--megapixels 0.3,2.4,24,100]

Run it on an idle machine. The viewer part needs a display, or xvfb-run.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from statistics import median

import cv2
import numpy as np
from PIL import Image
from sklearn.neighbors import KNeighborsClassifier

from napari_deshadow import read_photo, read_strokes, remove_shadow
from napari_deshadow.cli.printing import print_table
from napari_deshadow.core.inputs.parameters import METHODS
from napari_deshadow.core.inputs.strokes import resize_stroke
from napari_deshadow.core.types import Array
from napari_deshadow.io.datasets import read_dataset
from napari_deshadow.io.samples import sample_folder
from napari_deshadow.io.strokes import encode_strokes

Marked = tuple[Array, Array, Array]
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def seconds(function: Callable[..., object], *arguments: object, repeats: int = 1) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return median(times)


def yardstick(image: Array, lit: Array, shadow: Array) -> None:
    """The paper's first step alone, done the stock way."""
    features, marked = np.log(np.maximum(np.atleast_3d(image), 1) / 255), lit | shadow
    classifier = KNeighborsClassifier(3).fit(features[marked], shadow[marked])
    classifier.predict_proba(features.reshape(marked.size, -1))


def stage_times(marked: Marked, method: str) -> Counter[str]:
    """The seconds that each stage of one run takes."""
    stamps = [("Checking the input", time.perf_counter())]
    remove_shadow(
        *marked, method=method, progress=lambda s, _: stamps.append((s, time.perf_counter()))
    )
    times: Counter[str] = Counter()
    for (step, start), (_, end) in pairwise(stamps):
        times[step] += end - start
    return times


def report_stages(cases: list[Marked]) -> None:
    """Each method against the yardstick, warm, case by case in turn."""
    times = {method: Counter() for method in METHODS}
    for method in METHODS:
        remove_shadow(*cases[0], method=method)
    stock = 0.0
    for marked in cases:
        stock += seconds(yardstick, *marked)
        for method in METHODS:
            times[method].update(stage_times(marked, method))
    rows = [
        [step, *(f"{1e3 * t[step] / len(cases):.0f}" for t in times.values())]
        for step in times[METHODS[0]]
    ]
    rows.append(["All", *(f"{1e3 * t.total() / len(cases):.0f}" for t in times.values())])
    rows.append(["Ratio to the yardstick", *(f"{t.total() / stock:.3f}" for t in times.values())])
    print_table([f"ms a photo (yardstick: {1e3 * stock / len(cases):.0f})", *METHODS], rows)


def enlarged(marked: Marked, megapixels: float) -> Marked:
    """A marked photo at another size, with a camera's grain."""
    zoom = np.sqrt(megapixels * 1e6 / marked[1].size)
    image = cv2.resize(marked[0], None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    image = cv2.add(image, np.random.default_rng(0).integers(0, 4, image.shape, image.dtype))
    return image, resize_stroke(marked[1], image.shape), resize_stroke(marked[2], image.shape)


def jpeg_round_trip(image: Array) -> None:
    """Encode at quality 95 and decode."""
    Image.fromarray(image).save(buffer := BytesIO(), "JPEG", quality=95)
    Image.open(buffer).load()


def command_peak(marked: Marked) -> float:
    """The peak memory of ``deshadow remove``, in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(marked[0]).save(Path(folder, "in.jpg"), quality=95)
        Image.fromarray(encode_strokes(*marked[1:])).save(Path(folder, "in.png"))
        command = [
            sys.executable,
            "-m",
            "napari_deshadow.cli",
            "remove",
            "in.jpg",
            "--strokes",
            "in.png",
            "-o",
            "out.jpg",
        ]
        peak = subprocess.check_output([sys.executable, "-c", PEAK, *command], cwd=folder)
    return int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def report_sizes(marked: Marked, sizes: list[float]) -> None:
    """Time and memory against the pixel count."""
    Image.MAX_IMAGE_PIXELS, rows = None, []
    for megapixels in sizes:
        large = enlarged(marked, megapixels)
        ours, jpeg = (
            seconds(remove_shadow, *large, repeats=3),
            seconds(jpeg_round_trip, large[0], repeats=3),
        )
        rows.append(
            [f"{megapixels:g}", f"{ours:.2f}", f"{ours / jpeg:.2f}", f"{command_peak(large):.0f}"]
        )
    print_table(["megapixels", "seconds", "ratio to JPEG", "peak MiB"], rows)


def report_viewer(marked: Marked) -> None:
    """From the release of the mouse to the updated layer."""
    from latency import release_to_layer

    remove_shadow(*marked)
    alone = seconds(remove_shadow, *marked, repeats=7)
    small, large = (
        release_to_layer(marked, "result"),
        release_to_layer(enlarged(marked, 24), "preview"),
    )
    rows = [
        ["remove_shadow", f"{1e3 * alone:.0f}", ""],
        ["release to result", f"{1e3 * small:.0f}", f"{small / alone:.2f} of remove_shadow"],
        [
            "release to 24-megapixel preview",
            f"{1e3 * large:.0f}",
            f"{large / small:.2f} of the line above",
        ],
    ]
    print_table(["in the viewer", "ms", "ratio"], rows)


def main() -> None:
    """Run the parts asked for. Sizes and the viewer use the case with the median shadow area."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", nargs="?", default=sample_folder())
    parser.add_argument("--only", default="stages,sizes,viewer")
    parser.add_argument("--megapixels", default="0.3,2.4,24,100")
    options, cases = parser.parse_args(), []
    for case in read_dataset(options.dataset).cases:
        photo = read_photo(case.path("image"))
        cases.append((photo.pixels, *read_strokes(case.path("strokes"), photo)))
    typical = sorted(cases, key=lambda marked: remove_shadow(*marked).mask.mean())[len(cases) // 2]
    print(f"{len(cases)} photos; {os.cpu_count()} cores; {platform.platform()}")
    if "stages" in options.only:
        report_stages(cases)
    if "sizes" in options.only:
        report_sizes(typical, [float(size) for size in options.megapixels.split(",")])
    if "viewer" in options.only:
        if sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"):
            report_viewer(typical)
        else:
            print("The viewer was not measured: there is no display.")


if __name__ == "__main__":
    main()
