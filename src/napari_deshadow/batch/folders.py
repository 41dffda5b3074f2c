"""Remove the shadows from a folder of photos."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import DeshadowError
from ..core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.model.photo import prepare_photo
from ..core.refined.detection.colour.propagation import ShadowColourModel
from ..core.types import Progress, no_progress
from ..io.atomic import PathLike, check_folder
from ..io.datasets.attributes import case_key
from ..io.images.band_options import band_options, chosen_bands
from ..io.images.change_rasters import ChangeFolders
from ..io.images.folders import list_pictures, only, other_files, why_unread
from ..io.images.writing import format_of, result_suffix
from ..io.limits import MAX_PIXELS
from ..io.project.mark_files import (
    Frames,
    MarkedFrames,
    MarkFiles,
    read_marked_frames,
    requested_frames,
)
from ..io.project.presets import Preset
from .frames import relight_file
from .propagation import learn_colour_model
from .report import BatchReport, BatchRun
from .survey.files import Streaming
from .survey.selection import streams

MAX_NAMES_IN_ERROR = 10  # in one line of error

_Task = tuple[list[Path], list[Path] | None, list[list[Path] | None]]
"""The files named like one photo: itself, its marks, and its touch-up and restore."""


def _match_retouching_files(
    given: PathLike | None, photos: dict[str, list[Path]]
) -> dict[str, list[Path]]:
    """Each photo's file for one brush. A single file goes for every photo."""
    if given is None:
        return {}
    if not (path := Path(given).absolute()).exists():
        raise DeshadowError(f"{path} does not exist.")
    if not path.is_dir():
        return {key: [path] for key in photos}
    if not (found := list_pictures(path)).keys() & photos.keys():
        raise DeshadowError(f"No file in {path} is named like a photo.")
    return found


@dataclass(frozen=True)
class _Job:
    """What every photo of a batch shares. Small enough to send with each task."""

    preset: Preset
    masks: bool
    overwrite: bool
    max_pixels: int
    auto: bool
    touch_up_only: bool
    frames: Frames
    bands: dict[str, Any]
    changes: ChangeFolders
    example: tuple[Path, Path] | None = None
    """The photo that teaches, and its marks."""
    colour_model: ShadowColourModel | None = None

    def _named(self, marks: Path | None, *brushed: Path | None) -> MarkFiles:
        return MarkFiles(*((None, marks) if self.masks else (marks, None)), *brushed)

    def read(self, photo: Path, marks: Path | None, *brushed: Path | None) -> MarkedFrames:
        files = self._named(marks, *brushed)
        return read_marked_frames(photo, files, self.auto, self.frames, self.bands, self.max_pixels)

    def with_colour_model(self, photo: Path, marks: Path) -> "_Job":
        marked = [it for it in self.read(photo, marks).values() if it[1].is_given]
        if not marked:
            raise DeshadowError(f"Every page of {marks} is blank.")
        source, example = marked[0]
        teacher = prepare_photo(source.pixels, **source.options)
        return replace(
            self, colour_model=learn_colour_model(teacher, example.in_effect(), self.preset)
        )

    def _files(self, task: _Task) -> tuple[Path, Path | None, list[Path | None]]:
        photos, marked, brushed = task
        path = only(photos, "")
        if self.touch_up_only and brushed[0] is None:
            raise DeshadowError(f"There is no touch-up file named {path.stem}.")
        unaided = marked is None and (self.auto or self.example or self.touch_up_only)
        missing = f"There is no {'mask' if self.masks else 'strokes'} file named {path.stem}."
        marks = None if unaided else only(marked, missing)
        return path, marks, [only(it, "") if it else None for it in brushed]

    def __call__(self, task: _Task, target: Path) -> None:
        path, marks, brushed = self._files(task)
        relight_file(
            target,
            self.read(path, marks, *brushed),
            self.preset,
            self.overwrite,
            self.colour_model,
            changes=self.changes.files_for(target),
        )

    def streams(self, photo: Path, target: Path, streaming: Streaming) -> bool:
        try:
            return streams(
                photo, target, False, [], self.bands.get("channel_axis"), streaming.max_pixels
            )
        except DeshadowError:  # `stream` will report it as this file's failure
            return True

    def stream(self, task: _Task, target: Path, streaming: Streaming) -> None:
        path, marks, brushed = self._files(task)
        streams(path, target, False, [], self.bands.get("channel_axis"), streaming.max_pixels)
        requested_frames(self.frames, 1, path)
        given = vars(self._named(marks, *brushed))
        changes = self.changes.files_for(target)
        streaming.check(path, given, target, changes)
        if marks is None and self.example:
            own = vars(self._named(self.example[1]))
            teacher = streaming.learn(self.example[0], own, self.preset, self.bands, any_file=True)
            survey = streaming.taught(path, given, teacher, self.bands)
        else:
            survey = streaming.learn(path, given | {"auto": self.auto}, self.preset, self.bands)
        streaming.write(survey, target, given, changes)


def remove_in_folder(
    images: PathLike,
    output: PathLike,
    *,
    strokes: PathLike | None = None,
    masks: PathLike | None = None,
    auto: bool = False,
    touch_up: PathLike | None = None,
    restore: PathLike | None = None,
    example: PathLike | None = None,
    suffix: str | None = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int | None = None,
    progress: Progress = no_progress,
    frames: Frames = None,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int | str] | None = None,
    save_mask: PathLike | None = None,
    save_gain: PathLike | None = None,
) -> BatchReport:
    """Write each photo's result under its own name. A bad file does not stop the others.

    Parameters
    ----------
    strokes, masks : path
        Give one. A folder's files are matched to the photos by name. A single file marks one
        photo, which then teaches the detector for all the others.
    auto : bool
        Find the shadows with no strokes. A folder of strokes then corrects the photos it names.
    touch_up, restore : path, optional
        Masks of where to even the light, and of where to keep the original: a folder matched by
        name, which may leave photos out, or one file for all. A touch-up needs no other marks.
    example : path, optional
        The photo that teaches. By default, the one named as the single file is.
    suffix : str, optional
        The results' format, such as ``"png"``. By default each keeps its photo's.
    overwrite : bool
        Make finished results again, instead of skipping them.
    scheduler : str, optional
        The address of a Dask cluster whose workers see the same files.
    max_pixels : int, optional
        Larger photos are refused. By default 500 megapixels, and 100 gigapixels for the large
        tiled TIFFs that are streamed, as by `remove_in_survey`.
    frames : "all" or list of int, optional
        The frames of each TIFF to relight, beside those that have marks. By default the first.
    channel_axis, alpha, nodata, value_range : optional
        Describe every photo's bands, as in `read_photo` and `remove_shadow`.
    bands : list, optional
        The bands to relight: numbers that count from 1, or the names that the files give them.
    save_mask, save_gain : path, optional
        A folder for each result's ``NAME_mask.tif``, which says which pixels were changed, or its
        ``NAME_gain.tif``, which says by what factor.
    """
    check_method(method)
    if auto and (masks or example or (strokes and Path(strokes).is_file())):
        raise DeshadowError("--auto takes no masks and no example, only a folder of strokes.")
    alone = touch_up is not None and not (auto or strokes or masks or example)
    if not auto and not alone and (strokes is None) == (masks is None):
        raise DeshadowError(
            "Give either --strokes or --masks, or --auto, or a folder of saved work alone."
        )
    images, output, given = (
        Path(path).absolute() for path in (images, output, strokes or masks or images)
    )
    others = other_files(images, photos := list_pictures(images))
    if not photos:
        names = ", ".join(path.name for path in others[:MAX_NAMES_IN_ERROR])
        raise DeshadowError(f"{images} holds no photos." + f" Passed over: {names}." * bool(others))
    changes = ChangeFolders.named(save_mask, save_gain)
    inputs = {Path(path).resolve() for path in (images, given, touch_up, restore) if path}
    if any(folder.resolve() in inputs for folder in (output, *changes.given)):
        raise DeshadowError(
            "The results need a folder of their own, or they would replace the inputs."
        )
    check_folder(output)
    if suffix:
        format_of(f"result{(suffix := '.' + suffix.lstrip('.'))}")
    preset = Preset(method, as_parameters(parameters))
    told = band_options(channel_axis, alpha, nodata, value_range) | chosen_bands(bands)
    job = _Job(
        preset,
        masks is not None,
        overwrite,
        max_pixels or MAX_PIXELS,
        auto,
        alone,
        frames,
        told,
        changes,
    )
    brushed = [_match_retouching_files(path, photos) for path in (touch_up, restore)]
    if not given.exists():
        raise DeshadowError(f"{given} does not exist.")
    marked = list_pictures(given) if given.is_dir() and (strokes or masks) else {}
    if example or not given.is_dir():
        unknown = f"No photo in {images} is named like {given.name}. Name it with --example."
        teacher = Path(example) if example else only(photos.get(case_key(given.name)), unknown)
        key = case_key(teacher.name)
        own = (
            only(marked.get(key), f"{given} has no file for {teacher.name}.")
            if given.is_dir()
            else given
        )
        if teacher.resolve().parent == images.resolve():
            marked[key] = [own]
        job = replace(job, example=(teacher, own))

    tasks = {
        paths[0]: (
            (paths, marked.get(key), [brush.get(key) for brush in brushed]),
            output / (paths[0].stem + (suffix or result_suffix(paths[0]))),
        )
        for key, paths in photos.items()
    }
    streaming = Streaming(overwrite, scheduler, workers, max_pixels, progress)
    streamed = {
        path: partial(job.stream, task, target, streaming)
        for path, (task, target) in tasks.items()
        if job.streams(path, target, streaming)
    }
    if job.example and len(streamed) < len(tasks):
        job = job.with_colour_model(*job.example)
    network = preset.uses_network and bool(auto or strokes)
    run = BatchRun("Removing", output, overwrite, scheduler, workers, progress, network, changes)
    report = run.run_jobs(job, tasks, streamed)
    unread = {path.name: reason for path in others if (reason := why_unread(path))}
    passed_over = tuple(path for path in others if path.name not in unread)
    return replace(report, failures=report.failures | unread, passed_over=passed_over)
