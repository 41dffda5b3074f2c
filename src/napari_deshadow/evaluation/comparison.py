"""Bring a truth and the pictures that are held against it to one scale, and to one size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from PIL import Image

from ..core.errors import DeshadowError
from ..core.model.encoding import Encoding, infer_encoding
from ..core.types import Array

STRIP_VALUES = 1_000_000  # in one strip of one picture; as floats, a large photo takes gigabytes
MIN_STRIP_ROWS = 32
NO_CEILING = 2**32  # a white above this marks physical units


class ValueOptions(TypedDict, total=False):
    """What the truth's values mean, as `remove_shadow` takes it. What is not said is inferred."""

    alpha: bool | None
    nodata: float | None
    value_range: tuple[float, float] | None


class Comparison:
    """The truth, the photo and a result, read as (H, W, B) floats from 0 to 1, without alpha.

    They come in that order, less any that is None. Pictures of the truth's dtype share its range.
    Values that the truth lacks, or that are masked or no-data in the photo, are 0 in all of them.

    With ``side``, each picture that is not ``side`` pixels square is first resized to that.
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
        given = {"truth": truth, "photo": photo, "result": result}
        pictures = {
            name: np.atleast_3d(np.asarray(p)) for name, p in given.items() if p is not None
        }
        masks = [np.atleast_3d(np.ma.getmask(p)) for p in (truth, photo) if np.ma.is_masked(p)]
        truth = pictures["truth"]
        self._reference = infer_encoding(truth, **values)
        self.shape, self.bands = truth.shape[:2], truth.shape[2] - self._reference.alpha
        for name, picture in pictures.items():
            self._check_shape(name, picture, truth, side)
        self._pictures = {name: picture[..., : self.bands] for name, picture in pictures.items()}
        self._masks = [mask[..., : self.bands] for mask in masks]
        if self._reference.white > NO_CEILING and values.get("value_range") is None:
            self._reference = replace(self._reference, white=self._brightest())
        self._encodings = [self._encoding(picture) for picture in self._pictures.values()]
        if side is not None and self.shape != (side, side):
            self._resize(side)

    def _check_shape(self, name: str, picture: Array, truth: Array, side: int | None) -> None:
        sizes = (self.shape, (side, side)) if name == "result" else (self.shape,)
        alpha = self.bands in (1, 3) or self._reference.alpha
        if picture.shape[:2] not in sizes or picture.shape[2] - self.bands not in (0, int(alpha)):
            raise DeshadowError(
                f"The {name} has shape {picture.shape}, and the truth {truth.shape}."
            )

    def _usable(self, rows: slice) -> Array:
        usable, nodata = (
            self._reference.usable(self._pictures["truth"][rows]),
            self._reference.nodata,
        )
        if nodata is not None and "photo" in self._pictures:
            usable &= self._pictures["photo"][rows] != nodata
        for mask in self._masks:
            usable &= ~mask[rows]
        return usable

    def _brightest(self) -> float:
        truth = self._pictures["truth"]
        return max(float(truth[rows][self._usable(rows)].max(initial=0)) for rows in self._cuts())

    def _encoding(self, picture: Array) -> Encoding:
        if picture.dtype == self._pictures["truth"].dtype:
            return self._reference
        own = infer_encoding(picture, alpha=False, nodata=self._reference.nodata)
        return replace(own, white=self._brightest()) if own.white > NO_CEILING else own

    def _resize(self, side: int) -> None:
        """Bicubic with antialiasing, rounded as stored. What a missing value touches is missing."""
        missing = ~self._usable(slice(None))
        for name, picture in self._pictures.items():
            if picture.shape[:2] != self.shape:
                continue
            small = np.empty((side, side, self.bands), np.float32)
            for band in range(self.bands):
                with np.errstate(over="ignore"):  # a fill value may not fit; it is replaced next
                    plane = picture[..., band].astype(np.float32)
                plane[missing[..., band]] = np.nan
                small[..., band] = Image.fromarray(plane).resize(
                    (side, side), Image.Resampling.BICUBIC
                )
            if picture.dtype.kind in "iu":
                limits = np.iinfo(picture.dtype)
                small = np.rint(small).clip(limits.min, limits.max)
            self._pictures[name] = small
        self.shape, self._reference = (side, side), replace(self._reference, nodata=None)
        self._masks = []

    def _cuts(self) -> list[slice]:
        height, width = self.shape
        step = max(STRIP_VALUES // max(width * self.bands, 1), MIN_STRIP_ROWS)
        return [slice(top, min(top + step, height)) for top in range(0, height, step)]

    def _read(self, rows: slice) -> list[Array]:
        usable, scaled = self._usable(rows), []
        for (name, picture), encoding in zip(self._pictures.items(), self._encodings, strict=True):
            unit = picture[rows].astype(np.float64)
            unit[~usable] = encoding.black
            if not np.isfinite(unit).all():
                raise DeshadowError(
                    f"The {name} has NaN or infinite pixels where the truth has none."
                )
            scaled.append((unit - encoding.black) / (encoding.white - encoding.black))
        return scaled

    def strips(self, margin: int = 0) -> Iterator[list[Array]]:
        """The pictures, some rows at a time.

        With a margin, strips overlap so that their insides tile the inside of the picture.
        """
        for rows in self._cuts():
            if rows.start + 2 * margin < self.shape[0]:
                yield self._read(slice(rows.start, rows.stop + 2 * margin))

    def gather(self, function: Callable[..., Sequence[Array]]) -> list[Array]:
        """Whole arrays, from a function of the pictures that looks at each pixel alone."""
        wholes: list[Array] = []
        for rows in self._cuts():
            parts = function(*self._read(rows))
            wholes = wholes or [np.empty((self.shape[0], *p.shape[1:]), p.dtype) for p in parts]
            for whole, part in zip(wholes, parts, strict=True):
                whole[rows] = part
        return wholes
