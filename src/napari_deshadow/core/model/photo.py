"""Check a photo, and make the small float copy on which the shadow is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.morphology import nearest_in
from ..numerics.resampling import band_mean, resize, resize_mask
from ..types import Array
from .bands import describe_pixels
from .encoding import MAX_MAGNITUDE, Encoding

WORKING_SIDE = 640  # pixels along the longer side
MIN_WORKING_AREA = 640 * 360  # pixels; keeps a panorama from becoming a sliver
MAX_WORKING_SIDE = 8192
MIN_SIDE = 4  # pixels
MAX_BANDS = 512
BRIGHT_PERCENTILE = 99.9
MAX_LIGHT = 1e6  # of the bright level; keeps squares within float32
MAX_LEVEL = 4.0  # of the bright level; tames glints and hot pixels in the estimate


def three_bands(bands: Array) -> Array:
    """Three bands from (..., B): the first three, or of more than four, the means of thirds."""
    count = bands.shape[-1]
    if count == 3:
        return bands
    if count <= 4:
        return np.ascontiguousarray(bands[..., np.minimum([0, 1, 2], count - 1)])
    return np.stack([band_mean(third) for third in np.array_split(bands, 3, axis=-1)], axis=-1)


@dataclass(frozen=True, eq=False)
class Photo:
    """A photo and its working copy. Every stage's arrays have the working size, (h, w)."""

    pixels: Array
    """(H, W, C): a view of the caller's array, channels last."""
    channel_axis: int | None
    """Where the caller had the channels; None for a 2D photo."""
    encoding: Encoding
    masked: Array | None
    """(H, W, C): the mask of a masked array."""
    bands: Array
    """(h, w, B) float32: the bands that are relit; 0 is black and 1 is the photo's bright level."""
    level: float
    """The stored value, above black, of 1 in `bands`."""
    valid: Array
    """(h, w) bool: pixels with data. The others hold their nearest valid neighbour."""

    @property
    def shape(self) -> tuple[int, int]:
        """The full size, (H, W)."""
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def reduction(self) -> float:
        """How many of the photo's pixels lie along one working pixel."""
        return max(self.shape) / max(self.valid.shape)

    @property
    def comparable_level(self) -> float:
        """The `level` to compare between photos. For 8 and 16 bits it is a share of white."""
        span = self.encoding.white - self.encoding.black
        is_full_range = self.pixels.dtype.kind != "f" and span in (255, 65535)
        return self.level / span if is_full_range else self.level

    @cached_property
    def colour(self) -> Array:
        """(h, w, 3): the three bands that steer detection."""
        return three_bands(self.bands)

    @cached_property
    def grey(self) -> Array:
        """(h, w): the mean of the bands."""
        return band_mean(self.bands)

    def light(self, where: Any) -> Array:
        """Some full-size pixels in the units of `bands`, as float32. Missing values are 0."""
        relit = self.encoding.relit(self.pixels.shape[2])
        stored = self.pixels[where][..., relit]
        light = stored.astype(np.result_type(stored.dtype, np.float32), order="C")
        with np.errstate(over="ignore", invalid="ignore"):
            if np.any(self.encoding.zero):
                light -= self.encoding.zero
            light *= self.encoding.unit / self.level
            if self.encoding.nodata is not None or stored.dtype.kind == "f":
                light[~self.encoding.usable(stored)] = 0
            if self.masked is not None:
                light[self.masked[where][..., relit]] = 0
            if stored.dtype.kind == "f":
                np.clip(light, -MAX_LIGHT, MAX_LIGHT, out=light)
            return light.astype(np.float32, copy=False)

    def to_full_size(self, points: Array) -> Array:
        """Map (..., 2) row and column positions from the working copy to the photo."""
        return np.asarray((points + 0.5) * np.divide(self.shape, self.valid.shape) - 0.5)

    def channels_last(self, pixels: Array) -> Array:
        """Undo `in_callers_layout`."""
        if self.channel_axis is None:
            return pixels[..., None]
        return np.moveaxis(pixels, self.channel_axis, 2)

    def in_callers_layout(self, pixels: Array) -> Array:
        """Put an (H, W, C) array's channels where the caller had them."""
        if self.channel_axis is None:
            return pixels[..., 0]
        return np.moveaxis(pixels, 2, self.channel_axis)


def working_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The size at which a photo is estimated; the same for a photo and its enlargement."""
    height, width = shape[:2]
    longer = max(height, width)
    factor = max(WORKING_SIDE / longer, np.sqrt(MIN_WORKING_AREA / (height * width)))
    factor = min(factor, MAX_WORKING_SIDE / longer)
    return max(round(height * factor), MIN_SIDE), max(round(width * factor), MIN_SIDE)


def _channels_last(image: Any, channel_axis: int) -> Array:
    try:
        array = np.asarray(image)
    except ValueError as error:
        raise DeshadowError(f"The photo is not an array of pixels: {error}") from error
    if array.dtype.kind not in "uif":
        raise DeshadowError(f"The photo must be an array of integers or floats, not {array.dtype}.")
    if array.ndim not in (2, 3):
        raise DeshadowError(
            f"The photo has shape {array.shape}, and must be (H, W) or (H, W, channels). "
            "Take one frame of a stack."
        )
    if array.ndim == 3 and channel_axis not in range(-3, 3):
        raise DeshadowError(f"channel_axis must be 0, 1, 2 or -1, not {channel_axis!r}.")
    pixels = array[..., None] if array.ndim == 2 else np.moveaxis(array, channel_axis, 2)
    height, width, bands = pixels.shape
    if bands > MAX_BANDS or bands > max(min(height, width), 4) * 4:
        raise DeshadowError(
            f"The photo has shape {array.shape}, which would mean {bands} channels. "
            "Say which axis holds them, with channel_axis."
        )
    if min(height, width) < MIN_SIDE or bands == 0:
        raise DeshadowError(
            f"The photo, of shape {array.shape}, is too small: it needs {MIN_SIDE} pixels a side."
        )
    return pixels


def _working_copy(
    pixels: Array, encoding: Encoding, masked: Array | None, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """The bands above black at the working size, and where they hold data."""
    relit = encoding.relit(pixels.shape[2])
    if pixels.dtype in (np.uint8, np.uint16) and encoding.nodata is None and masked is None:
        source = pixels if pixels.shape[0] > 2 * shape[0] else pixels.astype(np.float32)
        bands = resize(source, shape)[..., relit].astype(np.float32, order="C", copy=False)
        bands -= np.float32(encoding.zero)
        bands *= np.float32(encoding.unit)
        return bands, np.ones(shape, bool)
    indices, zeros, units = np.broadcast_arrays(
        np.arange(pixels.shape[2])[relit], encoding.zero, encoding.unit
    )
    bands, valid = np.empty((*shape, len(indices)), np.float32), np.ones(shape, bool)
    for at, index in enumerate(indices):  # one band at a time bounds the memory
        usable = encoding.usable(pixels[..., index])
        if masked is not None:
            usable &= ~masked[..., index]
        band: Array = np.zeros(usable.shape, np.float32)
        with np.errstate(over="ignore"):
            np.subtract(pixels[..., index], zeros[at], band, where=usable, dtype=np.float64)
        band = resize(np.clip(band, 0, MAX_MAGNITUDE, out=band), shape)
        if not usable.all():
            share = resize(usable.astype(np.float32), shape)
            band = band / np.maximum(share, 1e-6)
            if (missing := share < 0.5).all():
                missing = np.zeros(shape, bool)  # a dead band says nothing about the others
            band, valid = band[nearest_in(~missing)], valid & ~missing
        bands[..., at] = band * np.float32(units[at])
    return bands, valid


def levelled(bands: Array) -> tuple[Array, float]:
    """Divide bands, in place, by their bright level, so that results do not depend on units."""
    level = float(np.percentile(bands[::5, ::5], BRIGHT_PERCENTILE)) or float(bands.max()) or 1.0
    bands /= np.float32(level)
    return np.clip(bands, 0, MAX_LEVEL, out=bands), level


def photo_at(
    pixels: Array, encoding: Encoding, shape: tuple[int, int], masked: Array | None = None
) -> Photo:
    """(H, W, C) pixels whose encoding is known, with a working copy of a chosen shape."""
    bands, valid = _working_copy(pixels, encoding, masked, shape)
    if encoding.alpha and (opaque := pixels[..., -1] > encoding.transparent).any():
        valid = valid & resize_mask(opaque, valid.shape)
    if not valid.any():
        raise DeshadowError("Every pixel of the photo is NaN, no-data or transparent.")
    bands, level = levelled(bands)
    return Photo(pixels, -1, encoding, masked, bands, level, valid)


def prepare_photo(
    image: Any,
    *,
    channel_axis: int = -1,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int] | None = None,
    skip_bands: Sequence[int] | None = None,
    scale: float | Sequence[float] | None = None,
    offset: float | Sequence[float] | None = None,
) -> Photo:
    """Check a photo and make its working copy. The options are those of `remove_shadow`."""
    pixels = _channels_last(image, channel_axis)
    masked = None
    if np.ma.is_masked(image):
        masked = _channels_last(np.ma.getmaskarray(image).view(np.uint8), channel_axis).view(bool)
    encoding = describe_pixels(
        pixels,
        alpha=alpha,
        nodata=nodata,
        value_range=value_range,
        bands=bands,
        skip_bands=skip_bands,
        scale=scale,
        offset=offset,
    )
    photo = photo_at(pixels, encoding, working_shape(pixels.shape), masked)
    return replace(photo, channel_axis=None if np.ndim(image) == 2 else channel_axis)
