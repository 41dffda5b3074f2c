"""Infer what a photo's values mean: black, white, no-data, and whether the last band is alpha."""

from dataclasses import dataclass

import numpy as np

from ..errors import DeshadowError
from ..types import Array

SENSOR_DEPTHS = (8, 10, 12, 14, 16, 24, 32, 64)  # The usual bit depths of integer photos.
SAMPLE_PIXELS = 300_000  # About this many pixels are read to infer an encoding.
FILL_VALUES = (-9999, -32767, -32768, 32767, 65535)  # The usual no-data values of maps.
MAX_MAGNITUDE = 1e30  # A value beyond this can only be a fill value.
NEGATIVE_NOISE = 0.1  # Values down to minus this share of the highest one are noise about zero.
OPAQUE_SHARE = 0.2  # A last band with this share of its pixels at its maximum is alpha.
SCENE_CORRELATION = 0.25  # A last band whose detail correlates less with the others' is alpha.


@dataclass(frozen=True)
class Encoding:
    """How stored values map to light, which is proportional to ``value - black``."""

    black: float
    """The stored value of no light."""
    white: float
    """The highest value that a result may take."""
    nodata: float | None
    """The value that marks missing data, if there is one."""
    alpha: bool
    """Whether the last band is alpha."""
    notes: tuple[str, ...]
    """The guesses that a user may want to overrule."""
    bands: tuple[int, ...] | None = None
    """The indices, from 0, of the bands that are relit. None means all but alpha."""
    zeros: tuple[float, ...] | None = None
    """The black of each relit band, if the bands have a scale or an offset."""
    units: tuple[float, ...] | None = None
    """The scale of each relit band, divided by the largest. It is set together with `zeros`."""

    def relit(self, channels: int) -> slice | list[int]:
        """Return the index that selects the relit bands from the last axis.

        It is a slice, which needs no copy, whenever the relit bands are the first ones.
        """
        if self.bands is None:
            return slice(channels - self.alpha)
        if self.bands[-1] < len(self.bands):
            return slice(len(self.bands))
        return list(self.bands)

    @property
    def zero(self) -> float | Array:
        """The stored value of no light: one number, or a (B,) array if the bands differ."""
        return np.array(self.zeros) if len(set(self.zeros or ())) > 1 else self.black

    @property
    def unit(self) -> float | Array:
        """The relative light in one stored unit: 1, or a (B,) array if the bands differ."""
        return np.array(self.units) if len(set(self.units or ())) > 1 else 1.0

    @property
    def transparent(self) -> float:
        """The highest value of alpha that hides a pixel. The bands' offsets do not apply to it."""
        return 0.0 if self.zeros else self.black

    def usable(self, values: Array) -> Array:
        """Return a mask of the values that are finite, and are not the no-data value."""
        return _is_usable(values, self.nodata)


def _is_usable(values: Array, nodata: float | None) -> Array:
    is_finite = np.isfinite(values)
    return is_finite if nodata is None else is_finite & (values != nodata)


def _guess_fill_value(values: Array) -> float | None:
    """Return the lowest or highest value if it is a usual fill value, and far from the others."""
    for extreme in (values.min(), values.max()):
        others = values[values != extreme]
        if others.size and (extreme in FILL_VALUES or abs(extreme) > MAX_MAGNITUDE):
            low = float(others.min())
            high = float(others.max())
            gap = min(abs(float(extreme) - low), abs(float(extreme) - high))
            if gap / 3 > high - low > 0 or (extreme == -9999 and low >= 0):
                return float(extreme)
    return None


def _guess_value_range(dtype: np.dtype, low: float, high: float) -> tuple[float, float]:
    """Return black and white of the narrowest usual range that holds values from low to high."""
    is_integer = dtype.kind != "f"
    limit = float(np.iinfo(dtype).max if is_integer else np.finfo(dtype).max)
    if low < -NEGATIVE_NOISE * abs(high):
        # A signed range runs from -2**n to 2**n, or for integers to 2**n - 1.
        half_range = 2.0 ** np.ceil(np.log2(max(-low, high + is_integer)))
        return -half_range, min(half_range - is_integer, limit)
    whites = [2.0**depth - 1 for depth in SENSOR_DEPTHS] if is_integer else [1.0, 255.0]
    for white in whites:
        if white >= high:
            return 0.0, min(white, limit)
    return 0.0, limit


def _finite_floats(values: Array) -> Array:
    finite = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
    return finite.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)


def _looks_like_alpha(sample: Array) -> bool:
    """Tell whether the last band is flat, largely opaque, or without the scene's detail."""
    last_band = _finite_floats(sample[..., -1])
    if sample.shape[1] < 8 or np.mean(last_band == last_band.max()) >= OPAQUE_SHARE:
        return True
    other_bands = _finite_floats(sample[..., :-1]).mean(axis=2)
    # Only signs are compared, so that a few huge differences, as at a cut-out, cannot decide.
    last_signs = np.sign(np.diff(last_band, axis=1))
    other_signs = np.sign(np.diff(other_bands, axis=1))
    return bool(np.mean(last_signs * other_signs) < SCENE_CORRELATION)


def _check_value_range(value_range: tuple[float, float]) -> tuple[float, float]:
    """Return the caller's black and white as floats, or raise if they are no rising pair."""
    try:
        black, white = map(float, value_range)
    except (TypeError, ValueError):
        black = white = np.nan
    if not (np.isfinite([black, white]).all() and black < white):
        raise DeshadowError(f"value_range must be (black, white), rising, not {value_range!r}.")
    return black, white


def subsample_pixels(pixels: Array) -> Array:
    """Return a strided view of an (H, W, C) array, with enough pixels to judge its values by."""
    stride = max(1, int(np.sqrt(pixels.shape[0] * pixels.shape[1] / SAMPLE_PIXELS)))
    return pixels[::stride, ::stride]


def infer_encoding(
    pixels: Array,
    *,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
) -> Encoding:
    """Return the encoding of an array, inferring every option that is None.

    All bands but alpha count as light here. `describe_pixels` also chooses among them.

    Parameters
    ----------
    pixels : (H, W, C) array of integers or floats
        The stored values.
    alpha : bool, optional
        Whether the last band is alpha. By default a second or fourth band is, unless it shows the
        scene's detail.
    nodata : float, optional
        The value that marks missing data. By default a usual fill value, such as -9999, if it lies
        far from all other values.
    value_range : (float, float), optional
        Black and white. By default the narrowest usual range that holds the values.

    Returns
    -------
    Encoding
        Its notes list the guesses that a user may want to overrule.

    Raises
    ------
    DeshadowError
        If no value is usable, the values are too large, or an option does not fit the pixels.
    """
    sample = subsample_pixels(pixels)
    channels = pixels.shape[2]
    notes = []
    if alpha is None:
        alpha = channels in (2, 4) and _looks_like_alpha(sample)
        if channels in (2, 4) and not alpha:
            notes.append(f"Band {channels} shows the scene, so it was relit as data, not as alpha.")
    elif alpha and channels == 1:
        raise DeshadowError("The photo has one band, so it cannot have alpha as well.")
    if pixels.dtype == np.uint8 and value_range is None:
        return Encoding(0.0, 255.0, nodata, alpha, tuple(notes))

    values = sample[..., : channels - alpha]
    values = values[_is_usable(values, nodata)].astype(np.float64)
    if values.size == 0:
        raise DeshadowError("Every pixel of the photo is NaN or no-data.")
    if nodata is None:
        nodata = _guess_fill_value(values)
        if nodata is not None:
            values = values[values != nodata]
            notes.append(f"The value {nodata:g} lies far from all others and was kept as no-data.")
    if np.abs(values).max() > MAX_MAGNITUDE:
        raise DeshadowError(
            f"The photo has values over {MAX_MAGNITUDE:g}. Scale it, or set nodata."
        )
    if value_range is not None:
        black, white = _check_value_range(value_range)
    else:
        black, white = _guess_value_range(pixels.dtype, values.min(), values.max())
        if black:
            notes.append(f"The photo has negative values, so {black:g} was taken for black.")
    return Encoding(float(black), float(white), nodata, alpha, tuple(notes))
