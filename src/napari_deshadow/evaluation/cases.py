"""Open a case's files."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..core.errors import DeshadowError
from ..core.model.encoding import infer_encoding
from ..core.numerics.morphology import drop_specks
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
from .simulated_user import shortened
from .spots import score_spots

MARKS_NOTES = {
    "strokes": "Run from the strokes.",
    "short": "Run from two short strokes: the middle of the largest of each kind.",
    "none": "Run with no strokes.",
    "masks": "Run from the masks, not from strokes, so detection is not tested.",
    "simulated": "Run from simulated strokes, drawn with the help of the masks or the truth.",
}
MIN_SHADOW_SHARE = 1 / 2000  # of the photo; smaller specks of a derived mask are noise
PUBLISHED_SIDE = 256  # pixels; most papers give their results and masks as squares of this size


class BandOptions(ValueOptions, total=False):
    """The band options of `remove_shadow`. They overrule what a case's files say."""

    channel_axis: int | None


@dataclass(frozen=True)
class ReadOptions:
    """How to read every case, and at which size to compare it."""

    max_pixels: int = MAX_PIXELS
    side: int | None = None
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
        """Read a photo, with what the user has said in place of what its file says."""
        photo = read_photo(path, max_pixels=self.max_pixels, channel_axis=self.channel_axis)
        said = band_options(None, self.alpha, self.nodata, self.value_range)
        return replace(photo, metadata=replace(photo.metadata, **said))


def choose_marks(dataset: Dataset, marks: str | None) -> str:
    """What to run from: as asked, or else the strokes, or else the masks."""
    if marks is not None and marks not in MARKS_NOTES:
        raise DeshadowError(f"There are no marks {marks!r}. Choose from {', '.join(MARKS_NOTES)}.")
    for kind, part in (("strokes", "strokes"), ("masks", "mask")):
        if marks is None and any(case.has(part) for case in dataset.cases):
            marks = kind
    if marks is None:
        raise DeshadowError(
            f"{dataset.folder} has neither strokes nor masks. Add them, or pass --marks simulated."
        )
    return marks


def mask_from_truth(image: Array, truth: Array, **values: Unpack[ValueOptions]) -> Array:
    """Where a photo has lost at least half as much light as in the depth of its shadow."""
    greys = Comparison(truth, image, **values).gather(
        lambda *pictures: [grey(picture).astype(np.float32) for picture in pictures]
    )
    lit, dim = (blur(plane, 2) + 0.02 for plane in greys)
    loss = 1 - dim / lit
    return drop_specks(loss > np.percentile(loss, 99.5) / 2, int(loss.size * MIN_SHADOW_SHARE))


class Pair:
    """A case's photo and truth, opened, and the way to its other files."""

    def __init__(self, case: Case, reading: ReadOptions) -> None:
        self.case, self._reading = case, reading
        self.photo = reading.open(case.path("image"))
        self.shape = self.photo.pixels.shape[:2]
        self.stretched_mask = False
        # A case that is scored at its spots has no truth, and nothing reads the stand-in.
        truth = (
            self.photo if case.spots and not case.has("truth") else self._beside(case.path("truth"))
        )
        self.truth, alpha, nodata = truth.pixels, truth.metadata.alpha, truth.metadata.nodata
        if np.atleast_3d(self.truth).shape[2] < np.atleast_3d(self.photo.pixels).shape[2]:
            alpha = False  # only the photo has it
        if nodata is None:
            nodata = self.photo.metadata.nodata
        elif (own := self.photo.metadata.nodata) not in (None, nodata):
            self.truth = np.atleast_3d(self.truth).copy()
            gaps = np.atleast_3d(self.photo.pixels)[..., : self.truth.shape[2]] == own
            self.truth[..., : gaps.shape[2]][gaps] = nodata
        self.values = ValueOptions(
            alpha=alpha, nodata=nodata, value_range=truth.metadata.value_range
        )

    def _beside(self, path: Path, side: int | None = None) -> PhotoFile:
        """Read a picture that must have the photo's size, or else be ``side`` pixels square."""
        sizes, found = (self.shape, (side, side)), self._reading.open(path)
        if found.pixels.shape[:2] not in sizes and self._reading.channel_axis is not None:
            # It need not lay its bands out as the photo does.
            found = replace(self._reading, channel_axis=None).open(path)
        if (size := found.pixels.shape[:2]) not in sizes:
            advice = f" A result may also be {side} x {side}, or a square that --size names."
            raise DeshadowError(
                f"{path} is {size[1]} x {size[0]}, but its photo is "
                f"{self.shape[1]} x {self.shape[0]}." + advice * bool(side)
            )
        return found

    def read_result(self, path: Path) -> Array:
        """Read some method's result."""
        return self._beside(path, self._reading.side or PUBLISHED_SIDE).pixels

    def compare(self, result: Array) -> Comparison:
        """Hold a result against the pair: at the size that was asked for, or else at its own."""
        own = None if result.shape[:2] == self.shape else result.shape[0]
        side = self._reading.side or own
        return Comparison(self.truth, self.photo.pixels, result, side=side, **self.values)

    def score_spots(self, result: Array) -> dict[str, float]:
        """A result's measures at the case's labelled spots."""
        encoding = infer_encoding(np.atleast_3d(self.photo.pixels), **self.values)
        return score_spots(self.photo.pixels, result, self.case.spots, encoding)

    @cached_property
    def mask(self) -> Array:
        """The set's mask, at the photo's size. One of the published size may have any aspect."""
        path, limit, photo = self.case.path("mask"), self._reading.max_pixels, self.photo
        side, width = size = read_photo(path, max_pixels=limit).pixels.shape[:2]
        if size != self.shape and side == width and side in (PUBLISHED_SIDE, self._reading.side):
            picks = [np.arange(side) * whole // side for whole in self.shape]
            photo = replace(photo, pixels=photo.pixels[np.ix_(*picks)])
            self.stretched_mask = True
        return resize_mask(read_mask(path, photo, max_pixels=limit), self.shape)

    def read_marks(self, marks: str) -> dict[str, Any]:
        """The keywords that give `remove_shadow` the case's strokes or mask."""
        if marks == "none":
            nothing = np.zeros(self.shape, bool)
            return {"lit": nothing, "shadow": nothing, "auto": True}
        if marks in ("strokes", "short"):
            path = self.case.path("strokes")
            lit, shadow = read_strokes(path, self.photo, max_pixels=self._reading.max_pixels)
            if marks == "short":
                lit, shadow = shortened(lit), shortened(shadow)
            return {"lit": lit, "shadow": shadow}
        if marks == "masks":
            return {"mask": self.mask}
        if self.case.has("mask"):
            mask = self.mask
        else:
            mask = mask_from_truth(self.photo.pixels, self.truth, **self.values)
        return dict(zip(("lit", "shadow"), simulate_strokes(mask), strict=True))
