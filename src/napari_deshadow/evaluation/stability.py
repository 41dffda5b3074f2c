"""Measure how much the detected shadow depends on where the strokes are drawn.

The map is that of Gong and Cosker (2016), section 4.A. The single figure is an addition.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.mark_preparation import prepare_marks
from ..core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.model.photo import prepare_photo
from ..core.types import Array, Progress, no_progress
from ..io.models.network import new_pipeline
from .simulated_strokes import simulate_strokes


@dataclass(frozen=True, eq=False)
class Stability:
    """How well the masks from several sets of strokes agree, as `stroke_stability` returns it."""

    frequency: Array
    """(H, W) float32: the share of the sets whose mask holds each pixel. If detection is fully
    stable, it is only 0 and 1."""
    agreement: float
    """The masks' intersection over union, pooled over all pairs of sets. 1 is fully stable."""
    failures: tuple[str, ...]
    """The number and the error of each set that failed. Such a set counts as an empty mask."""


def pooled_iou(counts: Array, mask_count: int) -> float:
    """Return the sum of the intersections over the sum of the unions, for all pairs of masks.

    ``counts`` says how many of the ``mask_count`` masks hold each pixel.
    """
    # Of the ordered pairs of n masks, a pixel that is in k masks lies in the intersection of
    # k (k - 1), and in the union of 2 k (n - 1) - k (k - 1).
    counts = counts.astype(np.float64)
    intersections = np.sum(counts * (counts - 1))
    unions = np.sum(2 * counts * (mask_count - 1)) - intersections
    return float(intersections / unions) if unions else 0.0


def stroke_stability(
    image: Any,
    stroke_sets: Sequence[tuple[Array, Array]] | None = None,
    *,
    mask: Array | None = None,
    count: int = 10,
    seed: int = 0,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Stability:
    """Detect the shadow from several sets of strokes, and measure how well the masks agree.

    Give either ``stroke_sets``, or a ``mask`` from which they are simulated.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array
        The photo.
    stroke_sets : sequence of (lit, shadow), optional
        Two or more sets, each of two (H, W) bool arrays.
    mask : (H, W) bool array, optional
        The true shadow, on which `simulate_strokes` draws the sets.
    count : int
        How many sets to simulate, from 2.
    seed : int
        The seed of the first simulated set. The next have ``seed + 1`` and so on.
    method : str
        ``"refined"`` or ``"paper"``. It runs only as far as detection.
    parameters : Parameters or dict, optional
        The method's parameters.
    progress : callable
        Called as ``progress(label, fraction)``. Raise from it to cancel.
    **options
        The options of `prepare_photo`, such as ``channel_axis``, ``alpha``, ``nodata`` and
        ``value_range``.

    Returns
    -------
    Stability
        A map of how often each pixel was called shadow, and one figure for the agreement.

    Raises
    ------
    DeshadowError
        If both or neither of ``stroke_sets`` and ``mask`` are given, there are fewer than two sets,
        or every set fails.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 4.A. arXiv:1608.00762.

    Examples
    --------
    >>> image = np.full((480, 640), 200, np.uint8)
    >>> image[150:300, 200:450] = 80
    >>> stroke_stability(image, mask=image < 100, count=2, method="paper").agreement
    1.0
    """
    check_method(method)
    parameters = as_parameters(parameters)
    photo = prepare_photo(image, **options)
    if (stroke_sets is None) == (mask is None):
        raise DeshadowError("Give either several sets of strokes, or a mask to simulate them from.")
    if mask is not None:
        stroke_sets = [simulate_strokes(mask, seed + number) for number in range(count)]
    if not stroke_sets or len(stroke_sets) < 2:
        raise DeshadowError("Stability needs at least two sets of strokes.")

    set_count = len(stroke_sets)
    counts = np.zeros(photo.shape, np.float32)
    failures = []
    pipeline = new_pipeline()
    for number, strokes in enumerate(stroke_sets):
        progress("Detecting", number / set_count)
        try:
            marks = prepare_marks(photo, *strokes)
            stages = pipeline.run(photo, marks, method, parameters, until="detection")
            counts += stages.full_size("mask")
        except DeshadowError as error:
            failures.append(f"Set {number + 1}: {error}")
    if len(failures) == set_count:
        raise DeshadowError(f"No set of strokes found a shadow. {failures[0]}")
    progress("Done", 1.0)
    return Stability(counts / set_count, pooled_iou(counts, set_count), tuple(failures))
