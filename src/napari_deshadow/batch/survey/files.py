"""Remove the shadows from a survey in a file, and write the result to another file.

The shadows are given by marks, by another photo that is marked, or by saved work.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters
from ...core.model.patches import Patch
from ...core.numerics.boxes import whole_box
from ...core.types import Progress, no_progress
from ...io.atomic import PathLike
from ...io.images.band_options import band_options, chosen_bands
from ...io.images.change_rasters import ChangeFiles, check_distinct
from ...io.images.reading import read_photo
from ...io.images.sidecars import FileSet, input_files, plan_sidecars, refuse_inputs
from ...io.images.tiff.tiled import NotStreamable, open_tiff
from ...io.limits import MAX_PIXELS
from ...io.project.mark_pictures import fingerprint
from ...io.project.presets import Preset
from ...io.project.work import Work
from .engine import Survey
from .marks import read_area, read_stroke_patches
from .preparation import calibrate_from_example, learn_survey
from .selection import open_survey, should_stream
from .source import sample_of
from .streaming import check_output, write_survey


def _is_path(mark: Any) -> bool:
    return isinstance(mark, str | os.PathLike)


def _mark_files(marks: Mapping[str, Any]) -> tuple[Path, ...]:
    """Return the paths of the marks that are given as files."""
    return tuple(Path(mark) for mark in marks.values() if _is_path(mark))


@dataclass(frozen=True)
class SurveyStreamer:
    """The options for streaming files, and the steps that use them.

    A run calls `check`, then `learn` or `learn_from_example`, and then `write`. For saved work,
    `replay` does all three. The methods share two arguments:

    ``marks``
        ``strokes``, ``mask``, ``auto``, ``touch_up`` and ``restore``, as `remove_in_survey` takes
        them. Any may be missing.
    ``bands``
        The band options that the user has given, such as ``nodata``. They overrule the file's.
    """

    overwrite: bool
    """Whether existing results may be replaced."""
    scheduler: str | None
    """The address of a Dask cluster, or None for threads in this process."""
    workers: int | None
    """The number of those threads."""
    max_pixels: int | None
    """The limit for any file, streamed or read whole. None means the default for each."""
    progress: Progress

    def _open(
        self, photo: PathLike, bands: Mapping[str, Any], any_file: bool = False
    ) -> tuple[Any, dict[str, Any]]:
        """Return a file's full-size pixels and band options. Its overviews may be out of date."""
        channel_axis = bands.get("channel_axis")
        try:
            file = open_survey(photo, channel_axis, self.max_pixels)
            return file.levels[0], file.metadata.with_options(bands).options
        except NotStreamable:
            if not any_file:
                raise
        limit = self.max_pixels or MAX_PIXELS
        in_memory = read_photo(photo, max_pixels=limit, channel_axis=channel_axis)
        return in_memory.pixels, in_memory.metadata.with_options(bands).options

    def _read_marks(
        self, pixels: Any, options: dict[str, Any], marks: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Read the marks that are files, and return all as keywords for `learn_survey`."""
        keywords = {name: mark for name, mark in marks.items() if mark is not None}
        strokes = keywords.pop("strokes", (None, None))
        if _is_path(strokes):
            strokes = read_stroke_patches(strokes, pixels, options, self.max_pixels)
        if not (isinstance(strokes, list | tuple) and len(strokes) == 2):
            raise DeshadowError("strokes must be a file's path, or two arrays: (lit, shadow).")
        for name, mark in keywords.items():
            if _is_path(mark):
                keywords[name] = read_area(mark, pixels.shape, self.max_pixels)
        return {"lit": strokes[0], "shadow": strokes[1], **keywords}

    def _fits_in_memory(self, pixels: Any) -> bool:
        return bool(pixels.shape[0] * pixels.shape[1] <= (self.max_pixels or MAX_PIXELS))

    def learn(
        self,
        photo: PathLike,
        marks: Mapping[str, Any],
        preset: Preset,
        bands: Mapping[str, Any],
        any_file: bool = False,
    ) -> Survey:
        """Open a file, and calibrate a survey from its own marks.

        Parameters
        ----------
        photo : str or Path
        marks, bands : dict
            See the class.
        preset : Preset
            The method and its parameters.
        any_file : bool
            If true, a file that cannot be streamed is read whole. That serves for an example photo.

        Returns
        -------
        Survey
        """
        pixels, options = self._open(photo, bands, any_file)
        keywords = self._read_marks(pixels, options, marks)
        return learn_survey(pixels, **keywords, **preset.options, **options, progress=self.progress)

    def learn_from_example(
        self, photo: Path, marks: Mapping[str, Any], example: Survey, bands: Mapping[str, Any]
    ) -> Survey:
        """Open a file, and calibrate a survey from an example. Of its marks, retouching counts."""
        pixels, options = self._open(photo, bands)
        keywords = self._read_marks(pixels, options, marks)
        return calibrate_from_example(
            example, pixels, keywords.get("touch_up"), keywords.get("restore"), options
        )

    def check(
        self, photo: PathLike, marks: Mapping[str, Any], output: PathLike, changes: ChangeFiles
    ) -> None:
        """Raise `DeshadowError` if an output cannot be written, or would replace an input."""
        changes.check(self.overwrite)
        check_distinct([Path(output), *changes.kinds])
        inputs = [file for path in (Path(photo), *_mark_files(marks)) for file in input_files(path)]
        refuse_inputs(changes.kinds, FileSet(inputs))
        with suppress(NotStreamable):  # `learn` will raise this.
            metadata = replace(open_tiff(photo).metadata, marks=_mark_files(marks))
            plan_sidecars(Path(output), metadata, self.overwrite)

    def write(
        self, survey: Survey, output: PathLike, marks: Mapping[str, Any], changes: ChangeFiles
    ) -> None:
        """Relight a survey into a file, and give its notes as warnings."""
        write_survey(
            survey,
            output,
            overwrite=self.overwrite,
            scheduler=self.scheduler,
            workers=self.workers,
            progress=self.progress,
            changes=changes,
            inputs=_mark_files(marks),
        )
        for note in survey.notes:
            warnings.warn(note, DeshadowWarning, stacklevel=3)

    def should_stream_work(
        self, work: Work, output: Path, asked: bool, whole_only: list[str]
    ) -> bool:
        """Tell whether the photo of saved work is to be streamed.

        A photo that was marked as a survey is streamed again. One that was marked whole is read
        whole again if it can be, so that the result is the one that the user saw.

        Parameters
        ----------
        work : Work
        output, asked, whole_only
            As for `should_stream`.

        Raises
        ------
        DeshadowError
            If the photo must be streamed, and cannot be.
        """
        if not work.photo.is_file():
            return False
        channel_axis = work.options.get("channel_axis")
        try:
            pixels = open_survey(work.photo, channel_axis, self.max_pixels).levels[0]
        except NotStreamable:
            return should_stream(
                work.photo, output, asked, whole_only, channel_axis, self.max_pixels
            )

        # A survey's marks are saved at a reduced size, and its fingerprint is that of a sample.
        areas = work.frames[work.frame].with_edits(None).areas.values()
        asked = (
            asked
            or any(area.shape != pixels.shape[:2] for area in areas)
            or work.fingerprint == fingerprint(sample_of(pixels))
        )
        if not asked and self._fits_in_memory(pixels):
            return False
        if work.edits is not None and work.edits.any():
            whole_only = [*whole_only, "edits of the mask"]
        return should_stream(work.photo, output, asked, whole_only, channel_axis, self.max_pixels)

    def _is_same_photo(self, work: Work, pixels: Any) -> bool:
        """Tell whether saved work was made on these pixels, as a survey or as a whole photo."""
        if work.fingerprint == fingerprint(sample_of(pixels)):
            return True
        return self._fits_in_memory(pixels) and work.fingerprint == fingerprint(np.asarray(pixels))

    def replay(
        self,
        work: Work,
        output: Path,
        accept_changed: bool,
        changes: ChangeFiles,
        **retouching: Path | None,
    ) -> None:
        """Stream the photo of saved work, with its saved marks and settings.

        Parameters
        ----------
        work : Work
        output : Path
        accept_changed : bool
            Whether to go on, with a warning, if the photo has changed since the work was saved.
        changes : ChangeFiles
            Where to write the mask and the gain.
        **retouching : Path or None
            Files for ``touch_up`` and ``restore``. They add to the saved areas.

        Raises
        ------
        DeshadowError
            If the photo has changed and that is not accepted, or a file cannot be read or written.
        """
        self.check(work.photo, retouching, output, changes)
        pixels, _ = self._open(work.photo, work.options)
        if not self._is_same_photo(work, pixels):
            message = f"{work.photo} has changed since the work was saved."
            if not accept_changed:
                raise DeshadowError(
                    f"{message} Pass --accept-changed (accept_changed=True) to go on."
                )
            warnings.warn(f"{message} The result may differ.", DeshadowWarning, stacklevel=2)

        marks = work.frames[work.frame].in_effect().as_keywords()
        for name, path in retouching.items():
            patches = []
            if marks[name] is not None:
                patches.append(Patch(marks[name], whole_box(pixels.shape)))
            if path:
                patches.append(read_area(path, pixels.shape, self.max_pixels))
            marks[name] = patches
        survey = self.learn(work.photo, marks, work.preset, work.options)
        self.write(survey, output, retouching, changes)


def remove_in_survey(
    photo: PathLike,
    output: PathLike,
    *,
    strokes: Any = None,
    mask: Any = None,
    auto: bool = False,
    touch_up: Any = None,
    restore: Any = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int | None = None,
    progress: Progress = no_progress,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int | str] | None = None,
    save_mask: PathLike | None = None,
    save_gain: PathLike | None = None,
) -> None:
    """Remove the shadows from a tiled TIFF or a VRT of any size, and write a tiled TIFF.

    The picture is relit tile by tile, and is never in memory as a whole. The result keeps the
    original's tags, georeferencing and masks, and gets new overviews. It appears complete or not at
    all. If a run is interrupted, the same call goes on from the tiles that were finished.

    Give ``strokes``, ``mask`` or ``auto``, or only ``touch_up``. Marks may have any size with the
    survey's aspect ratio, so they can be drawn on a reduced copy.

    Parameters
    ----------
    photo : str or Path
        A tiled TIFF that holds one photo. With the ``geo`` extra, it may also be a VRT or another
        map that GDAL reads.
    output : str or Path
        The file to write. Its name must end in ``.tif`` or ``.tiff``.
    strokes : path, or pair of boolean arrays, optional
        Rough strokes in the light and in a shadow: a picture with 255 for lit and 128 for shadow,
        or two (h, w) arrays, ``(lit, shadow)``. Strokes in one place serve the whole survey.
    mask : path or (h, w) boolean array, optional
        The shadows, from any detector, in place of strokes.
    auto : bool
        Whether to find the shadows without strokes. Strokes then only correct what is found.
    touch_up : path or (h, w) boolean array, optional
        Where to even the light to match its surroundings. Keep each area under 512 pixels across.
    restore : path or (h, w) boolean array, optional
        Where the original is to be kept bit for bit.
    method : str
        ``"refined"``, or ``"paper"`` for the method of Gong and Cosker (2016).
    parameters : Parameters or dict, optional
        The settings that differ from the defaults, such as ``{"strength": 0.8}``.
    overwrite : bool
        Whether existing output files may be replaced.
    scheduler : str, optional
        The address of a Dask cluster whose workers can read the photo and the marks under the same
        paths. By default, threads in this process do the work.
    workers : int, optional
        The number of those threads. By default one for each core, up to 4.
    max_pixels : int, optional
        Larger surveys are refused. By default, 100 gigapixels.
    progress : callable, optional
        Called with a label, such as ``"Relighting"``, and the share of that phase that is done,
        from 0 to 1. Raise from it to cancel.
    channel_axis : int, optional
        The axis of the stored array that holds the bands, if the file does not say.
    alpha : bool, optional
        Whether the last band is alpha. By default the file's tags and the band's content decide.
    nodata : float, optional
        The value that marks missing data, in place of the file's. It is written into the result.
    value_range : (float, float), optional
        The value of no light, and the highest value allowed. By default they come from the file,
        or are inferred from a sample.
    bands : sequence of int or str, optional
        The bands to relight: numbers that count from 1, or the names that the file gives them. The
        others are kept. By default, all but alpha and those that are not reflected light.
    save_mask : str or Path, optional
        A TIFF to write as well, with 255 at each pixel that was changed and 0 elsewhere.
    save_gain : str or Path, optional
        A float32 TIFF to write as well, with the factor by which each value's light was multiplied.

    Raises
    ------
    DeshadowError
        If the photo cannot be streamed, the marks cannot be used, or an output cannot be written.
        The message says why.

    Warns
    -----
    DeshadowWarning
        For what was guessed about the values, for any part of the file that could not be kept, and
        if no shadow was found.

    Examples
    --------
    >>> import tempfile
    >>> import tifffile
    >>> pixels = np.full((64, 96), 200, np.uint8)
    >>> pixels[20:44, 30:66] = 80
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     photo = Path(folder) / "ortho.tif"
    ...     output = Path(folder) / "relit.tif"
    ...     tifffile.imwrite(photo, pixels, tile=(32, 32))
    ...     remove_in_survey(photo, output, mask=pixels < 100, method="paper")
    ...     relit = tifffile.imread(output)
    >>> bool(relit[32, 48] > 190)
    True
    """
    check_output(output, overwrite)
    marks = {
        "strokes": strokes,
        "mask": mask,
        "auto": auto,
        "touch_up": touch_up,
        "restore": restore,
    }
    options = band_options(channel_axis, alpha, nodata, value_range) | chosen_bands(bands)
    changes = ChangeFiles.named(save_mask, save_gain)
    streaming = SurveyStreamer(overwrite, scheduler, workers, max_pixels, progress)
    streaming.check(photo, marks, output, changes)
    survey = streaming.learn(photo, marks, Preset(method, as_parameters(parameters)), options)
    streaming.write(survey, output, marks, changes)
