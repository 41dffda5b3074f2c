"""Work out what a photo's numbers mean: black, white, no-data, and which band is alpha."""

from dataclasses import dataclass

import numpy as np

from ..errors import DeshadowError
from ..types import Array

SENSOR_DEPTHS = (8, 10, 12, 14, 16, 24, 32, 64)  # bits
SAMPLE_PIXELS = 300_000
FILL_VALUES = (-9999, -32767, -32768, 32767, 65535)
MAX_MAGNITUDE = 1e30  # beyond this a value can only be a fill
NEGATIVE_NOISE = 0.1  # of the brightest value; anything less negative is noise about zero
OPAQUE_SHARE = 0.2  # of the pixels
SCENE_CORRELATION = 0.25


@dataclass(frozen=True)
class Encoding:
    """How stored values map to light, which is proportional to ``value - black``."""

    black: float
    white: float
    """The highest value that a result may take."""
    nodata: float | None
    alpha: bool
    """Whether the last band is alpha."""
    notes: tuple[str, ...]
    """The guesses that a user may want to overrule."""
    bands: tuple[int, ...] | None = None
    """The indices of the bands that are relit, unless those are all but alpha."""
    zeros: tuple[float, ...] | None = None
    """Each relit band's own black, if the bands have a scale or an offset."""
    units: tuple[float, ...] | None = None
    """With `zeros`: the light in one step of each relit band, as a share of the largest."""

    def relit(self, channels: int) -> slice | list[int]:
        """Return the index that takes the relit bands from the last axis."""
        if self.bands is None:
            return slice(channels - self.alpha)
        return slice(len(self.bands)) if self.bands[-1] < len(self.bands) else list(self.bands)

    @property
    def zero(self) -> float | Array:
        """The stored value of no light: one for all relit bands, or one for each."""
        return np.array(self.zeros) if len(set(self.zeros or ())) > 1 else self.black

    @property
    def unit(self) -> float | Array:
        """The light in one step of the stored values, likewise."""
        return np.array(self.units) if len(set(self.units or ())) > 1 else 1.0

    @property
    def transparent(self) -> float:
        """The highest value of alpha that hides a pixel. The bands' offsets do not apply to it."""
        return 0.0 if self.zeros else self.black

    def usable(self, values: Array) -> Array:
        """Which single values are measurements."""
        usable = np.isfinite(values)
        return usable if self.nodata is None else usable & (values != self.nodata)


def _fill_value(values: Array) -> float | None:
    """An undeclared fill value: a customary one, far from all the other values."""
    for extreme in (values.min(), values.max()):
        rest = values[values != extreme]
        if rest.size and (extreme in FILL_VALUES or abs(extreme) > MAX_MAGNITUDE):
            low, high = float(rest.min()), float(rest.max())
            gap = min(abs(float(extreme) - low), abs(float(extreme) - high))
            if gap / 3 > high - low > 0 or (extreme == -9999 and rest.min() >= 0):
                return float(extreme)
    return None


def _value_range(dtype: np.dtype, low: float, high: float) -> tuple[float, float]:
    """The narrowest customary range that holds the values."""
    whole = dtype.kind != "f"
    limit = float(np.iinfo(dtype).max if whole else np.finfo(dtype).max)
    if low < -NEGATIVE_NOISE * abs(high):
        half = 2.0 ** np.ceil(np.log2(max(-low, high + whole)))
        return -half, min(half - whole, limit)
    tops = [2.0**depth - 1 for depth in SENSOR_DEPTHS] if whole else [1.0, 255.0]
    return 0.0, min(next((top for top in tops if top >= high), limit), limit)


def _looks_like_alpha(survey: Array) -> bool:
    """Alpha is flat, or largely opaque, or shows none of the scene's detail."""
    last = np.nan_to_num(survey[..., -1].astype(np.float64), posinf=0, neginf=0).clip(
        -MAX_MAGNITUDE, MAX_MAGNITUDE
    )
    if survey.shape[1] < 8 or np.mean(last == last.max()) >= OPAQUE_SHARE:
        return True
    rest = (
        np.nan_to_num(survey[..., :-1].astype(np.float64), posinf=0, neginf=0)
        .clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        .mean(axis=2)
    )
    # Signs only, so that a few huge steps, as at a cut-out's rim, cannot decide.
    steps = [np.sign(np.diff(band, axis=1)) for band in (last, rest)]
    return bool(np.mean(steps[0] * steps[1]) < SCENE_CORRELATION)


def _checked_range(value_range: tuple[float, float]) -> tuple[float, float]:
    try:
        black, white = (float(value) for value in value_range)
    except (TypeError, ValueError):
        black = white = np.nan
    if not (np.isfinite([black, white]).all() and black < white):
        raise DeshadowError(f"value_range must be (black, white), rising, not {value_range!r}.")
    return black, white


def subsample_pixels(pixels: Array) -> Array:
    """Return a view of an (H, W, C) array with just enough pixels to judge its values by."""
    step = max(1, int(np.sqrt(pixels.shape[0] * pixels.shape[1] / SAMPLE_PIXELS)))
    return pixels[::step, ::step]


def infer_encoding(
    pixels: Array,
    *,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
) -> Encoding:
    """Fill in whatever the caller did not say about an (H, W, C) array."""
    survey, bands, notes = subsample_pixels(pixels), pixels.shape[2], []
    if alpha is None:
        alpha = bands in (2, 4) and _looks_like_alpha(survey)
        if bands in (2, 4) and not alpha:
            notes.append(f"Band {bands} shows the scene, so it was relit as data, not as alpha.")
    elif alpha and bands == 1:
        raise DeshadowError("The photo has one band, so it cannot have alpha as well.")
    if pixels.dtype == np.uint8 and value_range is None:
        return Encoding(0.0, 255.0, nodata, alpha, tuple(notes))

    values = survey[..., : bands - alpha]
    values = values[Encoding(0, 0, nodata, alpha, ()).usable(values)].astype(np.float64)
    if values.size == 0:
        raise DeshadowError("Every pixel of the photo is NaN or no-data.")
    if nodata is None and (nodata := _fill_value(values)) is not None:
        values = values[values != nodata]
        notes.append(f"The value {nodata:g} lies far from all others and was kept as no-data.")
    if np.abs(values).max() > MAX_MAGNITUDE:
        raise DeshadowError(
            f"The photo has values over {MAX_MAGNITUDE:g}. Scale it, or set nodata."
        )
    if value_range is not None:
        black, white = _checked_range(value_range)
    else:
        black, white = _value_range(pixels.dtype, values.min(), values.max())
        if black:
            notes.append(f"The photo has negative values, so {black:g} was taken for black.")
    return Encoding(float(black), float(white), nodata, alpha, tuple(notes))
