"""Print every speed and memory ratio, and the time of each stage.

    python benchmarks/speed.py [DATASET] [--only stages,strokes,sizes,viewer] [--photos N]
        [--methods refined,paper] [--megapixels 2.4,24,100]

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
from collections.abc import Callable, Iterator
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
from napari_deshadow.core.mark_preparation import prepare_marks
from napari_deshadow.core.model.parameters import DEFAULT_METHOD, METHODS, Parameters
from napari_deshadow.core.model.photo import prepare_photo
from napari_deshadow.core.model.strokes import resize_stroke, subsample_evenly
from napari_deshadow.core.pipeline import render_result
from napari_deshadow.core.refined.blank_border import exclude_blank_border
from napari_deshadow.core.refined.detection.network.features import extract_features
from napari_deshadow.core.refined.text_removal import lift_print
from napari_deshadow.core.types import Array, Progress
from napari_deshadow.evaluation.simulated_user import correct_strokes
from napari_deshadow.io.datasets.layouts import read_dataset
from napari_deshadow.io.datasets.samples import sample_folder
from napari_deshadow.io.models.network import new_pipeline, supply_network
from napari_deshadow.io.project.strokes import encode_strokes

Marked = tuple[Array, Array, Array]
MEASURE = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)"""
COMMAND = ["-m", "napari_deshadow.cli", "remove", "in.jpg", "--strokes", "in.png", "-o", "out.jpg"]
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


def stroke_times(marked: Marked, truth: Array) -> Iterator[tuple[Counter[str], bool]]:
    """The times of each further stroke, up to the full-size result; and whether that changed.

    The simulated user draws each through the worst place that is left. One pipeline serves them
    all, as in the viewer.
    """
    image, lit, shadow = marked
    photo, pipeline, result = prepare_photo(image), new_pipeline(), image

    def run(progress: Progress) -> None:
        nonlocal result
        marks = prepare_marks(photo, lit, shadow)
        stages = pipeline.run(photo, marks, DEFAULT_METHOD, Parameters(), progress=progress)
        result = render_result(stages, progress)

    step_times(run)
    for _ in range(FURTHER_STROKES):
        before, (lit, shadow) = result, correct_strokes(result, image, truth, lit, shadow)
        yield step_times(run), not np.array_equal(result, before)


def read_ahead_times(marked: Marked) -> Counter[str]:
    """The times of a first result in the viewer, which has read the photo while the user drew."""
    photo = prepare_photo(marked[0])
    reading = extract_features(lift_print(exclude_blank_border(photo)), supply_network())
    pipeline = new_pipeline(read=lambda *_: reading)

    def run(progress: Progress) -> None:
        marks = prepare_marks(photo, *marked[1:])
        render_result(
            pipeline.run(photo, marks, DEFAULT_METHOD, Parameters(), progress=progress), progress
        )

    return step_times(run)


def report_stages(cases: list[tuple[Marked, Array]], methods: list[str], strokes: bool) -> None:
    """Whole runs and further strokes against the yardstick, warm, case by case in turn."""
    runs: dict[str, list[Counter[str]]] = defaultdict(list)
    for method in methods:
        remove_shadow(*cases[0][0], method=method)
    stock = 0.0
    for marked, truth in cases:
        stock += seconds(yardstick, *marked) / len(cases)
        for method in methods:
            run = partial(remove_shadow, *marked, method=method)
            runs[method].append(step_times(lambda progress, run=run: run(progress=progress)))
        if strokes:
            runs["read ahead"].append(read_ahead_times(marked))
        for times, changed in stroke_times(marked, truth) if strokes else ():
            runs["a further stroke"].append(times)
            if changed:
                runs["one that changes the result"].append(times)
    totals = [(sum(column, Counter()), len(column)) for column in runs.values()]
    steps = dict.fromkeys(step for times, _ in totals for step in times if step != "Done")
    rows = [[step, *(f"{1e3 * times[step] / n:.1f}" for times, n in totals)] for step in steps]
    rows.append(["All", *(f"{1e3 * times.total() / n:.0f}" for times, n in totals)])
    rows.append(["Ratio to the yardstick", *(f"{t.total() / n / stock:.3f}" for t, n in totals)])
    rows.append(["Runs", *(n for _, n in totals)])
    print_table([f"ms a run (yardstick: {1e3 * stock:.0f})", *runs], rows)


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


def command_cost(marked: Marked, repeats: int) -> tuple[float, float]:
    """The median seconds of a whole ``deshadow remove``, and its highest peak in MiB."""
    # As after an install, Python may keep its compiled modules.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-c", MEASURE, sys.executable, *COMMAND, "--overwrite"]
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(marked[0]).save(Path(folder, "in.jpg"), quality=95)
        Image.fromarray(encode_strokes(*marked[1:])).save(Path(folder, "in.png"))
        runs = [
            subprocess.check_output(command, cwd=folder, env=environment) for _ in range(repeats)
        ]
    wall, processor, peak = np.array([run.split() for run in runs], float).T
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return median(processor if clock is time.process_time else wall), peak.max() / unit


def size_row(marked: Marked) -> list[str]:
    """Runs and round trips take turns, so that a slow spell of the machine falls on both."""
    share, repeats = remove_shadow(*marked).mask.mean(), 3 if marked[1].size > 30e6 else 7
    turns = [
        (seconds(remove_shadow, *marked), seconds(jpeg_round_trip, marked[0]))
        for _ in range(repeats)
    ]
    ours, jpeg = np.median(turns, axis=0)
    whole, peak = command_cost(marked, 1 if marked[1].size > 30e6 else 3)
    times = (f"{value:.3f}" for value in (ours, jpeg))
    size = f"{marked[1].size / 1e6:.1f}"
    return [size, f"{share:.0%}", *times, f"{ours / jpeg:.2f}", f"{whole:.2f}", f"{peak:.0f}"]


def report_sizes(typical: Marked, half: Marked, sizes: list[float]) -> None:
    """Time and memory against the pixel count; and at 24 megapixels, with half in shadow."""
    Image.MAX_IMAGE_PIXELS = None
    command_cost(typical, 1)  # fills the caches
    rows = [size_row(typical)]
    for megapixels in sizes:
        for marked in (typical, half) if megapixels == 24 else (typical,):
            rows.append(size_row(enlarged(marked, megapixels)))
    header = ["megapixels", "in shadow", "remove_shadow s", "JPEG s", "ratio to JPEG"]
    print_table([*header, "deshadow remove s", "its peak MiB"], rows)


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
    for index in subsample_evenly(np.arange(len(cases)), count or len(cases)):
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
    parser.add_argument("--megapixels", default="2.4,24,100")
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
    shares = np.array([remove_shadow(*marked).mask.mean() for marked, _ in cases])
    typical, half = (
        cases[at][0] for at in (np.argsort(shares)[len(cases) // 2], np.abs(shares - 0.5).argmin())
    )
    if "sizes" in parts:
        report_sizes(typical, half, [float(size) for size in options.megapixels.split(",")])
    if "viewer" in parts:
        if sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"):
            report_viewer(typical)
        else:
            print("The viewer was not measured: there is no display.")


if __name__ == "__main__":
    main()
