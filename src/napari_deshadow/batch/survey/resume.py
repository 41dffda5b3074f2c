"""Keep each finished tile in a journal, so that an interrupted run can go on from there.

A stored tile is used again only if two things match: the journal's key, which is a digest of the
settings and the marks, and the checksum of that tile's own input.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ...core.tiling.grid import TileIndex
from ...io.project.journal import Journal
from ...io.warning_capture import collect_warnings
from .changes import Change
from .engine import Survey


@dataclass(frozen=True, eq=False)
class TileOutcome:
    """What a worker returns for one tile."""

    index: TileIndex
    checksum: int
    is_stored: bool = False
    """Whether the journal has this tile already, so that it was not run."""
    change: Change | None = None
    """The relit pixels, if the tile was run and any changed."""
    notes: tuple[str, ...] = ()
    """The warnings that the run gave."""


def _run_tile(survey: Survey, index: TileIndex, stored_checksum: int | None) -> TileOutcome:
    """Relight a tile on a worker, unless the journal has a result for the same input."""
    pixels = survey.source.read(survey.grid.footprint(index).box)
    checksum = survey.checksum(index, pixels=pixels)
    if checksum == stored_checksum:
        return TileOutcome(index, checksum, is_stored=True)
    with collect_warnings() as notes:  # A warning on a cluster's worker would reach nobody.
        change = survey.change_in(index, pixels=pixels)
    return TileOutcome(index, checksum, change=change, notes=tuple(notes))


def _run_key(survey: Survey) -> str:
    """Return a digest of all that a tile's result depends on, apart from `Survey.checksum`."""
    instructions = survey.instructions
    source = survey.source
    network = instructions.settings().network
    settings = [
        version("napari-deshadow"),
        instructions.preset,
        network.encoders if network else None,
        survey.grid,
        source.dtype,
        source.channels,
        source.encoding,
    ]
    digest = hashlib.sha256(repr(settings).encode())

    areas = instructions.marks.areas | {"found": instructions.marked_shadows}
    for name, patches in areas.items():
        digest.update(name.encode())
        for patch in patches:
            digest.update(f"{patch.pixels.shape} {patch.box}".encode())
            # Lazy marks are too large to read here. Each tile's checksum covers its part of them.
            digest.update(patch.packed if isinstance(patch.pixels, np.ndarray) else b"lazy")

    # A survey that follows an example has no strokes of its own, only what was measured there.
    measurements = []
    if ratios := instructions.edge_ratios:
        measurements += [ratios.shadow, *ratios.lookalikes]
    if reference := instructions.reference:
        measurements += [reference.colour, reference.strokes.lit, reference.strokes.shadow]
    for array in measurements:
        digest.update(array.tobytes())
    return digest.hexdigest()


class TileLog:
    """Makes the task for each tile, and keeps the outcomes in a journal.

    Parameters
    ----------
    survey : Survey
    result : Path
        The file that is being written. The journal lies beside it.
    """

    def __init__(self, survey: Survey, result: Path) -> None:
        self._survey = survey
        self._run_now: set[TileIndex] = set()
        self.journal = Journal(result, _run_key(survey))
        self.notes: dict[str, None] = {}
        """The tiles' warnings as keys, so that each comes once, and in order."""
        self.has_changes = False
        """Whether any tile has changed a pixel."""
        self.reused: set[TileIndex] = set()
        """The tiles that were taken from an earlier run."""

    def task(self, index: TileIndex) -> Callable[[], TileOutcome]:
        """Return the call that a worker is to make for a tile."""
        return partial(_run_tile, self._survey, index, self.journal.checksum(index))

    def record(self, outcome: object) -> None:
        """Store a tile as soon as it is finished. Outcomes of other tasks are ignored."""
        if not isinstance(outcome, TileOutcome) or outcome.is_stored:
            return
        self._run_now.add(outcome.index)
        self.notes |= dict.fromkeys(outcome.notes)
        if len(self._survey.grid) > 1:  # A single tile is not worth a journal.
            content = outcome.change.to_bytes() if outcome.change else b""
            self.journal.add(outcome.index, outcome.checksum, content)

    def change(self, outcome: TileOutcome) -> Change | None:
        """Return a finished tile's change, from the journal if it was not run."""
        change = outcome.change
        if outcome.is_stored:
            # A tile between two stripes is asked for twice, and may be stored from this very run.
            if outcome.index not in self._run_now:
                self.reused.add(outcome.index)
            if content := self.journal.content(outcome.index):
                change = Change.from_bytes(content, self._survey.source.dtype)
        if change is not None:
            self.has_changes = True
        return change
