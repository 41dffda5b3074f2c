"""Is a shadow-free photo good enough to be truth? (Section 4.B of the paper.)"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..batch.tasks import Tasks
from ..core.errors import DeshadowError
from ..core.types import Progress, no_progress
from ..io.atomic import PathLike
from ..io.datasets import Case, Dataset, as_dataset
from ..io.limits import MAX_PIXELS
from .cases import read_pair
from .metrics import comparable, grey

THRESHOLD = 0.05
MIN_LIT_SHARE = 0.01  # of the pixels


@dataclass(frozen=True)
class TruthCheck:
    """The verdict on one pair."""

    case: str
    q_d: float | None
    accepted: bool
    error: str | None = None


def truth_error(image: Any, truth: Any) -> float:
    """The paper's Q_d: mean |image - truth| plus its standard deviation, over the lit pixels.

    Lit pixels are those at least as bright as the truth. A truth that is brighter all over
    leaves next to none, and would pass unseen; then the brighter half of the ratio image counts.
    """
    truth, image = comparable(truth, photo=image)
    ratio = (grey(image) + 1e-9) / (grey(truth) + 1e-9)
    lit = ratio >= 1
    if np.mean(lit & (grey(truth) < 0.99) & (grey(truth) > 0.01)) < MIN_LIT_SHARE:
        lit = ratio >= min(float(np.median(ratio)), 1)
    difference = (image - truth)[lit]
    return float(np.abs(difference).mean() + difference.std())


def check_truth(
    dataset: Dataset | PathLike,
    *,
    threshold: float = THRESHOLD,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
) -> list[TruthCheck]:
    """Compute Q_d for each pair of a data set, and accept those at or under the threshold."""

    def measure(case: Case) -> float:
        photo, truth = read_pair(case, max_pixels)
        return truth_error(photo.pixels, truth)

    cases = as_dataset(dataset).with_truth()
    return [
        TruthCheck(case.name, None, False, str(value))
        if isinstance(value, DeshadowError)
        else TruthCheck(case.name, value, value <= threshold)
        for case, value in zip(
            cases, Tasks().map(measure, cases, "Checking", progress), strict=True
        )
    ]
