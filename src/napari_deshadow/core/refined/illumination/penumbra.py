"""Fit the centre and the width of the penumbra along the shadow's edge, with a matched filter.

The penumbra is modelled as a step that is blurred by a Gaussian, so its slope across the edge is a
Gaussian too. The measured slope is correlated with Gaussian templates of many widths and centres,
and the best match gives the fit. The fit then sets the length of each sampling line.
"""

import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from ...model.photo import Photo
from ...model.stages import Detection, Fusion, SamplingLines, Verdict, require_lines
from ...numerics.boundary import Boundary, average_along, count_free_offsets, trace_boundary
from ...numerics.compiling import matmul
from ...numerics.resampling import sample_bilinear
from ...types import Array

# A penumbra is roughly symmetric once the stored values are raised to this power.
GAMMA = 1.4
# This share of the bright level is added to the bands before a gain is measured or applied. It
# stands for lens flare and for the toe of the camera's tone curve.
FLOOR = 0.019


@dataclass(frozen=True)
class TemplateBank:
    """The Gaussian templates of the matched filter. Lengths are in pixels."""

    reach: int = 72
    """How far each template extends on each side of the mask's edge."""
    min_width: float = 0.7
    """The standard deviation of the narrowest template."""
    width_ratio: float = 1.35
    """Each template is this many times as wide as the one before."""
    width_count: int = 14
    """The number of widths."""
    shift_count: int = 9
    """The number of centres that are tried for each width."""
    max_shift: float = 1.2
    """A centre lies at most this far from the mask's edge, plus the amount below."""
    max_shift_per_width: float = 0.88
    """The further shift that is allowed, as a share of the template's width."""


@dataclass(frozen=True)
class PenumbraRule:
    """How the edge is sampled, and how the lines are laid out around the fitted penumbra."""

    max_lines: int = 2500
    """A longer edge is sampled more sparsely, so that it has no more lines than this."""
    averaged_lines: int = 11
    """The fit is averaged over this many neighbouring lines."""
    max_rise: float = 2.6
    """The light on a line is clipped at this multiple of the light on the edge.

    The middle of a penumbra has at least half the light, so far brighter ground is another
    material.
    """
    extent: float = 2.2
    """The penumbra ends this many widths from its centre."""
    plateau_length: float = 12.0
    """The colour of each side is read on about this many pixels beyond the penumbra."""
    min_coverage: float = 0.15
    """A line is too short if it has room for less than this share of its penumbra."""


TEMPLATES = TemplateBank()
PENUMBRA = PenumbraRule()


@dataclass(frozen=True, eq=False)
class FittedLines(SamplingLines):
    """Sampling lines that span a fitted penumbra, and a plateau on each side of it.

    Positions are in pixels along the normal, from the mask's edge. Negative is into the shadow.
    """

    centre: Array
    """(N,): the position at which half of the light is lost."""
    width: Array
    """(N,): the standard deviation of the Gaussian that blurs the edge, in pixels."""
    shadow_start: Array
    """(N,): where the umbra's plateau starts. It runs from here to `shadow_end`."""
    lit_start: Array
    """(N,): where the lit plateau starts. It runs from here to `lit_end`."""
    weight: Array
    """(N,): how far the line's log ratio is trusted, from 0 to about 1."""


def fuse_brightness(ground: Photo) -> Fusion:
    """Return the single channel on which the refined method fits the penumbra.

    It is the brightness under a 5 x 5 median filter, which removes grain and keeps thin shadows.

    Parameters
    ----------
    ground : Photo
        The photo, from `lift_print`.

    Returns
    -------
    Fusion
        The (h, w) float32 brightness, from 0 to 1. Its channel weights are always (1, 0, 0).
    """
    brightness = np.minimum(cv2.medianBlur(ground.grey, 5), 1)
    return Fusion(brightness, np.array([1.0, 0, 0]))


@cache
def _templates() -> tuple[Array, Array]:
    """Return the (2 * reach, widths * shifts) templates, and their (widths, shifts) centres."""
    bank = TEMPLATES
    widths = bank.min_width * bank.width_ratio ** np.arange(bank.width_count)[:, None]
    shifts = np.linspace(-1, 1, bank.shift_count)
    centres = shifts * (bank.max_shift + bank.max_shift_per_width * widths)
    offsets = np.arange(-bank.reach, bank.reach)[:, None, None] + 0.5
    gaussians = np.exp(-0.5 * np.minimum(((offsets - centres) / widths) ** 2, 60))
    # Each has unit length, less a small penalty on its shift, so that ties go to the mask's edge.
    gaussians *= np.exp(-0.1 * shifts**2) / np.linalg.norm(gaussians, axis=0)
    return gaussians.reshape(2 * bank.reach, -1).astype(np.float32), centres.astype(np.float32)


def _free_distance(photo: Photo, mask: Array, edge: Boundary, direction: int) -> Array:
    """Return how far each of N lines may run, in pixels: inwards for -1, and outwards for 1.

    A line may run to the end of the data, or half of the way to the next edge.
    """
    offsets = direction * np.arange(1, TEMPLATES.reach + 1, dtype=np.float32)
    distance = count_free_offsets(mask, photo.valid, edge, offsets)
    # Look just beyond that point, to tell the end of the data from another edge.
    beyond = edge.points + edge.normals * (direction * (distance + 2))[:, None]
    rows, columns = (np.rint(beyond).astype(int).clip(-1, mask.shape) + 1).T
    meets_no_edge = ~np.pad(photo.valid, 1)[rows, columns] | (distance >= TEMPLATES.reach)
    return np.where(meets_no_edge, distance, np.maximum(distance / 2, 1.5)).astype(np.float32)


def _slopes(fusion: Fusion, edge: Boundary, inward: Array, outward: Array) -> Array:
    """Return the (N, 2 * reach) slope of the light along each line, within its free distances."""
    reach = TEMPLATES.reach
    offsets = np.arange(-reach, reach + 1, dtype=np.float32)
    light = sample_bilinear(fusion.image, *edge.positions(offsets)) + np.float32(FLOOR)
    light = np.exp(np.float32(GAMMA) * np.log(light))
    # Dividing by the light on the edge makes lines on dark and on pale ground count equally.
    light /= light[:, reach - 3 : reach + 4].mean(axis=1, keepdims=True)
    slopes = np.diff(np.minimum(light, PENUMBRA.max_rise), axis=1)
    slopes *= (offsets[1:] > -inward[:, None] - 0.5) & (offsets[:-1] < outward[:, None] + 0.5)
    return slopes


def _soft_argmax(scores: Array, values: Array, power: int) -> Array:
    """Return the (N,) value at each row's best score, blended with those that score nearly as high.

    A larger ``power`` blends less.
    """
    best = np.maximum(scores.max(axis=1, keepdims=True), 1e-9)
    weights = np.maximum(scores / best, 0.3) ** power
    return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))


def _match_templates(slopes: Array, edge: Boundary, averaged_lines: int) -> tuple[Array, Array]:
    """Return the (N,) centre and width of the Gaussian that best matches each line's slope."""

    def smooth(values: Array) -> Array:
        return average_along(values, edge.contour, averaged_lines)

    templates, centres = _templates()
    scores = np.maximum(matmul(smooth(slopes), templates), 0)
    scores = scores.reshape(-1, TEMPLATES.width_count, TEMPLATES.shift_count)

    # Choose the width first, with each width at its best centre. The index may be fractional.
    width_indices = np.arange(TEMPLATES.width_count, dtype=np.float32)
    width_index = smooth(_soft_argmax(smooth(scores.max(axis=2)), width_indices, 40))
    width = (TEMPLATES.min_width * TEMPLATES.width_ratio**width_index).astype(np.float32)

    # Then choose the centre among the templates of that width.
    nearest = np.rint(width_index).astype(int)
    centre_scores = scores[np.arange(len(nearest)), nearest]
    centre = smooth(_soft_argmax(centre_scores, centres[nearest], 20))
    return centre, width


def _plateau(centre: Array, width: Array, free: Array, direction: int) -> tuple[Array, Array]:
    """Return where each line's plateau starts and ends: in the umbra for -1, and lit for 1."""
    start = np.minimum(direction * centre + PENUMBRA.extent * width + 1, 0.9 * free)
    end = np.minimum(start + PENUMBRA.plateau_length + 0.3 * width, 1.1 * free)
    return direction * start, direction * end


def fit_penumbra(photo: Photo, detection: Detection, fusion: Fusion) -> FittedLines:
    """Fit the centre and the width of the penumbra on lines across the shadow's edge.

    The slope of the brightness on each line is matched against Gaussians of many widths and
    centres. The slope of texture is close to white noise, so this matched filter finds a wide,
    faint penumbra on rough ground, where a threshold on the slope would stop short.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`. It says which pixels hold data.
    detection : Detection
        The shadow, from `segment_shadow`. The lines are normal to the outline of its mask.
    fusion : Fusion
        The brightness, from `fuse_brightness`.

    Returns
    -------
    FittedLines
        At most 2,500 lines. Each has the ``centre`` and the ``width`` of its penumbra, in pixels
        of the working copy. A line that another edge cuts short has a low ``weight``.

    Raises
    ------
    DeshadowError
        If the mask has no edge inside the photo.
    """
    edge = trace_boundary(detection.mask, photo.valid)
    require_lines(np.ones(len(edge.points), bool))
    stride = math.ceil(len(edge.points) / PENUMBRA.max_lines)
    edge = edge.select(np.arange(0, len(edge.points), stride))
    averaged_lines = max(round(PENUMBRA.averaged_lines / stride), 1)

    inward = _free_distance(photo, detection.mask, edge, -1)
    outward = _free_distance(photo, detection.mask, edge, 1)
    centre, width = _match_templates(_slopes(fusion, edge, inward, outward), edge, averaged_lines)
    shadow_start, shadow_end = _plateau(centre, width, inward, -1)
    lit_start, lit_end = _plateau(centre, width, outward, 1)

    # The coverage is the share of the penumbra that fits on the line's shorter side.
    shorter_side = np.minimum(inward + centre, outward - centre)
    coverage = np.clip(shorter_side / (PENUMBRA.extent * width + 2), 0.01, 1)
    # The best line is kept even if all are short.
    is_too_short = coverage < min(PENUMBRA.min_coverage, coverage.max())
    return FittedLines(
        boundary=edge,
        shadow_end=shadow_end,
        lit_end=lit_end,
        verdict=np.where(is_too_short, Verdict.TOO_SHORT, Verdict.KEPT),
        centre=centre,
        width=width,
        shadow_start=shadow_start,
        lit_start=lit_start,
        weight=coverage**2,
    )
