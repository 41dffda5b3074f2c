"""Let a stroke correct how much the ground under it is relit."""

import cv2
import numpy as np

from ...model.strokes import Strokes
from ...numerics.affinity import opponent
from ...numerics.morphology import distance_to, label_regions
from ...numerics.resampling import band_mean, blur, bounding_box, expand, reduce
from ...types import Array
from .edge_ratios import MIN_DEPTH
from .penumbra import FLOOR

REDUCTION = 4  # Amounts are judged on cells of this many pixels, which average out the grain.
REACH = 12  # A stroke's effect has fallen to a third this many cells away.
TOLERANCE = 0.08  # Log colours that differ by less are alike.
MAX_LIFT = 0.25  # Ground that is darker still is mostly a darker material.


def _likeness(differences: Array) -> Array:
    return np.asarray(np.exp(-np.minimum(np.square(differences / TOLERANCE).sum(axis=2), 30)))


def _shortfall(colours: Array, own: Array, lit: Array) -> float:
    """Return how much darker a colour is than the lit ground of its hue, in log units.

    It is 0 if a fair share of that ground is as dark, since the two may then be one material.
    """
    weights = (_likeness(colours[..., 1:] - own[1:]) * lit).ravel()
    if weights.sum() < REACH:
        return 0.0
    brightness = colours[..., 0].ravel()
    dark, usual = np.quantile(brightness, (0.2, 0.5), weights=weights, method="inverted_cdf")
    return float(np.clip(3 * (dark - own[0]), 0, np.clip(usual - own[0], 0, MAX_LIFT)))


def correct_gain(colour: Array, gain: Array, matte: Array, strokes: Strokes) -> Array:
    """Lift what is still too dark under a shadow stroke, and take back the gain under a lit one.

    Each change spreads to the nearby ground that came out in the same colour.

    Parameters
    ----------
    colour : (h, w, 3) float32
        The photo, in which 1 is its bright level.
    gain : (h, w, 3) float32
        The log gain so far.
    matte : (h, w) float32
        It is 0 on lit ground.
    strokes : Strokes

    Returns
    -------
    (h, w) float32
        The change to the log gain of every band.
    """
    relit = np.log(reduce((colour + np.float32(FLOOR)) * np.exp(gain), REDUCTION))
    colours, lifted = cv2.transform(relit, opponent(1.0)), band_mean(reduce(gain, REDUCTION))
    shade = reduce(matte, REDUCTION)
    changes = np.zeros((2, *shade.shape), np.float32)
    for is_shadow, marks in enumerate((strokes.lit, strokes.shadow)):
        labels, areas = label_regions(reduce(marks.astype(np.float32), REDUCTION) > 0.2)
        for label in range(1, len(areas)):
            box = bounding_box(labels == label, 3 * REACH)
            stroke = labels[box] == label
            own = np.median(colours[box][stroke], axis=0)
            if is_shadow:
                amount = _shortfall(colours[box], own, shade[box] == 0)
            else:
                amount = float(np.median(lifted[box][stroke]))
            if amount < MIN_DEPTH:
                continue
            near = np.exp(-np.square(distance_to(stroke) / REACH))
            # Ground of the same hue needs less of the change, the nearer to right it is already.
            differences = colours[box] - own
            needed = np.clip(amount - differences[..., 0] * (2 * is_shadow - 1), 0, amount)
            change = changes[is_shadow][box]
            np.maximum(change, needed * near * _likeness(differences[..., 1:]), out=change)
    if not changes.any():
        return np.zeros_like(matte)
    taken, added = (expand(blur(change, 1.0), REDUCTION, matte.shape) for change in changes)
    return np.asarray(added * np.minimum(2 * matte, 1) - np.clip(band_mean(gain), 0, taken))
