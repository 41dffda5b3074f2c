"""Fit the penumbra's centre and width along the edge, and size the sampling lines by them."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from ...model.photo import Photo
from ...model.stages import Detection, Fusion, SamplingLines, Verdict, require_lines
from ...numerics.boundary import Boundary, average_along, free_reach, trace_boundary
from ...numerics.compiling import matmul
from ...numerics.resampling import sample_bilinear
from ...types import Array

REACH = 72  # pixels either side of the edge
MAX_LINES = 2500  # a longer edge is sampled more sparsely
GAMMA = 1.4  # a penumbra is symmetric in about this power of the stored value
FLOOR = 0.019  # of the bright level
NARROWEST, WIDTH_RATIO, WIDTHS, SHIFTS = 0.7, 1.35, 14, 9
MAX_SHIFT, MAX_SHIFT_PER_WIDTH = 1.2, 0.88
SPAN = 11  # lines over which the fit is averaged
EXTENT = 2.2  # widths from the centre at which the penumbra is over
PLATEAU = 12.0  # pixels beyond that, on which a side's colour is read
MAX_RISE = 2.6  # a penumbra's middle has half the light; what is far brighter is another material
MIN_FULLNESS = 0.15


@dataclass(frozen=True, eq=False)
class FittedLines(SamplingLines):
    """Lines that span a fitted penumbra and a plateau either side. All fields are (N,)."""

    centre: Array
    """Where half the light is lost, in pixels along the normal."""
    width: Array
    """The standard deviation of the penumbra's slope, in pixels."""
    shadow_start: Array
    """Where the plateau that ends at `shadow_end` starts."""
    lit_start: Array
    weight: Array
    """How far the line's step is believed, from 0 to 1."""


def fuse_brightness(ground: Photo) -> Fusion:
    """Brightness under a small median filter, which removes grain and keeps thin shadows."""
    return Fusion(np.minimum(cv2.medianBlur(ground.grey, 5), 1), np.array([1.0, 0, 0]))


@cache
def _templates() -> tuple[Array, Array]:
    """(2 * REACH, WIDTHS * SHIFTS) unit Gaussians, and their (WIDTHS, SHIFTS) centres."""
    widths = NARROWEST * WIDTH_RATIO ** np.arange(WIDTHS)[:, None]
    shares = np.linspace(-1, 1, SHIFTS)
    centres = shares * (MAX_SHIFT + MAX_SHIFT_PER_WIDTH * widths)
    offsets = np.arange(-REACH, REACH)[:, None, None] + 0.5
    bells = np.exp(-0.5 * np.minimum(((offsets - centres) / widths) ** 2, 60))
    bells *= np.exp(-0.1 * shares**2) / np.linalg.norm(bells, axis=0)  # ties go to the mask's edge
    return bells.reshape(2 * REACH, -1).astype(np.float32), centres.astype(np.float32)


def _free_distance(photo: Photo, mask: Array, edge: Boundary, sign: int) -> Array:
    """(N,): how far one side is this edge's own: to the data's end, or half-way to the next."""
    free = free_reach(mask, photo.valid, edge, sign * np.arange(1, REACH + 1, dtype=np.float32))
    beyond = edge.points + edge.normals * (sign * (free + 2))[:, None]
    at = np.rint(beyond).astype(int).clip(-1, mask.shape) + 1
    open_ended = ~np.pad(photo.valid, 1)[tuple(at.T)] | (free >= REACH)
    return np.where(open_ended, free, np.maximum(free / 2, 1.5)).astype(np.float32)


def _soft_peak(scores: Array, values: Array, power: int) -> Array:
    """(N,): the value at each row's best score, blended with its close rivals'."""
    share = np.maximum(scores / np.maximum(scores.max(axis=1, keepdims=True), 1e-9), 0.3) ** power
    return np.asarray((share * values).sum(axis=1) / share.sum(axis=1))


def fit_penumbra(photo: Photo, detection: Detection, fusion: Fusion) -> FittedLines:
    """Match the slope across the edge against bells of many widths and centres.

    Texture has a flat spectrum in its slope, so the matched filter finds a wide, faint
    penumbra under it, where a threshold on the slope stops short.
    """
    edge = trace_boundary(detection.mask, photo.valid)
    require_lines(np.ones(len(edge.points), bool))
    thinning = -(-len(edge.points) // MAX_LINES)
    edge = edge.select(np.arange(0, len(edge.points), thinning))

    def along(values: Array) -> Array:
        return average_along(values, edge.contour, max(round(SPAN / thinning), 1))

    inward, outward = (_free_distance(photo, detection.mask, edge, sign) for sign in (-1, 1))
    offsets = np.arange(-REACH, REACH + 1, dtype=np.float32)
    light = sample_bilinear(fusion.image, *edge.positions(offsets)) + np.float32(FLOOR)
    light = np.exp(np.float32(GAMMA) * np.log(light))
    light /= light[:, REACH - 3 : REACH + 4].mean(axis=1, keepdims=True)
    slope = np.diff(np.minimum(light, MAX_RISE), axis=1)
    slope *= (offsets[1:] > -inward[:, None] - 0.5) & (offsets[:-1] < outward[:, None] + 0.5)

    bells, centres = _templates()
    scores = np.maximum(matmul(along(slope), bells), 0).reshape(-1, WIDTHS, SHIFTS)
    rungs = np.arange(WIDTHS, dtype=np.float32)
    rung = along(_soft_peak(along(scores.max(axis=2)), rungs, 40))
    nearest = np.rint(rung).astype(int)
    centre = along(_soft_peak(scores[np.arange(len(rung)), nearest], centres[nearest], 20))
    width = (NARROWEST * WIDTH_RATIO**rung).astype(np.float32)

    starts, ends = [], []
    for sign, room in ((-1, inward), (1, outward)):
        start = np.minimum(sign * centre + EXTENT * width + 1, 0.9 * room)
        starts.append(sign * start)
        ends.append(sign * np.minimum(start + PLATEAU + 0.3 * width, 1.1 * room))
    fullness = np.clip(
        np.minimum(inward + centre, outward - centre) / (EXTENT * width + 2), 0.01, 1
    )
    verdict = np.where(
        fullness < min(MIN_FULLNESS, fullness.max()), Verdict.TOO_SHORT, Verdict.KEPT
    )
    return FittedLines(
        edge, ends[0], ends[1], verdict, centre, width, starts[0], starts[1], fullness**2
    )
