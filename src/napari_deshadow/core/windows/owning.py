"""Decide which of the shadows in a window's view are its own, and where its result counts.

Every shadow has one owner, so no shadow is relit twice, and results meet on lit ground.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.places import Place, carry
from ..numerics.morphology import distance_to, grow
from ..types import Array
from .feathering import feather, ramp
from .planning import enclosing
from .scale import pieces

FEATHER = 24  # working pixels over which a window fades out at its sides
HANDOVER = 8  # and over which it hands over to the owner of another shadow
REACH = 64  # how far outside it such a shadow still counts
RIM = 4  # a shadow this near to a side may go on beyond it
BESIDE = 32  # a region this near to a shadow may be a part of it
MOSTLY = 0.9
GROWTH = 192  # working pixels by which a side moves out when a shadow crosses it


@dataclass(frozen=True, eq=False)
class Claim:
    """Shadows that have an owner."""

    place: Place
    mask: Array


def _taken(claims: list[Claim], place: Place) -> Array:
    taken = np.zeros(place.shape, bool)
    for claim in claims:
        taken |= carry(claim.mask, claim.place, place) > 0.5
    return taken


def _crossings(place: Place, bounds: Array) -> Array:
    """(N, 4): which sides of the window each region reaches, and may go on beyond."""
    reached = np.hstack([bounds[:, :2] < RIM, bounds[:, 2:] > np.subtract(place.shape, RIM)])
    return np.asarray(reached & place.open_sides)


def own_shadows(
    place: Place, mask: Array, seeds: Array, others: Array, claims: list[Claim]
) -> tuple[Array, Array, bool]:
    """A window's own regions of ``mask``, (4,) bounds to hold them, and whether any runs out.

    It owns what touches its ``seeds``, and what is nobody else's and lies beside that or wholly
    within the window. ``others`` are the seeds of the windows still to come.
    """
    labels, bounds, areas = pieces(mask)

    def covered(where: Array) -> Array:
        return np.bincount(labels[where], minlength=len(areas) + 1)[1:] / areas

    crossings, taken = _crossings(place, bounds), covered(_taken(claims, place))
    own = (covered(seeds) > 0) & (taken < MOSTLY)
    beside = covered(grow(np.append(False, own).take(labels), BESIDE)) > 0
    own |= (beside | ~crossings.any(axis=1)) & (covered(others) == 0) & (taken < 1 - MOSTLY)
    moved = bounds[own] + crossings[own] * np.array([-1, -1, 1, 1]) * GROWTH
    around = enclosing(place.to_photo(moved)) if own.any() else np.zeros(4)
    return np.append(False, own).take(labels), around, bool(crossings[own].any())


def weigh(claim: Claim, earlier: list[Claim]) -> Array:
    """(h, w): a window's share of the result, against all that was relit before it."""
    place = claim.place
    start = np.array(place.open_sides[:2], int)
    ends = start + place.shape + place.open_sides[2:]
    rows, columns = (slice(at, at + side) for at, side in zip(start, place.shape, strict=True))
    weight = feather((rows, columns), tuple(ends), FEATHER)
    # A shadow just outside the window has its penumbra inside.
    extra = np.rint(REACH * place.zoom).astype(int)
    wide = replace(
        place,
        corner=tuple((place.corner - extra).tolist()),
        size=tuple((place.size + 2 * extra).tolist()),
        shape=(place.shape[0] + 2 * REACH, place.shape[1] + 2 * REACH),
    )
    if (taken := _taken(earlier, wide)).any():
        own, other = distance_to(claim.mask), distance_to(taken)[REACH:-REACH, REACH:-REACH]
        weight *= ramp(1 + (other - own) / HANDOVER)
    return weight
