"""Print every speed and memory ratio, and the time of each stage.

    python benchmarks/speed.py [DATASET] [--only stages,strokes,sizes,viewer] [--photos N]
        [--methods refined,paper] [--megapixels 0.3,2.4,24,100]

Run it on an idle machine. The viewer part needs a display, or xvfb-run. On a busy machine, --cpu
counts the processor time of all threads instead, which serves for tuning.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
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
from napari_deshadow.core.inputs.parameters import DEFAULT_METHOD, METHODS, Parameters
from napari_deshadow.core.inputs.photo import prepare_photo
from napari_deshadow.core.inputs.strokes import evenly, resize_stroke
from napari_deshadow.core.pipeline import finish, prepare_marks
from napari_deshadow.core.types import Array, Progress
from napari_deshadow.evaluation.robot import corrected
from napari_deshadow.io.datasets import read_dataset
from napari_deshadow.io.network import new_pipeline
from napari_deshadow.io.samples import sample_folder
from napari_deshadow.io.strokes import encode_strokes

Marked = tuple[Array, Array, Array]
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
FURTHER_STROKES = 2  # on each photo
clock = time.perf_counter


def seconds(function: Callable[..., object], *arguments: object, repeats: int = 1) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = clock()
        function(*arguments)
        times.append(clock() - start)
    return median(times)


def yardstick(image: Array, lit: Array, shadow: Array) -> None:
    """The paper's first step alone, done the stock way."""
    features, marked = np.log(np.maximum(np.atleast_3d(image), 1) / 255), lit | shadow
    classifier = KNeighborsClassifier(3).fit(features[marked], shadow[marked])
    classifier.predict_proba(features.reshape(marked.size, -1))


def step_times(run: Callable[[Progress], object]) -> Counter[str]:
    """The seconds that each step of one run takes, going by its reports of progress."""
    stamps = [("Checking the input", clock())]
    run(lambda step, _: stamps.append((step, clock())))
    stamps.append(("", clock()))
    times: Counter[str] = Counter()
    for (step, start), (_, end) in pairwise(stamps):
        times[step] += end - start
    return times


def stroke_times(marked: Marked, truth: Array) -> Counter[str]:
    """The mean times of a further stroke, from the strokes' arrays to the full-size result.

    The simulated user draws each through the worst place that is left. One pipeline serves them
    all, as in the viewer.
    """
    image, lit, shadow = marked
    photo, pipeline, result = prepare_photo(image), new_pipeline(), image

    def run(progress: Progress) -> None:
        nonlocal result
        marks = prepare_marks(photo, lit, shadow)
        stages = pipeline.run(photo, marks, DEFAULT_METHOD, Parameters(), progress=progress)
        result = finish(stages, progress)

    step_times(run)
    times: Counter[str] = Counter()
    for _ in range(FURTHER_STROKES):
        lit, shadow = corrected(result, image, truth, lit, shadow)
        times.update({step: took / FURTHER_STROKES for step, took in step_times(run).items()})
    return times


def report_stages(cases: list[tuple[Marked, Array]], methods: list[str], strokes: bool) -> None:
    """Whole runs and further strokes against the yardstick, warm, case by case in turn."""
    times: dict[str, Counter[str]] = defaultdict(Counter)
    for method in methods:
        remove_shadow(*cases[0][0], method=method)
    stock = 0.0
    for marked, truth in cases:
        stock += seconds(yardstick, *marked)
        for method in methods:
            run = partial(remove_shadow, *marked, method=method)
            times[method].update(step_times(lambda progress, run=run: run(progress=progress)))
        if strokes:
            times["a further stroke"].update(stroke_times(marked, truth))
    steps = dict.fromkeys(step for column in times.values() for step in column if step != "Done")
    rows = [
        [step, *(f"{1e3 * t[step] / len(cases):.1f}" for t in times.values())] for step in steps
    ]
    rows.append(["All", *(f"{1e3 * t.total() / len(cases):.0f}" for t in times.values())])
    rows.append(["Ratio to the yardstick", *(f"{t.total() / stock:.3f}" for t in times.values())])
    print_table([f"ms a photo (yardstick: {1e3 * stock / len(cases):.0f})", *times], rows)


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


def read_cases(folder: str, count: int | None) -> list[tuple[Marked, Array]]:
    """Marked photos with their truths: all, or a few spread evenly."""
    cases = read_dataset(folder).with_truth()
    found = []
    for index in evenly(np.arange(len(cases)), count or len(cases)):
        photo, truth = (read_photo(cases[index].path(part)) for part in ("image", "truth"))
        strokes = read_strokes(cases[index].path("strokes"), photo)
        found.append(((photo.pixels, *strokes), truth.pixels))
    return found


def main() -> None:
    """Run the parts asked for. Sizes and the viewer use the case with the median shadow area."""
    global clock
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", nargs="?", default=sample_folder())
    parser.add_argument("--only", default="stages,strokes,sizes,viewer")
    parser.add_argument("--photos", type=int)
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--megapixels", default="0.3,2.4,24,100")
    parser.add_argument("--cpu", action="store_true")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    cases, parts = read_cases(options.dataset, options.photos), set(options.only.split(","))
    print(f"{len(cases)} photos; {os.cpu_count()} cores; {platform.platform()}")
    if parts & {"stages", "strokes"}:
        methods = options.methods.split(",") if "stages" in parts else []
        report_stages(cases, methods, "strokes" in parts)
    if not parts & {"sizes", "viewer"}:
        return
    by_area = sorted((marked for marked, _ in cases), key=lambda m: remove_shadow(*m).mask.mean())
    typical = by_area[len(cases) // 2]
    if "sizes" in parts:
        report_sizes(typical, [float(size) for size in options.megapixels.split(",")])
    if "viewer" in parts:
        if sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"):
            report_viewer(typical)
        else:
            print("The viewer was not measured: there is no display.")


if __name__ == "__main__":
    main()
