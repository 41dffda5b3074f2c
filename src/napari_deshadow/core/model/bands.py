"""Decide which bands of a photo are relit, and how their values map to light."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..types import Array
from .encoding import Encoding, infer_encoding, subsample_pixels
from .non_light_bands import BAND_RULE, find_non_light_bands


def _band_indices(numbers: Any, name: str, channels: int) -> list[int]:
    """Check band numbers, which count from 1, and return them as sorted indices from 0."""
    listed = list(numbers) if isinstance(numbers, Sequence | np.ndarray) else [numbers]
    if not all(isinstance(number, Integral) and 1 <= int(number) <= channels for number in listed):
        raise DeshadowError(
            f"{name} must be numbers from 1 to {channels}, as the photo has {channels} bands, "
            f"not {numbers!r}."
        )
    return sorted({int(number) - 1 for number in listed})


def _per_band(option: Any, name: str, default: float, channels: int) -> Array:
    """Check an option that is one number, or one for each band, and return it as a (C,) array."""
    try:
        values = np.broadcast_to(np.array(default if option is None else option, float), channels)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise DeshadowError(
            f"{name} must be one number, or {channels}, one a band, not {option!r}."
        )
    return values


def _skipped_bands_note(skipped: list[int], guessed: bool) -> str:
    """Return the note that tells the user which bands were not relit."""
    numbers = [str(index + 1) for index in skipped]
    if len(skipped) == 1:
        verb = "does not look like" if guessed else "is not"
        note = f"Band {numbers[0]} {verb} reflected light, and was left as it is."
    else:
        verb = "do not look like" if guessed else "are not"
        listed = f"{', '.join(numbers[:-1])} and {numbers[-1]}"
        note = f"Bands {listed} {verb} reflected light, and were left as they are."
    return f"{note} Name the bands to relight with --bands (bands)."


def _apply_calibration(
    encoding: Encoding, sample: Array, scale: Array, offset: Array, white: float | None
) -> Encoding:
    """Return an encoding in which the light of each band is ``stored * scale + offset``."""
    # Solve stored * scale + offset = 0 for each band's black. Adding 0.0 turns -0.0 into 0.0.
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = -offset / scale + 0.0
    if (scale <= 0).any() or not (encoding.usable(sample) & (sample > zeros)).any():
        note = "The bands' scale and offset do not give amounts of light, and were ignored."
        return replace(encoding, notes=(*encoding.notes, note))
    if white is None:
        # Calibrated values do not show the sensor's bit depth, so only the dtype limits them.
        limits: Any = np.finfo if sample.dtype.kind == "f" else np.iinfo
        white = float(limits(sample.dtype).max)
    return replace(
        encoding,
        black=float(zeros.min()),
        white=white,
        zeros=tuple(zeros.tolist()),
        units=tuple((scale / scale.max()).tolist()),
        # The calibration replaces any guess at black, so the note on that guess goes.
        notes=tuple(note for note in encoding.notes if "taken for black" not in note),
    )


def describe_pixels(
    pixels: Array,
    *,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int] | None = None,
    skip_bands: Sequence[int] | None = None,
    scale: float | Sequence[float] | None = None,
    offset: float | Sequence[float] | None = None,
) -> Encoding:
    """Return the encoding of a photo, including the bands to relight and their calibration.

    Every option that is None is inferred from the pixels. `prepare_photo` describes the options
    in full.

    Parameters
    ----------
    pixels : (H, W, C) array
        The photo, or a sample of its pixels.
    alpha : bool, optional
        Whether the last band is alpha.
    nodata : float, optional
        The value that marks missing data.
    value_range : (float, float), optional
        Black and white.
    bands : sequence of int, optional
        The bands to relight, counted from 1.
    skip_bands : sequence of int, optional
        The bands that are known not to be light, counted from 1.
    scale, offset : float or sequence of float, optional
        The light is ``stored * scale + offset``.

    Returns
    -------
    Encoding
        Its notes list the guesses that a user may want to overrule.

    Raises
    ------
    DeshadowError
        If an option does not fit the pixels.
    """
    channels = pixels.shape[2]
    scales = _per_band(scale, "scale", 1, channels)
    offsets = _per_band(offset, "offset", 0, channels)
    skipped = [] if skip_bands is None else _band_indices(skip_bands, "skip_bands", channels)
    chosen = None if bands is None else _band_indices(bands, "bands", channels)
    if chosen == []:
        raise DeshadowError("bands must name at least one band.")
    if chosen and channels - 1 in chosen and alpha:
        raise DeshadowError(
            f"Band {channels} is alpha. To relight it, pass --no-alpha (alpha=False)."
        )
    # A last band that the caller names is data.
    if alpha is None and channels - 1 in (chosen or skipped):
        alpha = False
    encoding = infer_encoding(pixels, alpha=alpha, nodata=nodata, value_range=value_range)

    data_bands = list(range(channels - encoding.alpha))
    notes = []
    if chosen is None:
        chosen = [index for index in data_bands if index not in skipped] or data_bands
        if chosen != data_bands:
            notes.append(_skipped_bands_note(sorted(set(data_bands) - set(chosen)), guessed=False))
        if len(chosen) >= BAND_RULE.min_bands:
            is_other = find_non_light_bands(pixels, chosen, nodata, scales[chosen], offsets[chosen])
            other_bands = np.compress(is_other, chosen).tolist()
            if other_bands:
                notes.append(_skipped_bands_note(other_bands, guessed=True))
                chosen = [index for index in chosen if index not in other_bands]

    if chosen != data_bands:
        # Infer again, because bands that are not relit must not decide black, white or no-data.
        sample = subsample_pixels(pixels)[..., chosen]
        inferred = infer_encoding(sample, alpha=False, nodata=nodata, value_range=value_range)
        encoding = replace(
            inferred, alpha=encoding.alpha, bands=tuple(chosen), notes=(*inferred.notes, *notes)
        )

    if (scales[chosen] != 1).any() or offsets[chosen].any():
        black = encoding.black if value_range else 0.0
        white = encoding.white if value_range else None
        if offset is None:
            offsets = -black * scales
        sample = subsample_pixels(pixels)[..., chosen]
        encoding = _apply_calibration(encoding, sample, scales[chosen], offsets[chosen], white)
    return encoding
