"""Print what each of the refined method's rules gains, as the figures without it.

python benchmarks/ablation.py DETECTOR DATASET [DATASET ...]

A set with truth gives its mean error ratio, and a set with spots its gap and the share harmed.
For the "network", each cell has the figures from the set's strokes, and then those from none.
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from napari_deshadow.core.inputs.strokes import Strokes
from napari_deshadow.core.refined import ground
from napari_deshadow.core.refined.finding.colour import regions as colour_regions
from napari_deshadow.core.refined.finding.colour import segmentation
from napari_deshadow.core.refined.finding.network import finding, reading, regions
from napari_deshadow.core.refined.lighting import spreading
from napari_deshadow.core.rendering import sharpening, tiles
from napari_deshadow.evaluation import evaluate


def unreviewed(_, strokes: Strokes) -> tuple[Strokes, Strokes]:
    """Return the strokes as they are, with none of them taken for a correction."""
    nothing = np.zeros_like(strokes.lit)
    return strokes, Strokes(nothing, nothing)


BOTH = {
    "(nothing)": (ground, "LETTERS", ground.LETTERS),
    "lifting print": (ground, "LETTERS", (1e9, 2e9)),
}
RULES = {
    "network": BOTH
    | {
        "DINOv2": (reading, "TOKEN_STRIDE", None),
        "asking for one sure shadow": (regions, "MIN_AREA", 0),
        "prompting with the sure shadows": (finding, "prompted", lambda _, __, answer: answer),
        "dropping specks among strokes": (finding, "without_specks", lambda strokes: strokes),
        "obeying strokes": (finding, "obey", lambda _, __, answer: answer),
        "sparing a whole shadow": (finding, "spare_regions", lambda _, __, answer, ___: answer),
        "correcting amounts": (spreading, "correct_amounts", lambda _, __, matte, ___: 0 * matte),
        "rolling highlights off": (spreading, "highlight_shoulder", lambda *_: None),
        "reducing the noise": (tiles, "noise_guide", lambda *_: None),
        "sharpening at full size": (sharpening, "MIN_ZOOM", 1e9),
    },
    "colour": BOTH
    | {
        "reviewing the strokes": (segmentation, "review_strokes", unreviewed),
        "judging unmarked regions": (colour_regions, "MIN_LIKENESS", 1e-6),
        "cutting grooves": (colour_regions, "GROOVE_DEPTH", 1e3),
        "leaning on the median step": (spreading, "_towards_median", lambda *_: 0),
    },
}


def figures(folder: str, detector: str, auto: bool) -> str:
    """Return one set's figures as text."""
    scores = evaluate(folder, parameters={"detector": detector}, auto=auto)
    if ratio := scores.summary():
        return f"{ratio.mean:.3f}"
    return f"{scores.summary('gap').mean:.3f} ({scores.summary('harmed').mean:.1%})"


def main(detector: str, *folders: str) -> None:
    """Print a Markdown table."""
    print("| Without |", " | ".join(Path(folder).name for folder in folders), "|")
    modes = (False, True) if detector == "network" else (False,)
    for rule, change in RULES[detector].items():
        with patch.object(*change):
            cells = [", ".join(figures(it, detector, auto) for auto in modes) for it in folders]
        print(f"| {rule} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
