"""Find the hard edges of a shadow on the working copy, and measure the ground beside them.

The result guides `edge_upsampling`. It is measured once for the whole photo, so that all tiles
agree.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..model.photo import Photo
from ..model.stages import Relighting
from ..numerics.morphology import dilate
from ..numerics.planes import as_planes
from ..numerics.resampling import band_mean, blur, sample_bilinear
from ..types import Array
from .edge_upsampling import EdgeGuide


@dataclass(frozen=True)
class HardEdgeRule:
    """Which edges are upsampled, and how far their scale may change."""

    min_zoom: float = 1.2
    """The photo must be this many times larger than its working copy."""
    soft_detail: float = 0.03
    """An edge starts to count as hard where the log scale differs from its blur by this much."""
    hard_detail: float = 0.06
    """An edge is fully hard from this difference on."""
    texture_reach: int = 5
    """The width of the ground beside an edge whose texture is measured, in working pixels."""
    texture_sigma: float = 4.0
    """The blur that averages that texture, in working pixels."""
    intensity_floor: float = 0.02
    """It is added to the brightness that texture is relative to, as a share of the bright level."""
    median_noise: float = 0.8
    """The noise that grain leaves in a median, as a share of the grain's typical size."""
    grain_margin: float = 4.0
    """Detail on the edge counts as shadow only if it is this many times the typical grain."""
    mark_margin: float = 2.0
    """It must also be this many times the strongest detail beside the edge."""
    overshoot: float = 0.1
    """How far the loss may pass its values on the two sides, as a share of their difference times
    the lower scale. A camera's sharpening causes such halos."""
    max_loss: float = 0.985
    """The highest loss that upsampling may give."""


HARD_EDGES = HardEdgeRule()

PROBE_OFFSETS = np.array([(-0.3, -0.1), (-0.1, 0.3), (0.1, -0.3), (0.3, 0.1), (0, 0)])
"""The points in a working pixel at which the photo is read: rows and columns from its centre."""

_SQUARE = np.ones((3, 3), np.uint8)


def _fine_detail(photo: Photo, relighting: Relighting, where: Array) -> Array:
    """Return how much full-size pixels differ from the working copy, relative to its brightness.

    The result is (N, 5), from 0 to 1: five probes in each of the N pixels of the mask ``where``.
    """
    corner = [span.start for span in relighting.box]
    probes = (np.argwhere(where) + corner)[:, None] + PROBE_OFFSETS
    pixels = np.rint(photo.to_full_size(probes)).astype(int).clip(0, np.subtract(photo.shape, 1))
    # Read the working copy at the exact centres of those full-size pixels.
    centres = (pixels + 0.5) * np.divide(photo.valid.shape, photo.shape) - 0.5
    coarse = sample_bilinear(photo.grey, centres[..., 0], centres[..., 1])
    fine = band_mean(photo.light((pixels[..., 0], pixels[..., 1])))
    detail = np.abs(fine - coarse) / (coarse + HARD_EDGES.intensity_floor)
    return np.asarray(np.minimum(detail, 1))


def _measure_texture(photo: Photo, relighting: Relighting, edge: Array) -> tuple[Array, Array]:
    """Return (h, w) maps of the typical and of the strongest fine detail beside an edge."""
    beside = dilate(edge, HARD_EDGES.texture_reach) & ~edge
    log_detail = np.zeros(edge.shape, np.float32)
    strongest = np.zeros(edge.shape, np.float32)
    if not beside.any():
        return np.zeros(edge.shape, np.float32), strongest
    detail = _fine_detail(photo, relighting, beside)
    log_detail[beside] = np.log(band_mean(detail) + 1e-3)
    strongest[beside] = detail.max(axis=1)

    # The typical detail is a local geometric mean. The overall mean has a small weight in it, and
    # takes over where there is no sample nearby.
    sigma = HARD_EDGES.texture_sigma
    weight = blur(beside.astype(np.float32), sigma) + 0.01
    typical = np.exp((blur(log_detail, sigma) + 0.01 * log_detail[beside].mean()) / weight)
    side = 2 * HARD_EDGES.texture_reach + 1
    return typical, blur(cv2.dilate(strongest, np.ones((side, side), np.uint8)), 1.0)


def _derivative_y(image: Array) -> Array:
    return cv2.Sobel(image, -1, 0, 1, scale=1 / 8)


def _derivative_x(image: Array) -> Array:
    return cv2.Sobel(image, -1, 1, 0, scale=1 / 8)


def _normals_and_curvature(log_scale: Array) -> tuple[Array, Array, Array]:
    """Return the row and column components of the level lines' normal, and their curvature."""
    smooth = blur(log_scale, 1.0)
    gradient_y = _derivative_y(smooth)
    gradient_x = _derivative_x(smooth)
    length = np.sqrt(gradient_y * gradient_y + gradient_x * gradient_x + np.float32(1e-6))
    normal_y = gradient_y / length
    normal_x = gradient_x / length
    # The curvature is the divergence of the unit normal.
    curvature = _derivative_y(normal_y) + _derivative_x(normal_x)

    # Beside the edge, the gradient is only noise. An average that is weighted by the squared
    # gradient gives those pixels the values of the steep middle.
    weight = length * length
    total_weight = blur(weight, 1.2)
    normal_y = blur(normal_y * weight, 1.2) / total_weight
    normal_x = blur(normal_x * weight, 1.2) / total_weight
    curvature = blur(curvature * weight, 1.2) / total_weight
    return normal_y, normal_x, np.clip(curvature, -0.5, 0.5)


def _loss_limits(scale: Array) -> tuple[Array, Array]:
    """Return the lowest and the highest loss that each pixel may take, as planes."""
    loss = 1 - as_planes(scale)
    lowest = np.array([cv2.erode(plane, _SQUARE, iterations=2) for plane in loss])
    highest = np.array([cv2.dilate(plane, _SQUARE, iterations=2) for plane in loss])
    overshoot = HARD_EDGES.overshoot * (highest - lowest) * (1 - highest)
    return lowest - overshoot, np.minimum(highest + overshoot, HARD_EDGES.max_loss)


def edge_guide(photo: Photo, relighting: Relighting) -> EdgeGuide | None:
    """Find the edges of a relighting that may be sharper than the working copy can show.

    Parameters
    ----------
    photo : Photo
        The photo before relighting.
    relighting : Relighting
        The relighting. Its box must not be empty.

    Returns
    -------
    EdgeGuide or None
        None if there is no hard edge, or if the photo is hardly larger than its working copy.
    """
    zoom = photo.shape[1] / photo.valid.shape[1]
    if zoom < HARD_EDGES.min_zoom:
        return None
    scale = band_mean(relighting.scale)
    log_scale = np.log(scale)
    detail = cv2.dilate(np.abs(log_scale - blur(log_scale, 1.0)), _SQUARE)
    detail_range = HARD_EDGES.hard_detail - HARD_EDGES.soft_detail
    hardness = np.clip((detail - HARD_EDGES.soft_detail) / detail_range, 0, 1)
    if not hardness.any():
        return None
    edge = hardness > 0

    typical, strongest = _measure_texture(photo, relighting, edge)
    noise = HARD_EDGES.median_noise * typical
    marks = np.maximum(HARD_EDGES.grain_margin * typical, HARD_EDGES.mark_margin * strongest)
    floor = max(relighting.floor, 1e-3)
    relit = (photo.grey[relighting.box] + np.float32(floor)) / scale
    normal_y, normal_x, curvature = _normals_and_curvature(log_scale)
    lowest, highest = _loss_limits(relighting.scale)
    fields = [hardness, normal_y, normal_x, curvature, relit, noise, marks, *lowest, *highest]
    active = cv2.dilate(edge.view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0)).view(bool)
    return EdgeGuide(active, np.array(fields, np.float32), floor, zoom)
