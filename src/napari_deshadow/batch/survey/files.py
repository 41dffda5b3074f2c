"""From one tiled TIFF to another, by files of marks, by an example, or by saved work."""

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
from ...core.numerics.boxes import whole
from ...core.types import Progress, no_progress
from ...io.atomic import PathLike
from ...io.images.band_options import band_options, chosen_bands
from ...io.images.change_rasters import ChangeFiles, check_distinct
from ...io.images.reading import read_photo
from ...io.images.sidecars import FileSet, files_of, plan_sidecars, refuse_inputs
from ...io.images.tiff.tiled import NotStreamable, open_tiff
from ...io.limits import MAX_PIXELS
from ...io.project.mark_pictures import fingerprint
from ...io.project.presets import Preset
from ...io.project.work import Work
from .engine import Survey
from .marks import read_area, read_stroke_patches
from .preparation import calibrate_from_example, learn_survey
from .selection import open_survey, streams
from .source import sample_of
from .streaming import check_output, write_survey


def _paths(marks: Mapping[str, Any]) -> tuple[Path, ...]:
    return tuple(Path(given) for given in marks.values() if isinstance(given, str | os.PathLike))


@dataclass(frozen=True)
class Streaming:
    """How files are streamed."""

    overwrite: bool
    scheduler: str | None
    workers: int | None
    max_pixels: int | None
    progress: Progress

    def _open(
        self, photo: PathLike, bands: Mapping[str, Any], any_file: bool = False
    ) -> tuple[Any, dict[str, Any]]:
        """The pixels and what is known of their bands; not the overviews, which may be stale."""
        axis, limit = bands.get("channel_axis"), self.max_pixels
        try:
            file = open_survey(photo, axis, limit)
            return file.levels[0], file.metadata.told(bands).options
        except NotStreamable:
            if not any_file:
                raise
        small = read_photo(photo, max_pixels=limit or MAX_PIXELS, channel_axis=axis)
        return small.pixels, small.metadata.told(bands).options

    def _marks(self, pixels: Any, told: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        """Marks as `learn_survey` takes them. Any may be given as a file."""
        marks = {name: it for name, it in given.items() if it is not None}
        if isinstance(strokes := marks.pop("strokes", (None, None)), str | os.PathLike):
            strokes = read_stroke_patches(strokes, pixels, told, self.max_pixels)
        if not (isinstance(strokes, list | tuple) and len(strokes) == 2):
            raise DeshadowError("strokes must be a file's path, or two arrays: (lit, shadow).")
        for name, it in marks.items():
            if isinstance(it, str | os.PathLike):
                marks[name] = read_area(it, pixels.shape, self.max_pixels)
        return {"lit": strokes[0], "shadow": strokes[1], **marks}

    def learn(
        self,
        photo: PathLike,
        marks: Mapping[str, Any],
        preset: Preset,
        bands: Mapping[str, Any],
        any_file: bool = False,
    ) -> Survey:
        """Learn from a tiled TIFF and its marks; with ``any_file``, from any photo."""
        pixels, told = self._open(photo, bands, any_file)
        given = self._marks(pixels, told, marks)
        return learn_survey(pixels, **given, **preset.options, **told, progress=self.progress)

    def taught(
        self, photo: Path, marks: Mapping[str, Any], teacher: Survey, bands: Mapping[str, Any]
    ) -> Survey:
        """A survey that has no marks of its own, but for retouching."""
        pixels, told = self._open(photo, bands)
        given = self._marks(pixels, told, marks)
        return calibrate_from_example(
            teacher, pixels, given.get("touch_up"), given.get("restore"), told
        )

    def check(
        self, photo: PathLike, marks: Mapping[str, Any], output: PathLike, changes: ChangeFiles
    ) -> None:
        """Refuse, before any work is done, outputs that belong to an input or cannot be written."""
        changes.check(self.overwrite)
        check_distinct([Path(output), *changes.kinds])
        inputs = [file for path in (Path(photo), *_paths(marks)) for file in files_of(path)]
        refuse_inputs(changes.kinds, FileSet(inputs))
        with suppress(NotStreamable):  # learning will say so
            metadata = replace(open_tiff(photo).metadata, marks=_paths(marks))
            plan_sidecars(Path(output), metadata, self.overwrite)

    def write(
        self, survey: Survey, output: PathLike, marks: Mapping[str, Any], changes: ChangeFiles
    ) -> None:
        """``marks`` are as `learn` took them. Notes come as warnings."""
        where: dict[str, Any] = {"scheduler": self.scheduler, "workers": self.workers}
        where |= {"changes": changes, "inputs": _paths(marks)}
        write_survey(survey, output, overwrite=self.overwrite, progress=self.progress, **where)
        for note in survey.notes:
            warnings.warn(note, DeshadowWarning, stacklevel=3)

    def takes(self, work: Work, output: Path, asked: bool, whole_only: list[str]) -> bool:
        """Whether saved work is streamed. A photo that was marked whole is read whole again."""
        axis, limit = work.options.get("channel_axis"), self.max_pixels
        if not work.photo.is_file():
            return False
        try:
            pixels = open_survey(work.photo, axis, limit).levels[0]
        except NotStreamable:
            return streams(work.photo, output, asked, whole_only, axis, limit)
        marks = work.frames[work.frame].with_edits(None).areas.values()
        asked = asked or any(it.shape != pixels.shape[:2] for it in marks)
        asked = asked or work.fingerprint == fingerprint(sample_of(pixels))
        if not asked and pixels.shape[0] * pixels.shape[1] <= (limit or MAX_PIXELS):
            return False
        edits = ["edits of the mask"] * (work.edits is not None and bool(work.edits.any()))
        return streams(work.photo, output, asked, whole_only + edits, axis, limit)

    def replay(
        self,
        work: Work,
        output: Path,
        accept_changed: bool,
        changes: ChangeFiles,
        **brushed: Path | None,
    ) -> None:
        """Stream saved work's photo. ``brushed`` are files that add to its retouching."""
        self.check(work.photo, brushed, output, changes)
        pixels, _ = self._open(work.photo, work.options)
        small = pixels.shape[0] * pixels.shape[1] <= (self.max_pixels or MAX_PIXELS)
        if work.fingerprint != fingerprint(sample_of(pixels)) and not (
            small and work.fingerprint == fingerprint(np.asarray(pixels))
        ):
            changed = f"{work.photo} has changed since the work was saved."
            if not accept_changed:
                raise DeshadowError(
                    f"{changed} Pass --accept-changed (accept_changed=True) to go on."
                )
            warnings.warn(f"{changed} The result may differ.", DeshadowWarning, stacklevel=2)
        marks = work.frames[work.frame].in_effect().as_keywords()
        for name, path in brushed.items():
            own = [Patch(marks[name], whole(pixels.shape))] if marks[name] is not None else []
            marks[name] = own + ([read_area(path, pixels.shape, self.max_pixels)] if path else [])
        self.write(
            self.learn(work.photo, marks, work.preset, work.options), output, brushed, changes
        )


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
    """Stream a tiled TIFF or a VRT of any size to a tiled TIFF without its shadows.

    The result appears whole or not at all. Notes come as `DeshadowWarning`.

    Parameters
    ----------
    strokes : path, or a pair of boolean arrays (lit, shadow)
        Drawn in one place, they serve the whole survey.
    mask, touch_up, restore : path or boolean array
        All marks may have any size that has the survey's shape.
    scheduler : str, optional
        The address of a Dask cluster whose workers can read the photo and the marks.
    max_pixels : int, optional
        Larger surveys are refused. By default, 100 gigapixels.
    save_mask, save_gain : path, optional
        A TIFF to write, which says which pixels were changed, or by what factor.

    The rest are those of `remove_shadow` and `remove_in_folder`.
    """
    check_output(output, overwrite)
    marks = {
        "strokes": strokes,
        "mask": mask,
        "auto": auto,
        "touch_up": touch_up,
        "restore": restore,
    }
    told = band_options(channel_axis, alpha, nodata, value_range) | chosen_bands(bands)
    changes = ChangeFiles.named(save_mask, save_gain)
    streaming = Streaming(overwrite, scheduler, workers, max_pixels, progress)
    streaming.check(photo, marks, output, changes)
    survey = streaming.learn(photo, marks, Preset(method, as_parameters(parameters)), told)
    streaming.write(survey, output, marks, changes)
