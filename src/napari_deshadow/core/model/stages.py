"""What the stages hand each other, and the checks that both methods make on it."""

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from ..errors import DeshadowError
from ..numerics.boundary import Boundary
from ..numerics.resampling import band_mean, read_columns
from ..types import Array, Box
from .footprint import Footprint
from .marks import Marks
from .photo import Photo
from .strokes import Strokes

MIN_SCALE = 0.02


@dataclass(frozen=True)
class Hint:
    """A place where another stroke would help."""

    row: float
    column: float
    advice: str


@dataclass(frozen=True, eq=False)
class Detection:
    """Where the shadow is. Equal if all that they say is."""

    mask: Array
    """(h, w) bool."""
    confidence: float = 1.0
    """The share of the gain to apply, in log units. The detectors here always give 1."""
    hints: tuple[Hint, ...] = ()
    detector: str | None = None
    """The detector that ran; None for a mask that was given."""
    matte: Array | None = None
    """On the decoder's grid: the shadow's depth as a share of the umbra's, if the network ran."""
    spared: Array | None = None
    """(h, w) bool: what looks like shadow, but is to be left alone."""
    context: Array | None = None
    """(rows, columns, C): what the network detector tells the lighting network about the light."""
    strokes: Strokes | None = None
    """The strokes that the network was given. They also correct how much is relit."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Detection) and all(
            np.array_equal(own, vars(other)[name]) for name, own in vars(self).items()
        )


@dataclass(frozen=True, eq=False)
class Fusion:
    """The fused channel, with its texture suppressed."""

    image: Array
    """(h, w) float32, from 0 to 1."""
    weights: Array
    """(3,): the shares of Y, 1 - Cb and Cr."""


class Verdict(IntEnum):
    """Whether a sampling line is used, or why not."""

    KEPT = 0
    TOO_SHORT = 1
    TOO_LONG = 2
    OUTLIER = 3
    SMALL_GROUP = 4


@dataclass(frozen=True, eq=False)
class SamplingLines:
    """One line through each of N boundary points, along its normal."""

    boundary: Boundary
    shadow_end: Array
    """(N,): where the line starts, in pixels along the normal; negative is into the shadow."""
    lit_end: Array
    """(N,): where it ends."""
    verdict: Array
    """(N,) values of `Verdict`."""

    @property
    def kept(self) -> Array:
        """(N,) bool."""
        return np.asarray(self.verdict == Verdict.KEPT)

    def positions(self, fractions: Array) -> tuple[Array, Array]:
        """Rows and columns at (M,) or (N, M) fractions of the way from shadow end to lit end."""
        length = self.lit_end - self.shadow_end
        return self.boundary.positions(self.shadow_end[:, None] + length[:, None] * fractions)

    def select(self, keep: Array) -> Self:
        """Some of the lines."""
        arrays = {item.name: getattr(self, item.name)[keep] for item in fields(self)[1:]}
        return replace(self, boundary=self.boundary.select(keep), **arrays)


@dataclass(frozen=True, eq=False)
class PenumbraStrip:
    """The kept lines side by side, each resampled to M values from shadow end to lit end."""

    lines: SamplingLines
    """The N kept lines."""
    values: Array
    """(N, M, B) float32."""
    fractions: Array
    """(N, M): how far along its line each value was read, from 0 to 1."""

    def picture(self) -> Array:
        """(M, N, B): the strip as the paper shows it, one column a line, the lit end below."""
        return self.values.transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class SparseScale:
    """The share of the light that is left, where the sampling lines measured it."""

    shape: tuple[int, ...]
    """The working size."""
    lines: SamplingLines
    scales: Array
    """(N, M, B): evenly spaced from each line's shadow end to its lit end."""

    @cached_property
    def _placed(self) -> tuple[Array, Array]:
        (height, width), (_, samples, bands) = self.shape, self.scales.shape
        longest = int((self.lines.lit_end - self.lines.shadow_end).max()) + 1
        fractions = np.linspace(0, 1, max(samples, longest), dtype=np.float32)
        scales = self.scales
        if longest > samples:
            scales = read_columns(scales, np.broadcast_to(fractions, (len(scales), longest)))
        rows, columns = self.lines.positions(fractions)
        rows, columns = np.clip(rows + 0.5, 0, height - 1), np.clip(columns + 0.5, 0, width - 1)
        pixel = (rows.astype(np.intp) * width + columns.astype(np.intp)).ravel()
        counts = np.bincount(pixel, minlength=height * width)
        known = np.flatnonzero(counts)
        grid = np.ones((height * width, bands), np.float32)
        for band in range(bands):
            grid[known, band] = np.bincount(pixel, scales[..., band].ravel())[known] / counts[known]
        return np.minimum(grid, 1).reshape(height, width, bands), counts.reshape(height, width) > 0

    @property
    def scale(self) -> Array:
        """(h, w, B) float32: the scales on the pixels that the lines cross, and 1 elsewhere."""
        return self._placed[0]

    @property
    def known(self) -> Array:
        """(h, w) bool: the pixels that the lines cross."""
        return self._placed[1]

    @property
    def umbra(self) -> Array:
        """(B,): the median scale at the lines' shadow ends."""
        return np.asarray(np.median(self.scales[:, 0], axis=0))


@dataclass(frozen=True, eq=False)
class DenseScale:
    """The share of the light that is left at every pixel."""

    scale: Array
    """(h, w, B) float32; exactly 1 where the ground is lit."""
    floor: float = 0.0
    """The scale applies to the bands plus this, which stands for flare and the tone curve's toe."""
    shoulder: tuple[float, float] | None = None
    """The light above which relit values roll off, and the light that they then approach."""

    @cached_property
    def matte(self) -> Array:
        """(h, w) float32: the light lost, as a share of what the umbra loses; from 0 to 1."""
        lost = np.maximum(band_mean(1 - self.scale), 0)
        if not (shaded := lost[lost > 0]).size:
            return lost
        # The umbra is whatever is more than half as deep as the deepest, specks apart.
        umbra = np.median(shaded[shaded >= np.quantile(shaded, 0.99) / 2])
        return np.asarray(np.minimum(lost / umbra, 1), np.float32)


@dataclass(frozen=True, eq=False)
class Relighting:
    """A recipe that relights the real pixels at any size.

    They become ``(bands + floor + offset) / scale - floor``. The fields are (rows, columns, B)
    float32, and cover only `box` of the working copy.
    """

    box: Box
    scale: Array
    offset: Array | None = None
    floor: float = 0.0
    noise_reduction: float = 0.0
    """1 brings the relit area's noise down towards the lit ground's, and 2 further."""
    shade: Array | None = None
    """(rows, columns): the share of the light that is restored, if the offset hides that."""
    retouching: Marks[Array] = field(default_factory=Marks)
    """Applied last, to the full-size pixels."""
    insets: tuple["Inset", ...] = ()
    """The recipes of other tiles. This one has whatever weight they leave."""
    shoulder: tuple[float, float] | None = None
    """That of `DenseScale`."""


@dataclass(frozen=True, eq=False)
class Inset:
    """A tile's recipe, with the working copy that it belongs to."""

    place: Footprint
    photo: Photo
    relighting: Relighting
    weight: Array
    """Its share of the result, from 0 to 1, at its working size."""


@dataclass(frozen=True, eq=False)
class EdgeStages:
    """The stages that measure the shadow's edge. Those that have not run are None."""

    fusion: Fusion | None = None
    lines: SamplingLines | None = None
    strip: PenumbraStrip | None = None
    aligned_strip: PenumbraStrip | None = None
    sparse: SparseScale | None = None


def require_two_sides(photo: Photo, mask: Array) -> None:
    """Refuse a mask with no boundary."""
    if not mask.any():
        raise DeshadowError("Found no shadow. Draw a longer stroke inside the shadow.")
    if not (photo.valid & ~mask).any():
        raise DeshadowError("Found no lit ground. Draw a longer stroke in the light.")


def require_lines(kept: Array) -> None:
    """Refuse to go on with no line across the edge."""
    if not kept.any():
        raise DeshadowError(
            "Found no shadow edge to measure. Draw both strokes on one surface, either side "
            "of the edge of the shadow."
        )
