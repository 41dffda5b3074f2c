"""Decide which of a photo's bands are reflected light, and what their values stand for."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..types import Array
from .encoding import FILL_VALUES, MAX_MAGNITUDE, Encoding, infer_encoding, subsample_pixels

MIN_BANDS = 4  # with fewer, there is no majority to compare a band with
MIN_PIXELS = 200
SAMPLE_VALUES = 200_000
DETAIL_STEP = 2  # pixels between the two values of a fine difference
SHARED_DETAIL = 0.12  # correlation of the signs of two bands' fine differences
EDGE_SHARE = 0.02  # of the coarse differences; the largest count as the scene's edges
FOLLOWS_EDGES = 0.45  # a band's log step at those edges, as a share of the others'
MAX_FLAG_VALUES = 32
MIN_CONTRAST = 0.08  # of the typical band's
LEVEL_RANGE = (1 / 300, 30)  # of the typical band's bright level


def _scene_bands(detail: Array) -> Array:
    """(B,) bool: the largest group of bands that share their fine detail. None may."""
    signs = np.sign(np.nan_to_num(detail)).astype(np.float32)
    signs /= np.maximum(np.linalg.norm(signs, axis=0), 1)
    linked = np.abs(signs.T @ signs) > max(SHARED_DETAIL, 4 / np.sqrt(len(signs)))
    group = linked[linked.sum(axis=1).argmax()]
    while ((wider := linked[group].any(axis=0)) != group).any():
        group = wider
    return np.asarray(group if group.sum() > 1 else np.zeros_like(group))


def _edge_response(logs: Array, scene: Array) -> Array:
    """(B,): how far each band follows the scene's strongest edges, which shadows are among."""
    steps = np.nan_to_num(np.diff(logs, axis=1)).reshape(-1, logs.shape[2])
    common = np.median(steps[:, scene], axis=1)
    edges = np.abs(common) >= max(np.quantile(np.abs(common), 1 - EDGE_SHARE), 1e-6)
    if not edges.any():
        return np.ones(logs.shape[2])
    return np.asarray(np.median(steps[edges] / common[edges, None], axis=0))


def find_non_light_bands(
    pixels: Array, bands: list[int], nodata: float | None, scale: Array, offset: Array
) -> Array:
    """Find the bands that do not behave as reflected light does.

    Light has the units, the contrast and the detail of the other bands. So a band is set aside if
    its values are of another magnitude, or hardly vary about their mean, as temperatures in kelvin
    and heights above the sea do. It is also set aside if it shares no fine detail with the others,
    and either has few values, as flags do, or ignores the edges that they have in common.

    Parameters
    ----------
    pixels : (H, W, C) array
    bands : list of int
        The indices of the B bands to judge.
    nodata : number or None
    scale, offset : (B,) arrays
        The physical value is ``stored * scale + offset``.

    Returns
    -------
    (B,) bool array
    """
    height, width = pixels.shape[:2]
    count = len(bands)
    found = np.zeros(count, bool)
    step = max(int(np.sqrt(height * width / max(SAMPLE_VALUES / count, 2000))), 1)

    def physical(stored: Array) -> Array:
        values = stored[..., bands].astype(np.float64)
        missing = np.isin(values, [*FILL_VALUES, nodata or 0]) | ~(np.abs(values) < MAX_MAGNITUDE)
        # A zero may be a fill, or a flag or a height. It is a fill if every band has it.
        missing &= (values != 0) | (nodata == 0) | missing.all(axis=2, keepdims=True)
        return np.asarray(np.where(missing, np.nan, values) * scale + offset)

    values = physical(pixels[::step, :-DETAIL_STEP:step])
    beside = physical(pixels[::step, DETAIL_STEP::step])
    samples = [band[np.isfinite(band)] for band in values.reshape(-1, count).T]
    judged = np.array([len(band) >= MIN_PIXELS for band in samples])
    if judged.sum() < MIN_BANDS:
        return found
    samples = [band for band, enough in zip(samples, judged, strict=True) if enough]
    values, beside = values[..., judged], beside[..., judged]

    low, high = np.transpose([np.percentile(band, (1, 99)) for band in samples])
    level = np.maximum(np.abs(low), np.abs(high))
    contrast = (high - low) / np.maximum(level, 1e-30)
    # The lower median, so that it is that of a band of light even if half of them are not.
    relative = level / max(np.quantile(level, 0.5, method="lower"), 1e-30)
    odd = (relative < LEVEL_RANGE[0]) | (relative > LEVEL_RANGE[1])
    odd |= contrast < MIN_CONTRAST * np.quantile(contrast, 0.5, method="higher")

    if (scene := _scene_bands((beside - values).reshape(-1, len(samples)))).any():
        distinct = np.array([len(np.unique(band)) for band in samples])
        flags = distinct <= min(MAX_FLAG_VALUES, np.median(distinct[scene]) / 4)
        logs = np.log(np.where(values > 0, values, np.nan))
        odd |= ~scene & (flags | (_edge_response(logs, scene) < FOLLOWS_EDGES))
    found[judged] = odd & ((~odd).sum() > 1)
    return found


def _band_indices(numbers: Any, name: str, channels: int) -> list[int]:
    """Check band numbers, which count from 1, and return them as indices."""
    listed = list(numbers) if isinstance(numbers, Sequence | np.ndarray) else [numbers]
    if not all(isinstance(it, Integral) and 1 <= int(it) <= channels for it in listed):
        raise DeshadowError(
            f"{name} must be numbers from 1 to {channels}, as the photo has {channels} bands, "
            f"not {numbers!r}."
        )
    return sorted({int(number) - 1 for number in listed})


def _per_band(given: Any, name: str, default: float, channels: int) -> Array:
    try:
        values = np.broadcast_to(np.array(default if given is None else given, float), channels)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise DeshadowError(f"{name} must be one number, or {channels}, one a band, not {given!r}.")
    return values


def _skipped_bands_note(left: list[int], guessed: bool) -> str:
    numbers = [str(index + 1) for index in left]
    if len(left) == 1:
        verb = "does not look like" if guessed else "is not"
        said = f"Band {numbers[0]} {verb} reflected light, and was left as it is."
    else:
        verb = "do not look like" if guessed else "are not"
        listed = f"{', '.join(numbers[:-1])} and {numbers[-1]}"
        said = f"Bands {listed} {verb} reflected light, and were left as they are."
    return f"{said} Name the bands to relight with --bands (bands)."


def _apply_calibration(
    encoding: Encoding, sample: Array, scale: Array, offset: Array, white: float | None
) -> Encoding:
    """Measure light from the stored value whose physical value is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = -offset / scale + 0.0
    if (scale <= 0).any() or not (encoding.usable(sample) & (sample > zeros)).any():
        note = "The bands' scale and offset do not give amounts of light, and were ignored."
        return replace(encoding, notes=(*encoding.notes, note))
    if white is None:  # values that are scaled say nothing of a sensor's depth
        limits: Any = np.finfo if sample.dtype.kind == "f" else np.iinfo
        white = float(limits(sample.dtype).max)
    return replace(
        encoding,
        black=float(zeros.min()),
        white=white,
        zeros=tuple(zeros.tolist()),
        units=tuple((scale / scale.max()).tolist()),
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
    """Fill in all that the caller did not say about a photo, including the bands to relight.

    Parameters
    ----------
    pixels : (H, W, C) array
    alpha, nodata, value_range, bands, skip_bands, scale, offset : optional
        As in `remove_shadow`.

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
    if alpha is None and channels - 1 in (chosen or skipped):
        alpha = False
    encoding = infer_encoding(pixels, alpha=alpha, nodata=nodata, value_range=value_range)

    every, notes = list(range(channels - encoding.alpha)), []
    if chosen is None:
        chosen = [index for index in every if index not in skipped] or every
        if chosen != every:
            notes.append(_skipped_bands_note(sorted(set(every) - set(chosen)), guessed=False))
        if len(chosen) >= MIN_BANDS:
            odd = find_non_light_bands(pixels, chosen, nodata, scales[chosen], offsets[chosen])
            if left := np.compress(odd, chosen).tolist():
                notes.append(_skipped_bands_note(left, guessed=True))
                chosen = [index for index in chosen if index not in left]
    if chosen != every:  # the other bands must not decide what is black, white or missing
        sample = subsample_pixels(pixels)[..., chosen]
        own = infer_encoding(sample, alpha=False, nodata=nodata, value_range=value_range)
        encoding = replace(
            own, alpha=encoding.alpha, bands=tuple(chosen), notes=(*own.notes, *notes)
        )
    if (scales[chosen] != 1).any() or offsets[chosen].any():
        black, white = (encoding.black, encoding.white) if value_range else (0.0, None)
        offsets = -black * scales if offset is None else offsets
        sample = subsample_pixels(pixels)[..., chosen]
        encoding = _apply_calibration(encoding, sample, scales[chosen], offsets[chosen], white)
    return encoding
