"""Bring a truth, its photo and a result to one range of values and one size, to be compared.

The pictures are converted to floats in strips of rows, because a large photo would take gigabytes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from PIL import Image

from ..core.errors import DeshadowError
from ..core.model.encoding import Encoding, infer_encoding
from ..core.types import Array

STRIP_VALUES = 1_000_000  # One strip of one picture has about this many values.
MIN_STRIP_ROWS = 32  # It has at least this many rows, however wide the picture is.
MAX_REAL_WHITE = 2**32  # An inferred white above this is only the dtype's limit.


class ValueOptions(TypedDict, total=False):
    """What the truth's values mean, as for `remove_shadow`. What is left out is inferred."""

    alpha: bool | None
    nodata: float | None
    value_range: tuple[float, float] | None


class Comparison:
    """The truth, the photo and a result, read as (H, W, B) floats in which black is 0 and white 1.

    `strips` and `gather` give the pictures in that order, without any that is None. Alpha is left
    out. A value that is missing in the truth, or is masked or no-data in the photo, is 0 in all of
    them, so it counts as no error.

    Parameters
    ----------
    truth : (H, W) or (H, W, C) array
        The shadow-free photo.
    photo, result : arrays, optional
        Pictures of the same size and bands. One of the truth's dtype shares its black and white.
        For another dtype they are inferred.
    side : int, optional
        Resize the pictures to this many pixels square. The result may have that size already.
    **values
        The `ValueOptions` of the truth.

    Attributes
    ----------
    shape : (int, int)
        The height and the width at which the pictures are compared.
    bands : int
        The number of bands, B.

    Raises
    ------
    DeshadowError
        If the shapes do not match.
    """

    def __init__(
        self,
        truth: Any,
        photo: Any = None,
        result: Any = None,
        *,
        side: int | None = None,
        **values: Unpack[ValueOptions],
    ) -> None:
        pictures = {}
        for name, picture in (("truth", truth), ("photo", photo), ("result", result)):
            if picture is not None:
                pictures[name] = np.atleast_3d(np.asarray(picture))
        masks = []
        for picture in (truth, photo):
            if np.ma.is_masked(picture):
                masks.append(np.atleast_3d(np.ma.getmask(picture)))

        truth = pictures["truth"]
        self._truth_encoding = infer_encoding(truth, **values)
        self.shape = truth.shape[:2]
        self.bands = truth.shape[2] - self._truth_encoding.alpha
        for name, picture in pictures.items():
            self._check_shape(name, picture, truth, side)
        self._pictures = {name: picture[..., : self.bands] for name, picture in pictures.items()}
        self._masks = [mask[..., : self.bands] for mask in masks]

        # Values in physical units have no white, so the truth's brightest value is taken for it.
        if self._truth_encoding.white > MAX_REAL_WHITE and values.get("value_range") is None:
            self._truth_encoding = replace(self._truth_encoding, white=self._brightest_value())
        self._encodings = [self._encoding_of(picture) for picture in self._pictures.values()]
        if side is not None and self.shape != (side, side):
            self._resize(side)

    def _check_shape(self, name: str, picture: Array, truth: Array, side: int | None) -> None:
        allowed_sizes = (self.shape, (side, side)) if name == "result" else (self.shape,)
        allowed_channels = [self.bands]
        if self.bands in (1, 3) or self._truth_encoding.alpha:
            allowed_channels.append(self.bands + 1)  # One more band is alpha.
        if picture.shape[:2] not in allowed_sizes or picture.shape[2] not in allowed_channels:
            raise DeshadowError(
                f"The {name} has shape {picture.shape}, and the truth {truth.shape}."
            )

    def _usable(self, rows: slice) -> Array:
        """Return the mask of the values in some rows that count in the comparison."""
        usable = self._truth_encoding.usable(self._pictures["truth"][rows])
        nodata = self._truth_encoding.nodata
        if nodata is not None and "photo" in self._pictures:
            usable &= self._pictures["photo"][rows] != nodata
        for mask in self._masks:
            usable &= ~mask[rows]
        return usable

    def _brightest_value(self) -> float:
        """Return the highest usable value of the truth."""
        truth = self._pictures["truth"]
        return max(
            float(truth[rows][self._usable(rows)].max(initial=0)) for rows in self._strip_rows()
        )

    def _encoding_of(self, picture: Array) -> Encoding:
        if picture.dtype == self._pictures["truth"].dtype:
            return self._truth_encoding
        encoding = infer_encoding(picture, alpha=False, nodata=self._truth_encoding.nodata)
        if encoding.white > MAX_REAL_WHITE:
            return replace(encoding, white=self._brightest_value())
        return encoding

    def _resize(self, side: int) -> None:
        """Resize each full-size picture by antialiased bicubic interpolation.

        Integer pictures are rounded, as if they were stored again. Missing values become NaN first,
        so every value that one of them touches is missing afterwards.
        """
        missing = ~self._usable(slice(None))
        for name, picture in self._pictures.items():
            if picture.shape[:2] != self.shape:
                continue
            resized = np.empty((side, side, self.bands), np.float32)
            for band in range(self.bands):
                # A fill value may overflow float32, but is replaced straight away.
                with np.errstate(over="ignore"):
                    plane = picture[..., band].astype(np.float32)
                plane[missing[..., band]] = np.nan
                resized[..., band] = Image.fromarray(plane).resize(
                    (side, side), Image.Resampling.BICUBIC
                )
            if picture.dtype.kind in "iu":
                limits = np.iinfo(picture.dtype)
                resized = np.rint(resized).clip(limits.min, limits.max)
            self._pictures[name] = resized
        self.shape = (side, side)
        self._truth_encoding = replace(self._truth_encoding, nodata=None)
        self._masks = []

    def _strip_rows(self) -> list[slice]:
        """Return the rows of each strip."""
        height, width = self.shape
        strip_height = max(STRIP_VALUES // max(width * self.bands, 1), MIN_STRIP_ROWS)
        tops = range(0, height, strip_height)
        return [slice(top, min(top + strip_height, height)) for top in tops]

    def _read(self, rows: slice) -> list[Array]:
        """Return some rows of each picture as float64, from 0 for black to 1 for white."""
        usable = self._usable(rows)
        strips = []
        for (name, picture), encoding in zip(self._pictures.items(), self._encodings, strict=True):
            values = picture[rows].astype(np.float64)
            values[~usable] = encoding.black
            if not np.isfinite(values).all():
                raise DeshadowError(
                    f"The {name} has NaN or infinite pixels where the truth has none."
                )
            strips.append((values - encoding.black) / (encoding.white - encoding.black))
        return strips

    def strips(self, margin: int = 0) -> Iterator[list[Array]]:
        """Yield the pictures one strip of rows at a time, as a list of (rows, W, B) arrays.

        With a ``margin``, the strips overlap by twice that many rows. A filter of that radius then
        has each of its valid output rows in exactly one strip.
        """
        for rows in self._strip_rows():
            if rows.start + 2 * margin < self.shape[0]:
                yield self._read(slice(rows.start, rows.stop + 2 * margin))

    def gather(self, function: Callable[..., Sequence[Array]]) -> list[Array]:
        """Apply a function of the pictures strip by strip, and join its outputs into whole arrays.

        The function takes one strip of each picture, and returns a sequence of arrays with the same
        rows. It must treat each pixel on its own.
        """
        outputs: list[Array] = []
        for rows in self._strip_rows():
            parts = function(*self._read(rows))
            if not outputs:
                outputs = [np.empty((self.shape[0], *part.shape[1:]), part.dtype) for part in parts]
            for output, part in zip(outputs, parts, strict=True):
                output[rows] = part
        return outputs
