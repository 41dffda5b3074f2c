"""What became of each file of a batch, wherever it ran."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.types import Progress
from ..io.atomic import make_folder
from ..io.notes import collecting_notes
from .tasks import open_tasks


@dataclass(frozen=True)
class BatchReport:
    """What became of each photo."""

    written: tuple[Path, ...]
    skipped: tuple[Path, ...]
    """Results that were there already."""
    failures: dict[str, str]
    """The reason, by the photo's file name."""
    notes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """What was assumed or lost, by the photo's file name."""
    passed_over: tuple[Path, ...] = ()
    """The files among the photos that were not taken for photos."""


@dataclass(frozen=True)
class Run:
    """How to run a batch."""

    label: str
    output: Path
    overwrite: bool
    scheduler: str | None
    workers: int | None
    progress: Progress
    network: bool = False
    """Whether the jobs detect by the network."""

    def over(
        self,
        job: Callable[[Any, Path], None],
        tasks: Mapping[Path, tuple[Any, Path]],
        streamed: Mapping[Path, Callable[[], None]] | None = None,
    ) -> BatchReport:
        """Call the job with each file's task and target. Its notes are also given as warnings.

        ``streamed`` files have calls of their own. Each uses every worker, so they run in turn.
        """
        make_folder(self.output)
        due = {path: it for path, it in tasks.items() if self.overwrite or not it[1].is_file()}
        streamed = streamed or {}
        small = {path: it for path, it in due.items() if path not in streamed}
        network = self.network and bool(small)
        with open_tasks(
            self.scheduler, self.workers, network=network, progress=self.progress
        ) as pool:
            found = pool.map(partial(_noted, job), list(small.values()), self.label, self.progress)
        results = dict(zip(small, found, strict=True))
        for path in (path for path in due if path in streamed):
            try:
                results[path] = _noted(streamed[path], ())
            except DeshadowError as error:
                results[path] = error
        outcomes = {path.name: results[path] for path in due}
        failures = {name: str(it) for name, it in outcomes.items() if isinstance(it, DeshadowError)}
        notes = {name: tuple(it) for name, it in outcomes.items() if it and name not in failures}
        for name, its in notes.items():
            for note in its:
                named = note if note.startswith(name) else f"{name}: {note}"
                warnings.warn(named, DeshadowWarning, stacklevel=3)
        written = tuple(target for path, (_, target) in due.items() if path.name not in failures)
        skipped = tuple(target for path, (_, target) in tasks.items() if path not in due)
        return BatchReport(written, skipped, failures, notes)


def _noted(job: Callable[..., None], task: Sequence[Any]) -> list[str]:
    """A warning on a cluster's worker would reach nobody, so the notes travel as the result."""
    with collecting_notes() as notes:
        job(*task)
    return notes
