"""Score mosaics of real aerial photos, streamed, against the same photos run one by one.

    python -m benchmarks.mosaics AERIAL

The data set needs labelled spots, and a ``sources.csv``. The photos from one repository count as
one flight. They are laid out in rows on a black ground. The one pair of strokes is that of the
flight's first photo, whereas alone each photo has its own pair.
"""

import csv
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_deshadow import prepare_photo, read_photo, read_strokes, remove_shadow
from napari_deshadow.batch.survey import learn_survey
from napari_deshadow.core.numerics.boxes import box_shape, whole_box
from napari_deshadow.core.types import Array, Box
from napari_deshadow.evaluation import read_dataset
from napari_deshadow.evaluation.spots import score_spots
from napari_deshadow.io.datasets.layouts import Case

MEASURES = ("gap", "missed", "harmed")


@dataclass(frozen=True)
class Mosaic:
    """Photos side by side."""

    cases: list[Case]
    pixels: Array
    boxes: list[Box]

    def strokes(self, number: int) -> tuple[Array, Array]:
        """Return one photo's lit and shadow strokes, at its own size."""
        case = self.cases[number]
        return read_strokes(case.path("strokes"), read_photo(case.path("image")))

    def score(self, results: list[Array]) -> Array:
        """Return the mean gap, share missed and share harmed of a result for each photo."""
        scores = []
        for case, box, result in zip(self.cases, self.boxes, results, strict=True):
            image = self.pixels[box]
            found = score_spots(image, result, case.spots, prepare_photo(image).encoding)
            scores.append([found[measure] for measure in MEASURES])
        return np.asarray(np.mean(scores, axis=0))


def lay_out(cases: list[Case]) -> Mosaic:
    """Set photos in rows, each in a cell as large as the largest."""
    photos = [np.asarray(read_photo(case.path("image")).pixels) for case in cases]
    height, width = np.max([photo.shape[:2] for photo in photos], axis=0)
    columns = int(np.ceil(np.sqrt(len(photos))))
    pixels = np.zeros((-(-len(photos) // columns) * height, columns * width, 3), np.uint8)
    boxes = []
    for number, photo in enumerate(photos):
        top, left = np.multiply(divmod(number, columns), (height, width)).tolist()
        boxes.append(np.s_[top : top + photo.shape[0], left : left + photo.shape[1]])
        pixels[boxes[-1]] = photo
    return Mosaic(cases, pixels, boxes)


def flights(folder: Path) -> dict[str, list[Case]]:
    """Return a data set's cases by their repository."""
    cases, found = {case.name: case for case in read_dataset(folder).cases}, defaultdict(list)
    with (folder / "sources.csv").open() as file:
        for row in csv.DictReader(file):
            found[row["repository"]].append(cases[row["case"]])
    return found


def one_by_one(mosaic: Mosaic, auto: bool) -> Array:
    """Return the mosaic's figures when each photo is run alone."""
    results = []
    for number, box in enumerate(mosaic.boxes):
        strokes = () if auto else mosaic.strokes(number)
        results.append(remove_shadow(mosaic.pixels[box], *strokes, auto=auto).image)
    return mosaic.score(results)


def streamed(mosaic: Mosaic, auto: bool) -> tuple[Array, float]:
    """Return the mosaic's figures as a survey, and the scale that was chosen."""
    strokes = []
    for own in () if auto else mosaic.strokes(0):
        strokes.append(np.zeros(mosaic.pixels.shape[:2], bool))
        strokes[-1][whole_box(box_shape(mosaic.boxes[0]))] = own
    survey = learn_survey(mosaic.pixels, *strokes, auto=auto)
    return mosaic.score([survey.read(box) for box in mosaic.boxes]), survey.grid.scale


def main(folder: str) -> None:
    """Print a Markdown table."""
    print("| Flight | Photos | Strokes | One by one | Streamed | Scale |")
    for name, cases in flights(Path(folder)).items():
        mosaic = lay_out(cases)
        for auto in (True, False):
            together, scale = streamed(mosaic, auto)
            cells = [
                "{:.3f}, {:.1%}, {:.1%}".format(*it) for it in (one_by_one(mosaic, auto), together)
            ]
            strokes = "None" if auto else "One pair"
            print(
                f"| {name} | {len(cases)} | {strokes} | {' | '.join(cells)} | {scale:g} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1])
