"""Runs on a layer too large to load: learn once, then relight what is in view. Touches no layer."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...batch.survey import Survey, learn_survey
from ...core.errors import DeshadowError
from ...core.model.patches import fetch
from ...core.numerics.boxes import pieces, sides, within
from ...core.types import Array, Box, Progress
from ...io.images.tiff.tiled import TiledTiff, open_tiff
from ..layers.pictures import Picture
from ..layers.pyramids import complete_pyramid, stored_levels
from ..layers.viewport import Window
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from .marks import CapturedLayers, refuse_to_load_photo
from .runs import Delivery, Request

TILE_SHAPE = (512, 512)  # pixels of a level that are relit at a time
UPDATE_SECONDS = 0.25  # seconds
IN_VIEW = "The part in view is relit, and the rest follows as you pan."
ZOOMED_OUT = "From this far it is a preview, which misses small shadows: zoom in to judge it."


def refusal(what: str, instead: str) -> DeshadowError:
    """Why something cannot be done on a survey."""
    return DeshadowError(f"{what} needs the whole photo in memory, and a survey is not. {instead}")


def tiff_behind(file: Path | None, level: Any) -> TiledTiff | None:
    """The tiled TIFF that a survey is read from, if it is one."""
    try:
        tiff = open_tiff(file) if file else None
    except DeshadowError:
        return None
    like = tiff and (tiff.levels[0].shape, tiff.dtype) == (tuple(level.shape), level.dtype)
    return tiff if like else None


@dataclass(frozen=True, eq=False)
class _WindowPixels:
    """The pixels of a window, and how large each is on the survey."""

    pixels: Array
    box: Box
    zoom: Array

    def copy_overlap_to(self, other: "_WindowPixels") -> None:
        """Fill what the two share, so that no shadow comes back while its turn is awaited."""
        here, there = [], []
        for axis in (0, 1):
            middles = np.arange(other.box[axis].start, other.box[axis].stop) + 0.5
            at = (middles * other.zoom[axis] / self.zoom[axis]).astype(int) - self.box[axis].start
            there.append(np.flatnonzero((at >= 0) & (at < self.pixels.shape[axis])))
            here.append(at[there[-1]])
        if all(map(len, here)):
            rows, columns = (slice(at[0], at[-1] + 1) for at in there)
            other.pixels[rows, columns] = self.pixels[here[0]][:, here[1]]


def _tiles_from_centre(box: Box) -> list[Box]:
    def middle(part: Box) -> Array:
        return np.array([span.start + span.stop for span in part])

    return sorted(
        pieces(box, TILE_SHAPE), key=lambda it: float(np.hypot(*(middle(it) - middle(box))))
    )


def _band_options(request: Request, tiff: TiledTiff | None) -> dict[str, Any]:
    """What the file, and then the user, say about the bands."""
    given = {name: value for name, value in request.options.items() if value is not None}
    told = (tiff.options if tiff else {}) | given
    return {name: value for name, value in told.items() if name != "channel_axis"}


def _learn(request: Request, levels: list[Any], told: dict[str, Any], progress: Progress) -> Survey:
    progress("Learning", 0.0)
    marks = request.drawn.rasterise(refuse_to_load_photo)[0].in_effect().as_keywords()
    if marks["mask"] is None and request.preset.uses_network:
        ENCODER_DOWNLOAD.supply(progress)  # its download outlasts this run
    return learn_survey(levels, progress=progress, **marks | request.preset.options | told)


class SurveyEngine:
    """Keeps what the marks have taught, so that a pan costs only the new part."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._levels: tuple[Request, list[Any]] | None = None
        self._learned: tuple[Request, Survey] | None = None
        self._shown: _WindowPixels | None = None

    def _pyramid(self, request: Request, nodata: float | None) -> list[Any]:
        if self._levels is None or not request.has_same_pixels(self._levels[0]):
            self._levels = (
                replace(request, drawn=CapturedLayers()),
                complete_pyramid(request.levels, nodata),
            )
            self._shown = None
        return self._levels[1]

    def _for_view(self, request: Request, progress: Progress) -> Survey:
        with self._lock:
            if self._learned is None or not request.gives_the_same_as(self._learned[0]):
                told = _band_options(request, tiff_behind(request.file, request.levels[0]))
                levels = self._pyramid(request, told.get("nodata"))
                self._learned = request, _learn(request, levels, told, progress)
            return self._learned[1]

    def for_export(self, request: Request, tiff: TiledTiff | None, progress: Progress) -> Survey:
        """A file is relit from its own levels alone, so that the command gives the same pixels."""
        if tiff is None:
            return self._for_view(request, progress)
        return _learn(
            request, stored_levels(request.levels), _band_options(request, tiff), progress
        )

    def run(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield the window in view, again and again, as it is relit from its middle outward."""
        survey, window = self._for_view(request, progress), request.window
        assert window is not None
        notes = [*survey.notes, IN_VIEW + f" {ZOOMED_OUT}" * (window.level > 0)]
        if min(sides(window.box)) > 0:
            for shown in self._relight(survey, window, progress):
                pixels, corner = shown.pixels, shown.zoom * [span.start for span in shown.box]
                if pixels.ndim == 3:
                    pixels = np.moveaxis(pixels, -1, request.options["channel_axis"])
                yield Delivery(request, [Picture("result", "photo", pixels, shown.zoom, corner)])
        yield Delivery(request, [], notes=notes, final=True)

    def _relight(
        self, survey: Survey, window: Window, progress: Progress
    ) -> Iterator[_WindowPixels]:
        level, box, label = survey.source.levels[window.level], window.box, "Relighting the view"
        zoom = np.divide(survey.source.shape, level.shape[:2])
        now = _WindowPixels(np.array(fetch(level, box)), box, zoom)
        if self._shown:
            self._shown.copy_overlap_to(now)
        parts, due = _tiles_from_centre(box), time.monotonic() + UPDATE_SECONDS
        for done, part in enumerate(parts):

            def tell(_: str, __: float, share: float = done / len(parts)) -> None:
                progress(label, share)

            now.pixels[within(part, box)] = survey.read(part, window.level, tell)
            if time.monotonic() >= due or part is parts[-1]:
                self._shown = replace(now, pixels=now.pixels.copy())
                yield self._shown
                due = time.monotonic() + UPDATE_SECONDS
