"""Print what each of the refined method's ideas gains: the mean error ratio without it.

python benchmarks/ablation.py DATASET [DATASET ...]
"""

import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from napari_deshadow import DeshadowError, read_photo, read_strokes, remove_shadow
from napari_deshadow.batch.tasks import Tasks
from napari_deshadow.core import pipeline
from napari_deshadow.core.refined import ground
from napari_deshadow.core.refined.finding.colour import evidence, regions, segmentation
from napari_deshadow.core.refined.lighting import matte, spreading, steps
from napari_deshadow.core.rendering import noise, sharpening
from napari_deshadow.evaluation import error_ratio, read_dataset

PAPERS_DETECTION = tuple(
    replace(s, refined=None) if s.output == "detection" else s for s in pipeline.STEPS
)
WITHOUT = {
    "(nothing)": (pipeline, "STEPS", pipeline.STEPS),
    "lifting print": (ground, "LETTERS", (1e9, 2e9)),
    "segmentation (KNN instead)": (pipeline, "STEPS", PAPERS_DETECTION),
    "colours of the first mask": (
        segmentation,
        "region_odds",
        lambda palette, strokes, odds, *_: odds,
    ),
    "lit colours darkened by the step": (evidence, "DARKENED_WEIGHT", 0),
    "judging unmarked regions": (regions, "MIN_LIKENESS", 1e-6),
    "cutting grooves": (regions, "GROOVE_DEPTH", 1e3),
    "doing less in doubt": (segmentation, "CONFIDENCES", (1, 1)),
    "weighing lines": (steps, "DEPTH_BASE", 1e3),
    "steps by material": (spreading, "COLOUR_WIDTH", 1e3),
    "rebalancing": (spreading, "rebalance", lambda light, *_: np.zeros_like(light[::4, ::4])),
    "erasing ridges": (matte, "MAX_RIDGE_WIDTH", 0),
    "erasing blotches": (spreading, "erase_blotches", lambda relit, *_: np.zeros_like(relit)),
    "erasing outlines": (spreading, "erase_outline", lambda relit, *_: np.zeros_like(relit)),
    "damping colour noise": (noise, "NOISE_LEVEL", 0),
    "sharpening at full size": (sharpening, "MIN_ZOOM", 1e9),
}


def opened(folder: str) -> list[tuple]:
    """The photo, both strokes and the truth of every case."""
    cases = []
    for case in read_dataset(folder).with_truth():
        photo, truth = (read_photo(case.path(part)) for part in ("image", "truth"))
        cases.append((photo.pixels, *read_strokes(case.path("strokes"), photo), truth.pixels))
    return cases


def ratio(case: tuple) -> float:
    """One case's error ratio."""
    return error_ratio(case[0], remove_shadow(*case[:3]).image, case[3])


def main(folders: list[str]) -> None:
    """Print a Markdown table. A failure counts as 1."""
    sets = [opened(folder) for folder in folders]
    print("| Without |", " | ".join(Path(folder).name for folder in folders), "| worst case |")
    for idea, change in WITHOUT.items():
        with patch.object(*change):
            found = [
                [1 if isinstance(r, DeshadowError) else r for r in Tasks().map(ratio, cases)]
                for cases in sets
            ]
        means = " | ".join(f"{np.mean(ratios):.3f}" for ratios in found)
        print(f"| {idea} | {means} | {max(map(max, found)):.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
