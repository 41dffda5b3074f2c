"""Define the frozen dataclasses that the stages hand each other, and two checks on them.

A shadow multiplies each pixel by a *scale*, the share of the light that is left. Both methods
estimate that scale, and divide by it. Its inverse is the *gain*.

In shapes, (h, w) is the working size, B counts the relit bands, N the sampling lines, and M the
samples along one line.
"""

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from ..errors import DeshadowError
from ..numerics.boundary import Boundary
from ..numerics.resampling import band_mean, interpolate_profiles
from ..types import Array, Box
from .footprint import Footprint
from .marks import Marks
from .photo import Photo
from .strokes import Strokes

MIN_SCALE = 0.02  # The least scale that a stage estimates. It is a gain of 50.


@dataclass(frozen=True)
class Hint:
    """A place where another stroke would help.

    In ``Result.hints``, it is in the photo's pixels. In a `Detection`, it is in working pixels.
    """

    row: float
    """The row of the place."""
    column: float
    """The column of the place."""
    advice: str
    """What to draw there, as a sentence for the user."""


@dataclass(frozen=True, eq=False)
class Detection:
    """Where the shadow is. Two detections are equal if all their fields have the same values."""

    mask: Array
    """(h, w) bool: the shadow."""
    confidence: float = 1.0
    """A factor on the refined method's log gain. The detectors of this package always give 1."""
    hints: tuple[Hint, ...] = ()
    """The places where another stroke would help."""
    detector: str | None = None
    """The detector that ran, ``"network"`` or ``"colour"``. It is None for a given mask."""
    matte: Array | None = None
    """The shadow's depth as a share of the umbra's, on the decoder's grid, if the network ran."""
    spared: Array | None = None
    """(h, w) bool: pixels that look like shadow, but are not to be relit."""
    context: Array | None = None
    """(rows, columns, channels): the decoder's features, which the lighting network reads."""
    strokes: Strokes | None = None
    """The strokes that the network was given. They also correct the gain under them."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Detection):
            return False
        names = [item.name for item in fields(self)]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)


@dataclass(frozen=True, eq=False)
class Fusion:
    """The fusion image: one channel that shows the change of light, with the texture suppressed."""

    image: Array
    """(h, w) float32, from 0 to 1."""
    weights: Array
    """(3,): the weights of Y, 1 - Cb and Cr in it."""


class Verdict(IntEnum):
    """Whether a sampling line is used, or why not."""

    KEPT = 0
    TOO_SHORT = 1
    TOO_LONG = 2
    OUTLIER = 3
    SMALL_GROUP = 4


@dataclass(frozen=True, eq=False)
class SamplingLines:
    """Lines across the shadow's edge: one through each of N boundary points, along its normal."""

    boundary: Boundary
    """The N points and their normals."""
    shadow_end: Array
    """(N,): where a line starts, in working pixels along the normal. Negative is in the shadow."""
    lit_end: Array
    """(N,): where it ends, in the same units."""
    verdict: Array
    """(N,): each line's `Verdict`."""

    @property
    def kept(self) -> Array:
        """(N,) bool: the lines that are used."""
        return np.asarray(self.verdict == Verdict.KEPT)

    def positions(self, fractions: Array) -> tuple[Array, Array]:
        """Return the (N, M) rows and columns of points along the lines.

        ``fractions`` is (M,) or (N, M), and runs from 0 at the shadow end to 1 at the lit end.
        """
        length = self.lit_end - self.shadow_end
        return self.boundary.positions(self.shadow_end[:, None] + length[:, None] * fractions)

    def select(self, keep: Array) -> Self:
        """Return the lines that an (N,) boolean mask, or an array of indices, selects."""
        # Every other field, also in a subclass, is an array with one row for each line.
        names = [item.name for item in fields(self) if item.name != "boundary"]
        arrays = {name: getattr(self, name)[keep] for name in names}
        return replace(self, boundary=self.boundary.select(keep), **arrays)


@dataclass(frozen=True, eq=False)
class PenumbraStrip:
    """The unwrapped penumbra: the kept lines side by side, each resampled to M values."""

    lines: SamplingLines
    """The N kept lines."""
    values: Array
    """(N, M, B) float32: the bands along each line, from its shadow end to its lit end."""
    fractions: Array
    """(N, M): how far along its line each value was read, from 0 to 1."""

    def picture(self) -> Array:
        """Return the strip as an (M, N, B) image: one column for each line, the lit end below."""
        return self.values.transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class SparseScale:
    """The share of the light that is left, where the sampling lines measured it."""

    shape: tuple[int, ...]
    """The working size, (h, w)."""
    lines: SamplingLines
    """The N lines."""
    scales: Array
    """(N, M, B): the scale at evenly spaced points from each line's shadow end to its lit end."""

    @cached_property
    def _rasterised(self) -> tuple[Array, Array]:
        """The values of `scale` and `known`, which are computed together."""
        height, width = self.shape
        _, samples, bands = self.scales.shape

        # Take at least one sample for each pixel of the longest line, so that no line has gaps.
        longest = int((self.lines.lit_end - self.lines.shadow_end).max()) + 1
        fractions = np.linspace(0, 1, max(samples, longest), dtype=np.float32)
        scales = self.scales
        if longest > samples:
            scales = interpolate_profiles(
                scales, np.broadcast_to(fractions, (len(scales), longest))
            )

        # Each pixel takes the mean of the samples that are nearest to it.
        rows, columns = self.lines.positions(fractions)
        rows = np.clip(rows + 0.5, 0, height - 1).astype(np.intp)
        columns = np.clip(columns + 0.5, 0, width - 1).astype(np.intp)
        pixel_indices = (rows * width + columns).ravel()
        counts = np.bincount(pixel_indices, minlength=height * width)
        known = np.flatnonzero(counts)
        scale = np.ones((height * width, bands), np.float32)
        for band in range(bands):
            sums = np.bincount(pixel_indices, scales[..., band].ravel())
            scale[known, band] = sums[known] / counts[known]
        return np.minimum(scale, 1).reshape(height, width, bands), counts.reshape(height, width) > 0

    @property
    def scale(self) -> Array:
        """(h, w, B) float32: the scales on the pixels that the lines cross, and 1 elsewhere."""
        return self._rasterised[0]

    @property
    def known(self) -> Array:
        """(h, w) bool: the pixels that the lines cross."""
        return self._rasterised[1]

    @property
    def umbra(self) -> Array:
        """(B,): the median scale at the lines' shadow ends."""
        return np.asarray(np.median(self.scales[:, 0], axis=0))


@dataclass(frozen=True, eq=False)
class DenseScale:
    """The share of the light that is left at every pixel."""

    scale: Array
    """(h, w, B) float32. It is exactly 1 where the ground is lit."""
    floor: float = 0.0
    """The scale applies to ``bands + floor``. This models flare and the toe of the tone curve."""
    shoulder: tuple[float, float] | None = None
    """The light above which relit highlights are compressed, and the limit that they approach."""

    @cached_property
    def matte(self) -> Array:
        """(h, w) float32, from 0 to 1: the light lost, as a share of what the umbra loses."""
        loss = np.maximum(band_mean(1 - self.scale), 0)
        shaded = loss[loss > 0]
        if not shaded.size:
            return loss
        # The umbra is whatever loses at least half as much as the deepest part. The 99th
        # percentile stands for that part, so that a few specks cannot decide.
        umbra_loss = np.median(shaded[shaded >= np.quantile(shaded, 0.99) / 2])
        return np.asarray(np.minimum(loss / umbra_loss, 1), np.float32)


@dataclass(frozen=True, eq=False)
class Relighting:
    """All that `render` needs to relight a photo's own pixels, at any size.

    In the units of the working copy, the light becomes
    ``(light + floor + offset) / scale - floor``. The arrays cover only `box` of the working copy,
    and are interpolated to the photo's size.
    """

    box: Box
    """The rows and columns of the working copy that change."""
    scale: Array
    """(rows, columns, B) float32: the divisor."""
    offset: Array | None = None
    """(rows, columns, B) float32: what is added before the division. Colour correction sets it."""
    floor: float = 0.0
    """The `DenseScale.floor` of the scale."""
    noise_reduction: float = 0.0
    """1 brings the relit area's noise down towards the lit ground's, and 2 further."""
    shade: Array | None = None
    """(rows, columns): the share of the light that is restored. With an offset, `scale` no longer
    shows this."""
    retouching: Marks[Array] = field(default_factory=Marks)
    """The touch-up and the area to restore. They are applied last, to the full-size pixels."""
    insets: tuple["Inset", ...] = ()
    """The relightings of tiles that are blended in. This one has the weight that they leave."""
    shoulder: tuple[float, float] | None = None
    """The `DenseScale.shoulder` of the scale."""


@dataclass(frozen=True, eq=False)
class Inset:
    """The relighting of one tile, to be blended into the relighting of a whole picture."""

    footprint: Footprint
    """Where the tile lies in that picture."""
    photo: Photo
    """The tile's working copy."""
    relighting: Relighting
    """The tile's relighting, on that working copy."""
    weight: Array
    """The tile's share of the result, from 0 to 1, at its working size."""


@dataclass(frozen=True, eq=False)
class EdgeStages:
    """The outputs of the stages that measure the shadow's edge. Those not yet run are None."""

    fusion: Fusion | None = None
    lines: SamplingLines | None = None
    strip: PenumbraStrip | None = None
    aligned_strip: PenumbraStrip | None = None
    sparse: SparseScale | None = None


def require_two_sides(photo: Photo, mask: Array) -> None:
    """Raise a `DeshadowError` if an (h, w) mask is empty, or covers every valid pixel."""
    if not mask.any():
        raise DeshadowError("Found no shadow. Draw a longer stroke inside the shadow.")
    if not (photo.valid & ~mask).any():
        raise DeshadowError("Found no lit ground. Draw a longer stroke in the light.")


def require_lines(kept: Array) -> None:
    """Raise a `DeshadowError` if the (N,) mask of the kept sampling lines is empty."""
    if not kept.any():
        raise DeshadowError(
            "Found no shadow edge to measure. Draw both strokes on one surface, either side "
            "of the edge of the shadow."
        )
