"""Turn saved work into results: a stack's marked frames, one file, or a folder of files."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.model.marks import Marks
from ..core.model.parameters import as_parameters, check_method
from ..core.model.photo import Photo, prepare_photo
from ..core.types import Array, Frame, Progress, no_progress
from ..io.atomic import PathLike, check_folder
from ..io.images.band_options import band_options, chosen_bands
from ..io.images.change_rasters import NO_CHANGES, ChangeFiles, ChangeFolders, Relit
from ..io.images.metadata import PhotoFile
from ..io.images.provenance import recording
from ..io.images.sidecars import plan_sidecars
from ..io.images.stacks import write_stack
from ..io.images.writing import format_of, result_suffix, write_photo
from ..io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ..io.project.mark_files import Frames, requested_frames
from ..io.project.presets import Preset
from ..io.project.work import SUFFIX, Work, frame_name, list_work, load_work, peek_work
from .report import BatchReport, BatchRun
from .stacks import relight_stack
from .survey.files import Streaming
from .survey.selection import can_stream


def relight_frames(
    stack: Any,
    frames: Mapping[Frame, Marks[Array]],
    preset: Preset,
    prepare: Callable[[Array], Photo],
    progress: Progress = no_progress,
    asked: Frames = "all",
) -> tuple[Array, dict[int, str]]:
    """Relight a stack's finished frames, and teach those that are ``asked`` for as well.

    Every frame keeps its mask edits and its retouching. With several axes of frames, the frames
    are counted through with the last axis running fastest.
    """
    counts = stack.shape[: len(next(iter(frames), ()))]
    if len(counts) != 1 and asked == "all":
        raise DeshadowError("A whole stack can be run only if time is its one extra axis.")
    if not any(frame_marks.is_finished for frame_marks in frames.values()):
        raise DeshadowError("Draw both strokes on one frame first.")
    flat = {
        int(np.ravel_multi_index(frame, counts)): frame_marks
        for frame, frame_marks in frames.items()
    }
    marks = {at: it.in_effect() if it.is_finished else it.retouching() for at, it in flat.items()}
    marks = {frame: given for frame, given in marks.items() if given.is_given}
    due = {
        *requested_frames(asked, prod(counts), "The stack"),
        *(n for n in flat if flat[n].is_finished),
    }
    series = stack.reshape(-1, *stack.shape[len(counts) :]) if len(counts) > 1 else stack
    relit, failures = relight_stack(series, prepare, marks, due, preset, progress)
    return relit.reshape(stack.shape), failures


def require_every_frame(failures: dict[int, str]) -> None:
    """A file that looks finished must not hide frames that still have their shadow."""
    if failures:
        frame = min(failures)
        raise DeshadowError(
            f"{len(failures)} of the frames failed. Frame {frame}: {failures[frame]}"
        )


def write_result(
    target: Path,
    work: Work,
    source: PhotoFile,
    overwrite: bool,
    progress: Progress = no_progress,
    asked: Frames = "all",
    changes: ChangeFiles = NO_CHANGES,
) -> None:
    """Replay work on its opened photo or stack, and write that with the photo's metadata.

    Of a stack, the marked frames and those ``asked`` for are relit. Notes come as warnings.
    """
    if target.exists() and work.photo.exists() and target.samefile(work.photo):
        raise DeshadowError(f"{target} is the photo itself. Write the results to another folder.")
    metadata = source.metadata.told(work.options)
    plan_sidecars(target, metadata, overwrite)  # refuses now what it would refuse after the work
    if work.frame:
        prepare: Callable[[Array], Photo] = partial(prepare_photo, **work.band_options(source))
        relit, failures = relight_frames(
            source.pixels, work.frames, work.preset, prepare, progress, asked
        )
        require_every_frame(failures)
        metadata = recording(metadata, work.preset)
        frames = {}
        for at in np.ndindex(relit.shape[: len(work.frame)]) if changes.kinds else ():
            before = source.pixels[at]
            frames[frame_name(at)] = Relit(before, relit[at], prepare(before).encoding, metadata)
        with changes.written(target, frames, overwrite):
            write_stack(target, relit, len(work.frame), metadata, overwrite=overwrite)
        return
    result = work.replay(source, progress)
    for note in result.notes:
        warnings.warn(note, DeshadowWarning, stacklevel=2)
    frame = Relit.of(replace(source, metadata=metadata), result)
    with changes.written(target, {"": frame}, overwrite):
        write_photo(target, frame.after, frame.metadata, overwrite=overwrite)


@dataclass(frozen=True)
class _ReplayJob:
    """What every file of a batch shares."""

    method: str | None
    parameters: dict[str, Any]
    accept_changed: bool
    overwrite: bool
    max_pixels: int
    max_bytes: int
    bands: dict[str, Any]
    frames: Frames
    changes: ChangeFolders

    def _load(self, path: Path) -> Work:
        work = load_work(path, max_bytes=self.max_bytes, max_pixels=self.max_pixels)
        parameters = replace(work.preset.parameters, **self.parameters)
        preset = Preset(self.method or work.preset.method, parameters)
        return replace(work, options=work.options | self.bands, preset=preset)

    def __call__(self, path: Path, target: Path) -> None:
        work = self._load(path)
        source = work.open_all(accept_changed=self.accept_changed, max_pixels=self.max_pixels)
        changes = self.changes.files_for(target)
        write_result(target, work, source, self.overwrite, asked=self.frames, changes=changes)

    def needs_network(self, path: Path) -> bool:
        try:
            work = self._load(path)
        except DeshadowError:  # its own task will say what is wrong
            return False
        return work.preset.uses_network and any(it.needs_detector for it in work.frames.values())

    def streams(self, path: Path, target: Path, streaming: Streaming) -> bool:
        try:
            return streaming.takes(self._load(path), target, False, [])
        except DeshadowError:  # reading it whole will say what is wrong
            return False

    def stream(self, path: Path, target: Path, streaming: Streaming) -> None:
        streaming.replay(
            self._load(path), target, self.accept_changed, self.changes.files_for(target)
        )


def replay_folder(
    folder: PathLike,
    output: PathLike,
    *,
    suffix: str | None = None,
    method: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    accept_changed: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int | None = None,
    max_bytes: int = MAX_WORK_BYTES,
    progress: Progress = no_progress,
    frames: Frames = "all",
    channel_axis: int | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int | str] | None = None,
    save_mask: PathLike | None = None,
    save_gain: PathLike | None = None,
) -> BatchReport:
    """Write the result of each saved work in a folder, under the work's name.

    Parameters
    ----------
    method, parameters : optional
        Overrule what was saved. Parameters that are left out stay as each file has them.
    accept_changed : bool
        Replay on photos that have changed since.
    frames : "all" or list of int
        The frames of a stack to relight, beside those that are marked.

    The other options are those of `remove_in_folder`.
    """
    if method is not None:
        check_method(method)
    as_parameters(parameters)
    if suffix:
        format_of(f"result{(suffix := '.' + suffix.lstrip('.'))}")
    folder, output = Path(folder).absolute(), Path(output).absolute()
    if not (paths := list_work(folder)):
        raise DeshadowError(f"{folder} holds no saved work ({SUFFIX}).")
    check_folder(output)
    changes = ChangeFolders.named(save_mask, save_gain)
    targets, failures, tiled = {}, {}, set()
    for path in paths:
        try:
            photo, _ = peek_work(path, max_bytes=max_bytes)
        except DeshadowError as error:
            failures[path.name] = str(error)
            continue
        if photo.resolve().parent in (it.resolve() for it in (output, *changes.given)):
            raise DeshadowError(
                "The results need a folder of their own, or they would replace the inputs."
            )
        if can_stream(photo):
            tiled.add(path)
        ending = suffix or result_suffix(photo)
        targets[path] = output / (path.stem.removesuffix(ending) + ending)
    claims = Counter(target.name.casefold() for target in targets.values())
    for path in [path for path, target in targets.items() if claims[target.name.casefold()] > 1]:
        failures[path.name] = f"Other saved work would also be written as {targets.pop(path).name}."

    told = band_options(channel_axis, alpha, nodata, value_range) | chosen_bands(bands)
    limits = max_pixels or MAX_PIXELS, max_bytes
    job = _ReplayJob(
        method, dict(parameters or {}), accept_changed, overwrite, *limits, told, frames, changes
    )
    streaming = Streaming(overwrite, scheduler, workers, max_pixels, progress)
    streamed = {
        path: partial(job.stream, path, target, streaming)
        for path, target in targets.items()
        if path in tiled and job.streams(path, target, streaming)
    }
    network = scheduler is not None and any(map(job.needs_network, targets))
    run = BatchRun("Replaying", output, overwrite, scheduler, workers, progress, network, changes)
    report = run.run_jobs(job, {it: (it, to) for it, to in targets.items()}, streamed)
    return replace(report, failures=failures | report.failures)
