"""Run a `Request` on a survey, which is too large to be loaded whole.

A `Survey` is learned once from the marks. After that, each run relights only the part in view,
tile by tile. This runs in a worker thread, and changes no layer.
"""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...batch.survey import Survey, learn_survey
from ...core.errors import DeshadowError
from ...core.model.patches import read_box
from ...core.numerics.boxes import box_shape, relative_to_box, split_box
from ...core.types import Array, Box, Progress
from ...io.images.tiff.tiled import TiledTiff, open_tiff
from ..layers.pictures import Picture
from ..layers.pyramids import complete_pyramid, stored_levels
from ..layers.viewport import Window
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from .marks import CapturedLayers, refuse_to_load_photo
from .runs import Delivery, Request

TILE_SHAPE = (512, 512)  # The pixels of a level that are relit at a time.
UPDATE_SECONDS = 0.25  # The time between two updates of the result layer during a run.
IN_VIEW = "The part in view is relit, and the rest follows as you pan."
ZOOMED_OUT = "From this far it is a preview, which misses small shadows: zoom in to judge it."


def survey_error(action: str, advice: str) -> DeshadowError:
    """Return the error that says that an action is impossible on a survey, and what to do."""
    return DeshadowError(f"{action} needs the whole photo in memory, and a survey is not. {advice}")


def source_tiff(file: Path | None, level: Any) -> TiledTiff | None:
    """Open a survey's file, if it is a tiled TIFF with the shape and dtype of the finest level."""
    if not file:
        return None
    try:
        tiff = open_tiff(file)
    except DeshadowError:
        return None
    if tiff and tiff.levels[0].shape == tuple(level.shape) and tiff.dtype == level.dtype:
        return tiff
    return None


@dataclass(frozen=True, eq=False)
class _WindowPixels:
    """The pixels of a window of one level, of which some or all have been relit."""

    pixels: Array
    """(rows, columns) or (rows, columns, C)."""
    box: Box
    """Their place in the level."""
    zoom: Array
    """(2,): the height and width of one of them, in the survey's full-size pixels."""

    def copy_overlap_to(self, other: "_WindowPixels") -> None:
        """Copy into another window, of any level, where they overlap, by nearest neighbour."""
        sources = []
        targets = []
        for axis in (0, 1):
            # Find the row, or column, of this window under the centre of each of the other's.
            centres = np.arange(other.box[axis].start, other.box[axis].stop) + 0.5
            in_level = (centres * other.zoom[axis] / self.zoom[axis]).astype(int)
            in_window = in_level - self.box[axis].start
            overlapping = np.flatnonzero((in_window >= 0) & (in_window < self.pixels.shape[axis]))
            if not len(overlapping):
                return
            sources.append(in_window[overlapping])
            targets.append(slice(overlapping[0], overlapping[-1] + 1))
        other.pixels[targets[0], targets[1]] = self.pixels[sources[0]][:, sources[1]]


def _tiles_from_centre(box: Box) -> list[Box]:
    """Cut a box into tiles, and order them by their distance from its centre."""

    def centre(part: Box) -> Array:
        return np.array([span.start + span.stop for span in part]) / 2

    def distance(tile: Box) -> float:
        return float(np.hypot(*(centre(tile) - centre(box))))

    return sorted(split_box(box, TILE_SHAPE), key=distance)


def _band_options(request: Request, tiff: TiledTiff | None) -> dict[str, Any]:
    """Return the file's band options, overridden by those that the user has set."""
    overrides = {name: value for name, value in request.options.items() if value is not None}
    options = (tiff.options if tiff else {}) | overrides
    # A survey's levels always have their channels last.
    options.pop("channel_axis", None)
    return options


def _learn(
    request: Request, levels: list[Any], options: dict[str, Any], progress: Progress
) -> Survey:
    """Learn a survey from a request's marks and settings."""
    progress("Learning", 0.0)
    marks, _ = request.captured.rasterise(refuse_to_load_photo)
    keywords = marks.in_effect().as_keywords()
    if keywords["mask"] is None and request.preset.uses_network:
        # Wait for the plugin's own download, which goes on even if this run is cancelled.
        ENCODER_DOWNLOAD.supply(progress)
    return learn_survey(levels, progress=progress, **(keywords | request.preset.options | options))


class SurveyEngine:
    """Runs the requests of one survey. It caches what it has learned, so that a pan is cheap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cached_pyramid: tuple[Request, list[Any]] | None = None
        """The completed pyramid, after the request that it was made for."""
        self._cached_survey: tuple[Request, Survey] | None = None
        """The learned survey, after the request that it was learned from."""
        self._last_window: _WindowPixels | None = None
        """The pixels that were delivered last."""

    def _pyramid_for(self, request: Request, nodata: float | None) -> list[Any]:
        if self._cached_pyramid is None or not request.has_same_pixels(self._cached_pyramid[0]):
            # The request is kept without its marks, which may be large.
            key = replace(request, captured=CapturedLayers())
            self._cached_pyramid = key, complete_pyramid(request.levels, nodata)
            self._last_window = None
        return self._cached_pyramid[1]

    def _survey_for(self, request: Request, progress: Progress) -> Survey:
        with self._lock:
            if self._cached_survey is None or not request.gives_same_result(self._cached_survey[0]):
                options = _band_options(request, source_tiff(request.file, request.levels[0]))
                levels = self._pyramid_for(request, options.get("nodata"))
                self._cached_survey = request, _learn(request, levels, options, progress)
            return self._cached_survey[1]

    def for_export(self, request: Request, tiff: TiledTiff | None, progress: Progress) -> Survey:
        """Return the learned survey to export.

        Parameters
        ----------
        request : Request
        tiff : TiledTiff or None
            The survey's file. If there is one, the survey is learned again from only the levels
            that the file has, so that the export has the same pixels as that of the command.
        progress : callable

        Returns
        -------
        Survey
        """
        if tiff is None:
            return self._survey_for(request, progress)
        options = _band_options(request, tiff)
        return _learn(request, stored_levels(request.levels), options, progress)

    def run(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Relight the window in view, from its centre outward.

        Parameters
        ----------
        request : Request
        progress : callable

        Yields
        ------
        Delivery
            The whole window as it is so far, every `UPDATE_SECONDS` and when it is complete, and
            then a final delivery with the notes.
        """
        survey = self._survey_for(request, progress)
        window = request.window
        assert window is not None
        notes = [*survey.notes, f"{IN_VIEW} {ZOOMED_OUT}" if window.level > 0 else IN_VIEW]
        if min(box_shape(window.box)) > 0:
            for relit in self._relight(survey, window, progress):
                pixels = relit.pixels
                if pixels.ndim == 3:
                    pixels = np.moveaxis(pixels, -1, request.options["channel_axis"])
                corner = relit.zoom * [span.start for span in relit.box]
                yield Delivery(request, [Picture("result", "photo", pixels, relit.zoom, corner)])
        yield Delivery(request, [], notes=notes, final=True)

    def _relight(
        self, survey: Survey, window: Window, progress: Progress
    ) -> Iterator[_WindowPixels]:
        level = survey.source.levels[window.level]
        box = window.box
        zoom = np.divide(survey.source.shape, level.shape[:2])
        relit = _WindowPixels(np.array(read_box(level, box)), box, zoom)
        # Start from the last result, so that no shadow comes back while its tile waits.
        if self._last_window:
            self._last_window.copy_overlap_to(relit)

        tiles = _tiles_from_centre(box)
        next_update = time.monotonic() + UPDATE_SECONDS
        for number, tile in enumerate(tiles):

            def tile_progress(_: str, __: float, share: float = number / len(tiles)) -> None:
                progress("Relighting the view", share)

            relit.pixels[relative_to_box(tile, box)] = survey.read(
                tile, window.level, tile_progress
            )
            if time.monotonic() >= next_update or tile is tiles[-1]:
                # The layer gets a copy, because the next tile is written while napari draws.
                self._last_window = replace(relit, pixels=relit.pixels.copy())
                yield self._last_window
                next_update = time.monotonic() + UPDATE_SECONDS
