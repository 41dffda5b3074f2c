"""Run the stages again in a window around each small shadow, and keep the windows for next time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..inputs.photo import Photo
from ..inputs.places import Place, carry
from ..numerics.morphology import grow
from ..result import Stages, Window
from ..stages import Edits
from ..types import Array, Progress
from .choosing import Overview, can_overrule, choose_seeds
from .cutting import cut_edits, cut_marks, cut_photo
from .owning import Claim, own_shadows, weigh
from .planning import Plan, plan_windows, refitted
from .scale import hearts
from .seams import within_seams
from .searching import search

MAX_REFITS = 3
SPARE_WINDOWS = 2  # kept beyond those in use, for strokes that move a window to and fro

Run = Callable[..., Stages]
"""`Runner.run`, with the settings filled in."""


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

    def _search(self, overview: Overview, progress: Progress) -> Array:
        if self._odds is None:
            assert overview.network is not None
            cut = partial(cut_photo, overview.photo, surround=overview.surround)
            self._odds = search(Place.of(overview.photo), cut, overview.network, progress)
        return self._odds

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
        seeds, settled = choose_seeds(
            overview, lambda: self._search(overview, lambda step, share: progress(step, share / 2))
        )
        plans = plan_windows(whole, seeds, overview.marks.asked) if seeds.any() else []
        later = np.logical_or.reduce([np.zeros_like(seeds), *(plan.seeds for plan in plans)])
        claims, windows = [Claim(whole, overview.mask & ~later & ~settled)], []
        for done, plan in enumerate(plans):
            if overview.fault and not can_overrule(overview, plan):
                raise overview.fault
            later, label = later & ~plan.seeds, f"Looking closer, {done + 1} of {len(plans)}"
            report = partial(progress, label, (1 + done / len(plans)) / 2)
            watched = partial(run, progress=lambda *_, report=report: report())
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
