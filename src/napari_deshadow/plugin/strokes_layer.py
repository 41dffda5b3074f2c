"""The Labels layer on which the user draws."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from ..core.types import Array
from .geometry import full_resolution, transform_of

LIT, SHADOW = 1, 2
# Orange and blue of Okabe and Ito, which stay apart under every kind of colour blindness.
COLOURS = {LIT: "#e69f00", SHADOW: "#0072b2"}
BRUSH_SHARE = 1 / 70  # of the photo's longer side
PAIR_KEY = "deshadow_pair"
"""A photo and a strokes layer that are opened together share a value under this metadata key."""


def label_colours(*colours: str) -> CyclicLabelColormap:
    """Colours for labels 1, 2 and so on. napari's direct colormap would freeze it to compile."""
    return CyclicLabelColormap(colors=["transparent", *colours])


def strokes_style() -> dict[str, Any]:
    """The keywords that make a Labels layer a strokes layer."""
    return {"colormap": label_colours(*COLOURS.values()), "opacity": 0.7}


def as_labels(lit: Array, shadow: Array) -> Array:
    """Two boolean arrays as the data of a strokes layer."""
    return np.where(lit, np.uint8(LIT), shadow * np.uint8(SHADOW))


def new_strokes_layer(photo: Image) -> Labels:
    """An empty strokes layer that lies exactly on a photo."""
    shape = full_resolution(photo).shape[: photo.ndim]
    options = {"name": f"{photo.name} strokes", **strokes_style(), **transform_of(photo)}
    layer = Labels(np.zeros(shape, np.uint8), **options)
    fit_brush(layer)
    return layer


def fit_brush(layer: Labels) -> None:
    """Size the brush to the photo."""
    layer.brush_size = max(round(max(layer.data.shape[-2:]) * BRUSH_SHARE), 2)
