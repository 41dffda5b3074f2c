"""Print the mean error ratio from each kind of marks, on all scenes and on those held out.

Sets with labelled spots and no truth give their gap, and the shares missed and harmed.

python -m benchmarks.quality DATASET [DATASET ...] [--detector colour]
"""

import argparse
import zlib
from pathlib import Path

import numpy as np

from napari_deshadow.evaluation import evaluate, read_dataset
from napari_deshadow.evaluation.scores import HARMFUL_RISE

CORRECTIONS = 4


def is_held_out(scene: str) -> bool:
    """Tell whether a scene is in the third to which no constant was fitted."""
    return zlib.crc32(scene.encode()) % 3 == 0


def column(folder: str, detector: str) -> dict[str, str]:
    """One set's figures, each with that of its held-out scenes in brackets."""
    dataset, options = read_dataset(folder), {"parameters": {"detector": detector}}
    held = np.array([is_held_out(case.scene) for case in dataset.with_truth()])

    def ratios(**marks: object) -> np.ndarray:
        cases = evaluate(dataset, **marks, **options).cases
        return np.array([case.curve or case.measures["error_ratio"] for case in cases])

    def cell(values: np.ndarray) -> str:
        return f"{values.mean():.3f}" + (f" ({values[held].mean():.3f})" if held.any() else "")

    own, curves = ratios(), ratios(corrections=CORRECTIONS)
    cells = {"own strokes": cell(own), "short strokes": cell(curves[:, 0])}
    cells |= {f"after {count}": cell(curves[:, count]) for count in range(1, CORRECTIONS + 1)}
    unaided = ratios(auto=True) if detector == "network" else None
    harmful = np.diff(curves) > HARMFUL_RISE
    return cells | {
        "no strokes": "" if unaided is None else cell(unaided),
        "worst case, own strokes": f"{own.max():.2f}",
        "made worse, no strokes": "" if unaided is None else str(np.sum(unaided > 1)),
        "harmful corrections": f"{harmful.sum()} of {harmful.size}",
    }


def spots_column(folder: str, detector: str) -> dict[str, str]:
    """One set's figures at its spots."""
    cells = {}
    for row in ("two strokes", "no strokes")[: 1 + (detector == "network")]:
        scores = evaluate(folder, auto=row == "no strokes", parameters={"detector": detector})
        gap, missed, harmed = (scores.summary(name).mean for name in ("gap", "missed", "harmed"))
        cells[row] = f"{gap:.3f}, {missed:.1%}, {harmed:.1%}"
    return cells


def main() -> None:
    """Print a Markdown table for each kind of set."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+")
    parser.add_argument("--detector", default="network")
    options = parser.parse_args()
    with_spots = [folder for folder in options.datasets if Path(folder, "spots.csv").exists()]
    with_truth = [folder for folder in options.datasets if folder not in with_spots]
    for measure, folders in ((spots_column, with_spots), (column, with_truth)):
        if not folders:
            continue
        columns = [measure(folder, options.detector) for folder in folders]
        print("| |", " | ".join(Path(folder).name for folder in folders), "|")
        for row in columns[0]:
            print(f"| {row} |", " | ".join(cells[row] for cells in columns), "|")


if __name__ == "__main__":
    main()
