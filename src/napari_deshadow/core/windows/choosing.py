"""Choose, from a run of the whole photo, the shadows that are to have windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import DeshadowError
from ..inputs.photo import Photo
from ..inputs.places import Place
from ..refined.finding.network.graphs import Network
from ..stages import Marks
from ..types import Array
from .planning import MIN_UNASKED, Plan, small_shadows, stands_out
from .scale import extents, pieces
from .searching import candidates, unconfirmed

EVERYWHERE = 0.97  # of the photo; what is found unaided on more than this is no shadow
TINY = 24  # overview pixels; the overview cannot judge strokes that are smaller


@dataclass(frozen=True, eq=False)
class Overview:
    """A run of the whole photo, as far as detection."""

    photo: Photo
    surround: Array | None
    """(h, w) bool: the blank surround, if there is one."""
    marks: Marks
    mask: Array
    """(h, w) bool: what was detected."""
    fault: DeshadowError | None
    """Why nothing was. It stands unless a window makes sense of the marks."""
    network: Network | None
    """None if detection is by colour, or a mask was given."""
    marked_only: bool


def choose_seeds(overview: Overview, searched: Callable[[], Array]) -> tuple[Array, Array]:
    """Two (h, w) masks: the small shadows, and what the overview wrongly took for large ones.

    ``searched`` gives the odds from `search`. It is slow, so an ordinary photo never calls it.
    """
    photo, marks, mask = overview.photo, overview.marks, overview.mask
    nothing = np.zeros_like(mask)
    if marks.auto and not marks.asked.any() and mask.mean() > EVERYWHERE:
        mask = nothing
    known = mask | marks.asked
    small = small_shadows(photo, known)
    if (large := known & ~small).any():
        if overview.fault or not small.any():
            return nothing, nothing
        if marks.given is not None:
            return (small if pieces(small)[2].max() >= MIN_UNASKED else nothing), nothing
        stroked = small & marks.asked
        if not stands_out(photo, small, stroked):
            tiny = stroked.any() and extents(pieces(small)[1]).min() < 2 * TINY
            return (small if tiny else nothing), nothing
        if not stroked.any() and (large & marks.asked).any():
            return small, nothing
    if overview.network is None or overview.marked_only or overview.fault:
        return small, nothing
    odds = searched()
    mistaken = unconfirmed(odds, large, marks.asked) | (overview.mask & ~mask)
    found = candidates(odds, guessing=not marks.strokes.shadow.any())
    if marks.edits is not None:
        found &= ~marks.edits.removed
    return small | (found & small_shadows(photo, (known & ~mistaken) | found)), mistaken


def can_overrule(overview: Overview, plan: Plan) -> bool:
    """Whether a window is a better judge of marks that the overview has refused."""
    marks, whole = overview.marks, Place.of(overview.photo)
    tiny = (plan.bounds[2:] - plan.bounds[:2]).max() < TINY * whole.zoom.max()
    return bool(marks.doubt or tiny or marks.strokes.lit[plan.place.box_in(whole.shape)].any())
