"""Check a photo, and make its working copy: the small float version that the stages read.

The shadow is estimated on the working copy, and the estimate is then applied to the original
pixels. So a photo and its enlargement give the same estimate, in about the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.morphology import nearest_index
from ..numerics.resampling import band_mean, resize, resize_mask
from ..types import Array
from .bands import describe_pixels
from .encoding import MAX_MAGNITUDE, Encoding

WORKING_SIDE = 640  # The longer side of a working copy, in pixels.
MIN_WORKING_AREA = 640 * 360  # A panorama's working copy is longer, to keep this many pixels.
MAX_WORKING_SIDE = 8192  # Even a panorama's working copy is at most this many pixels long.
MIN_SIDE = 4  # The shortest side of a photo or a working copy, in pixels.
MAX_BANDS = 512  # An axis longer than this is not taken for the channels.
BRIGHT_PERCENTILE = 99.9  # This percentile of a photo's light is its bright level.
MAX_LIGHT = 1e6  # Full-size light is clipped to this many bright levels, so its square is finite.
MAX_LEVEL = 4.0  # A working copy is clipped to this many bright levels, against glints.


def three_bands(bands: Array) -> Array:
    """Convert (..., B) bands to the (..., 3) colours that detection and the networks read.

    Of up to four bands, these are the first three, with the last repeated if there are fewer. More
    bands are split into three groups, and each group is averaged.
    """
    count = bands.shape[-1]
    if count == 3:
        return bands
    if count <= 4:
        return np.ascontiguousarray(bands[..., np.minimum([0, 1, 2], count - 1)])
    return np.stack([band_mean(third) for third in np.array_split(bands, 3, axis=-1)], axis=-1)


@dataclass(frozen=True, eq=False)
class Photo:
    """A photo and its working copy, as `prepare_photo` returns them.

    The photo's size is (H, W), and it has C channels. The working copy's size is (h, w), and it
    has the B bands that are relit. The arrays of every stage have the working size.
    """

    pixels: Array
    """(H, W, C): a view of the caller's array, with the channels last."""
    channel_axis: int | None
    """The axis of the channels in the caller's array, or None if that was 2D."""
    encoding: Encoding
    """What the values of `pixels` mean."""
    masked: Array | None
    """(H, W, C) bool: the mask of a masked array, or None if nothing is masked."""
    bands: Array
    """(h, w, B) float32: the working copy. 0 is black, and 1 is the photo's bright level."""
    level: float
    """The bright level: how far above black a stored value is whose value in `bands` is 1."""
    valid: Array
    """(h, w) bool: the working pixels that have data and are not transparent."""

    @property
    def shape(self) -> tuple[int, int]:
        """The full size, (H, W)."""
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def reduction(self) -> float:
        """The side of a working pixel, in the photo's pixels."""
        return max(self.shape) / max(self.valid.shape)

    @property
    def comparable_level(self) -> float:
        """The bright level to compare between photos. For 8 and 16 bits, a share of white."""
        value_span = self.encoding.white - self.encoding.black
        is_full_range = self.pixels.dtype.kind != "f" and value_span in (255, 65535)
        return self.level / value_span if is_full_range else self.level

    @cached_property
    def colour(self) -> Array:
        """(h, w, 3) float32: the three colours that detection reads."""
        return three_bands(self.bands)

    @cached_property
    def grey(self) -> Array:
        """(h, w) float32: the mean of the bands."""
        return band_mean(self.bands)

    def light(self, where: Any) -> Array:
        """Return the relit bands of some full-size pixels, as float32 in the units of `bands`.

        ``where`` is any NumPy index into the rows and columns. Missing values become 0.
        """
        relit = self.encoding.relit(self.pixels.shape[2])
        stored = self.pixels[where][..., relit]
        light = stored.astype(np.result_type(stored.dtype, np.float32), order="C")
        with np.errstate(over="ignore", invalid="ignore"):
            # light = (stored - zero) * unit / level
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
        """Convert (..., 2) rows and columns of the working copy to those of the photo."""
        return np.asarray((points + 0.5) * np.divide(self.shape, self.valid.shape) - 0.5)

    def channels_last(self, pixels: Array) -> Array:
        """Return an array that has the caller's layout as (H, W, C)."""
        if self.channel_axis is None:
            return pixels[..., None]
        return np.moveaxis(pixels, self.channel_axis, 2)

    def in_callers_layout(self, pixels: Array) -> Array:
        """Return an (H, W, C) array with its channels where the caller had them."""
        if self.channel_axis is None:
            return pixels[..., 0]
        return np.moveaxis(pixels, 2, self.channel_axis)


def working_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the working size of a photo. It depends only on the photo's aspect ratio."""
    height, width = shape[:2]
    longer_side = max(height, width)
    factor = max(WORKING_SIDE / longer_side, np.sqrt(MIN_WORKING_AREA / (height * width)))
    factor = min(factor, MAX_WORKING_SIDE / longer_side)
    return max(round(height * factor), MIN_SIDE), max(round(width * factor), MIN_SIDE)


def _check_pixels(image: Any, channel_axis: int) -> Array:
    """Check that an array can be a photo, and return an (H, W, C) view of it."""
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
    height, width, channels = pixels.shape
    # Far more channels than rows or columns mean that the channels are on another axis.
    if channels > MAX_BANDS or channels > max(min(height, width), 4) * 4:
        raise DeshadowError(
            f"The photo has shape {array.shape}, which would mean {channels} channels. "
            "Say which axis holds them, with channel_axis."
        )
    if min(height, width) < MIN_SIDE or channels == 0:
        raise DeshadowError(
            f"The photo, of shape {array.shape}, is too small: it needs {MIN_SIDE} pixels a side."
        )
    return pixels


def _resize_bands(
    pixels: Array, encoding: Encoding, masked: Array | None, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """Return the (h, w, B) light above black, and the (h, w) mask of the pixels with data."""
    relit = encoding.relit(pixels.shape[2])
    if pixels.dtype in (np.uint8, np.uint16) and encoding.nodata is None and masked is None:
        # No value can be missing, so all bands are resized at once. A large photo is resized as
        # integers, which saves a float copy of it.
        source = pixels if pixels.shape[0] > 2 * shape[0] else pixels.astype(np.float32)
        bands = resize(source, shape)[..., relit].astype(np.float32, order="C", copy=False)
        bands -= np.float32(encoding.zero)
        bands *= np.float32(encoding.unit)
        return bands, np.ones(shape, bool)

    channels, zeros, units = np.broadcast_arrays(
        np.arange(pixels.shape[2])[relit], encoding.zero, encoding.unit
    )
    bands = np.empty((*shape, len(channels)), np.float32)
    valid = np.ones(shape, bool)
    # Only one band at a time is held as full-size floats.
    for index, channel in enumerate(channels):
        usable = encoding.usable(pixels[..., channel])
        if masked is not None:
            usable &= ~masked[..., channel]
        band: Array = np.zeros(usable.shape, np.float32)
        with np.errstate(over="ignore"):
            np.subtract(pixels[..., channel], zeros[index], band, where=usable, dtype=np.float64)
        band = resize(np.clip(band, 0, MAX_MAGNITUDE, out=band), shape)
        if not usable.all():
            # The mean over the usable pixels alone is resize(band * usable) / resize(usable).
            usable_share = resize(usable.astype(np.float32), shape)
            band = band / np.maximum(usable_share, 1e-6)
            missing = usable_share < 0.5
            if missing.all():
                # A band with no data at all must not make the other bands invalid.
                missing = np.zeros(shape, bool)
            # A missing pixel takes its nearest valid neighbour's value, so that filters can run.
            band = band[nearest_index(~missing)]
            valid = valid & ~missing
        bands[..., index] = band * np.float32(units[index])
    return bands, valid


def divide_by_bright_level(bands: Array) -> tuple[Array, float]:
    """Divide bands by their bright level, so that results do not depend on the photo's units.

    Parameters
    ----------
    bands : (h, w, B) float32 array
        The light above black. It is changed in place.

    Returns
    -------
    bands : (h, w, B) float32 array
        The same array, from 0 to `MAX_LEVEL`.
    level : float
        The divisor: `BRIGHT_PERCENTILE` of the values. If that is 0, their maximum, or else 1.
    """
    level = float(np.percentile(bands[::5, ::5], BRIGHT_PERCENTILE)) or float(bands.max()) or 1.0
    bands /= np.float32(level)
    return np.clip(bands, 0, MAX_LEVEL, out=bands), level


def make_photo(
    pixels: Array, encoding: Encoding, shape: tuple[int, int], masked: Array | None = None
) -> Photo:
    """Make a `Photo` with a chosen working size, from pixels whose encoding is known.

    Tiles are made in this way, so that all share the encoding of the whole picture.

    Parameters
    ----------
    pixels : (H, W, C) array
        The stored values.
    encoding : Encoding
        What they mean.
    shape : (int, int)
        The working size.
    masked : (H, W, C) bool array, optional
        True at values that are to count as missing.

    Raises
    ------
    DeshadowError
        If no working pixel has data.
    """
    bands, valid = _resize_bands(pixels, encoding, masked, shape)
    if encoding.alpha:
        visible = pixels[..., -1] > encoding.transparent
        # An alpha band that hides every pixel is ignored.
        if visible.any():
            valid = valid & resize_mask(visible, valid.shape)
    if not valid.any():
        raise DeshadowError("Every pixel of the photo is NaN, no-data or transparent.")
    bands, level = divide_by_bright_level(bands)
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
    """Check a photo, and make the working copy that every stage reads.

    This is the first call when a method is run stage by stage. The working copy is 640 pixels
    along its longer side, whether the photo is larger or smaller. That of a panorama is longer, so
    that it keeps the area of 640 x 360 pixels.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array of integers or floats
        The photo, of at least 4 pixels a side. It is neither copied nor changed. NaN, infinite
        and masked values count as missing, as do fully transparent pixels.
    channel_axis : int
        The axis of a 3D photo that holds the channels.
    alpha : bool, optional
        Whether the last band is alpha. By default a second or fourth band is, unless it shows the
        scene's own detail.
    nodata : float, optional
        The value that marks missing data. By default a usual fill value, such as -9999 or -32768,
        if it lies far from all other values.
    value_range : (float, float), optional
        Black, which is the value of no light, and white, which is the highest value that a result
        may take. By default black is 0, or with large negative values, minus the next power of
        two. White is that of the least usual bit depth that holds the values. For floats it is 1
        or 255, and above that there is no limit.
    bands : sequence of int, optional
        The bands to relight, counted from 1 as in GDAL. The others play no part, and come back
        unchanged. By default all bands but alpha, those in ``skip_bands``, and, among four or
        more, those that do not look like reflected light.
    skip_bands : sequence of int, optional
        Bands that are known not to be reflected light, such as temperatures, counted from 1.
        ``bands`` overrules it.
    scale : float or sequence of float, optional
        One number, or one for each band. The light is ``value * scale + offset``, and the gain
        applies to that.
    offset : float or sequence of float, optional
        One number, or one for each band; see ``scale``. It takes the place of the black in
        ``value_range``.

    Returns
    -------
    Photo
        The photo with its working copy. Unusual guesses are listed in ``encoding.notes``.

    Raises
    ------
    DeshadowError
        If the array cannot be a photo, has no valid pixel, or does not fit an option.

    Examples
    --------
    >>> photo = prepare_photo(np.full((960, 1280, 3), 200, np.uint8))
    >>> photo.shape, photo.bands.shape
    ((960, 1280), (480, 640, 3))
    >>> photo.encoding.white, photo.level
    (255.0, 200.0)
    """
    pixels = _check_pixels(image, channel_axis)
    masked = None
    if np.ma.is_masked(image):
        # The mask is viewed as bytes, because the check refuses boolean photos.
        masked = _check_pixels(np.ma.getmaskarray(image).view(np.uint8), channel_axis).view(bool)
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
    photo = make_photo(pixels, encoding, working_shape(pixels.shape), masked)
    return replace(photo, channel_axis=None if np.ndim(image) == 2 else channel_axis)
