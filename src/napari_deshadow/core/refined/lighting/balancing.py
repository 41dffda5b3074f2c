"""Take out the broad error that is left after the refiner, at quarter size.

The correction is the most probable one if the ground's slopes are heavy-tailed texture, its
colours recur in the light nearby, and the fit errs most where the gain changes fastest.
"""

import cv2
import numpy as np

from ...inputs.photo import three_bands
from ...inputs.strokes import evenly
from ...numerics.affinity import opponent, remoteness
from ...numerics.compiling import in_parallel, product, side_by_side
from ...numerics.grid import differences, inflow, midpoints, squared_slope
from ...numerics.morphology import grow, shrink
from ...numerics.multigrid import PoissonSystem
from ...numerics.resampling import band_mean, blur, expand, reduce
from ...types import Array
from .grain import daylight

REDUCTION = 4
SURROUND = 48  # working pixels of lit ground that are consulted; all other sizes are reduced
GAP = 3  # lit gaps up to twice this wide may hold thin shadow that the mask missed
GAP_FREEDOM = 0.34
SLOPE_SIGMA, TEXTURE_SIGMA = 1.0, 3.7
PENUMBRA_SLOPE = 0.002  # a gain that changes faster than this is penumbra
MIN_TEXTURE = 0.012
TEXTURE_CAP = 4.0  # times the texture of the smoother lit ground
BRIGHTNESS_EDGE, TINT_EDGE = 0.22, 14.0  # how fast a large slope is put down to the material
PENUMBRA_ERROR = 0.41  # the fit's error in slope, as a share of the gain's slope
UMBRA_SLOPE, UMBRA_ERROR = 0.063, 7.7  # as shares of the shadow's depth
EXAMPLES, EXAMPLE_SIGMA = 128, 0.98
REACH, COLOUR_WIDTH, CHROMA = 81.0, 0.054, 2.9
PULL, MIN_SUPPORT = 1400.0, 0.87
DAYLIGHT_TINT, TINT_SLACK = 0.15, 16.0  # of the depth; a shadow tinted more than that varies more
WITHHELD = 0.25  # of the correction, but for coloured glass: the refiner has done the rest
TOLERANCE = 0.004
RIGID = 1e-7  # the variance of a correction that is not allowed


def _pull_to_lit(relit: Array, inside: Array, valid: Array, slack: float) -> tuple[Array, Array]:
    """One mean-shift step towards the lit colours nearby: its (h, w, B) size, and its weight."""
    shift, weight = np.zeros_like(relit), np.zeros(inside.shape, np.float32)
    ring = np.flatnonzero(grow(inside, SURROUND // REDUCTION) & ~inside & valid)
    if ring.size and inside.any():
        smooth, wanted = blur(relit, EXAMPLE_SIGMA), grow(inside, 1)
        # Spread by brightness, so that a rare colour is among them whatever the mask's exact edge.
        ring = evenly(ring[np.argsort(band_mean(smooth).take(ring), kind="stable")], EXAMPLES)
        lit, own = smooth.reshape(-1, relit.shape[2])[ring], smooth[wanted]
        metric = opponent(CHROMA / slack).T / np.float32(COLOUR_WIDTH * np.sqrt(slack))
        places = np.column_stack(np.divmod(ring, inside.shape[1]))
        apart = remoteness(np.argwhere(wanted), places, REACH)
        unlike = remoteness(three_bands(own) @ metric, three_bands(lit) @ metric)
        apart *= unlike
        unlike *= unlike
        unlike *= apart
        sums = product(
            np.reciprocal(unlike, out=unlike), np.column_stack([lit, np.ones_like(lit[:, 0])])
        )
        support = sums[:, -1] + 1e-12
        shift[wanted] = sums[:, :-1] / support[:, None] - own
        weight[wanted] = PULL * support / (support + MIN_SUPPORT)
    return shift, weight


def _flatness(
    relit: Array, gain: Array, penumbra: Array, outside: Array, slack: float
) -> list[Array]:
    """How strongly each link of the relit photo should be level: little on texture or edges."""
    grey, smooth = band_mean(relit), blur(gain, SLOPE_SIGMA)
    across = cv2.Sobel(smooth, -1, 0, 1), cv2.Sobel(smooth, -1, 1, 0)
    slope = cv2.Sobel(grey, -1, 0, 1, ksize=1), cv2.Sobel(grey, -1, 1, 0, ksize=1)
    # In the penumbra, only slopes along the edge are sure to be texture.
    along = (slope[0] * across[1] - slope[1] * across[0]) ** 2 / (
        across[0] ** 2 + across[1] ** 2 + 1e-12
    )
    texture = blur(penumbra * along + (1 - penumbra) * squared_slope(grey), TEXTURE_SIGMA) / 2
    if (beside := texture[outside]).size:  # among many edges, the misfit would pass for texture
        texture = np.minimum(texture, TEXTURE_CAP * np.percentile(beside, 25))
    links = zip(
        midpoints(texture),
        midpoints(penumbra),
        differences(grey),
        differences(relit - grey[..., None]),
        strict=True,
    )
    return [
        1
        / (
            MIN_TEXTURE**2
            + usual
            + BRIGHTNESS_EDGE * (1 - 0.8 * soft) * change**2
            + TINT_EDGE / slack * band_mean(tint**2)
        )
        for usual, soft, change, tint in links
    ]


def rebalance(light: Array, gain: Array, matte: Array, valid: Array, step: Array) -> Array:
    """The (h, w, B) correction to the log gain of (h, w, B) bands that are above 0."""
    relit, matte = np.log(reduce(light * np.exp(gain), REDUCTION)), reduce(matte, REDUCTION)
    gain, depth = reduce(band_mean(gain), REDUCTION), max(float(step.mean()), 0.05)
    slack = 1 + TINT_SLACK * max(float(step.std()) / depth - DAYLIGHT_TINT, 0)
    inside = matte > 0.02
    gaps = shrink(grow(np.pad(inside, GAP + 1), GAP), GAP)[GAP + 1 : -GAP - 1, GAP + 1 : -GAP - 1]
    free = np.maximum(
        matte, np.float32(GAP_FREEDOM) * (gaps & ~shrink(inside, 1) & grow(gaps & ~inside, 1))
    )
    slope = blur(squared_slope(gain), SLOPE_SIGMA)
    (shift, pull), flatness = side_by_side(
        lambda: _pull_to_lit(relit, gaps, valid[::REDUCTION, ::REDUCTION], slack),
        lambda: _flatness(relit, gain, slope / (slope + PENUMBRA_SLOPE**2), ~inside, slack),
    )
    slope_error = PENUMBRA_ERROR**2 * slope + (UMBRA_SLOPE * depth) ** 2 * free + RIGID
    error = (UMBRA_ERROR * depth) ** 2 * (free + np.minimum(slope, 0.01)) + RIGID
    links = [flat + 1 / loose for flat, loose in zip(flatness, midpoints(slope_error), strict=True)]
    system = PoissonSystem(1 / error + pull, *links)
    flows = [
        flat[..., None] * change for flat, change in zip(flatness, differences(relit), strict=True)
    ]
    rhs = pull[..., None] * shift - inflow(*flows)
    bands = in_parallel(lambda band: system.solve(band, TOLERANCE), np.moveaxis(rhs, 2, 0))
    # The finest part of the correction would flatten the grain.
    correction = np.dstack([cv2.medianBlur(np.float32(band), 5) for band in bands])
    correction *= np.minimum(blur((free > 0).astype(np.float32), 0.8) * 2, 1)[..., None]
    correction *= np.float32(1 - WITHHELD * daylight(step))
    return expand(correction, REDUCTION, valid.shape)
