"""Search a large photo, tile by tile, for shadows too small for the network to see in the whole."""

from collections.abc import Callable, Iterator
from itertools import pairwise, product

import numpy as np

from ..errors import DeshadowError
from ..inputs.photo import WORKING_SIDE, Photo
from ..inputs.places import Place, carry
from ..numerics.morphology import label_regions
from ..refined.finding.network.graphs import Network
from ..refined.finding.network.reading import read_ground
from ..types import Array, Progress

GAIN = 3  # times finer than the overview
TILE_AREA = 640 * 448  # working pixels
NO_ODDS = -8.0
LIKELY, SURE = -1.0, 3.5  # log odds: at a region's rim, and at its peak
FAINT, BEST_GUESSES = -3.6, 2  # plain ground stays under this peak
MAX_UNSEEN = 0.02  # of the photo; given strokes, the overview would have seen a larger shadow
MIN_SUPPORT = 0.5  # of a large region; less, and the overview saw a pattern, not a shadow


def _tiles(overview: Place) -> Iterator[Place]:
    reduction = max(overview.zoom.max() / GAIN, 1)
    sides = np.divide(overview.whole, reduction)
    short = int(sides[0] > sides[1])
    counts = np.ones(2, int)
    counts[short] = max(round(sides[short] * WORKING_SIDE / TILE_AREA), 1)
    counts[1 - short] = max(round(sides.prod() / TILE_AREA / counts[short]), 1)
    cuts = [
        pairwise(np.linspace(0, side, count + 1).astype(int).tolist())
        for side, count in zip(overview.whole, counts, strict=True)
    ]
    for (top, bottom), (left, right) in product(*cuts):
        size = bottom - top, right - left
        rows, columns = (max(round(side / reduction), 4) for side in size)
        yield Place((top, left), size, (rows, columns), overview.whole)


def search(
    overview: Place, cut: Callable[[Place], Photo], network: Network, progress: Progress
) -> Array:
    """The log odds of shadow on the overview's grid, from one unaided pass over each tile."""
    odds, tiles = np.zeros(overview.shape, np.float32), list(_tiles(overview))
    for done, tile in enumerate(tiles):
        progress("Searching for small shadows", done / len(tiles))
        try:
            photo = cut(tile)
        except DeshadowError:  # it holds no data
            continue
        reading = read_ground(photo, network)
        assert reading is not None
        found = reading.unaided.odds
        grid = Place(tile.corner, tile.size, (found.shape[0], found.shape[1]), tile.whole)
        found = (found - NO_ODDS) * (carry(photo.valid, tile, grid) > 0.5)
        odds += carry(found, grid, overview)
    return odds + np.float32(NO_ODDS)


def candidates(odds: Array, guessing: bool) -> Array:
    """The regions that are worth a window: the sure ones, or if ``guessing``, at least the best."""
    best, largest = float(odds.max()), odds.size * (1 if guessing else MAX_UNSEEN)
    guessing = guessing and FAINT < best <= SURE
    rim = min(LIKELY, (best + FAINT) / 2) if guessing else LIKELY
    labels, areas = label_regions(odds > rim)
    peaks = np.full(len(areas), NO_ODDS, np.float32)
    np.maximum.at(peaks, labels[labels > 0], odds[labels > 0])
    chosen = (peaks > SURE) & (areas <= largest)
    if guessing:
        ranked = np.argsort(-peaks, kind="stable")[:BEST_GUESSES]
        chosen[ranked] = ranked > 0
    return np.asarray(chosen.take(labels))


def unconfirmed(odds: Array, mask: Array, marked: Array) -> Array:
    """The regions of a mask that are not ``marked``, and in which the search saw little shadow.

    It cannot judge one that may fill a tile, and so leave no light to compare with.
    """
    labels, areas = label_regions(mask)
    support = np.bincount(labels[odds > LIKELY], minlength=len(areas))
    touched = np.bincount(labels[marked], minlength=len(areas)) > 0
    judged = ~touched & (areas < mask.size / GAIN**2 / 2)
    return np.asarray((judged & (support < MIN_SUPPORT * areas)).take(labels))
