"""Read a survey's lazy pixels box by box, at full size or reduced, and flag what is missing.

The meaning of the values (black, white, no-data and alpha) is inferred once, from patches all over
the survey. If each tile inferred its own, neighbouring tiles would be relit differently.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.errors import DeshadowError
from ...core.model.bands import describe_pixels
from ...core.model.encoding import FILL_VALUES, MAX_MAGNITUDE, Encoding
from ...core.model.footprint import Footprint
from ...core.model.patches import PIECE_SIDE, read_box
from ...core.model.photo import MAX_BANDS, MIN_SIDE, Photo, make_photo
from ...core.numerics.boxes import (
    box_shape,
    intersect_boxes,
    relative_to_box,
    scale_box_down,
    scale_box_up,
    split_box,
    whole_box,
)
from ...core.numerics.morphology import dilate, erode
from ...core.numerics.resampling import any_band, reduce, resize
from ...core.types import Array, Box, Progress, no_progress

SAMPLE_SIDE = 96  # pixels along each side of a sampled patch
SAMPLES_ACROSS = 5  # patches along each side of the survey
MIN_SAMPLES = 6  # patches that must hold data; with fewer, the survey is sampled more densely
BRIGHT_PERCENTILE = 95  # of the sample's brightness; it stands for lit ground
BLANK_RADIUS = 8  # pixels; pure black that holds a disc of this radius is a blank border


def as_levels(pixels: Any) -> tuple[Any, ...]:
    """Check a survey's pixels, and return them as the levels of a pyramid.

    Parameters
    ----------
    pixels : array-like, or sequence of array-like
        One lazy (H, W) or (H, W, C) array, or several from the largest on.

    Returns
    -------
    tuple of array-like

    Raises
    ------
    DeshadowError
        If they are not arrays of numbers with such shapes.
    """
    is_pyramid = isinstance(pixels, Sequence) and len(pixels) > 0
    levels = tuple(pixels) if is_pyramid else (pixels,)
    if not all(hasattr(level, "shape") and hasattr(level, "dtype") for level in levels):
        raise DeshadowError("A survey must be an array, or a list of a pyramid's levels.")
    shape = tuple(levels[0].shape)
    dtype = np.dtype(levels[0].dtype)
    if dtype.kind not in "uif":
        raise DeshadowError(f"The survey must be an array of integers or floats, not {dtype}.")
    has_too_many_bands = len(shape) == 3 and shape[2] > MAX_BANDS
    if len(shape) not in (2, 3) or min(shape[:2]) < MIN_SIDE or has_too_many_bands:
        raise DeshadowError(
            f"The survey has shape {shape}, and must be (H, W) or (H, W, channels), with at least "
            f"{MIN_SIDE} pixels a side."
        )
    if any(tuple(level.shape[2:]) != shape[2:] or level.shape[0] > shape[0] for level in levels):
        raise DeshadowError("A pyramid's levels must have the same bands, and the largest first.")
    return levels


def _patch_starts(length: int, count: int) -> list[int]:
    """Return the first rows, or columns, of patches that are spread evenly along a length."""
    room = max(length - SAMPLE_SIDE, 0)
    return list(np.unique((np.arange(count) + 0.5) * room // count).astype(int).tolist())


def _sample_patches(array: Any, across: int) -> Iterator[Array]:
    """Yield (h, w, C) patches from a grid of ``across`` by ``across`` places."""
    for top in _patch_starts(array.shape[0], across):
        for left in _patch_starts(array.shape[1], across):
            patch = read_box(
                array, (slice(top, top + SAMPLE_SIDE), slice(left, left + SAMPLE_SIDE))
            )
            yield patch if patch.ndim == 3 else patch[..., None]


def sample_of(array: Any) -> Array:
    """Return a small sample of a large picture, always from the same places.

    Saved work recognises its survey by the hash of this sample.

    Parameters
    ----------
    array : array-like
        A lazy (H, W) or (H, W, C) array.

    Returns
    -------
    numpy.ndarray
        Up to 25 patches of up to 96 by 96 pixels, one below the other, with the shape (N, w, C).
        Nothing in it is masked.

    Examples
    --------
    >>> sample_of(np.zeros((1000, 2000), np.uint8)).shape
    (2400, 96, 1)
    """
    patches = _sample_patches(array, SAMPLES_ACROSS)
    return np.concatenate([np.ma.getdata(patch) for patch in patches])


def _sample_with_data(array: Any, nodata: float | None, progress: Progress) -> Array:
    """Return a sample like `sample_of`'s, but of patches that show something.

    A survey may be a thin strip across a blank file, so the grid is refined until enough do.
    """
    usable = Encoding(0, 0, nodata, False, ()).usable
    across = SAMPLES_ACROSS
    while True:
        with_data: list[Array] = []
        # One blank patch of each value is kept too, so that an untagged fill value can be inferred.
        blank: dict[bytes, Array] = {}
        for patch in _sample_patches(array, across):
            progress("Sampling the survey", 0.0)
            values = np.ma.getdata(patch)
            hidden = np.ma.getmaskarray(patch)
            has_detail = usable(values) & ~hidden & (values != values[0, 0])
            if has_detail.any():
                # Hidden values may be anything, so a visible pixel takes their place.
                visible_pixel = values[tuple(np.argwhere(any_band(has_detail))[0])]
                with_data.append(np.where(hidden, visible_pixel, values))
            elif not hidden.any() and len(blank) < MIN_SAMPLES:
                blank[values[0, 0].tobytes()] = values
            if len(with_data) == SAMPLES_ACROSS**2:
                break
        is_densest = across * PIECE_SIDE // 2 >= max(array.shape[:2])
        if len(with_data) >= MIN_SAMPLES or is_densest:
            patches = [*with_data, *blank.values()]
            return np.concatenate(patches or [values])  # If all is hidden, any patch must do.
        across *= 3


def _span_on_level(span: slice, zoom: float, length: int) -> slice:
    """Map full-size rows, or columns, to a level that is ``zoom`` times smaller."""
    return slice(min(round(span.start / zoom), length - 1), max(round(span.stop / zoom), 1))


@dataclass(frozen=True, eq=False)
class Pixels:
    """The stored values in a box of a survey."""

    values: Array
    """(h, w, C)."""
    missing: Array | None
    """(h, w, C) bool: the values that are not measurements. None if all are."""

    @property
    def is_blank(self) -> bool:
        """Whether every value is missing."""
        return self.missing is not None and bool(self.missing.all())

    def downsample(self, shape: tuple[int, int], factor: int | None) -> "Pixels":
        """Average the values that are there: over squares of ``factor``, or else to ``shape``."""

        def mean(values: Array) -> Array:
            return reduce(values, factor) if factor else resize(values, shape)

        dtype = self.values.dtype
        if self.missing is None and dtype in (np.uint8, np.uint16):
            return Pixels(mean(self.values), None)
        floats = self.values.astype(np.result_type(dtype, np.float32))
        missing = None
        if self.missing is None:
            small = mean(floats)
        else:
            # mean = sum(valid * value) / sum(valid). A pixel that is mostly missing stays missing.
            floats[self.missing] = 0
            valid_share = mean((~self.missing).astype(np.float32))
            small = mean(floats) / np.maximum(valid_share, 1e-6)
            missing = valid_share < 0.5
        if dtype.kind != "f":
            small = np.rint(small)
        return Pixels(small.astype(dtype), missing)


@dataclass(frozen=True, eq=False)
class Source:
    """A survey's lazy pixels, and the meaning that their values have throughout."""

    levels: tuple[Any, ...]
    """The (H, W) or (H, W, C) levels of its pyramid, from the largest on. There may be only one."""
    encoding: Encoding
    bright: float
    """The mean of the bands, above black, on the brightest ground that was sampled."""
    nodata: float | None = None
    """The no-data value, if the user or the file gave it. An inferred one is in `encoding` only."""
    is_range_guessed: bool = True
    """Whether white was inferred, from a sample that may have missed the brightest values."""

    @classmethod
    def of(cls, levels: tuple[Any, ...], progress: Progress, **options: Any) -> "Source":
        """Sample a survey, and infer the meaning of its values.

        Parameters
        ----------
        levels : tuple of array-like
            As `as_levels` returns them.
        progress : callable
        **options
            What is known about the bands, as keywords for `describe_pixels`.

        Returns
        -------
        Source
        """
        nodata = options.get("nodata")
        sample = _sample_with_data(levels[0], nodata, progress)
        encoding = describe_pixels(sample, **options)
        is_range_guessed = not options.get("value_range")
        source = cls(levels, encoding, 0.0, nodata, is_range_guessed)

        # Average over a quarter of a patch's side, so that glints do not count as bright ground.
        small = source._flag_missing(sample).downsample((0, 0), SAMPLE_SIDE // 4)
        light = small.values[..., source.relit].astype(float) - encoding.zero
        grey = (light * encoding.unit).mean(axis=2)
        return replace(source, bright=float(np.percentile(grey, BRIGHT_PERCENTILE)))

    @property
    def shape(self) -> tuple[int, int]:
        """The full height and width."""
        return int(self.levels[0].shape[0]), int(self.levels[0].shape[1])

    @property
    def channels(self) -> int:
        """The number of values in a pixel."""
        shape = self.levels[0].shape
        return int(shape[2]) if len(shape) == 3 else 1

    @property
    def relit(self) -> slice | list[int]:
        """The index that takes the bands to relight from the last axis."""
        return self.encoding.relit(self.channels)

    @property
    def dtype(self) -> np.dtype:
        """The type of the values, in the machine's byte order."""
        return np.dtype(self.levels[0].dtype).newbyteorder("=")

    def _unsampled_fills(self, values: Array) -> list[float]:
        """Return the customary fill values, such as -9999, that are here but were not sampled."""
        if values.dtype == np.uint8 or self.nodata is not None or values.size == 0:
            return []
        fills = []
        # Unlike min and max, fmin and fmax skip NaN.
        for extreme in (float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))):
            is_in_range = self.encoding.black <= extreme <= min(self.encoding.white, MAX_MAGNITUDE)
            if not is_in_range and (extreme in FILL_VALUES or abs(extreme) > MAX_MAGNITUDE):
                fills.append(extreme)
        return fills

    def _blank_border(self, values: Array) -> Array | None:
        """Return the (h, w, 1) wide areas of pure black, as around a mosaic, or None."""
        encoding = self.encoding
        if encoding.black and not encoding.zeros:  # With such a range, 0 is an ordinary value.
            return None
        # Any such area has a pixel on this sparse grid, so most tiles need no more than a glance.
        first_band = encoding.bands[0] if encoding.bands else 0
        if not (values[::BLANK_RADIUS, ::BLANK_RADIUS, first_band] == 0).any():
            return None
        black = ~any_band(values[..., self.relit] != 0)
        # The erosion drops small black spots. The wider dilation restores the corners of the rest.
        return np.asarray(black & dilate(erode(black, BLANK_RADIUS), 2 * BLANK_RADIUS))[..., None]

    def _flag_missing(self, stored: Array) -> Pixels:
        """Flag the values that are masked, no-data, transparent, or part of a blank border."""
        encoding = self.encoding
        values = np.atleast_3d(np.asarray(stored, self.dtype))
        flags = []
        if np.ma.is_masked(stored):
            flags.append(np.ma.getmaskarray(stored).reshape(values.shape))
        if encoding.nodata is not None or values.dtype.kind == "f":
            flags.append(~encoding.usable(values))
        flags += [values == fill for fill in self._unsampled_fills(values)]
        if encoding.alpha:
            flags.append(~(values[..., -1:] > encoding.transparent))  # NaN is transparent too.
        border = self._blank_border(values)
        if border is not None:
            flags.append(border)

        flags = [flag for flag in flags if flag.any()]
        if not flags:
            return Pixels(values, None)
        missing = np.zeros(values.shape, bool)
        for flag in flags:
            missing |= flag
        return Pixels(values, missing)

    def encoding_for(self, pixels: Pixels) -> Encoding:
        """Return the encoding with which to relight some pixels.

        It is the survey's, unless their values exceed a white that was only inferred. White is then
        the largest value of their type, so that the result is not clipped.
        """
        if not self.is_range_guessed or self.dtype == np.uint8:
            return self.encoding
        above_white = pixels.values[..., self.relit] > self.encoding.white
        if pixels.missing is not None:
            above_white &= ~pixels.missing[..., self.relit]
        if not above_white.any():
            return self.encoding
        limits: Any = np.finfo if self.dtype.kind == "f" else np.iinfo
        return replace(self.encoding, white=float(limits(self.dtype).max))

    def with_shared_encoding(self, photo: Photo) -> Photo:
        """Return a tile with the survey's own encoding, for comparing it with other tiles.

        The unit of `Photo.comparable_level` depends on white, which `encoding_for` may have raised.
        """
        if photo.encoding == self.encoding:
            return photo
        return replace(photo, encoding=self.encoding)

    def read(self, box: Box, scale: int = 1, progress: Progress = no_progress) -> Pixels:
        """Read a box of the survey, at full size or reduced.

        Parameters
        ----------
        box : (slice, slice)
            The rows and the columns, counted in the reduced pixels.
        scale : int
            The number of full-size pixels along one reduced pixel.
        progress : callable, optional

        Returns
        -------
        Pixels
        """
        if scale == 1:
            return self._flag_missing(read_box(self.levels[0], box))

        # Read from the smallest level that is fine enough. Its size may have been rounded down.
        height = self.shape[0]
        fine_enough = [level for level in self.levels if (level.shape[0] + 1) * scale >= height]
        level = min(fine_enough, key=lambda candidate: candidate.shape[0])
        zoom = np.divide(self.shape, level.shape[:2])
        factor = scale if level is self.levels[0] else None

        # Read it in pieces. Their side is halved each time that a pixel's bytes grow fourfold.
        pixel_bytes = self.channels * self.dtype.itemsize
        halvings = int(np.log(max(pixel_bytes / 4, 1)) / np.log(4))
        side_on_level = PIECE_SIDE // 2**halvings
        side = max(side_on_level * round(zoom[0]) // scale, 1)

        values = np.empty((*box_shape(box), self.channels), self.dtype)
        missing = np.zeros(values.shape, bool)
        for piece in split_box(box, (side, side)):
            progress("Reading the survey", 0.0)
            full_size = intersect_boxes(scale_box_up(piece, scale), whole_box(self.shape))
            assert full_size
            rows = _span_on_level(full_size[0], zoom[0], level.shape[0])
            columns = _span_on_level(full_size[1], zoom[1], level.shape[1])
            small = self._flag_missing(read_box(level, (rows, columns))).downsample(
                box_shape(piece), factor
            )
            values[relative_to_box(piece, box)] = small.values
            if small.missing is not None:
                missing[relative_to_box(piece, box)] = small.missing
        return Pixels(values, missing if missing.any() else None)

    def working_copy(self, pixels: Pixels, shape: tuple[int, int]) -> Photo | None:
        """Return a `Photo` of some pixels at a working size, or None if too few hold data."""
        if pixels.is_blank:
            return None
        # No-data is already flagged as missing, and `make_photo` is faster without a no-data value.
        without_nodata = replace(self.encoding, nodata=None)
        try:
            photo = make_photo(pixels.values, without_nodata, shape, pixels.missing)
        except DeshadowError:
            return None
        return replace(photo, encoding=self.encoding_for(pixels))

    def tile(self, footprint: Footprint) -> Photo | None:
        """Return a tile with its full-size pixels, or None if it holds no data."""
        return self.working_copy(self.read(footprint.box), footprint.shape)

    def reduced_tile(
        self, footprint: Footprint, scale: int, progress: Progress
    ) -> tuple[Footprint, Photo | None]:
        """Return a tile that is too large to hold at full size. Its pixels have the working size.

        Returns
        -------
        footprint : Footprint
            The given one, widened to whole working pixels at the edge of the survey.
        photo : Photo or None
            None if the tile holds no data.
        """
        pixels = self.read(scale_box_down(footprint.box, scale), scale, progress)
        size = footprint.shape[0] * scale, footprint.shape[1] * scale
        return replace(footprint, size=size), self.working_copy(pixels, footprint.shape)
