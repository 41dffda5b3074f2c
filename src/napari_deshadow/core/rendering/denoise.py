"""The kernels that split (B, h, w) planes into octaves, and find the noise in one.

The pyramid is Burt and Adelson's, with the borders of OpenCV's ``pyrDown`` and ``pyrUp``. An octave
is worked through row by row, so that what passes between its steps stays in the nearest cache.
"""

from functools import lru_cache

import numpy as np

from ..numerics.compiling import inline_kernel, kernel
from ..numerics.planes import NO_FIELD, ResampledField
from ..types import Array

INTENSITY_FLOOR = np.float32(0.02)  # of the bright level
MIN_SHADE = np.float32(0.02)  # where less of the light was lost, nothing is damped
FADE_SLOPE = np.float32(5.5)  # the damping sets in over the next 1 / FADE
WINDOW = 5  # pixels of an octave, over which its power is read; the kernel spells them out
_ZERO, _ONE, _FOUR, _SIX, _TINY = map(np.float32, (0, 1, 4, 6, 1e-14))


@lru_cache(64)
def _mirrored_indices(size: int) -> Array:
    """The indices from -2 to ``size + 2``, reflected about the first and the last."""
    period = max(2 * size - 2, 1)
    at = np.arange(-2, size + 3) % period
    return np.minimum(at, period - at)


@kernel
def _downsample(planes: Array, rows: Array, columns: Array, out: Array) -> None:
    width = planes.shape[2]
    line = np.empty(width + 4, np.float32)
    for band in range(len(out)):
        for y in range(out.shape[1]):
            a, b, c = rows[2 * y], rows[2 * y + 1], rows[2 * y + 2]
            d, e = rows[2 * y + 3], rows[2 * y + 4]
            for x in range(width):
                ends = planes[band, a, x] + planes[band, e, x]
                near = planes[band, b, x] + planes[band, d, x]
                line[x + 2] = ends + _FOUR * near + _SIX * planes[band, c, x]
            for x in (0, 1, width + 2, width + 3):
                line[x] = line[columns[x] + 2]
            for x in range(out.shape[2]):
                ends, near = line[2 * x] + line[2 * x + 4], line[2 * x + 1] + line[2 * x + 3]
                total = ends + _FOUR * near + _SIX * line[2 * x + 2]
                out[band, y, x] = total * np.float32(1 / 256)


def pyramid_down(planes: Array) -> Array:
    """The next coarser level of a pyramid."""
    count, height, width = planes.shape
    out = np.empty((count, (height + 1) // 2, (width + 1) // 2), np.float32)
    _downsample(planes, _mirrored_indices(height), _mirrored_indices(width), out)
    return out


@inline_kernel
def _upsample_row(coarse: Array, y: int, line: Array, out: Array) -> None:
    """Row ``y`` of the level above (B, h, w) planes, as (B, 2 w). ``line`` is room for w + 2."""
    middle, last, width = y // 2, coarse.shape[1] - 1, coarse.shape[2]
    above, below = min(abs(middle - 1), last), min(middle + 1, last)
    a, b, c = (_ZERO, _FOUR, _FOUR) if y % 2 else (_ONE, _SIX, _ONE)
    for band in range(len(coarse)):
        for x in range(width):
            ends = a * coarse[band, above, x] + c * coarse[band, below, x]
            line[x + 1] = (ends + b * coarse[band, middle, x]) * np.float32(1 / 64)
        line[0], line[width + 1] = line[min(2, width)], line[width]
        for x in range(width):
            left, own, right = line[x], line[x + 1], line[x + 2]
            out[band, 2 * x] = left + _SIX * own + right
            out[band, 2 * x + 1] = _FOUR * (own + right)


@kernel
def _upsample(coarse: Array, out: Array) -> None:
    line = np.empty(coarse.shape[2] + 2, np.float32)
    row = np.empty((len(coarse), 2 * coarse.shape[2]), np.float32)
    for y in range(out.shape[1]):
        _upsample_row(coarse, y, line, row)
        for band in range(len(out)):
            for x in range(out.shape[2]):
                out[band, y, x] = row[band, x]


def pyramid_up(planes: Array, shape: tuple[int, ...]) -> Array:
    """The way back from `pyramid_down`, to planes of a shape."""
    out = np.empty(shape, np.float32)
    _upsample(planes, out)
    return out


@inline_kernel
def _split_row(
    planes: Array, y: int, smooth: Array, columns: Array, room: Array, parts: Array
) -> None:
    """Part a row's detail into brightness, which runs along the local colour, and the rest.

    ``parts`` takes the share along the colour, and the two powers summed along the window.
    """
    width, share = planes.shape[2], np.float32(1 / len(planes))
    rise, level, brightness, colour = room[0], room[1], room[2], room[3]
    for x in range(width):
        rise[x] = level[x] = colour[x + 2] = _ZERO
    for band in range(len(planes)):
        for x in range(width):
            base = smooth[band, x]
            rise[x] += planes[band, y, x] - base
            level[x] += max(base, _ZERO) + INTENSITY_FLOOR
    for x in range(width):
        total = rise[x]
        parts[2, x], brightness[x + 2] = total / level[x], total * total * share
    for band in range(len(planes)):
        for x in range(width):
            base = smooth[band, x]
            rest = planes[band, y, x] - base - parts[2, x] * (max(base, _ZERO) + INTENSITY_FLOOR)
            colour[x + 2] += rest * rest
    share *= np.float32(1 / WINDOW**2)
    for part in range(2):
        power = room[2 + part]
        for x in (0, 1, width + 2, width + 3):
            power[x] = power[columns[x] + 2]
        for x in range(width):
            total = power[x] + power[x + 1] + power[x + 2] + power[x + 3] + power[x + 4]
            parts[part, x] = total * share


@inline_kernel
def _fade(lost: np.float32) -> np.float32:
    return min(FADE_SLOPE * (lost - MIN_SHADE), _ONE) if lost > MIN_SHADE else _ZERO


@inline_kernel
def _noise_shares(power: Array, growth: Array, fade: Array, terms: Array, out: Array) -> None:
    """The share of a row's detail that is noise, given four terms of an `Octave`."""
    noise, target, furthest, times = terms[0], terms[1], terms[2], terms[3]
    for x in range(len(out)):
        excess, beyond = noise * growth[x], furthest * fade[x]
        most = _ONE - np.sqrt(target / (target + excess + _TINY)) * (_ONE - beyond)
        explained = (excess + beyond * (target + excess)) * times
        out[x] = min(explained / (power[x] + _TINY), most)


@inline_kernel
def _subtract_from_row(
    planes: Array, y: int, noise: Array, coarse: ResampledField, weight: Array
) -> None:
    """Subtract a row's own noise and the coarse noise, which may be empty."""
    rows, (before, after, share) = coarse
    for band in range(len(planes)):
        if rows.size:
            top, bottom, part = before[y], after[y], share[y]
            for x in range(len(weight)):
                above = rows[band, top, x]
                total = noise[band, x] + above + (rows[band, bottom, x] - above) * part
                planes[band, y, x] -= total * weight[x]
        else:
            for x in range(len(weight)):
                planes[band, y, x] -= noise[band, x] * weight[x]


@kernel
def _process_octave(
    planes: Array, coarser: Array, coarser_noise: Array, lost: Array, terms: Array,
    rows: Array, columns: Array, first: int, stop: int, powers: Array, out: Array,
    coarse: ResampledField, amount: np.float32,
) -> None:  # fmt: skip
    """Work through some rows. With no ``terms``, only the powers are read.

    With an empty ``out``, the noise is taken from the planes.
    """
    count, height, width = planes.shape
    # The last rows that were split, each at its number modulo the window.
    smooth = np.empty((WINDOW, count, 2 * coarser.shape[2]), np.float32)
    parts = np.empty((WINDOW, 3, width), np.float32)
    noise, room = np.empty(smooth.shape[1:], np.float32), np.empty((4, width + 4), np.float32)
    growth, fade = np.empty(width, np.float32), np.empty(width, np.float32)
    lean, colour = np.empty(width, np.float32), np.empty(width, np.float32)
    for ahead in range(max(first - 2, 0), stop + 2):
        if ahead < height:
            slot = ahead % WINDOW
            _upsample_row(coarser, ahead, room[0], smooth[slot])
            _split_row(planes, ahead, smooth[slot], columns, room, parts[slot])
        y = ahead - 2
        if y < first:
            continue
        a, b, slot = rows[y] % WINDOW, rows[y + 1] % WINDOW, y % WINDOW
        d, e = rows[y + 3] % WINDOW, rows[y + 4] % WINDOW
        for x in range(width):
            loss = max(lost[y, x], _ZERO)
            growth[x] = loss * (_ONE + _ONE - loss) / ((_ONE - loss) * (_ONE - loss))
            fade[x] = _fade(loss)
        for part in range(2):
            power = powers[part, y % powers.shape[1]]
            for x in range(width):
                near = parts[b, part, x] + parts[slot, part, x] + parts[d, part, x]
                power[x] = parts[a, part, x] + near + parts[e, part, x]
            if terms.size:
                _noise_shares(power, growth, fade, terms[:, part], colour if part else lean)
        if not terms.size:
            continue
        for x in range(width):
            lean[x] = (lean[x] - colour[x]) * parts[slot, 2, x]
            fade[x] *= amount
        _upsample_row(coarser_noise, y, room[0], noise)
        for band in range(count):
            for x in range(width):
                base = smooth[slot, band, x]
                own = colour[x] * (planes[band, y, x] - base)
                noise[band, x] += own + lean[x] * (max(base, _ZERO) + INTENSITY_FLOOR)
            if out.size:
                for x in range(width):
                    out[band, y, x] = noise[band, x]
        if not out.size:
            _subtract_from_row(planes, y, noise, coarse, fade)


@kernel
def subtract_coarse_noise(
    planes: Array, coarse: ResampledField, lost: Array, amount: np.float32
) -> None:
    """Subtract a share of the coarse noise alone, where (h, w) light was lost."""
    count, height, width = planes.shape
    weight, nothing = np.empty(width, np.float32), np.zeros((count, width), np.float32)
    for y in range(height):
        for x in range(width):
            weight[x] = _fade(lost[y, x]) * amount
        _subtract_from_row(planes, y, nothing, coarse, weight)


class PyramidLevel:
    """One level of a pyramid, whose detail is what it has over the next.

    ``lost`` is the (h, w) share of the light that relighting restored. ``terms`` are those of an
    `Octave`, and ``below`` is the noise of the next level, if that has any.
    """

    def __init__(self, planes: Array, lost: Array) -> None:
        self.planes, self.lost, self._coarser = (
            planes,
            np.ascontiguousarray(lost),
            pyramid_down(planes),
        )

    def coarser(self) -> "PyramidLevel":
        """The next level."""
        return PyramidLevel(self._coarser, self.lost[::2, ::2])

    def _run(
        self,
        terms: Array,
        below: Array | None,
        out: Array,
        *,
        kept: int = 1,
        rows: slice = slice(None),
        coarse: ResampledField = NO_FIELD,
        amount: float = 1.0,
    ) -> Array:
        _, height, width = self.planes.shape
        powers = np.empty((2, kept, width), np.float32)
        below = np.zeros_like(self._coarser) if below is None else below
        _process_octave(
            self.planes, self._coarser, below, self.lost, terms,
            _mirrored_indices(height), _mirrored_indices(width), *rows.indices(height)[:2],
            powers, out, coarse, np.float32(amount),
        )  # fmt: skip
        return powers

    def power(self) -> Array:
        """(2, h, w): the detail's local power, in brightness and in colour."""
        terms, nothing = np.empty((0, 2), np.float32), self.planes[:0]
        return self._run(terms, nothing, nothing, kept=len(self.lost))

    def noise(self, terms: Array, below: Array | None) -> Array:
        """The noise of this level and those below it."""
        self._run(terms, below, out := np.empty_like(self.planes))
        return out

    def denoise(
        self, terms: Array, below: Array | None, coarse: ResampledField, amount: float, rows: slice
    ) -> None:
        """Subtract a share of that and of the coarse noise from some rows, where light was lost."""
        self._run(terms, below, self.planes[:0], rows=rows, coarse=coarse, amount=amount)
