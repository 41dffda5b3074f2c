"""Replay saved work and write its result, for one photo, one stack or a whole folder."""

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
from ..io.images.change_rasters import NO_CHANGES, ChangeFiles, ChangeFolders, RelitFrame
from ..io.images.metadata import PhotoFile
from ..io.images.provenance import record_settings
from ..io.images.sidecars import plan_sidecars
from ..io.images.stacks import write_stack
from ..io.images.writing import format_of, result_suffix, write_photo
from ..io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ..io.project.mark_files import Frames, requested_frames
from ..io.project.presets import Preset
from ..io.project.work import SUFFIX, Work, frame_name, list_work, load_work, peek_work
from .report import BatchReport, BatchRun
from .stacks import relight_stack
from .survey.files import SurveyStreamer
from .survey.selection import can_stream


def relight_frames(
    stack: Any,
    frames: Mapping[Frame, Marks[Array]],
    preset: Preset,
    prepare: Callable[[Array], Photo],
    progress: Progress = no_progress,
    requested: Frames = "all",
) -> tuple[Array, dict[int, str]]:
    """Relight the frames of a stack that have enough marks to run, and those that are requested.

    A requested frame without enough marks follows the nearest frame that has them. It keeps its own
    retouching.

    Parameters
    ----------
    stack : array-like
        The pixels, with the axes of frames first.
    frames : mapping
        The marks of each marked frame, by its index on those axes.
    preset : Preset
        The method and its parameters.
    prepare : callable
        Returns the prepared photo of one frame's pixels.
    progress : callable, optional
        It may raise to cancel.
    requested : "all", sequence of int or None, optional
        The numbers of further frames to relight. With several axes of frames, the frames are
        numbered in C order, and ``"all"`` is refused.

    Returns
    -------
    relit : ndarray
        A new array, in the stack's shape and dtype.
    failures : dict
        Why each frame that failed was left as it was, by its number.

    Raises
    ------
    DeshadowError
        If no frame has enough marks, or a requested frame does not exist.
    """
    axis_count = len(next(iter(frames), ()))
    counts = stack.shape[:axis_count]
    if len(counts) != 1 and requested == "all":
        raise DeshadowError("A whole stack can be run only if time is its one extra axis.")
    if not any(marks.is_finished for marks in frames.values()):
        raise DeshadowError("Draw both strokes on one frame first.")

    wanted = set(requested_frames(requested, prod(counts), "The stack"))
    marks_by_number = {}
    for frame, marks in frames.items():
        number = int(np.ravel_multi_index(frame, counts))
        if marks.is_finished:
            wanted.add(number)
            usable = marks.in_effect()
        else:
            usable = marks.retouching()
        if usable.is_given:
            marks_by_number[number] = usable
    series = stack.reshape(-1, *stack.shape[len(counts) :]) if len(counts) > 1 else stack
    relit, failures = relight_stack(series, prepare, marks_by_number, wanted, preset, progress)
    return relit.reshape(stack.shape), failures


def require_every_frame(failures: dict[int, str]) -> None:
    """Raise if any frame failed, so that no written file has frames that still have a shadow."""
    if failures:
        frame = min(failures)
        raise DeshadowError(
            f"{len(failures)} of the frames failed. Frame {frame}: {failures[frame]}"
        )


def replay_to_file(
    target: Path,
    work: Work,
    source: PhotoFile,
    overwrite: bool,
    progress: Progress = no_progress,
    requested: Frames = "all",
    changes: ChangeFiles = NO_CHANGES,
) -> None:
    """Replay saved work, and write the result with the photo's metadata.

    Nothing is written if any frame fails. A single photo's notes are given as warnings.

    Parameters
    ----------
    target : Path
        The file to write. It must not be the photo itself.
    work : Work
        The marks and the settings.
    source : PhotoFile
        The photo or the whole stack, from `Work.open_all`.
    overwrite : bool
        Whether existing files may be replaced.
    progress : callable, optional
        It may raise to cancel.
    requested : "all", sequence of int or None, optional
        The frames of a stack to relight, in addition to those that are marked.
    changes : ChangeFiles, optional
        Where to write the mask and the gain.
    """
    if target.exists() and work.photo.exists() and target.samefile(work.photo):
        raise DeshadowError(f"{target} is the photo itself. Write the results to another folder.")
    metadata = source.metadata.with_options(work.options)
    # Find out before the work whether the sidecar files can be written.
    plan_sidecars(target, metadata, overwrite)
    if work.frame:
        prepare: Callable[[Array], Photo] = partial(prepare_photo, **work.band_options(source))
        relit, failures = relight_frames(
            source.pixels, work.frames, work.preset, prepare, progress, requested
        )
        require_every_frame(failures)
        metadata = record_settings(metadata, work.preset)
        frames = {}
        if changes.kinds:
            for index in np.ndindex(relit.shape[: len(work.frame)]):
                before = source.pixels[index]
                encoding = prepare(before).encoding
                frames[frame_name(index)] = RelitFrame(before, relit[index], encoding, metadata)
        with changes.written(target, frames, overwrite):
            write_stack(target, relit, len(work.frame), metadata, overwrite=overwrite)
        return
    result = work.replay(source, progress)
    for note in result.notes:
        warnings.warn(note, DeshadowWarning, stacklevel=2)
    frame = RelitFrame.of(replace(source, metadata=metadata), result)
    with changes.written(target, {"": frame}, overwrite):
        write_photo(target, frame.after, frame.metadata, overwrite=overwrite)


@dataclass(frozen=True)
class _ReplayJob:
    """What all files of a batch share. It is small enough to be sent with each task."""

    method: str | None
    """The method that overrides the saved one, if any."""
    parameters: dict[str, Any]
    """The parameters that override the saved ones."""
    accept_changed: bool
    overwrite: bool
    max_pixels: int
    max_bytes: int
    options: dict[str, Any]
    """The band options that override the saved ones."""
    frames: Frames
    changes: ChangeFolders

    def _load(self, path: Path) -> Work:
        """Read saved work, and apply the overrides."""
        work = load_work(path, max_bytes=self.max_bytes, max_pixels=self.max_pixels)
        parameters = replace(work.preset.parameters, **self.parameters)
        preset = Preset(self.method or work.preset.method, parameters)
        return replace(work, options=work.options | self.options, preset=preset)

    def __call__(self, path: Path, target: Path) -> None:
        """Read the photo of saved work whole, and write its result."""
        work = self._load(path)
        source = work.open_all(accept_changed=self.accept_changed, max_pixels=self.max_pixels)
        changes = self.changes.files_for(target)
        replay_to_file(target, work, source, self.overwrite, requested=self.frames, changes=changes)

    def needs_network(self, path: Path) -> bool:
        """Tell whether replaying a file will detect with the network."""
        try:
            work = self._load(path)
        except DeshadowError:  # its own task will say what is wrong
            return False
        needs_detector = any(marks.needs_detector for marks in work.frames.values())
        return work.preset.uses_network and needs_detector

    def is_streamed(self, path: Path, target: Path, streaming: SurveyStreamer) -> bool:
        """Tell whether saved work goes to `stream`."""
        try:
            return streaming.should_stream_work(self._load(path), target, False, [])
        except DeshadowError:  # reading it whole will say what is wrong
            return False

    def stream(self, path: Path, target: Path, streaming: SurveyStreamer) -> None:
        """Stream the survey of saved work to its result."""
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
    """Replay every ``.deshadow`` file in a folder, and write each result under the work's name.

    Each file runs with its own marks and settings, except for what the arguments override. A bad
    file does not stop the others. A second call skips the finished results, so it resumes an
    interrupted one.

    Each result keeps its photo's metadata, and records the settings that made it. Work on a survey
    is streamed as by `remove_in_survey`, after the other files.

    Parameters
    ----------
    folder : str or path-like
        The folder of saved work.
    output : str or path-like
        The folder for the results. It is created if need be, and must not hold any of the photos.
    suffix : str, optional
        The format of the results, such as ``"png"``. By default each has its photo's format.
    method : {"refined", "paper"}, optional
        A method to use in place of the saved one.
    parameters : dict, optional
        Parameters to use in place of the saved ones. The others stay as each file has them.
    accept_changed : bool, optional
        Replay on a photo that has changed since the work was saved, with a note. By default that
        file fails.
    overwrite : bool, optional
        Make finished results again, in place of skipping them.
    scheduler : str, optional
        The address of a Dask cluster, such as ``"tcp://HOST:8786"``. Its workers need this package,
        and must see the files under the same paths. By default the work runs on this machine.
    workers : int, optional
        How many files run at once on this machine. The default is one for each processor, up to
        four.
    max_pixels : int, optional
        Larger photos are refused. The default is 500 megapixels, and 100 gigapixels for a photo
        that is streamed.
    max_bytes : int, optional
        Saved work that is larger, packed or unpacked, is refused. The default is 1 GB.
    progress : callable, optional
        Called as ``progress(label, fraction)``. Raise from it to cancel.
    frames : "all" or sequence of int, optional
        The frames of a stack to relight, counted from 0, in addition to those that are marked. The
        default is all of them.
    channel_axis : int, optional
        The axis of the bands in every TIFF stack, as in `read_photo`.
    alpha : bool, optional
        Whether the last band of every photo is alpha. It overrides what was saved.
    nodata : float, optional
        The value of missing pixels in every photo. It overrides what was saved.
    value_range : (float, float), optional
        The values of black and white in every photo. It overrides what was saved.
    bands : sequence of int or str, optional
        The bands to relight, as numbers from 1 or as the names that the files give them. It
        overrides what was saved.
    save_mask : str or path-like, optional
        A folder for each result's ``NAME_mask.tif``, which is 255 where a pixel was changed. A
        finished result that lacks this file counts as a failure, unless ``overwrite`` is set.
    save_gain : str or path-like, optional
        A folder for each result's ``NAME_gain.tif``, which holds the factor by which each value was
        changed. A finished result that lacks this file counts as a failure too.

    Returns
    -------
    BatchReport
        The results that were written or skipped, and the failures and notes by the name of the
        saved work.

    Raises
    ------
    DeshadowError
        If an argument is invalid, the folder holds no saved work, ``output`` cannot be written, or
        the cluster cannot be used. The failure of a single file is only reported.
    """
    # Check the arguments before any work is done.
    if method is not None:
        check_method(method)
    as_parameters(parameters)
    if suffix:
        suffix = "." + suffix.lstrip(".")
        format_of(f"result{suffix}")  # raises for a format that cannot be written
    # A cluster's workers have another working directory, so the paths are made absolute.
    folder = Path(folder).absolute()
    output = Path(output).absolute()
    paths = list_work(folder)
    if not paths:
        raise DeshadowError(f"{folder} holds no saved work ({SUFFIX}).")
    check_folder(output)
    changes = ChangeFolders.named(save_mask, save_gain)
    output_folders = {path.resolve() for path in (output, *changes.given)}

    # Name each result.
    targets = {}
    failures = {}
    streamable = set()
    for path in paths:
        try:
            photo, _ = peek_work(path, max_bytes=max_bytes)
        except DeshadowError as error:
            failures[path.name] = str(error)
            continue
        if photo.resolve().parent in output_folders:
            raise DeshadowError(
                "The results need a folder of their own, or they would replace the inputs."
            )
        if can_stream(photo):
            streamable.add(path)
        ending = suffix or result_suffix(photo)
        targets[path] = output / (path.stem.removesuffix(ending) + ending)

    # Both a.deshadow and a.png.deshadow give a.png. Some disks ignore letter case too.
    name_counts = Counter(target.name.casefold() for target in targets.values())
    for path, target in list(targets.items()):
        if name_counts[target.name.casefold()] > 1:
            failures[path.name] = f"Other saved work would also be written as {target.name}."
            del targets[path]

    job = _ReplayJob(
        method=method,
        parameters=dict(parameters or {}),
        accept_changed=accept_changed,
        overwrite=overwrite,
        max_pixels=max_pixels or MAX_PIXELS,
        max_bytes=max_bytes,
        options=band_options(channel_axis, alpha, nodata, value_range) | chosen_bands(bands),
        frames=frames,
        changes=changes,
    )
    streaming = SurveyStreamer(overwrite, scheduler, workers, max_pixels, progress)
    tasks = {path: (path, target) for path, target in targets.items()}
    streamed = {
        path: partial(job.stream, path, target, streaming)
        for path, target in targets.items()
        if path in streamable and job.is_streamed(path, target, streaming)
    }
    network = scheduler is not None and any(map(job.needs_network, targets))
    run = BatchRun("Replaying", output, overwrite, scheduler, workers, progress, network, changes)
    report = run.run_jobs(job, tasks, streamed)
    return replace(report, failures=failures | report.failures)
