"""Let a stroke correct how much the ground under it is relit.

A shadow stroke on ground that is still too dark adds gain. A lit stroke on ground that was
brightened takes the gain back. The work is done on cells of several pixels, which average out the
grain. Colours are in log units, as brightness and two tints.
"""

import cv2
import numpy as np

from ...model.strokes import Strokes
from ...numerics.affinity import opponent_matrix
from ...numerics.morphology import distance_to, label_regions
from ...numerics.resampling import band_mean, blur, bounding_box, expand, reduce
from ...types import Array
from .edge_ratios import MIN_DEPTH
from .penumbra import FLOOR

CELL_SIZE = 4  # The side of a cell, in pixels.
REACH = 12  # A stroke's effect has fallen to 1 / e this many cells away.
TINT_TOLERANCE = 0.08  # Tints that differ by less than this, in log units, count as one hue.
MAX_ADDED_GAIN = 0.25  # In log units. Ground that needs more is usually a darker material.


def _hue_similarity(tint_differences: Array) -> Array:
    """Return a Gaussian weight from 0 to 1, given (rows, columns, 2) differences in tint."""
    squared_distance = np.square(tint_differences / TINT_TOLERANCE).sum(axis=2)
    return np.asarray(np.exp(-np.minimum(squared_distance, 30)))


def _missing_gain(colours: Array, stroke_colour: Array, is_lit: Array) -> float:
    """Return how much darker a stroke's colour is than the lit ground of its hue, in log units."""
    weights = (_hue_similarity(colours[..., 1:] - stroke_colour[1:]) * is_lit).ravel()
    if weights.sum() < REACH:  # There is too little such ground to compare with.
        return 0.0
    brightness = colours[..., 0].ravel()
    dark, median = np.quantile(brightness, (0.2, 0.5), weights=weights, method="inverted_cdf")
    # If a fifth of the lit ground is as dark as the stroke, the two may be one material, and
    # nothing is missing. Below that, the amount rises steeply to the full gap from the median.
    full_gap = np.clip(median - stroke_colour[0], 0, MAX_ADDED_GAIN)
    return float(np.clip(3 * (dark - stroke_colour[0]), 0, full_gap))


def _change_near_strokes(
    painted: Array, colours: Array, cell_gain: Array, is_lit: Array, *, is_shadow: bool
) -> Array:
    """Return, for each cell, the size of the change in log gain that one kind of stroke asks for.

    ``painted`` has the working size. The other arrays have one value or colour for each cell.
    """
    change = np.zeros(is_lit.shape, np.float32)
    direction = 1 if is_shadow else -1
    labels, areas = label_regions(reduce(painted.astype(np.float32), CELL_SIZE) > 0.2)
    for label in range(1, len(areas)):
        box = bounding_box(labels == label, 3 * REACH)
        stroke = labels[box] == label
        stroke_colour = np.median(colours[box][stroke], axis=0)
        if is_shadow:
            amount = _missing_gain(colours[box], stroke_colour, is_lit[box])
        else:
            amount = float(np.median(cell_gain[box][stroke]))
        if amount < MIN_DEPTH:
            continue

        nearness = np.exp(-np.square(distance_to(stroke) / REACH))
        differences = colours[box] - stroke_colour
        # Ground that is already closer to the right brightness needs less of the change.
        needed = np.clip(amount - differences[..., 0] * direction, 0, amount)
        spread = needed * nearness * _hue_similarity(differences[..., 1:])
        change[box] = np.maximum(change[box], spread)
    return change


def correct_gain(colour: Array, gain: Array, matte: Array, strokes: Strokes) -> Array:
    """Return the change in log gain that the user's strokes ask for.

    Each change spreads from its stroke to the nearby ground that was relit to the same hue.

    Parameters
    ----------
    colour : (h, w, 3) float32
        The photo, in which 1 is its bright level.
    gain : (h, w, 3) float32
        The log gain so far.
    matte : (h, w) float32
        The shadow's matte, which is 0 on lit ground.
    strokes : Strokes
        The strokes, at the working size.

    Returns
    -------
    (h, w) float32
        The amount to add to the log gain of every band.
    """
    log_relit = np.log(reduce((colour + np.float32(FLOOR)) * np.exp(gain), CELL_SIZE))
    colours = cv2.transform(log_relit, opponent_matrix(1.0))
    cell_gain = band_mean(reduce(gain, CELL_SIZE))
    is_lit = reduce(matte, CELL_SIZE) == 0

    removed = _change_near_strokes(strokes.lit, colours, cell_gain, is_lit, is_shadow=False)
    added = _change_near_strokes(strokes.shadow, colours, cell_gain, is_lit, is_shadow=True)
    if not (removed.any() or added.any()):
        return np.zeros_like(matte)

    removed = expand(blur(removed, 1.0), CELL_SIZE, matte.shape)
    added = expand(blur(added, 1.0), CELL_SIZE, matte.shape)
    # Gain is added only inside the shadow, and no more is removed than there is.
    return np.asarray(added * np.minimum(2 * matte, 1) - np.clip(band_mean(gain), 0, removed))
