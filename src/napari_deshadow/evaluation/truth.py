"""Is a shadow-free photo good enough to be truth? (Section 4.B of the paper.)"""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..batch.tasks import Tasks
from ..core.errors import DeshadowError
from ..core.types import Array, Progress, no_progress
from ..io.atomic import PathLike
from ..io.datasets.layouts import Case, Dataset, as_dataset
from ..io.limits import MAX_PIXELS
from .cases import BandOptions, Pair, ReadOptions
from .comparison import Comparison, ValueOptions
from .metrics import grey

THRESHOLD = 0.05
MIN_LIT_SHARE = 0.01  # of the pixels


@dataclass(frozen=True)
class TruthCheck:
    """The verdict on one pair."""

    case: str
    q_d: float | None
    accepted: bool
    error: str | None = None


def truth_error(image: Any, truth: Any, **values: Unpack[ValueOptions]) -> float:
    """The paper's Q_d: mean |image - truth| plus its standard deviation, over the lit pixels.

    Lit pixels are those at least as bright as the truth. A truth that is brighter all over
    leaves next to none, and would pass unseen; then the brighter half of the ratio image counts.
    """

    def brightness(truth: Array, image: Array) -> tuple[Array, Array]:
        level = grey(truth)
        return (grey(image) + 1e-9) / (level + 1e-9), (level < 0.99) & (level > 0.01)

    pictures = Comparison(truth, image, **values)
    ratio, unclipped = pictures.gather(brightness)
    lit = ratio >= 1
    if np.mean(lit & unclipped) < MIN_LIT_SHARE:
        lit = ratio >= min(float(np.median(ratio)), 1)
    sums, top = np.zeros(4), 0
    for truth, image in pictures.strips():
        difference = (image - truth)[lit[top : top + len(truth)]]
        sums += difference.size, np.abs(difference).sum(), difference.sum(), np.sum(difference**2)
        top += len(truth)
    size, mean, square = sums[1:] / sums[0]
    return float(size + np.sqrt(max(square - mean**2, 0)))


def check_truth(
    dataset: Dataset | PathLike,
    *,
    threshold: float = THRESHOLD,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
    **bands: Unpack[BandOptions],
) -> list[TruthCheck]:
    """Compute Q_d for each pair of a data set, and accept those at or under the threshold."""
    reading = ReadOptions(max_pixels, **bands)

    def measure(case: Case) -> float:
        pair = Pair(case, reading)
        return truth_error(pair.photo.pixels, pair.truth, **pair.values)

    cases = as_dataset(dataset).with_truth()
    return [
        TruthCheck(case.name, None, False, str(value))
        if isinstance(value, DeshadowError)
        else TruthCheck(case.name, value, value <= threshold)
        for case, value in zip(
            cases, Tasks().map(measure, cases, "Checking", progress), strict=True
        )
    ]
