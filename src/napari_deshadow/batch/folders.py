"""Remove the shadows from a folder of photos."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.inputs.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.inputs.photo import Photo, prepare_photo
from ..core.pipeline import Pipeline, finish, prepare_marks, teach, with_retouching
from ..core.refined.finding.colour.teaching import Lesson, apply_lesson, for_taught
from ..core.stages import Marks
from ..core.types import Progress, no_progress
from ..io.atomic import PathLike, make_folder
from ..io.attributes import case_key
from ..io.folders import list_pictures, only
from ..io.limits import MAX_PIXELS
from ..io.metadata import PhotoFile
from ..io.network import supply_network
from ..io.reading import read_photo
from ..io.strokes import read_mask, read_strokes
from ..io.writing import format_of, write_photo
from .tasks import open_tasks


@dataclass(frozen=True)
class BatchReport:
    """What became of each photo."""

    written: tuple[Path, ...]
    skipped: tuple[Path, ...]
    """Results that were there already."""
    failures: dict[str, str]
    """The reason, by the photo's file name."""


_Task = tuple[list[Path], list[Path] | None, list[list[Path] | None], Path]
"""The files named like one photo: itself, its marks, its touch-up and restore; and its result."""


def _brushed(given: PathLike | None, photos: dict[str, list[Path]]) -> dict[str, list[Path]]:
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

    method: str
    parameters: Parameters
    masks: bool
    overwrite: bool
    max_pixels: int
    auto: bool
    touch_up_only: bool
    lesson: Lesson | None = None

    def open(self, path: Path) -> tuple[PhotoFile, Photo]:
        source = read_photo(path, max_pixels=self.max_pixels)
        return source, prepare_photo(source.pixels, **source.options)

    def marks(self, path: Path, source: PhotoFile, photo: Photo) -> Marks:
        if self.masks:
            return prepare_marks(photo, mask=read_mask(path, source, max_pixels=self.max_pixels))
        strokes = read_strokes(path, source, max_pixels=self.max_pixels)
        return prepare_marks(photo, *strokes, auto=self.auto)

    def __call__(self, task: _Task) -> None:
        photos, marked, brushed, target = task
        path = only(photos, "")
        unaided = marked is None and (self.auto or self.lesson or self.touch_up_only)
        missing = f"There is no {'mask' if self.masks else 'strokes'} file named {path.stem}."
        marks_path = None if unaided else only(marked, missing)
        source, photo = self.open(path)
        touch_up, restore = (
            read_mask(only(paths, ""), source, max_pixels=self.max_pixels) if paths else None
            for paths in brushed
        )
        if marks_path:
            marks = self.marks(marks_path, source, photo)
        elif self.lesson:
            marks = apply_lesson(self.lesson, photo)
        elif self.auto or touch_up is not None:
            marks = prepare_marks(photo, auto=self.auto, touch_up=touch_up)
        else:
            raise DeshadowError(f"There is no touch-up file named {path.stem}.")
        marks = with_retouching(photo, marks, touch_up, restore)
        parameters = for_taught(self.parameters) if self.lesson and unaided else self.parameters
        stages = Pipeline(supply_network).run(photo, marks, self.method, parameters)
        image = finish(stages)
        for note in stages.notes(parameters):
            warnings.warn(f"{path.name}: {note}", DeshadowWarning, stacklevel=2)
        write_photo(target, image, source.metadata, overwrite=self.overwrite)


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
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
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
    if not (photos := list_pictures(images)):
        raise DeshadowError(f"{images} holds no photos.")
    if output.resolve() in (Path(x).resolve() for x in (images, given, touch_up, restore) if x):
        raise DeshadowError(
            "The results need a folder of their own, or they would replace the inputs."
        )
    if suffix:
        format_of(f"result{(suffix := '.' + suffix.lstrip('.'))}")
    settings = (
        method,
        as_parameters(parameters),
        masks is not None,
        overwrite,
        max_pixels,
        auto,
        alone,
    )
    brushed = [_brushed(path, photos) for path in (touch_up, restore)]
    job = _Job(*settings)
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
        source, photo = job.open(teacher)
        marks = job.marks(own, source, photo)
        job = _Job(*settings, teach(Pipeline(supply_network), photo, marks, method, job.parameters))
        del source, photo

    make_folder(output)
    targets = {
        key: output / (paths[0].stem + (suffix or paths[0].suffix)) for key, paths in photos.items()
    }
    due = [key for key in photos if overwrite or not targets[key].is_file()]
    with open_tasks(scheduler, workers) as tasks:
        todo = [(photos[k], marked.get(k), [b.get(k) for b in brushed], targets[k]) for k in due]
        outcomes = tasks.map(job, todo, "Removing", progress)
    failed = {key: str(outcome) for key, outcome in zip(due, outcomes, strict=True) if outcome}
    return BatchReport(
        tuple(targets[key] for key in due if key not in failed),
        tuple(targets[key] for key in photos if key not in due),
        {photos[key][0].name: reason for key, reason in failed.items()},
    )
