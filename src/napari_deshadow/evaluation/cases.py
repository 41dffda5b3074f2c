"""Read the files of one case of a data set: its photo, truth, mask, strokes and results."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..core.errors import DeshadowError
from ..core.model.encoding import infer_encoding
from ..core.numerics.morphology import remove_small_regions
from ..core.numerics.resampling import blur, resize_mask
from ..core.types import Array
from ..io.datasets.layouts import Case, Dataset
from ..io.images.band_options import band_options
from ..io.images.metadata import PhotoFile
from ..io.images.reading import read_photo
from ..io.limits import MAX_PIXELS
from ..io.project.strokes import read_mask, read_strokes
from .comparison import Comparison, ValueOptions
from .metrics import grey
from .simulated_strokes import simulate_strokes
from .simulated_user import shorten_stroke
from .spots import score_spots

# The kinds of marks that a method can start from, each with the note that reports it.
MARKS_NOTES = {
    "strokes": "Run from the strokes.",
    "short": "Run from two short strokes: the middle of the largest of each kind.",
    "none": "Run with no strokes.",
    "masks": "Run from the masks, not from strokes, so detection is not tested.",
    "simulated": "Run from simulated strokes, drawn with the help of the masks or the truth.",
}
MIN_SHADOW_SHARE = 1 / 2000  # In a mask from the truth, regions on less of the photo are noise.
PUBLISHED_SIDE = 256  # Most papers publish results and masks as squares of this many pixels.


class BandOptions(ValueOptions, total=False):
    """The options of `remove_shadow` that overrule what the files of a case say."""

    channel_axis: int | None


@dataclass(frozen=True)
class ReadOptions:
    """How to read every case, and at which size to compare it. The last four are `BandOptions`."""

    max_pixels: int = MAX_PIXELS
    side: int | None = None
    """The side of the square at which to compare, or None for the size of each result."""
    channel_axis: int | None = None
    alpha: bool | None = None
    nodata: float | None = None
    value_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        side = self.side
        if side is not None and not (isinstance(side, int) and 0 < side <= self.max_pixels**0.5):
            raise DeshadowError(
                f"size must be a whole number from 1 to {int(self.max_pixels**0.5)}, not {side!r}."
            )

    def open(self, path: Path) -> PhotoFile:
        """Read a picture, with the band options in place of what its file says."""
        photo = read_photo(path, max_pixels=self.max_pixels, channel_axis=self.channel_axis)
        options = band_options(None, self.alpha, self.nodata, self.value_range)
        return replace(photo, metadata=replace(photo.metadata, **options))


def choose_marks(dataset: Dataset, marks: str | None) -> str:
    """Return the kind of marks to run from: that which was asked for, or strokes, or masks.

    Raises
    ------
    DeshadowError
        If there is no such kind, or none is asked for and the set has neither strokes nor masks.
    """
    if marks is not None:
        if marks not in MARKS_NOTES:
            raise DeshadowError(
                f"There are no marks {marks!r}. Choose from {', '.join(MARKS_NOTES)}."
            )
        return marks
    if any(case.has("strokes") for case in dataset.cases):
        return "strokes"
    if any(case.has("mask") for case in dataset.cases):
        return "masks"
    raise DeshadowError(
        f"{dataset.folder} has neither strokes nor masks. Add them, or pass --marks simulated."
    )


def mask_from_truth(image: Array, truth: Array, **values: Unpack[ValueOptions]) -> Array:
    """Derive a shadow mask from a photo and its truth.

    Parameters
    ----------
    image, truth : (H, W) or (H, W, C) arrays
        The same view with and without the shadow.
    **values
        ``alpha``, ``nodata`` and ``value_range``, as for `remove_shadow`.

    Returns
    -------
    (H, W) bool array
        Where the photo has lost over half as large a share of its light as in the deepest shadow.
    """
    truth_grey, photo_grey = Comparison(truth, image, **values).gather(
        lambda *pictures: [grey(picture).astype(np.float32) for picture in pictures]
    )
    # The blur and the offset keep noise in dark places from passing for a loss of light.
    loss = 1 - (blur(photo_grey, 2) + 0.02) / (blur(truth_grey, 2) + 0.02)
    return remove_small_regions(
        loss > np.percentile(loss, 99.5) / 2, int(loss.size * MIN_SHADOW_SHARE)
    )


class Pair:
    """A case's photo and truth in memory, with methods that read its other files.

    Attributes
    ----------
    case : Case
        The case's name and files.
    photo : PhotoFile
        The photo with the shadow.
    shape : (int, int)
        Its height and width.
    truth : array
        The pixels of the shadow-free photo.
    values : dict
        The ``alpha``, ``nodata`` and ``value_range`` with which the two are compared.
    stretched_mask : bool
        Whether `mask` has been read from a square file, and stretched.
    """

    def __init__(self, case: Case, read_options: ReadOptions) -> None:
        self.case = case
        self._read_options = read_options
        self.photo = read_options.open(case.path("image"))
        self.shape = self.photo.pixels.shape[:2]
        self.stretched_mask = False
        if case.spots and not case.has("truth"):
            # Scoring at spots needs no truth. The photo takes its place, only for its metadata.
            truth_file = self.photo
        else:
            truth_file = self._read_matching(case.path("truth"))
        self.truth = truth_file.pixels

        alpha = truth_file.metadata.alpha
        if np.atleast_3d(self.truth).shape[2] < np.atleast_3d(self.photo.pixels).shape[2]:
            alpha = False  # Only the photo has an alpha band.

        nodata = truth_file.metadata.nodata
        photo_nodata = self.photo.metadata.nodata
        if nodata is None:
            nodata = photo_nodata
        elif photo_nodata not in (None, nodata):
            # A comparison knows one no-data value, so the photo's gaps are copied into the truth.
            self.truth = np.atleast_3d(self.truth).copy()
            gaps = np.atleast_3d(self.photo.pixels)[..., : self.truth.shape[2]] == photo_nodata
            self.truth[..., : gaps.shape[2]][gaps] = nodata
        self.values = ValueOptions(
            alpha=alpha, nodata=nodata, value_range=truth_file.metadata.value_range
        )

    def _read_matching(self, path: Path, side: int | None = None) -> PhotoFile:
        """Read a picture that must have the photo's size, or else be ``side`` pixels square."""
        allowed_sizes = (self.shape, (side, side))
        picture = self._read_options.open(path)
        has_axis_option = self._read_options.channel_axis is not None
        if picture.pixels.shape[:2] not in allowed_sizes and has_axis_option:
            # This file need not have its bands on the same axis as the photo.
            picture = replace(self._read_options, channel_axis=None).open(path)
        height, width = picture.pixels.shape[:2]
        if (height, width) not in allowed_sizes:
            message = (
                f"{path} is {width} x {height}, but its photo is {self.shape[1]} x {self.shape[0]}."
            )
            if side:
                message += f" A result may also be {side} x {side}, or a square that --size names."
            raise DeshadowError(message)
        return picture

    def read_result(self, path: Path) -> Array:
        """Read a method's result. It has the photo's size, or that of the allowed square."""
        return self._read_matching(path, self._read_options.side or PUBLISHED_SIDE).pixels

    def compare(self, result: Array) -> Comparison:
        """Return a result's comparison with the pair, at the size asked for or else at its own."""
        result_side = None if result.shape[:2] == self.shape else result.shape[0]
        side = self._read_options.side or result_side
        return Comparison(self.truth, self.photo.pixels, result, side=side, **self.values)

    def score_spots(self, result: Array) -> dict[str, float]:
        """Return a result's measures at the case's labelled spots."""
        encoding = infer_encoding(np.atleast_3d(self.photo.pixels), **self.values)
        return score_spots(self.photo.pixels, result, self.case.spots, encoding)

    @cached_property
    def mask(self) -> Array:
        """(H, W) bool: the set's mask. A square of the published or the asked size is stretched."""
        path = self.case.path("mask")
        max_pixels = self._read_options.max_pixels
        photo = self.photo
        height, width = read_photo(path, max_pixels=max_pixels).pixels.shape[:2]
        is_allowed_square = height == width and height in (PUBLISHED_SIDE, self._read_options.side)
        if is_allowed_square and (height, width) != self.shape:
            # `read_mask` checks a mask against its photo, so it is given a square photo too.
            rows = np.arange(height) * self.shape[0] // height
            columns = np.arange(width) * self.shape[1] // width
            photo = replace(photo, pixels=photo.pixels[np.ix_(rows, columns)])
            self.stretched_mask = True
        return resize_mask(read_mask(path, photo, max_pixels=max_pixels), self.shape)

    def read_marks(self, marks: str) -> dict[str, Any]:
        """Return one of the kinds of marks in `MARKS_NOTES`, as keywords for `remove_shadow`."""
        if marks == "none":
            # The strokes are empty, not None, so that the simulated user can add to them.
            empty = np.zeros(self.shape, bool)
            return {"lit": empty, "shadow": empty, "auto": True}
        if marks == "masks":
            return {"mask": self.mask}
        if marks in ("strokes", "short"):
            path = self.case.path("strokes")
            lit, shadow = read_strokes(path, self.photo, max_pixels=self._read_options.max_pixels)
            if marks == "short":
                return {"lit": shorten_stroke(lit), "shadow": shorten_stroke(shadow)}
            return {"lit": lit, "shadow": shadow}
        if self.case.has("mask"):
            mask = self.mask
        else:
            mask = mask_from_truth(self.photo.pixels, self.truth, **self.values)
        lit, shadow = simulate_strokes(mask)
        return {"lit": lit, "shadow": shadow}
