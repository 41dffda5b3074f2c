"""Spread the scale from the sampling lines over the whole shadow.

This is the in-painting at the end of section 3.C of Gong and Cosker (2016).
"""

import numpy as np

from ..model.stages import MIN_SCALE, DenseScale, Detection, SparseScale
from ..numerics.compiling import parallel_map
from ..numerics.morphology import dilate, erode
from ..numerics.multigrid import PoissonSystem
from ..numerics.resampling import blur, bounding_box, expand, reduce
from ..types import Array

GAP_RADIUS = 2
"""Gaps between lines of up to twice this many working pixels count as penumbra."""
INTERPOLATION_SIGMA = 0.8
"""The blur that interpolates between the lines, in working pixels."""
FILL_REDUCTION = 2
"""The umbra is filled on a grid that is this many times coarser than the working copy."""
DATA_WEIGHT = 20.0
"""The weight of a known pixel in the fill. The links between neighbours have a weight of 1."""


def fill_harmonically(values: Array, known: Array) -> Array:
    """Interpolate between known pixels by solving Laplace's equation, at half size.

    Parameters
    ----------
    values : (h, w, B) float32 array
        The image. Only the known pixels count, but the others must be finite.
    known : (h, w) bool array
        The known pixels. There must be at least one.

    Returns
    -------
    (h, w, B) float32 array
        The smooth fill. At the known pixels it is close to ``values``, but not equal.
    """
    # Minimise sum(DATA_WEIGHT * known * (u - values)^2) + sum(|grad u|^2). The solver starts from
    # zero, so the mean is subtracted first.
    weight = known.astype(np.float32)
    mean = values[known].mean(axis=0)
    screen = DATA_WEIGHT * reduce(weight, FILL_REDUCTION)
    rhs = DATA_WEIGHT * reduce((values - mean) * weight[..., None], FILL_REDUCTION)
    system = PoissonSystem(screen, np.ones_like(screen[1:]), np.ones_like(screen[:, 1:]))
    filled = np.dstack(parallel_map(system.solve, np.moveaxis(rhs, 2, 0)))
    return np.asarray(expand(filled, FILL_REDUCTION, known.shape) + mean)


def densify_scale(detection: Detection, sparse: SparseScale) -> DenseScale:
    """Estimate the scale at every pixel, from the scales on the sampling lines.

    In the penumbra, the scale is interpolated between the lines. A part of the boundary that has no
    kept line takes the median scale of the lines' shadow ends. The umbra is then filled from its
    edge by harmonic interpolation, where the paper cites the in-painting of Bertalmio et al.

    Parameters
    ----------
    detection : Detection
        The shadow's mask, such as from `detect_shadow`.
    sparse : SparseScale
        The scales from `estimate_sparse_scale`.

    Returns
    -------
    DenseScale
        Its ``scale`` is (h, w, B) float32, from 0.02 to 1. It is exactly 1 on lit ground.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.C.
    """
    box = bounding_box(detection.mask | sparse.known, 2 * GAP_RADIUS + 1)
    mask = detection.mask[box]
    known = sparse.known[box]

    # The penumbra is the lines with their gaps closed. It is filled by normalised convolution.
    weight = known.astype(np.float32)[..., None]
    coverage = blur(weight, INTERPOLATION_SIGMA)
    penumbra = erode(dilate(known, GAP_RADIUS), GAP_RADIUS) & (coverage[..., 0] > 1e-4)
    values = blur(sparse.scale[box] * weight, INTERPOLATION_SIGMA) / np.maximum(coverage, 1e-9)

    unmeasured_edge = mask & dilate(~mask, 1) & ~penumbra
    values[unmeasured_edge] = sparse.umbra
    umbra = mask & ~penumbra & ~unmeasured_edge
    umbra_border = dilate(umbra, FILL_REDUCTION) & (penumbra | unmeasured_edge)
    if umbra_border.any():
        values[umbra] = fill_harmonically(values, umbra_border)[umbra]
    else:
        values[umbra] = sparse.umbra
    values[~mask & ~penumbra] = 1

    scale = np.ones_like(sparse.scale)
    scale[box] = np.clip(values, MIN_SCALE, 1)
    return DenseScale(scale)
