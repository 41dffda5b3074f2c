"""Run the stages again in a window around each small shadow, and keep the windows for next time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..inputs.photo import Photo
from ..inputs.places import Place, carry
from ..numerics.morphology import grow
from ..refined.finding.network.graphs import Network
from ..result import Stages, Window
from ..stages import Edits, Marks
from ..types import Array, Progress
from .cutting import cut_edits, cut_marks, cut_photo
from .owning import Claim, own_shadows, weigh
from .planning import MIN_UNASKED, Plan, plan_windows, refitted, small_shadows, stands_out
from .scale import hearts, pieces
from .seams import within_seams
from .searching import candidates, search, unconfirmed

MAX_REFITS = 3
SPARE_WINDOWS = 2  # kept beyond those in use, for strokes that move a window to and fro
EVERYWHERE = 0.97  # of the photo; what is found unaided on more than this is no shadow
TINY = 24  # overview pixels; the overview cannot judge strokes that are smaller

Run = Callable[..., Stages]
"""`Runner.run`, with the settings filled in."""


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


class Closer:
    """Finds the small shadows of one photo at a time, and runs a window on each.

    ``new_runner`` makes what runs the stages of one window, and keeps them for its next run.
    """

    def __init__(self, new_runner: Callable[[], Any]) -> None:
        self._new_runner = new_runner
        self._photo: Photo | None = None
        self._windows: dict[Place, tuple[Photo, Any]] = {}
        self._used: set[Place] = set()
        self._odds: Array | None = None

    def _open(self, overview: Overview, place: Place) -> tuple[Photo, Any]:
        """A window's photo and runner, which are now the most recently used."""
        if place not in self._windows:
            photo = cut_photo(overview.photo, place, overview.surround)
            self._windows[place] = photo, self._new_runner()
        self._windows[place] = self._windows.pop(place)
        self._used.add(place)
        return self._windows[place]

    def _seeds(self, overview: Overview, progress: Progress) -> tuple[Array, Array]:
        """The shadows that are to have windows, and what the overview wrongly took for large."""
        whole, marks, mask = Place.of(overview.photo), overview.marks, overview.mask
        nothing = np.zeros_like(mask)
        if marks.auto and not marks.asked.any() and mask.mean() > EVERYWHERE:
            mask = nothing
        known = mask | marks.asked
        small = small_shadows(overview.photo, known)
        if (large := known & ~small).any():  # an ordinary photo, which should cost no more
            if overview.fault or not small.any():
                return nothing, nothing
            if marks.given is not None:
                return (small if pieces(small)[2].max() >= MIN_UNASKED else nothing), nothing
            stroked = small & marks.asked
            if not stands_out(overview.photo, small, stroked):
                return (small if stroked.any() else nothing), nothing
            if not stroked.any() and (large & marks.asked).any():
                return small, nothing
        if overview.network is None or overview.marked_only or overview.fault:
            return small, nothing
        if self._odds is None:
            cut = partial(cut_photo, overview.photo, surround=overview.surround)
            self._odds = search(whole, cut, overview.network, progress)
        mistaken = unconfirmed(self._odds, large, marks.asked) | (overview.mask & ~mask)
        found = candidates(self._odds, guessing=not marks.strokes.shadow.any())
        if marks.edits is not None:
            found = found & ~marks.edits.removed
        return small | (
            found & small_shadows(overview.photo, (known & ~mistaken) | found)
        ), mistaken

    def _look(
        self, overview: Overview, plan: Plan, later: Array, claims: list[Claim], run: Run
    ) -> tuple[Claim, Stages] | None:
        """One window, refitted until it holds its shadows; None if it finds none."""
        whole, place = Place.of(overview.photo), plan.place
        unaided = overview.network is not None and overview.fault is None
        within = np.array([0, 0, *whole.whole])
        for tries in range(MAX_REFITS + 1):
            photo, runner = self._open(overview, place)
            seeds, others = (carry(it, whole, place) > 0.25 for it in (plan.seeds, later))
            marks = cut_marks(overview.marks, place, photo, seeds, unaided)
            edits = cut_edits(overview.marks, place)
            found = run(runner, photo, marks, until="detection").detection.mask
            found = (found | edits.added) & ~edits.removed
            own, bounds, runs_out = own_shadows(place, found, seeds, others, claims)
            if not own.any():
                return None
            said = marks.given.mask if marks.given else marks.strokes.shadow
            said = own & (said | edits.added | hearts(seeds))
            before, within = within, within_seams(overview.photo, place, own, said, within)
            if tries == MAX_REFITS or not (runs_out or (within != before).any()):
                break
            if (fitted := refitted(whole, bounds, within)) is None:
                break
            place = fitted
        edits = Edits(edits.added, edits.removed | (found & ~own))
        changed = edits.added.any() or edits.removed.any()
        stages = run(runner, photo, replace(marks, edits=edits) if changed else marks)
        return (Claim(place, own), stages) if stages.detection.mask.any() else None

    def look(
        self, overview: Overview, run: Run, progress: Progress
    ) -> tuple[tuple[Window, ...], Array]:
        """The windows, and the (h, w) part of the overview that they have settled."""
        if overview.photo is not self._photo:
            self._photo, self._windows, self._odds = overview.photo, {}, None
        self._used = set()
        whole, fault = Place.of(overview.photo), overview.fault
        seeds, settled = self._seeds(overview, lambda step, share: progress(step, share / 2))
        plans = plan_windows(whole, seeds, overview.marks.asked) if seeds.any() else []
        later = np.logical_or.reduce([np.zeros_like(seeds), *(plan.seeds for plan in plans)])
        claims, windows = [Claim(whole, overview.mask & ~later & ~settled)], []
        for done, plan in enumerate(plans):
            if overview.fault and not _can_overrule(overview, plan):
                raise overview.fault
            label, share = (
                f"Looking closer, {done + 1} of {len(plans)}",
                (1 + done / len(plans)) / 2,
            )
            later = later & ~plan.seeds
            watched = partial(run, progress=lambda *_, at=(label, share): progress(*at))
            try:
                looked = self._look(overview, plan, later, claims, watched)
            except DeshadowError as error:  # the overview keeps these shadows
                fault = fault and error
                claims.append(Claim(whole, overview.mask & plan.seeds))
                continue
            settled = settled | grow(plan.seeds, 1)
            if looked:
                windows.append(Window(looked[0].place, weigh(looked[0], claims), looked[1]))
                claims.append(looked[0])
        for place in list(self._windows)[: -len(self._used) - SPARE_WINDOWS]:
            del self._windows[place]
        if fault and not windows:
            raise fault
        return tuple(windows), settled


def _can_overrule(overview: Overview, plan: Plan) -> bool:
    """Whether a window is a better judge of marks that the overview has refused."""
    marks, whole = overview.marks, Place.of(overview.photo)
    tiny = (plan.bounds[2:] - plan.bounds[:2]).max() < TINY * whole.zoom.max()
    return bool(marks.doubt or tiny or marks.strokes.lit[plan.place.box_in(whole.shape)].any())
