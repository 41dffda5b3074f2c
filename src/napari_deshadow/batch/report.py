"""Run a job on each file of a batch, and report what became of each."""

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
from ..io.warning_capture import collect_warnings
from .tasks import open_tasks


@dataclass(frozen=True)
class BatchReport:
    """What became of each file in a call of `remove_in_folder` or `replay_folder`.

    The report is the same whether the files ran on this machine or on a cluster.
    """

    written: tuple[Path, ...]
    """The results that this call wrote."""
    skipped: tuple[Path, ...]
    """The results that were there already, and were left as they were."""
    failures: dict[str, str]
    """Why each file failed, by the file name of the photo or of the saved work."""
    notes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """What was assumed or lost, by the same file names. Each note is also a `DeshadowWarning`."""
    passed_over: tuple[Path, ...] = ()
    """The files in the folder of photos that were not taken for photos.

    These are files that are no pictures, and RAW files beside a developed photo of the same name.
    """


def _run_collecting_warnings(job: Callable[..., None], arguments: Sequence[Any]) -> list[str]:
    """Run a job, and return its warnings. On a cluster's worker they would reach nobody."""
    with collect_warnings() as notes:
        job(*arguments)
    return notes


@dataclass(frozen=True)
class BatchRun:
    """Where and how the files of a batch run."""

    label: str
    """What `progress` is told is running."""
    output: Path
    """The folder of the results."""
    overwrite: bool
    scheduler: str | None
    workers: int | None
    progress: Progress
    network: bool = False
    """Whether the jobs detect with the network."""
    changes: ChangeFolders = field(default_factory=ChangeFolders)
    """Where the jobs write each result's mask and gain."""

    def _missing_change_file(self, target: Path) -> str | None:
        """Return an error message if a finished result lacks a mask or a gain that was asked for.

        The file cannot just be added, because the result may come from other settings.
        """
        for path, kind in self.changes.files_for(target).kinds.items():
            per_frame = f"{escape(path.stem)}_[0-9]*.tif"  # a stack has a file for each frame
            if not path.is_file() and not any(path.parent.glob(per_frame)):
                return f"{target} is finished, but has no {kind}. Pass --overwrite to make both."
        return None

    def _prepare_folders(self, targets: list[Path]) -> None:
        """Check that no two outputs share a name, and create their folders."""
        if self.changes.given:
            change_files = [
                path for target in targets for path in self.changes.files_for(target).kinds
            ]
            check_distinct([*targets, *change_files])
        for folder in (self.output, *self.changes.given):
            make_folder(folder)

    def _outcomes(
        self,
        job: Callable[[Any, Path], None],
        tasks: Mapping[Path, tuple[Any, Path]],
        streamed: Mapping[Path, Callable[[], None]],
    ) -> dict[Path, list[str] | DeshadowError]:
        """Run the tasks, and return each file's warnings or its error."""
        in_memory = {path: task for path, task in tasks.items() if path not in streamed}
        network = self.network and bool(in_memory)
        run_job = partial(_run_collecting_warnings, job)
        with open_tasks(
            self.scheduler, self.workers, network=network, progress=self.progress
        ) as pool:
            results = pool.map(run_job, list(in_memory.values()), self.label, self.progress)
        outcomes = dict(zip(in_memory, results, strict=True))
        for path in tasks:
            if path in streamed:
                try:
                    outcomes[path] = _run_collecting_warnings(streamed[path], ())
                except DeshadowError as error:
                    outcomes[path] = error
        return outcomes

    def run_jobs(
        self,
        job: Callable[[Any, Path], None],
        tasks: Mapping[Path, tuple[Any, Path]],
        streamed: Mapping[Path, Callable[[], None]],
    ) -> BatchReport:
        """Run the job on each file whose result is not there yet, or on all with `overwrite`.

        Parameters
        ----------
        job : callable
            Takes one file's inputs and the path of its result, and writes the result.
        tasks : mapping
            Those two arguments, by the path of the photo or of the saved work.
        streamed : mapping
            For each survey among those files, a call that takes the place of the job. A survey uses
            every worker, so these run one at a time, after the others.

        Returns
        -------
        BatchReport
            Its notes are also given as warnings.
        """
        targets = {path: target for path, (_, target) in tasks.items()}
        self._prepare_folders(list(targets.values()))
        pending = {
            path: tasks[path] for path in tasks if self.overwrite or not targets[path].is_file()
        }
        outcomes = self._outcomes(job, pending, streamed)

        written = []
        failures = {}
        notes = {}
        for path in pending:
            outcome = outcomes[path]
            if isinstance(outcome, DeshadowError):
                failures[path.name] = str(outcome)
                continue
            written.append(targets[path])
            if outcome:
                notes[path.name] = tuple(outcome)
            for note in outcome:
                message = note if note.startswith(path.name) else f"{path.name}: {note}"
                warnings.warn(message, DeshadowWarning, stacklevel=3)

        skipped = []
        for path, target in targets.items():
            if path in pending:
                continue
            if reason := self._missing_change_file(target):
                failures[path.name] = reason
            else:
                skipped.append(target)
        return BatchReport(tuple(written), tuple(skipped), failures, notes)
