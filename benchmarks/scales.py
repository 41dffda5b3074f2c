"""Print how the error ratio changes when a photo is set into a mosaic, and when it is enlarged.

    python -m benchmarks.scales DATASET [DATASET ...] [--only mosaic,enlarged] [--every N]

A mosaic is the photo's own truth, repeated, with the photo in a place that changes from case to
case. An enlargement is saved as JPEG and read again, and compared with the enlarged truth.
"""

import argparse
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from napari_deshadow import DeshadowError, remove_shadow
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation import read_dataset
from napari_deshadow.evaluation.cases import Pair, ReadOptions, mask_from_truth

TARGET = 0.03
STRIDE = 11  # places from one case's to the next; it shares no factor with 36, so all come up
JPEG_QUALITY = 90

Marks = dict[str, Any]


def ratio(image: Array, truth: Array, marks: Marks) -> float:
    """The error ratio of a run. One that fails leaves the photo as it was."""
    try:
        result = remove_shadow(image, **marks).image
    except DeshadowError:
        return 1.0
    return float(cv2.norm(result, truth) / cv2.norm(image, truth))


def each(marks: Marks, change: Callable[[Array], Array]) -> Marks:
    """The marks, with every array changed."""
    return {name: it if name == "auto" else change(it) for name, it in marks.items()}


def in_mosaic(image: Array, truth: Array, marks: Marks, side: int, place: int) -> float:
    """The ratio of a whole mosaic, ``side`` photos square."""
    (row, column), (height, width) = divmod(place % side**2, side), image.shape[:2]

    def set_into(own: Array, ground: Array) -> Array:
        mosaic = np.tile(ground, (side, side, 1)[: ground.ndim])
        mosaic[row * height : (row + 1) * height, column * width : (column + 1) * width] = own
        return mosaic

    marks = each(marks, lambda own: set_into(own, np.zeros_like(own)))
    return ratio(set_into(image, truth), set_into(truth, truth), marks)


def enlarged(image: Array, truth: Array, marks: Marks, megapixels: float) -> float:
    """The ratio of a photo that was enlarged by cubic interpolation, and saved as JPEG."""
    zoom = (megapixels * 1e6 / np.prod(image.shape[:2])) ** 0.5
    size = round(image.shape[1] * zoom), round(image.shape[0] * zoom)
    image, truth = (cv2.resize(it, size, interpolation=cv2.INTER_CUBIC) for it in (image, truth))
    Image.fromarray(image).save(file := BytesIO(), "JPEG", quality=JPEG_QUALITY)
    marks = each(marks, lambda own: np.asarray(Image.fromarray(own).resize(size)))
    return ratio(np.asarray(Image.open(file)), truth, marks)


def report(folder: str, options: argparse.Namespace) -> None:
    """Print one set's rows."""
    found: dict[str, dict[str, tuple[float, float]]] = {}
    for number, case in list(enumerate(read_dataset(folder).with_truth()))[:: options.every]:
        pair = Pair(case, ReadOptions())
        image, truth = pair.photo.pixels, pair.truth
        if options.marks == "masks" and not case.has("mask"):
            marks = {"mask": mask_from_truth(image, truth)}
        else:
            marks = pair.read_marks(options.marks)
        alone, ratios = ratio(image, truth, marks), {}
        if "mosaic" in options.only:
            place, name = number * STRIDE + options.shift, f"{options.side} x {options.side} mosaic"
            ratios[name] = in_mosaic(image, truth, marks, options.side, place)
        if "enlarged" in options.only:
            name = f"{options.megapixels:g} megapixels, JPEG"
            ratios[name] = enlarged(image, truth, marks, options.megapixels)
        for name, changed in ratios.items():
            found.setdefault(name, {})[case.name] = alone, changed
    for name, cases in found.items():
        before, after = np.array(list(cases.values())).T
        change = after - before
        size = change if "mosaic" in name else np.abs(change)  # a mosaic may well score better
        worst, over = size.argmax(), (size > TARGET).sum()
        print(
            f"| {Path(folder).name} | {name} | {before.mean():.3f} | {change.mean():+.3f} | "
            f"{change[worst]:+.3f} ({list(cases)[worst]}) | {over} of {len(size)} |",
            flush=True,
        )


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+")
    parser.add_argument("--only", default="mosaic,enlarged")
    parser.add_argument("--every", type=int, default=1, help="take every Nth case")
    parser.add_argument("--marks", default="strokes", choices=("strokes", "short", "masks", "none"))
    parser.add_argument("--side", type=int, default=6, help="photos along a mosaic's side")
    parser.add_argument("--shift", type=int, default=0, help="move every photo on by some places")
    parser.add_argument("--megapixels", type=float, default=24)
    options = parser.parse_args()
    print(f"| Set | Photo | Alone | Mean change | Worst change | Over {TARGET} |")
    print("|---" * 6 + "|")
    for folder in options.datasets:
        report(folder, options)


if __name__ == "__main__":
    main()
