"""Relight a whole survey into a tiled TIFF, on Dask, in memory that does not grow with its size.

Two grids are involved. *Tiles* are the overlapping parts that are relit. *Blocks* do not overlap,
and consist of whole tiles of the TIFF. A block is blended from the tiles over it, and then encoded.

The survey is cut into vertical stripes, and each is worked through from top to bottom in *rounds*
of a few rows of blocks. One batch of tasks relights the tiles for the next round, and encodes the
blocks of this one. A tile is dropped as soon as the next round does not need it.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.numerics.boxes import split_box, whole_box
from ...core.tiling.grid import Grid, TileIndex
from ...core.types import Box, Progress, no_progress
from ...io.atomic import PathLike, check_target
from ...io.images.change_rasters import NO_CHANGES, ChangeFiles
from ...io.images.maps.nodata import NoDataRule
from ...io.images.metadata import Metadata
from ...io.images.provenance import record_settings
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

STRIPE_BYTES = 128 << 20  # of pixels in one row of blocks across a stripe
MIN_STRIPE_BLOCKS = 4  # A stripe may always be this many blocks wide.
BLOCKS_PER_WORKER = 6  # in each round; with fewer, workers would often wait for its last task
NO_SHADOW = "Found no shadow, so the survey is unchanged. If there is one, draw a stroke in it."


def _rounds(survey: Survey, tiff_tile: tuple[int, int], workers: int) -> Iterator[list[Box]]:
    """Yield the blocks of each round. A block is about as large as a tile of the survey."""
    source = survey.source
    height, width = source.shape
    block_height = max(survey.tile // tiff_tile[0], 1) * tiff_tile[0]
    block_width = max(survey.tile // tiff_tile[1], 1) * tiff_tile[1]
    block_bytes = block_height * block_width * source.channels * source.dtype.itemsize

    # Use the fewest stripes that fit in memory, and make them equally wide.
    max_blocks_across = max(STRIPE_BYTES // block_bytes, MIN_STRIPE_BLOCKS)
    block_columns = ceil(width / block_width)
    stripe_count = ceil(block_columns / max_blocks_across)
    blocks_across = ceil(block_columns / stripe_count)
    blocks_down = ceil(BLOCKS_PER_WORKER * workers / blocks_across)
    for stripe in split_box(whole_box(source.shape), (height, blocks_across * block_width)):
        for rows in split_box(stripe, (blocks_down * block_height, width)):
            yield split_box(rows, (block_height, block_width))


@dataclass(frozen=True, eq=False)
class _Encoders:
    """All that a task needs to encode a block for the result, the mask and the gain."""

    photo: TileEncoder
    changes: ChangeEncoder
    nodata_rule: NoDataRule | None


def _encode_block(
    survey: Survey, encoders: _Encoders, block: Box, changes: Mapping[TileIndex, Change]
) -> tuple[EncodedTiles, list[EncodedTiles]]:
    """Blend and encode a block on a worker. Return the result's tiles, and the other files'."""
    original = survey.original(block)
    relit = original
    if changes:
        relit = survey.changed_by(original, block, changes)
        if rule := encoders.nodata_rule:  # No relit value may become no-data.
            relit = rule.keep_valid(relit, rule.matches(original))
    photo_tiles = encoders.photo.encode(relit, changed_pixels(original, relit), block)
    return photo_tiles, encoders.changes.encode(original, relit, block)


def _changes_in_block(
    block: Box, grid: Grid, finished: Mapping[TileIndex, Change | None]
) -> dict[TileIndex, Change]:
    """Return the parts of the tiles' changes that lie in a block, so that no more is sent."""
    changes = {}
    for index in grid.tiles_over(block):
        change = finished[index]
        part = change.inside(block) if change else None
        if part:
            changes[index] = part
    return changes


def _call(job: Callable[[], Any]) -> Any:
    return job()


def _relight_blocks(
    survey: Survey,
    writer: TileWriter,
    change_writer: ChangeWriter,
    log: TileLog,
    tasks: Tasks,
    progress: Progress,
) -> None:
    """Relight every tile, and give every encoded block to the writers."""
    grid = survey.grid
    encoders = _Encoders(writer.encoder, change_writer.encoder, writer.metadata.nodata_rule)
    rounds = list(_rounds(survey, writer.encoder.tiling.tile, tasks.slots))
    finished: dict[TileIndex, Change | None] = {}
    ready_blocks: list[Box] = []
    # The encoding is one round behind the relighting, so an empty round follows the last.
    for number, next_blocks in enumerate([*rounds, []]):
        needed = dict.fromkeys(index for block in next_blocks for index in grid.tiles_over(block))
        new_tiles = [index for index in needed if index not in finished]
        jobs: list[Callable[[], Any]] = [log.task(index) for index in new_tiles]
        for block in ready_blocks:
            changes = _changes_in_block(block, grid, finished)
            if changes or not writer.encoder.skips_unchanged:
                jobs.append(partial(_encode_block, survey, encoders, block, changes))
        finished = {index: change for index, change in finished.items() if index in needed}

        def report(label: str, share: float, rounds_done: int = number) -> None:
            progress(label, min((rounds_done + share) / len(rounds), 1.0))

        outcomes = tasks.map(_call, jobs, "Relighting", report, log.record)
        for outcome in outcomes:
            if isinstance(outcome, DeshadowError):
                raise outcome
        for index, outcome in zip(new_tiles, outcomes, strict=False):
            finished[index] = log.change(outcome)
        for photo_tiles, change_tiles in outcomes[len(new_tiles) :]:
            writer.put(photo_tiles)
            change_writer.put(change_tiles)
        ready_blocks = next_blocks


def _final_notes(log: TileLog, tile_count: int) -> list[str]:
    """Return the warnings for a finished run."""
    notes = list(log.notes)
    if log.reused:
        reused = len(log.reused)
        notes.append(f"Went on from {reused} of {tile_count} tiles that were finished before.")
    if log.journal.was_outdated:
        notes.append(f"Started afresh: {log.journal.path.name} was from other marks or settings.")
    if not log.has_changes:
        notes.append(NO_SHADOW)
    return notes


@contextmanager
def _keep_journal_on_failure(log: TileLog) -> Iterator[None]:
    """Delete the journal if the body succeeds. Otherwise keep it, and tell the user what it is."""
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


def _template_file(survey: Survey, like: PathLike | None) -> TiledTiff | None:
    """Return the file whose layout the result gets: ``like``, or else the survey's own, if any."""
    pixels = survey.source.levels[0]
    own_file = None
    if isinstance(pixels, Level) and pixels is pixels.file.levels[0]:
        own_file = pixels.file
    if like is None or (own_file and own_file.path == Path(like).absolute()):
        return own_file
    return open_tiff(like)


def _open_writer(
    survey: Survey, path: Path, template: TiledTiff | None, inputs: Sequence[Path], overwrite: bool
) -> TileWriter:
    """Return the writer of the result, whose metadata records the run."""
    source = survey.source
    pixels = source.levels[0]
    alpha = source.encoding.alpha
    if template and (
        template.levels[0].shape != tuple(pixels.shape) or template.dtype != source.dtype
    ):
        raise DeshadowError(
            f"Cannot write {path}: the survey is not of the shape and type of {template.path}."
        )
    metadata = template.metadata if template else Metadata()
    metadata = metadata.with_options({"alpha": alpha, "nodata": source.nodata})
    metadata = replace(metadata, marks=tuple(inputs))
    instructions = survey.instructions
    metadata = record_settings(
        metadata, instructions.preset, instructions.detector, source.encoding
    )
    plan_sidecars(path, metadata, overwrite)  # Any error comes now, and not after hours of work.

    from_template = isinstance(pixels, Level) and pixels.file is template and pixels.file.has_tiles
    shapes = [tuple(level.shape) for level in source.levels]
    origin = template or new_layout(shapes, source.dtype, alpha)
    blank = np.zeros((1, 1, source.channels), source.dtype)
    return TileWriter(path, origin, metadata, blank, from_template)


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Return the path of a result, or raise `DeshadowError` if a survey cannot be written there."""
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
    """Relight a whole survey, and write it as a tiled TIFF.

    The file appears complete or not at all. Until then, the finished tiles are kept beside it, in a
    file whose name has ``.resume`` added. After an interruption, the same call goes on from those.

    Parameters
    ----------
    survey : Survey
        As `learn_survey` returns it.
    path : str or Path
        The file to write. Its name must end in ``.tif`` or ``.tiff``.
    like : str or Path, optional
        The tiled TIFF that the pixels came from. The result gets its tags, masks, overviews and
        sidecars. It is not needed for the levels of `open_tiff`, which know their file. With no
        such file, the result has Deflate tiles, and an overview for each level after the first.
    overwrite : bool
        Whether existing files may be replaced.
    scheduler : str, optional
        The address of a Dask cluster whose workers can read the survey. By default, threads in this
        process do the work. The result is written by this process in either case.
    workers : int, optional
        The number of those threads. By default one for each core, up to 4.
    progress : callable, optional
        Called with a label, such as ``"Relighting"`` or ``"Writing"``, and the share of that phase
        that is done, from 0 to 1. Raise from it to cancel.
    changes : ChangeFiles, optional
        Where to write the mask of the changed pixels, and the gain. By default neither is written.
    inputs : sequence of Path, optional
        The files that the marks came from. Their sidecars are never written to.

    Raises
    ------
    DeshadowError
        If a file cannot be read or written, or ``like`` has another shape or type.

    Warns
    -----
    DeshadowWarning
        For any part of the file that could not be kept, if tiles of an earlier run were used, and
        if no shadow was found.

    Examples
    --------
    >>> import tempfile
    >>> from napari_deshadow.batch.survey import learn_survey
    >>> pixels = np.full((64, 96), 200, np.uint8)
    >>> pixels[20:44, 30:66] = 80
    >>> survey = learn_survey(pixels, mask=pixels < 100, method="paper")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_survey(survey, Path(folder) / "relit.tif")
    ...     open_tiff(Path(folder) / "relit.tif").levels[0].shape
    (64, 96)
    """
    path = check_output(path, overwrite)
    template = _template_file(survey, like)
    source = survey.source
    uses_network = survey.instructions.detector == "network"
    try:
        with ExitStack() as stack:
            writer = _open_writer(survey, path, template, inputs, overwrite)
            stack.enter_context(closing(writer))
            shape = source.levels[0].shape
            tile = writer.encoder.tiling.tile
            change_writer = ChangeWriter(
                changes.kinds, shape, source.encoding, writer.metadata, tile
            )
            stack.enter_context(closing(change_writer))
            log = TileLog(survey, path)
            stack.enter_context(_keep_journal_on_failure(log))

            with open_tasks(scheduler, workers, network=uses_network, progress=progress) as tasks:
                _relight_blocks(survey, writer, change_writer, log, tasks, progress)
            # The result comes last, because a result that exists counts as a finished run.
            with changes.undone_on_failure():
                change_writer.finish(overwrite, progress)
                writer.finish(overwrite, progress)
    except OSError as error:
        raise DeshadowError(f"Cannot write {path}: {error.strerror or error}.") from error
    for note in _final_notes(log, len(survey.grid)):
        warnings.warn(note, DeshadowWarning, stacklevel=2)
