"""Print what each of the refined method's ideas gains: the mean error ratio without it.

python benchmarks/ablation.py DETECTOR DATASET [DATASET ...]

With "network" it tries the ideas that only that detector has, from short strokes and from none.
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
from napari_deshadow.core.refined.finding.network import finding, joining, reading, thinness
from napari_deshadow.core.refined.lighting import drafting, penumbra, refining, spreading, steps
from napari_deshadow.core.rendering import sharpening, tiles
from napari_deshadow.evaluation import error_ratio, read_dataset
from napari_deshadow.evaluation.robot import shortened

PAPERS_DETECTION = tuple(
    replace(s, refined=None) if s.output == "detection" else s for s in pipeline.STEPS
)
NOTHING = {"(nothing)": (pipeline, "STEPS", pipeline.STEPS)}
BY_NETWORK = NOTHING | {
    "the second pass": (reading, "SURE_SHADOW", 1e9),
    "the answer with no strokes": (finding, "joined", lambda answer, *_: answer),
    "judging unmarked regions": (joining, "SURE", 0),
    "giving figures back": (finding, "without_figures", lambda _, __, answer: answer),
    "the closer look": (thinness, "MAX_SAY", 0),
    "the detector's matte": (drafting, "DETECTORS_SHARE", 0),
    "weighing lines by depth": (penumbra, "DEPTH_POWER", 0),
}
BY_COLOUR = NOTHING | {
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
    "steps by material": (drafting, "COLOUR_WIDTH", 1e3),
    "the refiner": (refining.Refiner, "refine", lambda *_: 0),
    "sparing the grain": (refining, "without_grain", lambda change, *_: change),
    "rebalancing": (spreading, "rebalance", lambda *_: 0),
    "taking the specks": (spreading, "take_specks", lambda *_: None),
    "borrowing the tint": (spreading, "borrowed_tint", lambda *_: 0),
    "fitting the floor": (spreading, "fit_floor", lambda *_: penumbra.FLOOR),
    "reducing the noise": (tiles, "noise_guide", lambda *_: None),
    "sharpening at full size": (sharpening, "MIN_ZOOM", 1e9),
}


def opened(folder: str) -> list[tuple]:
    """The photo, both strokes and the truth of every case."""
    cases = []
    for case in read_dataset(folder).with_truth():
        photo, truth = (read_photo(case.path(part)) for part in ("image", "truth"))
        cases.append((photo.pixels, *read_strokes(case.path("strokes"), photo), truth.pixels))
    return cases


def by_colour(case: tuple) -> list[float]:
    """One case's error ratio from its own strokes."""
    result = remove_shadow(*case[:3], parameters={"detector": "colour"})
    return [error_ratio(case[0], result.image, case[3])]


def by_network(case: tuple) -> list[float]:
    """One case's error ratios from short strokes, and from none."""
    image, lit, shadow, truth = case
    results = (
        remove_shadow(image, shortened(lit), shortened(shadow)),
        remove_shadow(image, auto=True),
    )
    return [error_ratio(image, result.image, truth) for result in results]


def main(detector: str, *folders: str) -> None:
    """Print a Markdown table. A failure counts as 1."""
    ideas, ratios, count = {
        "colour": (BY_COLOUR, by_colour, 1),
        "network": (BY_NETWORK, by_network, 2),
    }[detector]
    sets = [opened(folder) for folder in folders]
    print("| Without |", " | ".join(Path(folder).name for folder in folders), "| worst case |")
    for idea, change in ideas.items():
        with patch.object(*change):
            found = [
                np.array(
                    [
                        [1] * count if isinstance(r, DeshadowError) else r
                        for r in Tasks().map(ratios, cases)
                    ]
                )
                for cases in sets
            ]
        means = " | ".join(", ".join(f"{mean:.3f}" for mean in rows.mean(axis=0)) for rows in found)
        print(f"| {idea} | {means} | {max(rows.max() for rows in found):.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
