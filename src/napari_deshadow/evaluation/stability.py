"""How much the detected shadow depends on where the strokes are (section 4.A)."""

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
    """What several sets of strokes agree on."""

    frequency: Array
    """(H, W) float32: the share of the sets that call each pixel shadow."""
    agreement: float
    """Intersection over union, pooled over all pairs of sets: 1 if the masks are all the same."""
    failures: tuple[str, ...]
    """The sets that found nothing. Each counts as an empty mask."""


def pooled_iou(counts: Array, sets: int) -> float:
    """Pooled pairwise IoU, from how many of the sets hold each pixel."""
    counts = counts.astype(np.float64)
    both = np.sum(counts * (counts - 1))
    either = np.sum(2 * counts * (sets - 1)) - both
    return float(both / either) if either else 0.0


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
    """Detect the shadow once for each ``(lit, shadow)`` set, or for sets simulated from a mask.

    Further options describe the bands, as in `remove_shadow`.
    """
    check_method(method)
    settings, photo = as_parameters(parameters), prepare_photo(image, **options)
    if (stroke_sets is None) == (mask is None):
        raise DeshadowError("Give either several sets of strokes, or a mask to simulate them from.")
    if mask is not None:
        stroke_sets = [simulate_strokes(mask, seed + number) for number in range(count)]
    if not stroke_sets or len(stroke_sets) < 2:
        raise DeshadowError("Stability needs at least two sets of strokes.")
    counts, failures = np.zeros(photo.shape, np.float32), []
    pipeline = new_pipeline()
    for done, strokes in enumerate(stroke_sets):
        progress("Detecting", done / len(stroke_sets))
        try:
            marks = prepare_marks(photo, *strokes)
            stages = pipeline.run(photo, marks, method, settings, until="detection")
            counts += stages.full_size("mask")
        except DeshadowError as error:
            failures.append(f"Set {done + 1}: {error}")
    if len(failures) == len(stroke_sets):
        raise DeshadowError(f"No set of strokes found a shadow. {failures[0]}")
    progress("Done", 1.0)
    return Stability(
        counts / len(stroke_sets), pooled_iou(counts, len(stroke_sets)), tuple(failures)
    )
