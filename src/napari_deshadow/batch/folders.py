"""Remove the shadows from a folder of photos."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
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
from ..io.images.folders import (
    Listing,
    explain_unlisted_picture,
    list_pictures,
    other_files,
    single_path,
)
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
from .survey.files import SurveyStreamer
from .survey.selection import should_stream

MAX_NAMES_IN_ERROR = 10  # files that one error message lists


@dataclass(frozen=True)
class _Inputs:
    """The files that share one photo's name. Several of one kind make that photo fail."""

    photos: list[Path]
    marks: list[Path] | None
    """The strokes or the mask."""
    touch_up: list[Path] | None
    restore: list[Path] | None


@dataclass(frozen=True)
class _Job:
    """What all photos of a batch share. It is small enough to be sent with each task."""

    preset: Preset
    marks_are_masks: bool
    """Whether the files of marks hold masks, and not strokes."""
    overwrite: bool
    max_pixels: int
    auto: bool
    touch_up_only: bool
    """Whether no shadow is looked for, because there are only touch-ups."""
    frames: Frames
    options: dict[str, Any]
    """The band options that the user gave."""
    changes: ChangeFolders
    example: tuple[Path, Path] | None = None
    """The example photo, and its file of marks."""
    colour_model: ShadowColourModel | None = None
    """The model of the example's shadow."""

    def _mark_files(self, marks: Path | None) -> MarkFiles:
        return MarkFiles(mask=marks) if self.marks_are_masks else MarkFiles(strokes=marks)

    def _read(self, photo: Path, files: MarkFiles) -> MarkedFrames:
        return read_marked_frames(
            photo, files, self.auto, self.frames, self.options, self.max_pixels
        )

    def with_colour_model(self, photo: Path, marks_file: Path) -> "_Job":
        """Return the job with a model of the shadow in the first marked frame of an example."""
        for source, marks in self._read(photo, self._mark_files(marks_file)).values():
            if marks.is_given:
                prepared = prepare_photo(source.pixels, **source.options)
                model = learn_colour_model(prepared, marks.in_effect(), self.preset)
                return replace(self, colour_model=model)
        raise DeshadowError(f"Every page of {marks_file} is blank.")

    def _resolve(self, inputs: _Inputs) -> tuple[Path, MarkFiles]:
        """Return one photo and its files of marks. Raise if one is missing or ambiguous."""
        photo = single_path(inputs.photos, "")
        if self.touch_up_only and inputs.touch_up is None:
            raise DeshadowError(f"There is no touch-up file named {photo.stem}.")
        marks = None
        needs_marks = not (self.auto or self.example or self.touch_up_only)
        if inputs.marks is not None or needs_marks:
            kind = "mask" if self.marks_are_masks else "strokes"
            marks = single_path(inputs.marks, f"There is no {kind} file named {photo.stem}.")
        files = replace(
            self._mark_files(marks),
            touch_up=single_path(inputs.touch_up, "") if inputs.touch_up else None,
            restore=single_path(inputs.restore, "") if inputs.restore else None,
        )
        return photo, files

    def __call__(self, inputs: _Inputs, target: Path) -> None:
        """Read one photo whole, and write its result."""
        photo, files = self._resolve(inputs)
        relight_file(
            target,
            self._read(photo, files),
            self.preset,
            self.overwrite,
            self.colour_model,
            changes=self.changes.files_for(target),
        )

    def _must_stream(self, photo: Path, target: Path, streaming: SurveyStreamer) -> bool:
        """Tell whether a photo is too large to read whole. Raise if it cannot stream either."""
        channel_axis = self.options.get("channel_axis")
        return should_stream(photo, target, False, [], channel_axis, streaming.max_pixels)

    def is_streamed(self, photo: Path, target: Path, streaming: SurveyStreamer) -> bool:
        """Tell whether a photo goes to `stream`."""
        try:
            return self._must_stream(photo, target, streaming)
        except DeshadowError:  # `stream` will report it as this file's failure
            return True

    def stream(self, inputs: _Inputs, target: Path, streaming: SurveyStreamer) -> None:
        """Stream one survey to its result."""
        photo, files = self._resolve(inputs)
        # These two calls are made for the errors that they raise.
        self._must_stream(photo, target, streaming)
        requested_frames(self.frames, 1, photo)

        marks = asdict(files)
        changes = self.changes.files_for(target)
        streaming.check(photo, marks, target, changes)
        if self.example and not (files.strokes or files.mask):
            example_photo, example_file = self.example
            example_marks = asdict(self._mark_files(example_file))
            example = streaming.learn(
                example_photo, example_marks, self.preset, self.options, any_file=True
            )
            survey = streaming.learn_from_example(photo, marks, example, self.options)
        else:
            survey = streaming.learn(photo, marks | {"auto": self.auto}, self.preset, self.options)
        streaming.write(survey, target, marks, changes)


def _list_photos(folder: Path) -> tuple[Listing, list[Path]]:
    """Return a folder's photos by name, and its other files. Raise if it has no photos."""
    photos = list_pictures(folder)
    others = other_files(folder, photos)
    if not photos:
        message = f"{folder} holds no photos."
        if others:
            names = ", ".join(path.name for path in others[:MAX_NAMES_IN_ERROR])
            message += f" Passed over: {names}."
        raise DeshadowError(message)
    return photos, others


def _match_retouching_files(source: PathLike | None, photos: Listing) -> Listing:
    """Return each photo's file for one retouching brush. A single file applies to every photo."""
    if source is None:
        return {}
    path = Path(source).absolute()
    if not path.exists():
        raise DeshadowError(f"{path} does not exist.")
    if not path.is_dir():
        return {key: [path] for key in photos}
    files = list_pictures(path)
    if files.keys().isdisjoint(photos):
        raise DeshadowError(f"No file in {path} is named like a photo.")
    return files


def _find_example(
    example: PathLike | None, images: Path, photos: Listing, marks_path: Path, marks: Listing
) -> tuple[Path, Path]:
    """Return the example photo and its file of marks. ``marks_path`` is a file or a folder."""
    if example:
        photo = Path(example)
    else:
        missing = f"No photo in {images} is named like {marks_path.name}. Name it with --example."
        photo = single_path(photos.get(case_key(marks_path.name)), missing)
    if not marks_path.is_dir():
        return photo, marks_path
    missing = f"{marks_path} has no file for {photo.name}."
    return photo, single_path(marks.get(case_key(photo.name)), missing)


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
    """Remove the shadows from every photo in a folder, and write each result under its name.

    Give one of ``strokes``, ``masks`` and ``auto``, or only ``touch_up``. Files are matched by
    name, whatever their suffix or letter case. A bad file does not stop the others. A second call
    skips the finished results, so it resumes an interrupted one.

    Each result keeps its photo's metadata, and records the settings that made it. A tiled TIFF or a
    VRT of over 64 megapixels is streamed as by `remove_in_survey`, after the other photos.

    Parameters
    ----------
    images : str or path-like
        The folder of photos.
    output : str or path-like
        The folder for the results. It is created if need be, and must not be a folder of inputs.
    strokes : str or path-like, optional
        A folder with a picture of strokes for each photo, as `read_strokes` reads them. Or a single
        file, which marks the example photo. The shadows of the other photos are then detected by
        the colours of the example's, so they need the same materials and exposure.
    masks : str or path-like, optional
        Masks of the shadows in place of strokes, as `read_mask` reads them. It is a folder or a
        single file, like ``strokes``.
    auto : bool, optional
        Find the shadows without strokes. A folder of ``strokes`` then corrects the photos that it
        names. A photo with no shadow is written unchanged, with a note.
    touch_up : str or path-like, optional
        Masks of where to even the light with its surroundings. It is a folder, which may leave
        photos out, or one file for all photos. If it is the only kind of mark, no shadow is looked
        for, and every photo needs a file.
    restore : str or path-like, optional
        Masks of where to keep the original, bit for bit. It is a folder or one file, like
        ``touch_up``.
    example : str or path-like, optional
        The example photo, which the photos with no marks follow. If ``strokes`` or ``masks`` is a
        single file, the default is the photo with that file's name.
    suffix : str, optional
        The format of the results, such as ``"png"``. By default each keeps its photo's format, so
        that a JPEG is compressed again. Camera RAW and VRT files are written as TIFF.
    method : {"refined", "paper"}, optional
        The method, as in `remove_shadow`.
    parameters : Parameters or dict, optional
        The method's parameters, or a dictionary of some of them.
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
    progress : callable, optional
        Called as ``progress(label, fraction)``. Raise from it to cancel.
    frames : "all" or sequence of int, optional
        The frames of each TIFF to relight, counted from 0, in addition to those that have marks. If
        there are none of either, the first frame is relit. The others are written unchanged.
    channel_axis : int, optional
        The axis of the bands in every TIFF stack, as in `read_photo`.
    alpha : bool, optional
        Whether the last band of every photo is alpha. By default the file says, or it is guessed.
    nodata : float, optional
        The value of missing pixels in every photo. By default the file says, or it is guessed.
    value_range : (float, float), optional
        The values of black and white in every photo. By default the file says, or it is guessed.
    bands : sequence of int or str, optional
        The bands to relight, as numbers from 1 or as the names that the files give them. The
        default is every band that holds reflected light.
    save_mask : str or path-like, optional
        A folder for each result's ``NAME_mask.tif``, which is 255 where a pixel was changed. A
        finished result that lacks this file counts as a failure, unless ``overwrite`` is set.
    save_gain : str or path-like, optional
        A folder for each result's ``NAME_gain.tif``, which holds the factor by which each value was
        changed. A finished result that lacks this file counts as a failure too.

    Returns
    -------
    BatchReport
        The results that were written or skipped, the failures and notes by file name, and the files
        that were not taken for photos.

    Raises
    ------
    DeshadowError
        If the arguments contradict each other, there are no photos, the example cannot be used,
        ``output`` cannot be written, or the cluster cannot be used. The failure of a single photo
        is only reported.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from napari_deshadow import load_sample, write_photo
    >>> from napari_deshadow.batch import remove_in_folder
    >>> sample = load_sample("person_on_concrete")
    >>> picture = (255 * sample.lit + 128 * sample.shadow).astype("uint8")
    >>> with TemporaryDirectory() as name:
    ...     folder = Path(name)
    ...     for part, pixels in [("photos", sample.image), ("strokes", picture)]:
    ...         (folder / part).mkdir()
    ...         write_photo(folder / part / "person.png", pixels)
    ...     report = remove_in_folder(
    ...         folder / "photos", folder / "relit", strokes=folder / "strokes", method="paper"
    ...     )
    >>> [path.name for path in report.written], report.failures
    (['person.png'], {})
    """
    # Check the arguments before any work is done.
    check_method(method)
    if auto and (masks or example or (strokes and Path(strokes).is_file())):
        raise DeshadowError("--auto takes no masks and no example, only a folder of strokes.")
    touch_up_only = touch_up is not None and not (auto or strokes or masks or example)
    if not auto and not touch_up_only and (strokes is None) == (masks is None):
        raise DeshadowError(
            "Give either --strokes or --masks, or --auto, or a folder of saved work alone."
        )
    # A cluster's workers have another working directory, so all paths are made absolute.
    images = Path(images).absolute()
    output = Path(output).absolute()
    marks_path = Path(strokes or masks or images).absolute()
    photos, others = _list_photos(images)
    changes = ChangeFolders.named(save_mask, save_gain)
    input_paths = {Path(path).resolve() for path in (images, marks_path, touch_up, restore) if path}
    if any(folder.resolve() in input_paths for folder in (output, *changes.given)):
        raise DeshadowError(
            "The results need a folder of their own, or they would replace the inputs."
        )
    check_folder(output)
    if suffix:
        suffix = "." + suffix.lstrip(".")
        format_of(f"result{suffix}")  # raises for a format that cannot be written
    job = _Job(
        preset=Preset(method, as_parameters(parameters)),
        marks_are_masks=masks is not None,
        overwrite=overwrite,
        max_pixels=max_pixels or MAX_PIXELS,
        auto=auto,
        touch_up_only=touch_up_only,
        frames=frames,
        options=band_options(channel_axis, alpha, nodata, value_range) | chosen_bands(bands),
        changes=changes,
    )

    # Match the files of marks to the photos.
    touch_up_files = _match_retouching_files(touch_up, photos)
    restore_files = _match_retouching_files(restore, photos)
    if not marks_path.exists():
        raise DeshadowError(f"{marks_path} does not exist.")
    marks = list_pictures(marks_path) if marks_path.is_dir() and (strokes or masks) else {}
    if example or not marks_path.is_dir():
        example_photo, example_file = _find_example(example, images, photos, marks_path, marks)
        if example_photo.resolve().parent == images.resolve():
            marks[case_key(example_photo.name)] = [example_file]
        job = replace(job, example=(example_photo, example_file))

    streaming = SurveyStreamer(overwrite, scheduler, workers, max_pixels, progress)
    tasks = {}
    streamed = {}
    for key, paths in photos.items():
        photo = paths[0]
        inputs = _Inputs(paths, marks.get(key), touch_up_files.get(key), restore_files.get(key))
        target = output / (photo.stem + (suffix or result_suffix(photo)))
        tasks[photo] = (inputs, target)
        if job.is_streamed(photo, target, streaming):
            streamed[photo] = partial(job.stream, inputs, target, streaming)
    # Surveys learn from the example in their own way, so only whole photos need the model.
    if job.example and len(streamed) < len(tasks):
        job = job.with_colour_model(*job.example)

    network = job.preset.uses_network and bool(auto or strokes)
    run = BatchRun("Removing", output, overwrite, scheduler, workers, progress, network, changes)
    report = run.run_jobs(job, tasks, streamed)

    # A picture that cannot be read under its suffix is a failure. Other files are passed over.
    failures = dict(report.failures)
    passed_over = []
    for path in others:
        if reason := explain_unlisted_picture(path):
            failures[path.name] = reason
        else:
            passed_over.append(path)
    return replace(report, failures=failures, passed_over=tuple(passed_over))
