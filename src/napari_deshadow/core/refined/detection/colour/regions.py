"""Decide which dark regions are shadow, by their edges. Sizes are in half-size pixels."""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.strokes import Strokes
from ....numerics.boundary import average_along, trace_boundary
from ....numerics.morphology import dilate, erode, label_regions
from ....numerics.resampling import band_mean, sample_bilinear
from ....types import Array
from ..hints import MIN_HINT_AREA
from ..network.regions import MIN_AREA
from .likelihood import LOG_FLOOR, ColourFeatures

PROBES = np.array([0.5, 1.25, 2.25, 3.5, 5], np.float32)  # either side of the edge
MIN_DEPTH = 0.05
THIN = 3  # a part that cannot hold a square of this radius is thin
GROOVE_DEPTH, GROOVE_SIGMA = 1.3, 2.5  # of the shadow's depth; pixels
SHALLOWER, DEEPER = 0.48, 0.24  # tolerances, as shares of the shadow's depth
TINT, TINT_PER_DEPTH = 0.033, 0.068
SHARPER, OBJECT_SHARPNESS = 0.1, 0.62  # as the share of the step that lies within one pixel
MIN_LIKENESS = 0.63  # of the marked regions' own
CLUTTER = 0.21  # with this much scatter in the marked edge's depth, twice the likeness is needed
DOUBT = 0.25  # of the likeness needed; over this, a dropped region earns a hint


@dataclass(frozen=True, eq=False)
class FilteredRegions:
    """The verdict on a candidate mask."""

    mask: Array
    doubtful: Array
    """(h, w) bool: regions left alone that may yet be shadow."""


def measure_edges(
    colour: Array, mask: Array, valid: Array
) -> tuple[tuple[Array, ...], Array, Array]:
    """A mask's edge pixels, their (N, 3) steps, and the share of each within the nearest probes."""
    edge = trace_boundary(mask, valid)
    at = tuple(np.rint(edge.points - 0.5 * edge.normals).astype(int).T)
    if not len(edge.points):
        return at, np.zeros((0, 3), np.float32), np.zeros(0)
    dark, light = (
        np.log(
            average_along(sample_bilinear(colour, *edge.positions(sign * PROBES)), edge.contour, 3)
            + LOG_FLOOR
        )
        for sign in (-1, 1)
    )
    # The extremes, because a thin shadow or a narrow gap ends before the last probe.
    each = np.arange(len(dark))
    step = (
        light[each, 2 + band_mean(light[:, 2:]).argmax(axis=1)]
        - dark[each, 1 + band_mean(dark[:, 1:]).argmin(axis=1)]
    )
    return at, step, band_mean(light[:, 0] - dark[:, 0]) / np.maximum(band_mean(step), MIN_DEPTH)


def _grooves(palette: ColourFeatures, thin: Array, depth: float) -> Array:
    """Thin parts darker than the umbra. No thin shadow can be, so they are grooves or print."""
    square = np.ones((2 * THIN + 1,) * 2, np.uint8)
    dip = cv2.morphologyEx(palette.features[0].reshape(thin.shape), cv2.MORPH_BLACKHAT, square)
    excess = (cv2.dilate(dip * thin, square[:3, :3]) - GROOVE_DEPTH * depth) * thin
    return np.asarray(thin & (cv2.GaussianBlur(excess, (0, 0), GROOVE_SIGMA) > 0))


def _likeness(steps: Array, sharpness: Array, marked: Array, step: Array) -> Array:
    """(N,) from 0 to 1: how like the marked shadow's edge each edge point is."""
    depth = max(float(step.mean()), MIN_DEPTH)
    share = band_mean(steps) / depth
    tint = np.sqrt(band_mean((steps - share[:, None] * step) ** 2))
    usual = np.median(sharpness[marked])
    misfits = (
        (share - 1, share - 1, np.where(share < 1, SHALLOWER, DEEPER)),
        (tint, tint, TINT + TINT_PER_DEPTH * depth),
        (np.maximum(sharpness - max(usual, OBJECT_SHARPNESS), 0), sharpness - usual, SHARPER),
    )
    # Each tolerance widens by the scatter on the marked edge, which is what texture causes.
    total = sum(
        (off / (slack + np.median(np.abs(scatter[marked])))) ** 2 for off, scatter, slack in misfits
    )
    return np.asarray((1 + total) ** -2.0)


def filter_regions(
    palette: ColourFeatures, colour: Array, mask: Array, strokes: Strokes, marked_only: bool
) -> FilteredRegions:
    """Keep the regions under a shadow stroke, and others whose edge is like theirs."""

    def under(marks: Array) -> Array:
        return np.bincount(labels[marks], minlength=len(areas))

    labels, areas = label_regions(mask)
    at, steps, sharpness = measure_edges(colour, mask, palette.valid)
    marked = under(strokes.shadow)[labels[at]] > 0
    if not marked.any():
        return FilteredRegions(mask & (under(strokes.shadow) > 0)[labels], mask & False)
    thick, stroked = dilate(erode(mask, THIN), THIN), dilate(strokes.shadow, THIN - 1)
    trusted = marked & (dilate(thick, 1) | dilate(stroked, THIN + 1))[at]
    marked = trusted if trusted.sum() > 10 else marked
    step = np.median(steps[marked], axis=0)
    depth = max(float(step.mean()), MIN_DEPTH)
    scatter = float(np.median(np.abs(band_mean(steps[marked]) - depth)))

    grooves = _grooves(palette, mask & ~thick & ~stroked, depth)
    labels, areas = label_regions(mask & ~grooves)
    alike = _likeness(steps, sharpness, marked, step)
    length = np.bincount(labels[at], minlength=len(areas)) + 1
    needed = MIN_LIKENESS * alike[marked].mean() ** 0.8 * (1 + (scatter / CLUTTER) ** 4)
    merit = np.bincount(labels[at], alike, len(areas)) / length / needed
    merit[(under(strokes.lit) > 0) | marked_only] = 0
    keep = (under(strokes.shadow) > 0) | ((merit > 1) & (areas > MIN_AREA))
    doubtful = ~keep & (merit > DOUBT) & (areas > MIN_HINT_AREA)
    keep[0] = doubtful[0] = False
    return FilteredRegions(keep.take(labels), doubtful.take(labels))
