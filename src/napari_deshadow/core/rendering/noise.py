"""Bring the noise that relighting amplifies down towards that of the lit ground.

The fine octaves are damped in the full-size tiles, and the coarse ones once, on the working copy.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.photo import Photo
from ..model.stages import Relighting
from ..model.strokes import evenly
from ..numerics.morphology import dilate, erode
from ..numerics.planes import NO_FIELD, ResampledField, Taps, as_planes
from ..types import Array
from .denoise import PyramidLevel, pyramid_down, pyramid_up, subtract_coarse_noise
from .gain import Gain
from .octaves import MAX_SAMPLES, MIN_GAIN, Octave, estimate_noise, measure_octaves
from .pixel_conversion import read_patches

FINE_OCTAVES = 3  # at most, from one full-size pixel up
COARSE_OCTAVES = 3  # from one working pixel up
BRIGHTNESS_OCTAVES = 2  # coarser brightness is always taken for texture
SHALLOW = 1.6  # under this gain only the finest noise shows
COARSE_SHARE = 0.2  # of a reduction beyond 1; more would drain the colour of small things
SURROUND = 24  # working pixels of lit ground that set the target
PATCHES, PATCH_SIDE = 16, 8  # surveyed on either side; the side is in pixels of the coarsest octave


def calm_noise(relit: Relighting, *, noise_reduction: float = 1.0) -> Relighting:
    """Ask for the damping. Noise lives at full size, so it is done as the pixels are relit."""
    return replace(relit, noise_reduction=noise_reduction)


@dataclass(frozen=True, eq=False)
class NoiseGuide:
    """What damping needs, measured once for the whole photo so that tiles agree."""

    fine: list[Octave]
    coarse: Array | None
    """(B, h, w): the coarse noise, over the relighting's box of the working copy."""
    share: float

    @property
    def grid(self) -> int:
        """Tiles must start on multiples of this, in full-size pixels."""
        return int(2 ** len(self.fine))

    @property
    def margin(self) -> int:
        """How far the damping reaches, in full-size pixels."""
        return 3 * self.grid if self.fine else 0

    def denoise(self, relit: Array, lost: Array, down: Taps, across: Taps, rows: slice) -> None:
        """Take the noise from some rows of relit planes, but for where no light was lost."""
        coarse = (
            NO_FIELD
            if self.coarse is None
            else ResampledField.from_field(self.coarse, down, across)
        )
        if not self.fine:
            subtract_coarse_noise(relit, coarse, lost, np.float32(self.share))
            return
        level, (finest, *rest) = PyramidLevel(relit, lost), self.fine
        below = estimate_noise(level.coarser(), rest) if rest else None
        level.denoise(finest.terms, below, coarse, self.share, rows)


def _measure_fine_octaves(
    photo: Photo, gain: Gain, sides: Array, count: int, amount: float
) -> list[Octave]:
    """Measure the finest octaves, on full-size patches from either side laid in a column."""
    side = PATCH_SIDE * 2**count
    if side > min(photo.shape):
        return []
    # The ends of each list are on its side's very rim.
    chosen = [evenly(np.flatnonzero(sides == it), 2 * PATCHES + 1)[1::2] for it in (1, -1)]
    if not all(map(len, chosen)):
        return []
    middles = photo.to_full_size(np.column_stack(np.divmod(np.hstack(chosen), sides.shape[1])))
    corners = np.clip(np.rint(middles).astype(int) - side // 2, 0, np.subtract(photo.shape, side))
    planes = read_patches(photo, corners, side)
    level = PyramidLevel(planes, gain.apply_to_patches(planes, corners))
    labels, rim = np.zeros((len(corners), side, side), np.int8), side // 4
    labels[:, rim:-rim, rim:-rim] = sides.take(np.hstack(chosen))[:, None, None]
    parts = [np.array([n < BRIGHTNESS_OCTAVES, len(planes) > 1]) for n in range(count)]
    return measure_octaves(level, labels.reshape(-1, side), parts, amount)


def _estimate_coarse_noise(
    photo: Photo, gain: Gain, lost: Array, sides: Array, first: int, amount: float
) -> Array | None:
    """The colour noise of the working copy's octaves from ``first`` on, over the recipe's box."""
    box, step = gain.box, 2**first
    wide = tuple(slice(max(span.start - SURROUND, 0), span.stop + SURROUND) for span in box)
    inner = tuple(
        slice(s.start - w.start, s.stop - w.start) for s, w in zip(box, wide, strict=True)
    )
    pyramid = [as_planes(photo.bands[wide])]
    shaded = pyramid[0][:, *inner].copy()
    gain.apply_to_box(shaded)
    pyramid[0][:, *inner] = shaded
    for _ in range(first):
        pyramid.append(pyramid_down(pyramid[-1]))
    level, sides = (
        PyramidLevel(pyramid.pop(), lost[wide][::step, ::step]),
        sides[wide][::step, ::step],
    )
    parts = [np.array([False, True])] * (COARSE_OCTAVES - first)
    amount = 1 + COARSE_SHARE * max(amount - 1, 0)
    if not (octaves := measure_octaves(level, sides, parts, amount)):
        return None
    noise = estimate_noise(level, octaves)
    for finer in reversed(pyramid):
        noise = pyramid_up(noise, finer.shape)
    return noise[:, *inner].copy()


def noise_guide(photo: Photo, gain: Gain, amount: float) -> NoiseGuide | None:
    """Measure the noise, unless there is none to take away."""
    if amount == 0:
        return None
    lost = np.zeros(photo.valid.shape, np.float32)
    lost[gain.box] = gain.shade[0]
    least = MIN_GAIN if amount <= 1 else min(MIN_GAIN, (1 + 1 / (1 - float(lost.max()))) / 2)
    deep = lost > 1 - 1 / least
    if not deep.any():
        return None
    core, usable = erode(deep, 3), erode(photo.valid, 3)
    core = core if np.count_nonzero(core) > np.count_nonzero(deep) / 8 else deep
    lit = dilate(deep, SURROUND) & ~dilate(deep, 3)
    lit = lit if np.count_nonzero(lit) > MAX_SAMPLES else ~deep
    sides = (core & usable).view(np.int8) - (lit & usable).view(np.int8)

    colour, zoom = photo.bands.shape[2] > 1, round(np.log2(photo.shape[1] / photo.valid.shape[1]))
    count = min(max(zoom + 1, 1), FINE_OCTAVES if colour else BRIGHTNESS_OCTAVES)
    deeper = np.count_nonzero(lost > 1 - 1 / SHALLOW)
    shallow = amount <= 1 and deeper < np.count_nonzero(deep) / 10
    count = 1 if shallow else count
    fine, first = _measure_fine_octaves(photo, gain, sides, count, amount), max(count - zoom, 0)
    wanted = colour and first < COARSE_OCTAVES and not shallow
    coarse = _estimate_coarse_noise(photo, gain, lost, sides, first, amount) if wanted else None
    return NoiseGuide(fine, coarse, min(amount, 1)) if fine or coarse is not None else None
