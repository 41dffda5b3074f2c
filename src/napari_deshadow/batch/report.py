"""What became of each file of a batch, wherever it ran."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from glob import escape
from pathlib import Path
from typing import Any

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.types import Progress
from ..io.atomic import make_folder
from ..io.images.change_rasters import ChangeFolders, check_distinct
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
class BatchRun:
    """How to run a batch."""

    label: str
    output: Path
    overwrite: bool
    scheduler: str | None
    workers: int | None
    progress: Progress
    network: bool = False
    """Whether the jobs detect by the network."""
    changes: ChangeFolders = field(default_factory=ChangeFolders)
    """Where the jobs write each result's mask and gain."""

    def _missing_change_file(self, target: Path) -> str | None:
        """Say what a finished result lacks. It may come from other settings than today's."""
        for path, kind in self.changes.files_for(target).kinds.items():
            if not path.is_file() and not any(path.parent.glob(f"{escape(path.stem)}_[0-9]*.tif")):
                return f"{target} is finished, but has no {kind}. Pass --overwrite to make both."
        return None

    def run_jobs(
        self,
        job: Callable[[Any, Path], None],
        tasks: Mapping[Path, tuple[Any, Path]],
        streamed: Mapping[Path, Callable[[], None]] | None = None,
    ) -> BatchReport:
        """Call the job with each file's task and target. Its notes are also given as warnings.

        ``streamed`` files have calls of their own. Each uses every worker, so they run in turn.
        """
        if self.changes.given:
            targets = [target for _, target in tasks.values()]
            check_distinct(
                [*targets, *(p for it in targets for p in self.changes.files_for(it).kinds)]
            )
        for folder in (self.output, *self.changes.given):
            make_folder(folder)
        due = {path: it for path, it in tasks.items() if self.overwrite or not it[1].is_file()}
        streamed = streamed or {}
        small = {path: it for path, it in due.items() if path not in streamed}
        network = self.network and bool(small)
        with open_tasks(
            self.scheduler, self.workers, network=network, progress=self.progress
        ) as pool:
            found = pool.map(
                partial(_run_collecting_warnings, job),
                list(small.values()),
                self.label,
                self.progress,
            )
        results = dict(zip(small, found, strict=True))
        for path in (path for path in due if path in streamed):
            try:
                results[path] = _run_collecting_warnings(streamed[path], ())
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
        finished = {path: target for path, (_, target) in tasks.items() if path not in due}
        failures |= {
            path.name: why
            for path, it in finished.items()
            if (why := self._missing_change_file(it))
        }
        skipped = tuple(target for path, target in finished.items() if path.name not in failures)
        return BatchReport(written, skipped, failures, notes)


def _run_collecting_warnings(job: Callable[..., None], task: Sequence[Any]) -> list[str]:
    """A warning on a cluster's worker would reach nobody, so the notes travel as the result."""
    with collecting_notes() as notes:
        job(*task)
    return notes
