"""What the refiner is told about a draft. Training uses the same code.

Colours are given as a brightness along the shadow's own colour, and two tints. What is left of
a shadow then shows in the first alone, whatever the colour of the light.
"""

import cv2
import numpy as np

from ...inputs.photo import three_bands
from ...numerics.affinity import remoteness
from ...numerics.compiling import product
from ...numerics.resampling import band_mean, expand, reduce
from ...types import Array
from .drafting import Draft
from .penumbra import FLOOR

RELIT, GAIN = slice(0, 3), slice(3, 6)
DOUBT, LIT, MASK, BRIGHTNESS, DEPTH, WARMTH, GREENNESS = range(6, 13)
PLANES = 13
TINT = 0.4  # log units a unit of the tint planes
TINTS = TINT * np.array([[1, -0.5], [0, 1], [-1, -0.5]], np.float32)
FAINT = 0.1  # a matte under which the ground starts to count as lit
MIN_DEPTH = 0.05
CELL, LIT_REACH = 32, 2.0  # pixels; cells


def shadow_colour(step: Array) -> Array:
    """(B,): a step scaled to a depth of 1. One too faint to have a colour is grey."""
    depth = float(three_bands(step).mean())
    return np.asarray(1 + (step - depth) / max(depth, MIN_DEPTH), np.float32)


def basis(step: Array) -> Array:
    """(3, 3): its columns are what the brightness and the two tints mean in three bands."""
    return np.column_stack([three_bands(shadow_colour(step)), TINTS])


def _lit_nearby(relit: Array, lit: Array) -> Array:
    """(3, h, w): the broad colour of the lit ground, carried across the shadow from its edge."""
    weight = reduce(lit, CELL)
    colours = reduce(cv2.merge([plane * lit for plane in relit]), CELL).reshape(-1, 3)
    cells = np.indices(weight.shape, np.float32).reshape(2, -1).T
    sums = product(remoteness(cells, cells, LIT_REACH) ** -3, np.c_[colours, weight.ravel()])
    field = (sums[:, :3] / (sums[:, 3:] + 1e-9)).reshape(*weight.shape, 3)
    return np.stack([expand(plane, CELL, lit.shape) for plane in cv2.split(field)])


def refiner_input(bands: Array, valid: Array, draft: Draft) -> Array:
    """(PLANES, h, w) float32, from the photo within the draft's box."""
    logs, gain = np.log(three_bands(bands) + np.float32(FLOOR)), three_bands(draft.gain)
    axes, planes = basis(draft.step), np.empty((PLANES, *valid.shape), np.float32)
    inverse = np.linalg.inv(axes)
    planes[RELIT] = cv2.split(cv2.transform(logs + gain, inverse))
    planes[GAIN] = cv2.split(cv2.transform(gain, inverse))
    planes[LIT] = np.maximum(1 - draft.matte * np.float32(1 / FAINT), 0) * valid
    planes[RELIT] -= _lit_nearby(planes[RELIT], planes[LIT])
    planes[DOUBT], planes[MASK], planes[DEPTH] = draft.doubt, draft.mask, draft.depth
    planes[BRIGHTNESS] = band_mean(logs) + 1
    planes[WARMTH], planes[GREENNESS] = np.clip(np.linalg.pinv(TINTS) @ axes[:, 0], -2, 2)
    return planes
