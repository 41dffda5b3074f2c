"""Print what each of the refined method's rules gains, as the figures without it.

python benchmarks/ablation.py DETECTOR DATASET [DATASET ...]

A set with truth gives its mean error ratio, and a set with spots its gap and the share harmed.
Each cell has the figure from the set's strokes and, for the "network", that from none. The last
column is the first set again, after four simulated corrections.
"""

import hashlib
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from napari_deshadow.core.refined import text_removal
from napari_deshadow.core.refined.detection.colour import regions as colour_regions
from napari_deshadow.core.refined.detection.colour import segmentation
from napari_deshadow.core.refined.detection.network import detector as network_detector
from napari_deshadow.core.refined.detection.network import features, regions
from napari_deshadow.core.refined.detection.network.inference import Network
from napari_deshadow.core.refined.illumination import dense_scale, resolution
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation import evaluate

BOTH = {
    "(nothing)": (text_removal, "LETTERS", text_removal.LETTERS),
    "lifting print": (text_removal, "LETTERS", (1e9, 2e9)),
}
RULES = {
    "network": BOTH
    | {
        "DINOv2": (features, "TOKEN_STRIDE", None),
        "asking for one sure shadow": (regions, "MIN_AREA", 0),
        "prompting with the sure shadows": (
            network_detector,
            "self_prompt",
            lambda _, __, prediction: prediction,
        ),
        "dropping specks among strokes": (
            network_detector,
            "drop_stroke_specks",
            lambda strokes: strokes,
        ),
        "obeying strokes": (
            network_detector,
            "enforce_strokes",
            lambda _, __, prediction: prediction,
        ),
        "sparing a whole shadow": (
            network_detector,
            "spare_regions",
            lambda _, __, prediction, ___: prediction,
        ),
        "correcting amounts": (dense_scale, "correct_gain", lambda _, __, matte, ___: 0 * matte),
        "rolling highlights off": (dense_scale, "highlight_shoulder", lambda *_: None),
        "a finer grid on sharp edges": (resolution, "MAX_CONTRAST", 1e9),
    },
    "colour": BOTH
    | {
        "reviewing the strokes": (segmentation, "drop_slips", lambda _, strokes: strokes),
        "judging unmarked regions": (colour_regions, "MIN_LIKENESS", 1e-6),
        "cutting grooves": (colour_regions, "GROOVE_DEPTH", 1e3),
        "leaning on the median step": (dense_scale, "_pull_towards_median", lambda *_: 0),
    },
}


def figures(folder: str, detector: str, auto: bool) -> str:
    """Return one set's figures as text."""
    scores = evaluate(folder, parameters={"detector": detector}, auto=auto)
    if ratio := scores.summary():
        return f"{ratio.mean:.3f}"
    return f"{scores.summary('gap').mean:.3f} ({scores.summary('harmed').mean:.1%})"


def corrected(folder: str, detector: str) -> str:
    """Return the mean error ratio after four corrections, and how many of those made it worse."""
    cases = evaluate(folder, parameters={"detector": detector}, corrections=4).cases
    curves = np.array([case.curve for case in cases])
    return f"{curves[:, -1].mean():.3f} ({np.count_nonzero(np.diff(curves) > 0.02)} worse)"


def encode_once() -> None:
    """Keep the encoders' features of every photo, since few rules change them."""
    encode, known = Network.encode, {}

    def remembered(network: Network, colour: Array, stride: float | None) -> list[Array]:
        key = hashlib.sha256(colour.tobytes()).digest(), stride
        if key not in known:
            known[key] = encode(network, colour, stride)
        return known[key]

    Network.encode = remembered


def main(detector: str, *folders: str) -> None:
    """Print a Markdown table."""
    encode_once()
    print("| Without |", " | ".join(Path(folder).name for folder in folders), "| Corrected |")
    modes = (False, True) if detector == "network" else (False,)
    for rule, change in RULES[detector].items():
        with patch.object(*change):
            cells = [", ".join(figures(it, detector, auto) for auto in modes) for it in folders]
            cells.append(corrected(folders[0], detector))
        print(f"| {rule} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
