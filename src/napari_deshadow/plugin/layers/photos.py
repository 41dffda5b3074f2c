"""Files and samples as napari's layer data. Touches no viewer, so it can run in a worker."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ...core.model.photo import Photo, prepare_photo
from ...core.types import Progress, no_progress
from ...io.datasets.samples import Sample
from ...io.images.band_options import user_options
from ...io.images.metadata import PhotoFile
from ...io.images.tiff.tiled import TiledTiff
from ...io.project.work import Work
from .pyramids import BandsFirst, complete_pyramid, precompute_overview
from .strokes import OPTIONS_BY_ROLE, as_labels, marks_to_layer_data, strokes_options
from .tags import AXIS_KEY, INITIAL_SETTINGS_KEY, PAIR_KEY, PATH_KEY, TRUTH_KEY

LayerData = tuple[Any, dict[str, Any], str]
THUMBNAIL_SIDE = 512  # pixels; enough to tell a photo's range


@dataclass(frozen=True, eq=False)
class InitialSettings:
    """What a photo's layer brings along. The autosaves are not searched again for it."""

    channel_axis: int | None
    options: dict[str, Any]
    work: Work | None


def _is_rgb(photo: Photo) -> bool:
    return photo.pixels.shape[2] - photo.encoding.alpha == 3


def photo_layers(
    path: Path,
    photo: PhotoFile,
    work: Work | None = None,
    axes: tuple[int, int | None] = (0, None),
) -> list[LayerData]:
    """A photo or stack, and any marks. Colour is shown as RGB; any other bands get a slider.

    ``axes`` are a stack's number of axes of frames and its file's axis of bands, if work does not
    give them.
    """
    pixels, options = photo.pixels, photo.options | (work.options if work else {})
    file_axis, frame = options.pop("channel_axis", axes[1]), work.frame if work else (0,) * axes[0]
    one = pixels[frame]
    steps = [-(-side // THUMBNAIL_SIDE) for side in one.shape[:2]]
    glance = prepare_photo(one[:: steps[0], :: steps[1]], **options)
    rgb = _is_rgb(glance)
    band_axis = len(frame) if one.ndim == 3 and not rgb else None
    pixels = np.asarray(pixels)  # runs take the mask from the file
    data = pixels if band_axis is None else np.moveaxis(pixels, -1, band_axis)
    return _photo_and_marks_layers(
        path, data, glance, InitialSettings(band_axis, options, work), file_axis
    )


def survey_layers(
    path: Path, tiff: TiledTiff, work: Work | None, progress: Progress = no_progress
) -> list[LayerData]:
    """A tiled TIFF as a lazy multiscale layer, and any marks."""
    options = tiff.options | (work.options if work else {})
    file_axis = options.pop("channel_axis", None)
    levels = complete_pyramid(tiff.levels, options.get("nodata"))
    precompute_overview(levels, progress)
    glance = prepare_photo(levels[-1][:, :], **options)
    on_slider = levels[0].ndim == 3 and not _is_rgb(glance)
    data = [BandsFirst(level) for level in levels] if on_slider else levels
    return _photo_and_marks_layers(
        path, data, glance, InitialSettings(0 if on_slider else None, options, work), file_axis
    )


def _photo_and_marks_layers(
    path: Path, data: Any, glance: Photo, arrival: InitialSettings, file_axis: int | None
) -> list[LayerData]:
    rgb, work, multiscale = _is_rgb(glance), arrival.work, isinstance(data, list)
    black, white = glance.encoding.black, glance.encoding.white
    # Each run takes the bands' scales and the like from the file, as far as they fit its pixels.
    arrival = replace(arrival, options=user_options(arrival.options))
    pair = {PAIR_KEY: uuid4().hex}
    tags = {
        PATH_KEY: str(path.absolute()),
        AXIS_KEY: file_axis,
        INITIAL_SETTINGS_KEY: arrival,
        **pair,
    }
    limits = black, white if white <= 65535 and not glance.encoding.zeros else glance.level + black
    style = {"name": path.stem, "rgb": rgb, "contrast_limits": limits, "metadata": tags}
    layers: list[LayerData] = [(data, style | {"multiscale": multiscale}, "image")]
    shape = (data[0] if multiscale else data).shape[: -1 if rgb else None]
    marks = marks_to_layer_data(work.frames, shape, arrival.channel_axis) if work else {}
    for role, style_of in OPTIONS_BY_ROLE.items():
        if role in marks:
            zoom = np.divide(shape, marks[role].shape)
            placement = {"scale": zoom, "translate": (zoom - 1) / 2} if multiscale else {}
            layers.append((marks[role], style_of(path.stem, **pair) | placement, "labels"))
    return layers


def sample_layers(name: str, sample: Sample) -> list[LayerData]:
    """The photo, its hidden truth, and its strokes, tied together."""
    pair, name = uuid4().hex, name.replace("_", " ")
    layers = [(sample.image, {"name": name, "rgb": True, "metadata": {PAIR_KEY: pair}}, "image")]
    if sample.truth is not None:
        options = {"name": f"{name} truth", "rgb": True, "visible": False}
        layers.insert(0, (sample.truth, options | {"metadata": {TRUTH_KEY: pair}}, "image"))
    strokes = strokes_options(name, **{PAIR_KEY: pair})
    return [*layers, (as_labels(sample.lit, sample.shadow), strokes, "labels")]


def add_layers(viewer: Any, layers: list[LayerData]) -> list[Any]:
    """Add layer data as napari's File menu does."""
    return [getattr(viewer, f"add_{kind}")(data, **options) for data, options, kind in layers]
