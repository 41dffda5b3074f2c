"""Read a lazy picture a box at a time, at any reduction, with what is missing set apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.errors import DeshadowError
from ...core.model.bands import describe_pixels
from ...core.model.encoding import FILL_VALUES, MAX_MAGNITUDE, Encoding
from ...core.model.footprint import Footprint
from ...core.model.patches import PIECE, fetch
from ...core.model.photo import MAX_BANDS, MIN_SIDE, Photo, photo_at
from ...core.numerics.boxes import covering, enlarged, overlap, pieces, sides, whole, within
from ...core.numerics.morphology import dilate, erode
from ...core.numerics.resampling import any_band, reduce, resize
from ...core.types import Array, Box, Progress, no_progress

SAMPLE_SIDE, SAMPLES_ACROSS = 96, 5
MIN_SAMPLES = 6  # that hold data; with fewer, the search goes on more densely
BLANK_RADIUS = 8  # pixels; pure black this wide is a mosaic's collar, though no tag says so


def as_levels(given: Any) -> tuple[Any, ...]:
    """Check one lazy (H, W) or (H, W, C) array, or a pyramid's levels from the largest on."""
    pyramid = isinstance(given, Sequence) and len(given) > 0
    levels = tuple(given) if pyramid else (given,)
    if not all(hasattr(it, "shape") and hasattr(it, "dtype") for it in levels):
        raise DeshadowError("A survey must be an array, or a list of a pyramid's levels.")
    shape, dtype = tuple(levels[0].shape), np.dtype(levels[0].dtype)
    if dtype.kind not in "uif":
        raise DeshadowError(f"The survey must be an array of integers or floats, not {dtype}.")
    if len(shape) not in (2, 3) or min(shape[:2]) < MIN_SIDE or max(shape[2:] or [1]) > MAX_BANDS:
        raise DeshadowError(
            f"The survey has shape {shape}, and must be (H, W) or (H, W, channels), with at least "
            f"{MIN_SIDE} pixels a side."
        )
    if any(tuple(it.shape[2:]) != shape[2:] or it.shape[0] > shape[0] for it in levels):
        raise DeshadowError("A pyramid's levels must have the same bands, and the largest first.")
    return levels


def _samples(array: Any, across: int) -> Iterator[Array]:
    starts = [
        np.unique((np.arange(across) + 0.5) * max(side - SAMPLE_SIDE, 0) // across).astype(int)
        for side in array.shape[:2]
    ]
    for top in starts[0].tolist():
        for left in starts[1].tolist():
            part = fetch(array, (slice(top, top + SAMPLE_SIDE), slice(left, left + SAMPLE_SIDE)))
            yield part if part.ndim == 3 else part[..., None]


def sample_of(array: Any) -> Array:
    """(N, w, C): a few patches from fixed places all over a lazy array, in a column."""
    return np.concatenate([np.ma.getdata(it) for it in _samples(array, SAMPLES_ACROSS)])


def _with_data(array: Any, nodata: float | None, progress: Progress) -> Array:
    """Patches that show something. A survey may be a thin strip across a blank file."""
    across, usable = SAMPLES_ACROSS, Encoding(0, 0, nodata, False, ()).usable
    while True:
        found, blank = list[Array](), dict[bytes, Array]()
        for part in _samples(array, across):
            progress("Sampling the survey", 0.0)
            values = np.ma.getdata(part)
            shown = usable(values) & ~np.ma.getmaskarray(part) & (values != values[0, 0])
            if shown.any():
                typical = values[tuple(np.argwhere(any_band(shown))[0])]
                found.append(np.where(np.ma.getmaskarray(part), typical, values))
            elif not np.ma.is_masked(part) and len(blank) < MIN_SAMPLES:
                blank[values[0, 0].tobytes()] = values
            if len(found) == SAMPLES_ACROSS**2:
                break
        if len(found) >= MIN_SAMPLES or across * PIECE // 2 >= max(array.shape[:2]):
            return np.concatenate([*found, *blank.values()] or [values])
        across *= 3


@dataclass(frozen=True, eq=False)
class Pixels:
    """Some of a survey's stored values."""

    values: Array
    """(h, w, C)."""
    missing: Array | None
    """(h, w, C): which are no measurements; None if all are."""

    @property
    def blank(self) -> bool:
        """Whether nothing is there."""
        return self.missing is not None and bool(self.missing.all())

    def downsample(self, shape: tuple[int, int], factor: int | None) -> "Pixels":
        """The means of what is there: over squares of ``factor``, or else stretched to fit."""

        def mean(values: Array) -> Array:
            return reduce(values, factor) if factor else resize(values, shape)

        dtype = self.values.dtype
        if self.missing is None and dtype in (np.uint8, np.uint16):
            return Pixels(mean(self.values), None)
        exact, missing = self.values.astype(np.result_type(dtype, np.float32)), None
        if self.missing is None:
            small = mean(exact)
        else:
            exact[self.missing] = 0
            share = mean((~self.missing).astype(np.float32))
            small, missing = mean(exact) / np.maximum(share, 1e-6), share < 0.5
        return Pixels((small if dtype.kind == "f" else np.rint(small)).astype(dtype), missing)


@dataclass(frozen=True, eq=False)
class Source:
    """A survey's levels, and the one meaning that their values have throughout."""

    levels: tuple[Any, ...]
    encoding: Encoding
    bright: float
    """The mean of the bands, above black, on the brightest ground that was sampled."""
    nodata: float | None = None
    """The no-data value, if it was told and not guessed."""
    is_range_guessed: bool = True
    """Whether the range was, from a sample that may have missed the extremes."""

    @classmethod
    def of(cls, levels: tuple[Any, ...], progress: Progress, **told: Any) -> "Source":
        """Sample a survey. ``told`` is what `describe_pixels` need not guess."""
        sample = _with_data(levels[0], told.get("nodata"), progress)
        source = cls(
            levels,
            describe_pixels(sample, **told),
            0.0,
            told.get("nodata"),
            not told.get("value_range"),
        )
        small = source._sorted(sample).downsample((0, 0), SAMPLE_SIDE // 4)
        light = small.values[..., source.relit].astype(float) - source.encoding.zero
        grey = (light * source.encoding.unit).mean(axis=2)
        return replace(source, bright=float(np.percentile(grey, 95)))

    @property
    def shape(self) -> tuple[int, int]:
        """The full size."""
        return int(self.levels[0].shape[0]), int(self.levels[0].shape[1])

    @property
    def channels(self) -> int:
        """How many values a pixel has."""
        return int((*self.levels[0].shape, 1)[2])

    @property
    def relit(self) -> slice | list[int]:
        """The index that takes those of them that are relit."""
        return self.encoding.relit(self.channels)

    @property
    def dtype(self) -> np.dtype:
        """The values' type."""
        return np.dtype(self.levels[0].dtype).newbyteorder("=")

    def _sorted(self, found: Array) -> Pixels:
        encoding, values = self.encoding, np.atleast_3d(np.asarray(found, self.dtype))
        flags = [np.ma.getmask(found).reshape(values.shape)] if np.ma.is_masked(found) else []
        if encoding.nodata is not None or values.dtype.kind == "f":
            flags.append(~encoding.usable(values))
        if values.dtype != np.uint8 and self.nodata is None and values.size:
            low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
            for extreme in (float(low), float(high)):  # a fill that the sample did not meet
                outside = not encoding.black <= extreme <= min(encoding.white, MAX_MAGNITUDE)
                if outside and (extreme in FILL_VALUES or abs(extreme) > MAX_MAGNITUDE):
                    flags.append(values == extreme)
        if encoding.alpha:
            flags.append(~(values[..., -1:] > encoding.transparent))
        glance = values[::BLANK_RADIUS, ::BLANK_RADIUS, (encoding.bands or (0,))[0]]
        if np.count_nonzero(glance == 0) and (encoding.zeros or not encoding.black):
            black = ~any_band(values[..., self.relit] != 0)
            flags.append((black & dilate(erode(black, BLANK_RADIUS), 2 * BLANK_RADIUS))[..., None])
        if not (flags := [it for it in flags if it.any()]):
            return Pixels(values, None)
        missing = np.zeros(values.shape, bool)
        for flag in flags:
            missing |= flag
        return Pixels(values, missing)

    def encoding_for(self, pixels: Pixels) -> Encoding:
        """The survey's. But where data goes beyond a white that was guessed, so may the result."""
        if self.is_range_guessed and self.dtype != np.uint8:
            beyond = pixels.values[..., self.relit] > self.encoding.white
            if pixels.missing is not None:
                beyond &= ~pixels.missing[..., self.relit]
            if beyond.any():
                limits: Any = np.finfo if self.dtype.kind == "f" else np.iinfo
                return replace(self.encoding, white=float(limits(self.dtype).max))
        return self.encoding

    def with_shared_encoding(self, photo: Photo) -> Photo:
        """Return a tile with the survey's encoding, so that its level is comparable."""
        if photo.encoding == self.encoding:
            return photo
        return replace(photo, encoding=self.encoding)

    def read(self, box: Box, scale: int = 1, progress: Progress = no_progress) -> Pixels:
        """A box of pixels that are ``scale`` large, from the coarsest level that is fine enough."""
        if scale == 1:
            return self._sorted(fetch(self.levels[0], box))
        level = min(
            (it for it in self.levels if (it.shape[0] + 1) * scale >= self.shape[0]),
            key=lambda it: it.shape[0],
        )
        zoom = np.divide(self.shape, level.shape[:2])
        values = np.empty((*sides(box), self.channels), self.dtype)
        missing = np.zeros(values.shape, bool)
        side = PIECE // 2 ** int(np.log(max(self.channels * values.itemsize / 4, 1)) / np.log(4))
        for piece in pieces(box, [max(side * round(zoom[0]) // scale, 1)] * 2):
            progress("Reading the survey", 0.0)
            full = overlap(enlarged(piece, scale), whole(self.shape))
            assert full
            rows, columns = (
                slice(min(round(span.start / by), n - 1), max(round(span.stop / by), 1))
                for span, by, n in zip(full, zoom, level.shape, strict=False)
            )
            factor = scale if level is self.levels[0] else None
            small = self._sorted(fetch(level, (rows, columns))).downsample(sides(piece), factor)
            values[within(piece, box)] = small.values
            missing[within(piece, box)] = False if small.missing is None else small.missing
        return Pixels(values, missing if missing.any() else None)

    def working_copy(self, pixels: Pixels, shape: tuple[int, int]) -> Photo | None:
        if pixels.blank:
            return None
        # What is missing has been set apart, and without a no-data value the copy is quicker.
        plain = replace(self.encoding, nodata=None)
        try:
            photo = photo_at(pixels.values, plain, shape, pixels.missing)
        except DeshadowError:  # Too few pixels hold data.
            return None
        return replace(photo, encoding=self.encoding_for(pixels))

    def tile(self, footprint: Footprint) -> Photo | None:
        """Return a tile with its full-size pixels, or None if it holds no data."""
        return self.working_copy(self.read(footprint.box), footprint.shape)

    def reduced_tile(
        self, footprint: Footprint, scale: int, progress: Progress
    ) -> tuple[Footprint, Photo | None]:
        """Return a coarse tile's place and its working copy, which stands in for its pixels too.

        At the survey's rim, the place is widened to a whole working pixel.
        """
        pixels = self.read(covering(footprint.box, scale), scale, progress)
        size = footprint.shape[0] * scale, footprint.shape[1] * scale
        return replace(footprint, size=size), self.working_copy(pixels, footprint.shape)
