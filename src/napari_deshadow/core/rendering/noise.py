"""Bring the noise that relighting amplifies down towards that of the lit ground.

The fine octaves are damped in the full-size tiles, and the coarse ones once, on the working copy.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.photo import Photo
from ..inputs.strokes import evenly
from ..numerics.morphology import grow, shrink
from ..numerics.resampling import band_mean, look_up, look_up_grid, per_band
from ..stages import Relighting
from ..types import Array
from .octaves import FADE, MAX_SAMPLES, MIN_GAIN, Octave, doubled, halved, noise_in, survey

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
    """(h, w, B): the coarse noise, over the relighting's box of the working copy."""
    share: float

    @property
    def grid(self) -> int:
        """Tiles must start on multiples of this, in full-size pixels."""
        return int(2 ** len(self.fine))

    @property
    def margin(self) -> int:
        """How far the damping reaches, in full-size pixels."""
        return 5 * self.grid if self.fine else 0

    def noise(self, relit: Array, gain: Array, rows: Array, columns: Array) -> Array:
        """What to take from a tile's relit bands; exactly 0 where the (h, w) gain is 1."""
        parts = [noise_in(relit, gain, self.fine)] if self.fine else []
        parts += [] if self.coarse is None else [look_up_grid(self.coarse, rows, columns)]
        noise = parts[0] if len(parts) == 1 else parts[0] + parts[1]
        noise *= per_band(np.clip(FADE - FADE / gain, 0, 1) * self.share, relit.shape[2])
        return noise


def _relit(light: Array, relighting: Relighting, scale: Array, offset: Array | None) -> Array:
    relit = light + np.float32(relighting.floor)
    if offset is not None:
        relit += offset
    relit /= scale
    relit -= np.float32(relighting.floor)
    return relit


def _fine(
    photo: Photo, relighting: Relighting, gain: Array, sides: Array, count: int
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
    full = (corners.T[:, :, None, None] + np.indices((side, side))[:, None]).reshape(2, -1, side)
    rows, columns = (
        (at + 0.5) * small / large - 0.5 - span.start
        for at, small, large, span in zip(
            full, sides.shape, photo.shape, relighting.box, strict=True
        )
    )
    scale = look_up(relighting.scale, rows, columns)
    offset = None if relighting.offset is None else look_up(relighting.offset, rows, columns)
    bands = _relit(photo.light(tuple(full)), relighting, scale, offset)
    gain = look_up(gain[relighting.box], rows, columns)
    labels, rim = np.zeros((len(corners), side, side), np.int8), side // 4
    labels[:, rim:-rim, rim:-rim] = sides.take(np.hstack(chosen))[:, None, None]
    parts = [np.array([n < BRIGHTNESS_OCTAVES, bands.shape[2] > 1]) for n in range(count)]
    return survey(bands, gain, labels.reshape(-1, side), parts, relighting.noise_reduction)


def _coarse(
    photo: Photo, relighting: Relighting, gain: Array, sides: Array, first: int
) -> Array | None:
    """The colour noise of the working copy's octaves from ``first`` on, over the recipe's box."""
    box, step = relighting.box, 2**first
    wide = tuple(slice(max(span.start - SURROUND, 0), span.stop + SURROUND) for span in box)
    inner = tuple(
        slice(s.start - w.start, s.stop - w.start) for s, w in zip(box, wide, strict=True)
    )
    pyramid = [photo.bands[wide].copy()]
    pyramid[0][inner] = _relit(photo.bands[box], relighting, relighting.scale, relighting.offset)
    for _ in range(first):
        pyramid.append(halved(pyramid[-1]))
    gain, sides = gain[wide][::step, ::step], sides[wide][::step, ::step]
    parts = [np.array([False, True])] * (COARSE_OCTAVES - first)
    amount = 1 + COARSE_SHARE * max(relighting.noise_reduction - 1, 0)
    if not (octaves := survey(pyramid[-1], gain, sides, parts, amount)):
        return None
    noise = noise_in(pyramid.pop(), gain, octaves)
    for finer in reversed(pyramid):
        noise = doubled(noise, finer.shape)
    return noise[inner].copy()


def noise_guide(photo: Photo, relighting: Relighting) -> NoiseGuide | None:
    """Measure the noise, unless there is none to take away."""
    if (amount := relighting.noise_reduction) == 0:
        return None
    gain = np.ones(photo.valid.shape, np.float32)
    shade = relighting.shade
    gain[relighting.box] = 1 / (band_mean(relighting.scale) if shade is None else 1 - shade)
    deep = gain > (MIN_GAIN if amount <= 1 else min(MIN_GAIN, (1 + float(gain.max())) / 2))
    if not deep.any():
        return None
    core, usable = shrink(deep, 3), shrink(photo.valid, 3)
    core = core if np.count_nonzero(core) > np.count_nonzero(deep) / 8 else deep
    lit = grow(deep, SURROUND) & ~grow(deep, 3)
    lit = lit if np.count_nonzero(lit) > MAX_SAMPLES else ~deep
    sides = (core & usable).view(np.int8) - (lit & usable).view(np.int8)

    colour, zoom = photo.bands.shape[2] > 1, round(np.log2(photo.shape[1] / photo.valid.shape[1]))
    count = min(max(zoom + 1, 1), FINE_OCTAVES if colour else BRIGHTNESS_OCTAVES)
    shallow = amount <= 1 and np.count_nonzero(gain > SHALLOW) < np.count_nonzero(deep) / 10
    count = 1 if shallow else count
    fine, first = _fine(photo, relighting, gain, sides, count), max(count - zoom, 0)
    wanted = colour and first < COARSE_OCTAVES and not shallow
    coarse = _coarse(photo, relighting, gain, sides, first) if wanted else None
    return NoiseGuide(fine, coarse, min(amount, 1)) if fine or coarse is not None else None
