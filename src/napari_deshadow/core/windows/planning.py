"""Tell the small shadows from the large, and lay windows over the small ones."""

from dataclasses import dataclass

import numpy as np

from ..inputs.photo import Photo
from ..inputs.places import Place
from ..numerics.morphology import grow
from ..types import Array, Box
from .scale import MAX_EXTENT, extents, has_detail, pieces, reduction_for

MIN_GAIN = 1.9  # a window must be this many times finer than the overview to be worth its run
SMALL = 0.22  # of the photo's longer side
MODEST, MAX_BULK = (
    0.45,
    0.009,
)  # so is one up to this long, if that times its share of the area is less
MAX_COVER = 0.03  # of a photo of 3:2, which no small shadow exceeds; of a panorama it may be more
NEAR = 16  # overview pixels; pieces within twice this of a large shadow belong to it
UNIT = 64  # working pixels; the network's coarsest cell, on which windows start and end
MARGIN = 40  # working pixels of ground around a shadow, at least
STRETCH = 1.5  # how far beyond the usual extent a window widens before it is made coarser
MIN_UNITS = (7, 10)  # a window's shorter and longer side
MIN_UNASKED = 100  # overview pixels; beside a large shadow, less is a speck unless it is marked
MAX_WINDOWS = 16  # bounds the time and the memory of a run


@dataclass(frozen=True, eq=False)
class Plan:
    """One window, and the shadows that it is opened for."""

    place: Place
    seeds: Array
    """Those shadows, as a mask of the overview."""
    bounds: Array
    """(4,): their top, left, bottom and right in the photo."""


def _around(photo: Photo, bounds: Array) -> Box:
    """The photo's pixels in and just around (4,) bounds of the overview."""
    wide = Place.of(photo).to_photo(bounds + np.array([-4, -4, 4, 4]))
    top, left, bottom, right = np.maximum(wide, 0).astype(int)
    return np.s_[top:bottom, left:right]


def _is_small(photo: Photo, bounds: Array, area: int) -> bool:
    extent = float(extents(bounds)) * photo.reduction
    share = extent / max(photo.shape)
    cover, length = area / photo.valid.size, max(max(photo.shape) / min(photo.shape) / 1.5, 1)
    if photo.reduction < MIN_GAIN * reduction_for(extent) or cover > MAX_COVER * length**2:
        return False
    modest = share < MODEST and share * cover < MAX_BULK
    return share < SMALL or (modest and has_detail(photo, _around(photo, bounds)))


def small_shadows(photo: Photo, mask: Array) -> Array:
    """The regions of a mask that a window would show better, and are no part of a large one."""
    labels, bounds, areas = pieces(mask)
    verdicts = [_is_small(photo, *region) for region in zip(bounds, areas, strict=True)]
    small = np.array([False, *verdicts]).take(labels)
    if not small.any() or not (large := mask & ~small).any():
        return small
    clusters, cluster_bounds, _ = pieces(grow(mask, NEAR))
    joined = np.bincount(clusters[large], minlength=len(cluster_bounds) + 1) > 0
    return np.asarray(small & ~joined.take(clusters))


def stands_out(photo: Photo, small: Array, stroked: Array) -> bool:
    """Whether the largest of some small shadows is more than a speck, in a photo with detail."""
    labels, bounds, areas = pieces(small)
    areas = areas + MIN_UNASKED * (np.bincount(labels[stroked], minlength=len(areas) + 1)[1:] > 0)
    if not len(areas) or areas.max() < MIN_UNASKED:
        return False
    return has_detail(photo, _around(photo, bounds[areas.argmax()]))


def place_around(
    bounds: Array, whole: tuple[int, int], reduction: int, within: Array | None = None
) -> Place:
    """The window for (4,) bounds. It keeps to a coarse grid, so a small change seldom moves it."""
    start, stop = np.split(np.array([0, 0, *whole]) if within is None else within, 2)
    unit, margin = UNIT * reduction, MARGIN * reduction
    low = np.maximum((bounds[:2] - start - margin) // unit, 0)
    counts = -(-(np.minimum(bounds[2:] + margin, stop) - start) // unit) - low
    least = MIN_UNITS[::-1] if counts[0] > max(counts[1], MIN_UNITS[0]) else MIN_UNITS
    extra = np.maximum(np.subtract(least, counts), 0)
    size = np.minimum((counts + extra) * unit, stop - start).astype(int)
    corner = np.clip(start + (low - extra // 2) * unit, start, stop - size).astype(int)
    rows, columns = np.maximum(np.rint(size / reduction), 4).astype(int).tolist()
    sides = tuple(np.append(corner > start, corner + size < stop).tolist())
    return Place(tuple(corner.tolist()), tuple(size.tolist()), (rows, columns), whole, sides)


def refitted(overview: Place, bounds: Array, within: Array) -> Place | None:
    """Another window for a shadow that its first did not fit, unless it is no longer worth one."""
    reduction = reduction_for(float(extents(bounds)) / STRETCH)
    if overview.zoom.max() < MIN_GAIN * reduction:
        return None
    return place_around(bounds, overview.whole, reduction, within)


def enclosing(bounds: Array) -> Array:
    """The (4,) bounds around (..., 4) others."""
    bounds = bounds.reshape(-1, 4)
    return np.concatenate([bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)])


def _groups(bounds: Array, order: Array, least: int) -> list[tuple[list[int], int]]:
    """Shadows that can share a window, each group with its reduction."""
    groups, left = [], order
    while len(left):
        members, around = [int(left[0])], bounds[left[0]]
        reduction = max(reduction_for(float(extents(around))), least)
        left = left[1:]
        while len(left):
            joined = np.hstack(
                [np.minimum(bounds[left, :2], around[:2]), np.maximum(bounds[left, 2:], around[2:])]
            )
            spans = extents(joined)
            if spans[nearest := int(spans.argmin())] > reduction * MAX_EXTENT:
                break
            members.append(int(left[nearest]))
            around, left = joined[nearest], np.delete(left, nearest)
        groups.append((members, reduction))
    return groups


def plan_windows(overview: Place, seeds: Array, marked: Array) -> list[Plan]:
    """Windows over the regions of ``seeds``: the ``marked`` ones first, and then by size.

    If there are too many, they are made coarser, so that more shadows share each. Shadows that
    get none even so are left to the overview.
    """
    labels, bounds, areas = pieces(seeds)
    bounds = overview.to_photo(bounds)
    touched = np.bincount(labels[marked], minlength=len(areas) + 1)[1:] > 0
    order, least = np.lexsort((-extents(bounds), ~touched)), 1
    while len(groups := _groups(bounds, order, least)) > MAX_WINDOWS:
        least = reduction_for(least * MAX_EXTENT + 1)
        if overview.zoom.max() < MIN_GAIN * least:
            break
    plans = []
    for members, reduction in groups[:MAX_WINDOWS]:
        around = enclosing(bounds[members])
        own = np.isin(np.arange(-1, len(areas)), members).take(labels)
        plans.append(Plan(place_around(around, overview.whole, reduction), own, around))
    return plans
