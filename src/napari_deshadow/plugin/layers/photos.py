"""Turn photos, surveys and samples into napari's ``(data, keywords, type)`` tuples.

Only `add_layers` touches a viewer, so everything else can run in a worker.
"""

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
"""A layer's data, the keywords for its constructor, and its type, such as "image"."""

THUMBNAIL_SIDE = 512  # The pixels along a side that are enough to find a photo's range of values.


@dataclass(frozen=True, eq=False)
class InitialSettings:
    """What a photo's workspace starts with, if the plugin has opened the photo.

    Such a photo's autosave is not looked for again once its layer has been added.
    """

    channel_axis: int | None
    """The layer's axis that holds the bands, or None for a grey or an RGB layer."""
    options: dict[str, Any]
    """The band options."""
    work: Work | None
    """The saved or autosaved work that was opened with the photo."""


def _is_rgb(photo: Photo) -> bool:
    """Tell whether a photo has exactly three bands apart from alpha."""
    return photo.pixels.shape[2] - photo.encoding.alpha == 3


def photo_layers(
    path: Path,
    photo: PhotoFile,
    work: Work | None = None,
    axes: tuple[int, int | None] = (0, None),
) -> list[LayerData]:
    """Return the layers for a photo or a stack that is in memory, and for its marks.

    Three bands are shown as RGB. Any other number of bands gets a slider.

    Parameters
    ----------
    path : Path
        The photo's file.
    photo : PhotoFile
        Its content.
    work : Work, optional
        Saved marks and settings.
    axes : (int, int or None)
        The number of frame axes, and the file's axis of bands. What ``work`` says comes first.

    Returns
    -------
    list of LayerData
        The photo, and then a Labels layer for each kind of marks that ``work`` has.
    """
    frame_axis_count, file_axis = axes
    options = photo.options | (work.options if work else {})
    file_axis = options.pop("channel_axis", file_axis)
    frame = work.frame if work else (0,) * frame_axis_count
    frame_pixels = photo.pixels[frame]
    strides = [-(-side // THUMBNAIL_SIDE) for side in frame_pixels.shape[:2]]
    thumbnail = prepare_photo(frame_pixels[:: strides[0], :: strides[1]], **options)

    # This drops the mask of a masked array. Each run reads the mask from the file.
    data = np.asarray(photo.pixels)
    band_axis = None
    if frame_pixels.ndim == 3 and not _is_rgb(thumbnail):
        band_axis = len(frame)
        data = np.moveaxis(data, -1, band_axis)
    settings = InitialSettings(band_axis, options, work)
    return _photo_and_marks_layers(path, data, thumbnail, settings, file_axis)


def survey_layers(
    path: Path, tiff: TiledTiff, work: Work | None, progress: Progress = no_progress
) -> list[LayerData]:
    """Return a lazy multiscale layer for a tiled TIFF, and the layers for its marks.

    Parameters
    ----------
    path : Path
        The survey's file.
    tiff : TiledTiff
        That file, opened. If it has no overviews, it is read through once to compute them.
    work : Work or None
        Saved marks and settings.
    progress : callable, optional

    Returns
    -------
    list of LayerData
        The survey, and then a Labels layer for each kind of marks that ``work`` has.
    """
    options = tiff.options | (work.options if work else {})
    file_axis = options.pop("channel_axis", None)
    levels = complete_pyramid(tiff.levels, options.get("nodata"))
    precompute_overview(levels, progress)
    thumbnail = prepare_photo(levels[-1][:, :], **options)
    band_axis = None
    if levels[0].ndim == 3 and not _is_rgb(thumbnail):
        band_axis = 0
        levels = [BandsFirst(level) for level in levels]
    settings = InitialSettings(band_axis, options, work)
    return _photo_and_marks_layers(path, levels, thumbnail, settings, file_axis)


def _contrast_limits(thumbnail: Photo) -> tuple[float, float]:
    """Return the encoding's own range, or the photo's if that would not display it well."""
    encoding = thumbnail.encoding
    if encoding.white <= 65535 and not encoding.zeros:
        return encoding.black, encoding.white
    return encoding.black, thumbnail.level + encoding.black


def _photo_and_marks_layers(
    path: Path, data: Any, thumbnail: Photo, settings: InitialSettings, file_axis: int | None
) -> list[LayerData]:
    """Return the layers for ``data``, which is an array or a list of levels, and for its marks."""
    is_rgb = _is_rgb(thumbnail)
    is_multiscale = isinstance(data, list)
    pair = {PAIR_KEY: uuid4().hex}
    # Only the options that a user can set are kept. Each run reads the others, such as the scales
    # of the bands, from the file, if they still fit the layer's pixels.
    settings = replace(settings, options=user_options(settings.options))
    keywords = {
        "name": path.stem,
        "rgb": is_rgb,
        "contrast_limits": _contrast_limits(thumbnail),
        "metadata": {
            PATH_KEY: str(path.absolute()),
            AXIS_KEY: file_axis,
            INITIAL_SETTINGS_KEY: settings,
            **pair,
        },
        "multiscale": is_multiscale,
    }
    layers: list[LayerData] = [(data, keywords, "image")]
    if not settings.work:
        return layers

    shape = data[0].shape if is_multiscale else data.shape
    if is_rgb:
        shape = shape[:-1]
    data_by_role = marks_to_layer_data(settings.work.frames, shape, settings.channel_axis)
    for role, options_for in OPTIONS_BY_ROLE.items():
        if role not in data_by_role:
            continue
        labels = data_by_role[role]
        options = options_for(path.stem, **pair)
        if is_multiscale:
            # A survey's marks are smaller than the survey, and are stretched to cover it.
            zoom = np.divide(shape, labels.shape)
            options |= {"scale": zoom, "translate": (zoom - 1) / 2}
        layers.append((labels, options, "labels"))
    return layers


def sample_layers(name: str, sample: Sample) -> list[LayerData]:
    """Return the layers of a sample: its hidden truth if it has one, its photo and its strokes."""
    pair = uuid4().hex
    name = name.replace("_", " ")
    layers: list[LayerData] = []
    if sample.truth is not None:
        truth_options = {
            "name": f"{name} truth",
            "rgb": True,
            "visible": False,
            "metadata": {TRUTH_KEY: pair},
        }
        layers.append((sample.truth, truth_options, "image"))
    photo_options = {"name": name, "rgb": True, "metadata": {PAIR_KEY: pair}}
    layers.append((sample.image, photo_options, "image"))
    labels = as_labels(sample.lit, sample.shadow)
    layers.append((labels, strokes_options(name, **{PAIR_KEY: pair}), "labels"))
    return layers


def add_layers(viewer: Any, layers: list[LayerData]) -> list[Any]:
    """Add layers to a viewer as napari's File menu does, and return them."""
    return [getattr(viewer, f"add_{kind}")(data, **options) for data, options, kind in layers]
