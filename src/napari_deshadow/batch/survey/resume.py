"""Run a survey's tiles on Dask, but for those that an interrupted run has finished."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ...core.tiling.grid import Index
from ...io.notes import collecting_notes
from ...io.project.journal import Journal
from .changes import Change
from .engine import Survey


@dataclass(frozen=True, eq=False)
class TileOutcome:
    """What a worker gives back for one tile."""

    index: Index
    checksum: int
    is_stored: bool = False
    """Whether the journal has this tile already, so that it was not run."""
    change: Change | None = None
    notes: tuple[str, ...] = ()


def _run_tile(survey: Survey, index: Index, stored_checksum: int | None) -> TileOutcome:
    pixels = survey.source.read(survey.grid.place(index).box)
    checksum = survey.checksum(index, pixels=pixels)
    if checksum == stored_checksum:
        return TileOutcome(index, checksum, is_stored=True)
    with collecting_notes() as notes:  # A warning on a cluster's worker would reach nobody.
        change = survey.change_in(index, pixels=pixels)
    return TileOutcome(index, checksum, change=change, notes=tuple(notes))


def _run_key(survey: Survey) -> str:
    """Return a digest of all that a tile's result depends on, apart from `Survey.checksum`."""
    told, source = survey.instructions, survey.source
    network = told.settings().network
    facts = [version("napari-deshadow"), told.preset, network and network.encoders, survey.grid]
    facts += [source.dtype, source.channels, source.encoding]
    digest = hashlib.sha256(repr(facts).encode())
    for name, patches in (told.marks.areas | {"found": told.found}).items():
        digest.update(name.encode())
        for patch in patches:
            digest.update(f"{patch.pixels.shape} {patch.box}".encode())
            digest.update(patch.packed if isinstance(patch.pixels, np.ndarray) else b"lazy")
    # A survey that another photo has taught has no marks of its own, only what they showed.
    shown = [told.steps.shadow, *told.steps.lookalikes] if told.steps else []
    if told.reference:
        shown += [told.reference.colour, told.reference.strokes.lit, told.reference.strokes.shadow]
    for array in shown:
        digest.update(array.tobytes())
    return digest.hexdigest()


class TileLog:
    """Makes the task for each tile, and keeps its outcome in the journal beside ``result``."""

    def __init__(self, survey: Survey, result: Path) -> None:
        self._survey = survey
        self.journal = Journal(result, _run_key(survey))
        self.notes: dict[str, None] = {}
        self.has_changes = False
        self._fresh: set[Index] = set()
        self.reused: set[Index] = set()
        """The tiles that were taken from an earlier run."""

    def task(self, index: Index) -> Callable[[], TileOutcome]:
        """Return the call that a worker is to make for a tile."""
        return partial(_run_tile, self._survey, index, self.journal.checksum(index))

    def record(self, outcome: object) -> None:
        """Store a tile as soon as it is finished. Outcomes of other tasks are ignored."""
        if not isinstance(outcome, TileOutcome) or outcome.is_stored:
            return
        self._fresh.add(outcome.index)
        self.notes |= dict.fromkeys(outcome.notes)
        if len(self._survey.grid) > 1:
            content = outcome.change.to_bytes() if outcome.change else b""
            self.journal.add(outcome.index, outcome.checksum, content)

    def change(self, outcome: TileOutcome) -> Change | None:
        """Return a finished tile's change, from the journal if it was not run."""
        change = outcome.change
        if outcome.is_stored:
            self.reused |= {outcome.index} - self._fresh
            if content := self.journal.content(outcome.index):
                change = Change.from_bytes(content, self._survey.source.dtype)
        self.has_changes |= change is not None
        return change
