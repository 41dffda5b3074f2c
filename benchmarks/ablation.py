"""Measure what each rule of the refined method gains, by scoring the method without it.

python -m benchmarks.ablation DETECTOR DATASET [DATASET ...]

DETECTOR is "network" or "colour". The output is a Markdown table with one row for each rule. A data
set with ground truth gives its mean error ratio. One with labelled spots gives its gap, and the
share of the spots that were harmed. Each cell has the figure from the set's strokes and, for the
network, the figure without strokes. The last column is the first set again, after four simulated
corrections.
"""

import argparse
import hashlib
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from napari_deshadow.core.refined import text_removal
from napari_deshadow.core.refined.detection.colour import regions as colour_regions
from napari_deshadow.core.refined.detection.colour import segmentation
from napari_deshadow.core.refined.detection.network import detector as network_detector
from napari_deshadow.core.refined.detection.network import features, regions
from napari_deshadow.core.refined.illumination import dense_scale, resolution
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation import evaluate

# A rule is switched off by patching one name in one module: (module, name, replacement).
SHARED_RULES = {
    "(nothing)": (text_removal, "TEXT", text_removal.TEXT),
    "text removal": (text_removal, "TEXT", replace(text_removal.TEXT, letter_count=(1e9, 2e9))),
}
NETWORK_RULES = {
    "DINOv2": (features, "TOKEN_STRIDE", None),
    "requiring one certain shadow": (regions, "MIN_UNMARKED_AREA", 0),
    "self-prompting": (network_detector, "self_prompt", lambda _, __, prediction, ___: prediction),
    "dropping specks of strokes": (network_detector, "drop_stroke_specks", lambda strokes: strokes),
    "enforcing strokes": (
        network_detector,
        "enforce_strokes",
        lambda _, __, prediction: prediction,
    ),
    "sparing a whole shadow": (
        network_detector,
        "spare_regions",
        lambda _, __, prediction, ___: prediction,
    ),
    "correcting the gain": (dense_scale, "correct_gain", lambda _, __, matte, ___: 0 * matte),
    "rolling highlights off": (dense_scale, "highlight_shoulder", lambda *_: None),
    "a finer grid on sharp edges": (resolution, "MAX_DETAIL_RATIO", 1e9),
}
COLOUR_RULES = {
    "dropping slips of strokes": (segmentation, "drop_slips", lambda _, strokes: strokes),
    "filtering unmarked regions": (
        colour_regions,
        "EDGE_RULE",
        replace(colour_regions.EDGE_RULE, min_similarity=1e-6),
    ),
    "cutting grooves": (colour_regions, "GROOVE_DEPTH", 1e3),
    "pulling towards the median ratio": (dense_scale, "_pull_towards_median", lambda *_: 0),
}
RULES = {"network": SHARED_RULES | NETWORK_RULES, "colour": SHARED_RULES | COLOUR_RULES}


def score(folder: str, detector: str, auto: bool) -> str:
    """Return one data set's figures as text."""
    scores = evaluate(folder, parameters={"detector": detector}, auto=auto)
    error_ratio = scores.summary()
    if error_ratio:
        return f"{error_ratio.mean:.3f}"
    return f"{scores.summary('gap').mean:.3f} ({scores.summary('harmed').mean:.1%})"


def score_after_corrections(folder: str, detector: str) -> str:
    """Return the mean error ratio after four corrections, and how many of those made it worse."""
    cases = evaluate(folder, parameters={"detector": detector}, corrections=4).cases
    curves = np.array([case.curve for case in cases])
    harmful = np.count_nonzero(np.diff(curves) > 0.02)
    return f"{curves[:, -1].mean():.3f} ({harmful} worse)"


def cache_networks() -> None:
    """Make each network run only once for the same input, since most rules change few inputs."""
    import onnxruntime  # The package must be imported first, which turns the telemetry off.

    run = onnxruntime.InferenceSession.run
    cache = {}

    def cached_run(session: object, names: object, inputs: dict[str, Array]) -> list[Array]:
        digests = [hashlib.sha1(np.ascontiguousarray(array)).digest() for array in inputs.values()]
        key = (session, *digests)
        if key not in cache:
            cache[key] = run(session, names, inputs)
        return [array.copy() for array in cache[key]]

    onnxruntime.InferenceSession.run = cached_run


def main(detector: str, *folders: str) -> None:
    """Print the table."""
    cache_networks()
    print("| Without |", " | ".join(Path(folder).name for folder in folders), "| Corrected |")
    auto_modes = (False, True) if detector == "network" else (False,)
    for rule, (module, name, replacement) in RULES[detector].items():
        cells = []
        with patch.object(module, name, replacement):
            for folder in folders:
                cells.append(", ".join(score(folder, detector, auto) for auto in auto_modes))
            cells.append(score_after_corrections(folders[0], detector))
        print(f"| {rule} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("detector", choices=RULES)
    parser.add_argument("datasets", nargs="+")
    options = parser.parse_args()
    main(options.detector, *options.datasets)
