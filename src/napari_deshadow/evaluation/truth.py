"""Check whether a shadow-free photo matches its photo well enough to serve as truth.

The measure is Q_d of Gong and Cosker (2016), section 4.B. It is high if the camera moved, or the
light or the exposure changed, between the two photos.
"""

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

THRESHOLD = 0.05  # The paper rejects a pair whose Q_d is above this share of white.
MIN_LIT_SHARE = 0.01  # With a smaller share of lit pixels, the paper's rule for them is not used.


@dataclass(frozen=True)
class TruthCheck:
    """The verdict on one photo and its truth, as `check_truth` returns it."""

    case: str
    """The name of the case."""
    q_d: float | None
    """Its `truth_error`, or None if that could not be computed."""
    accepted: bool
    """Whether `q_d` is at or under the threshold."""
    error: str | None = None
    """Why `q_d` could not be computed, or None if it could."""


def _ratio_and_unclipped(truth: Array, photo: Array) -> tuple[Array, Array]:
    """Return the paper's ratio image, and a mask of where the truth is neither black nor white."""
    truth_grey = grey(truth)
    ratio = (grey(photo) + 1e-9) / (truth_grey + 1e-9)
    return ratio, (truth_grey < 0.99) & (truth_grey > 0.01)


def truth_error(image: Any, truth: Any, **values: Unpack[ValueOptions]) -> float:
    """Return the paper's Q_d, which measures how much a photo and its truth differ where lit.

    With ``d = image - truth`` over the lit pixels, ``Q_d = mean(|d|) + std(d)``. The lit pixels are
    those whose grey value is at least the truth's.

    A truth that is brighter all over leaves almost no such pixels, and would pass unnoticed. So if
    under 1% of the pixels are lit, not counting those where the truth is black or white, the half
    with the highest ratio of photo to truth counts instead. This rule is not in the paper.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array
        The photo with the shadow.
    truth : (H, W) or (H, W, C) array
        The same view with no shadow.
    **values
        ``alpha``, ``nodata`` and ``value_range`` of the truth, as for `remove_shadow`. Alpha is not
        compared, and missing values count as no difference.

    Returns
    -------
    float
        Q_d, as a share of white. The paper accepts a pair at 0.05 or less.

    Raises
    ------
    DeshadowError
        If the shapes differ, or the photo is NaN or infinite where the truth is not.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 4.B. arXiv:1608.00762.

    Examples
    --------
    The shadow does not count, but a change of exposure does:

    >>> truth = np.full((20, 20, 3), 100, np.uint8)
    >>> image = truth.copy()
    >>> image[:5] = 40
    >>> truth_error(image, truth)
    0.0
    >>> round(truth_error(image + 20, truth), 3)
    0.078
    """
    comparison = Comparison(truth, image, **values)
    ratio, is_unclipped = comparison.gather(_ratio_and_unclipped)
    is_lit = ratio >= 1
    if np.mean(is_lit & is_unclipped) < MIN_LIT_SHARE:
        is_lit = ratio >= min(float(np.median(ratio)), 1)

    count = 0
    absolute_sum = signed_sum = square_sum = np.float64(0)
    top = 0
    for truth_strip, photo_strip in comparison.strips():
        bottom = top + len(truth_strip)
        difference = (photo_strip - truth_strip)[is_lit[top:bottom]]
        count += difference.size
        absolute_sum += np.abs(difference).sum()
        signed_sum += difference.sum()
        square_sum += np.sum(difference**2)
        top = bottom
    variance = square_sum / count - (signed_sum / count) ** 2
    return float(absolute_sum / count + np.sqrt(max(variance, 0)))


def check_truth(
    dataset: Dataset | PathLike,
    *,
    threshold: float = THRESHOLD,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
    **bands: Unpack[BandOptions],
) -> list[TruthCheck]:
    """Compute `truth_error` for each case of a data set that has truth, and accept or reject it.

    Parameters
    ----------
    dataset : Dataset or path
        The data set, or its folder.
    threshold : float
        The highest Q_d that is accepted. The default, 0.05, is the paper's.
    max_pixels : int
        The most pixels that a file may have.
    progress : callable
        Called as ``progress(label, fraction)``. Raise from it to cancel.
    **bands
        ``channel_axis``, ``alpha``, ``nodata`` and ``value_range``, as for `evaluate`.

    Returns
    -------
    list of TruthCheck
        One for each case with truth. A case that cannot be read is rejected, with its ``error``.

    Raises
    ------
    DeshadowError
        If the folder holds no data set, or no case has truth.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 4.B. arXiv:1608.00762.
    """
    read_options = ReadOptions(max_pixels, **bands)

    def measure(case: Case) -> float:
        pair = Pair(case, read_options)
        return truth_error(pair.photo.pixels, pair.truth, **pair.values)

    cases = as_dataset(dataset).with_truth()
    outcomes = Tasks().map(measure, cases, "Checking", progress)
    checks = []
    for case, outcome in zip(cases, outcomes, strict=True):
        if isinstance(outcome, DeshadowError):
            checks.append(TruthCheck(case.name, None, accepted=False, error=str(outcome)))
        else:
            checks.append(TruthCheck(case.name, outcome, accepted=outcome <= threshold))
    return checks
