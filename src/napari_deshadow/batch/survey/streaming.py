"""Relight a whole survey into a tiled TIFF, on Dask.

The survey is crossed in upright stripes, some rows of blocks at a time. One round of tasks relights
the tiles that the next rows need, and blends and codes the rows whose tiles are ready. So memory
does not grow with the survey.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.numerics.boxes import pieces, whole
from ...core.tiling.grid import Index
from ...core.types import Box, Progress, no_progress
from ...io.atomic import PathLike, check_target
from ...io.images.change_rasters import NO_CHANGES, ChangeFiles
from ...io.images.maps.nodata import NoDataRule
from ...io.images.metadata import Metadata
from ...io.images.provenance import recording
from ...io.images.sidecars import plan_sidecars
from ...io.images.tiff.changes import ChangeEncoder, ChangeWriter, changed_pixels
from ...io.images.tiff.streaming import EncodedTiles, TileEncoder, TileWriter
from ...io.images.tiff.tiled import Level, TiledTiff, open_tiff
from ...io.images.tiff.tiles import new_layout
from ...io.images.writing import format_of
from ..tasks import Tasks, open_tasks
from .changes import Change
from .engine import Survey
from .resume import TileLog

STRIPE_BYTES = 128 << 20  # of pixels in one row of a stripe's blocks
MIN_STRIPE = 4  # blocks
TASKS_A_SLOT = 6  # in a round, so that few workers wait at its end
NO_SHADOW = "Found no shadow, so the survey is unchanged. If there is one, draw a stroke in it."


def _rounds(survey: Survey, tile: tuple[int, int], slots: int) -> Iterator[list[Box]]:
    """Yield blocks of whole TIFF tiles, about as large as our own, in the groups of each round."""
    source = survey.source
    height, width = block = [max(survey.tile // side, 1) * side for side in tile]
    widest = max(
        STRIPE_BYTES // (height * width * source.channels * source.dtype.itemsize), MIN_STRIPE
    )
    columns = -(-source.shape[1] // width)
    across = -(-columns // -(-columns // widest))  # stripes of one width
    down = -(-TASKS_A_SLOT * slots // across)
    for stripe in pieces(whole(source.shape), (source.shape[0], across * width)):
        for rows in pieces(stripe, (down * height, source.shape[1])):
            yield pieces(rows, block)


@dataclass(frozen=True, eq=False)
class _Encoders:
    """All that a task needs to code a block for each file."""

    photo: TileEncoder
    changes: ChangeEncoder
    nodata_rule: NoDataRule | None


def _block(
    survey: Survey, encoders: _Encoders, box: Box, changes: Mapping[Index, Change]
) -> tuple[EncodedTiles, list[EncodedTiles]]:
    original = survey.original(box)
    relit = survey.changed_by(original, box, changes) if changes else original
    if changes and (rule := encoders.nodata_rule):
        relit = rule.keep_valid(relit, rule.matches(original))
    segments = encoders.photo.encode(relit, changed_pixels(original, relit), box)
    return segments, encoders.changes.encode(original, relit, box)


def _call(job: Callable[[], Any]) -> Any:
    return job()


def _relight(
    survey: Survey,
    writer: TileWriter,
    records: ChangeWriter,
    log: TileLog,
    tasks: Tasks,
    progress: Progress,
) -> None:
    """Hand the writers every block."""
    grid, encoder = survey.grid, writer.encoder
    encoders = _Encoders(encoder, records.encoder, writer.metadata.nodata_rule)
    rounds = list(_rounds(survey, encoder.tiling.tile, tasks.slots))
    known: dict[Index, Change | None] = {}
    for number, (ready, coming) in enumerate(zip([[], *rounds], [*rounds, []], strict=True)):
        needed = dict.fromkeys(index for box in coming for index in grid.tiles_over(box))
        due = [index for index in needed if index not in known]
        jobs: list[Callable[[], Any]] = [log.task(index) for index in due]
        for box in ready:
            parts = {at: it.inside(box) for at in grid.tiles_over(box) if (it := known[at])}
            if (
                changes := {at: it for at, it in parts.items() if it}
            ) or not encoder.skips_unchanged:
                jobs.append(partial(_block, survey, encoders, box, changes))
        known = {index: it for index, it in known.items() if index in needed}

        def tell(step: str, share: float, number: int = number) -> None:
            progress(step, min((number + share) / len(rounds), 1.0))

        outcomes = tasks.map(_call, jobs, "Relighting", tell, log.record)
        if failure := next((it for it in outcomes if isinstance(it, DeshadowError)), None):
            raise failure
        for index, outcome in zip(due, outcomes, strict=False):
            known[index] = log.change(outcome)
        for segments, of_changes in outcomes[len(due) :]:
            writer.put(segments)
            records.put(of_changes)


def _notes(log: TileLog, count: int) -> list[str]:
    """Return what there is to say about a finished run of so many tiles."""
    notes = list(log.notes)
    if log.reused:
        notes.append(f"Went on from {len(log.reused)} of {count} tiles that were finished before.")
    if log.journal.was_outdated:
        notes.append(f"Started afresh: {log.journal.path.name} was from other marks or settings.")
    if not log.has_changes:
        notes.append(NO_SHADOW)
    return notes


@contextmanager
def _kept_on_failure(log: TileLog) -> Iterator[None]:
    """Delete the journal once the result is written, and otherwise say what it is for."""
    try:
        yield
    except BaseException:
        with suppress(OSError):  # On a full disk, its last record cannot be flushed.
            log.journal.close()
        if count := len(log.journal):
            message = (
                f"{count} finished tiles are kept in {log.journal.path}, for the same run to go on."
            )
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        raise
    log.journal.remove()


def _writer(
    survey: Survey, path: Path, like: TiledTiff | None, inputs: Sequence[Path], overwrite: bool
) -> TileWriter:
    source, first = survey.source, survey.source.levels[0]
    if like and (like.levels[0].shape, like.dtype) != (tuple(first.shape), source.dtype):
        raise DeshadowError(
            f"Cannot write {path}: the survey is not of the shape and type of {like.path}."
        )
    alpha, shapes = source.encoding.alpha, [tuple(level.shape) for level in source.levels]
    metadata = (like.metadata if like else Metadata()).told(
        {"alpha": alpha, "nodata": source.nodata}
    )
    detector = survey.instructions.detector
    metadata = recording(
        replace(metadata, marks=tuple(inputs)),
        survey.instructions.preset,
        detector,
        source.encoding,
    )
    plan_sidecars(path, metadata, overwrite)  # refuses now what it would refuse at the end
    own = isinstance(first, Level) and first.file is like and first.file.has_tiles
    blank = np.zeros((1, 1, source.channels), source.dtype)
    return TileWriter(path, like or new_layout(shapes, source.dtype, alpha), metadata, blank, own)


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Refuse, before any work is done, a name that cannot be streamed to."""
    if format_of(path) != "TIFF":
        raise DeshadowError(f"Cannot write {path}: a survey is streamed to a TIFF. End it in .tif.")
    return check_target(path, overwrite)


def write_survey(
    survey: Survey,
    path: PathLike,
    like: PathLike | None = None,
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    changes: ChangeFiles = NO_CHANGES,
    inputs: Sequence[Path] = (),
) -> None:
    """Write a relit survey as a tiled TIFF, whole or not at all.

    Until it is written, the finished tiles are kept in a file with its name and ``.resume``. An
    equal call goes on from those.

    ``like`` is the tiled TIFF that the pixels came from, whose tags, masks, overviews and sidecars
    carry over. The levels of `open_tiff` know theirs. Progress runs from 0 to 1 for each step.
    ``changes`` are the files for the mask and the gain. ``inputs`` are the files of marks, whose
    sidecars are never written to.
    """
    path, first = check_output(path, overwrite), survey.source.levels[0]
    origin = first.file if isinstance(first, Level) and first is first.file.levels[0] else None
    if like is not None and not (origin and origin.path == Path(like).absolute()):
        origin = open_tiff(like)
    network = survey.instructions.detector == "network"
    try:
        with ExitStack() as stack:
            writer = stack.enter_context(closing(_writer(survey, path, origin, inputs, overwrite)))
            encoding, tile = survey.source.encoding, writer.encoder.tiling.tile
            records = ChangeWriter(changes.kinds, first.shape, encoding, writer.metadata, tile)
            stack.enter_context(closing(records))
            log = TileLog(survey, path)
            stack.enter_context(_kept_on_failure(log))
            with open_tasks(scheduler, workers, network=network, progress=progress) as tasks:
                _relight(survey, writer, records, log, tasks, progress)
            with changes.undone_on_failure():
                records.finish(overwrite, progress)
                writer.finish(overwrite, progress)
    except OSError as error:
        raise DeshadowError(f"Cannot write {path}: {error.strerror or error}.") from error
    for note in _notes(log, len(survey.grid)):
        warnings.warn(note, DeshadowWarning, stacklevel=2)
