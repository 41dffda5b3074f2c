"""Spread the sparse scales over the whole shadow (section 3.C)."""

import numpy as np

from ..model.stages import MIN_SCALE, DenseScale, Detection, SparseScale
from ..numerics.compiling import parallel_map
from ..numerics.morphology import dilate, erode
from ..numerics.multigrid import PoissonSystem
from ..numerics.resampling import blur, bounding_box, expand, reduce
from ..types import Array

GAP_RADIUS = 2  # pixels; gaps between lines up to twice this are part of the penumbra band
INTERPOLATION_SIGMA = 0.8  # pixels
FILL_REDUCTION = 2
DATA_WEIGHT = 20.0  # how firmly known pixels hold, against links of weight 1


def fill_harmonically(values: Array, known: Array) -> Array:
    """Extend (h, w, B) values from the known pixels as a membrane would. Solved at half size."""
    weight = known.astype(np.float32)
    base = values[known].mean(axis=0)
    screen = DATA_WEIGHT * reduce(weight, FILL_REDUCTION)
    pull = DATA_WEIGHT * reduce((values - base) * weight[..., None], FILL_REDUCTION)
    system = PoissonSystem(screen, np.ones_like(screen[1:]), np.ones_like(screen[:, 1:]))
    filled = np.dstack(parallel_map(system.solve, np.moveaxis(pull, 2, 0)))
    return np.asarray(expand(filled, FILL_REDUCTION, known.shape) + base)


def densify_scale(detection: Detection, sparse: SparseScale) -> DenseScale:
    """Interpolate between the lines inside the penumbra band, then fill the umbra harmonically.

    A stretch of the edge with no kept line takes the median umbra scale.
    """
    box = bounding_box(detection.mask | sparse.known, 2 * GAP_RADIUS + 1)
    mask, known = detection.mask[box], sparse.known[box]
    weight = known.astype(np.float32)[..., None]
    cover = blur(weight, INTERPOLATION_SIGMA)
    band = erode(dilate(known, GAP_RADIUS), GAP_RADIUS) & (cover[..., 0] > 1e-4)
    values = blur(sparse.scale[box] * weight, INTERPOLATION_SIGMA) / np.maximum(cover, 1e-9)

    unmeasured = mask & dilate(~mask, 1) & ~band
    values[unmeasured] = sparse.umbra
    umbra = mask & ~band & ~unmeasured
    if (rim := dilate(umbra, FILL_REDUCTION) & (band | unmeasured)).any():
        values[umbra] = fill_harmonically(values, rim)[umbra]
    else:
        values[umbra] = sparse.umbra
    values[~mask & ~band] = 1
    scale = np.ones_like(sparse.scale)
    scale[box] = np.clip(values, MIN_SCALE, 1)
    return DenseScale(scale)
