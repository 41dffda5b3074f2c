"""Split planes into the octaves of a Laplacian pyramid, and subtract the noise from them.

These are the kernels of the noise reduction. `octaves` describes the noise model and fits it, and
`noise` chooses the octaves and the pixels to fit it to.

The pyramid has the filter and the borders of OpenCV's ``pyrDown`` and ``pyrUp``. An octave is
processed row by row, so that the intermediate values stay in the processor's fastest cache.

The pyramid's kernels must stay in the same file as the kernels that inline them. Numba renews a
cached kernel only when that kernel's own file changes.

References
----------
P. J. Burt and E. H. Adelson, "The Laplacian Pyramid as a Compact Image Code", IEEE Transactions on
Communications 31, 1983.
"""

from functools import lru_cache

import numpy as np

from ..numerics.compiling import inline_kernel, kernel
from ..numerics.planes import NO_FIELD, ResampledField
from ..types import Array

INTENSITY_FLOOR = np.float32(0.02)
"""It is added to the local colour, so that black has a hue. It is a share of the bright level."""
MIN_SHADE = np.float32(0.02)
"""No noise is removed where the shade is this or less."""
FADE_SLOPE = np.float32(5.5)
"""Noise reduction fades in, and is complete at a shade of ``MIN_SHADE + 1 / FADE_SLOPE``."""
WINDOW = 5
"""The side of the window of the local power, in pixels. The kernels are written for this value."""

# A plain Python number would turn a kernel's float32 arithmetic into float64.
_ZERO = np.float32(0)
_ONE = np.float32(1)
_FOUR = np.float32(4)
_SIX = np.float32(6)
_TINY = np.float32(1e-14)


@lru_cache(64)
def _mirrored_indices(size: int) -> Array:
    """Return the indices from -2 to ``size + 2``, reflected into the range of an axis."""
    period = max(2 * size - 2, 1)
    indices = np.arange(-2, size + 3) % period
    return np.minimum(indices, period - indices)


@kernel
def _downsample(planes: Array, rows: Array, columns: Array, out: Array) -> None:
    """Filter with [1, 4, 6, 4, 1] / 16 on both axes, and keep every second row and column."""
    width = planes.shape[2]
    line = np.empty(width + 4, np.float32)  # It has a mirrored border of two pixels at each end.
    for band in range(len(out)):
        for y in range(out.shape[1]):
            row0 = rows[2 * y]
            row1 = rows[2 * y + 1]
            row2 = rows[2 * y + 2]
            row3 = rows[2 * y + 3]
            row4 = rows[2 * y + 4]
            for x in range(width):
                outer = planes[band, row0, x] + planes[band, row4, x]
                inner = planes[band, row1, x] + planes[band, row3, x]
                line[x + 2] = outer + _FOUR * inner + _SIX * planes[band, row2, x]
            for x in (0, 1, width + 2, width + 3):
                line[x] = line[columns[x] + 2]
            for x in range(out.shape[2]):
                outer = line[2 * x] + line[2 * x + 4]
                inner = line[2 * x + 1] + line[2 * x + 3]
                total = outer + _FOUR * inner + _SIX * line[2 * x + 2]
                out[band, y, x] = total * np.float32(1 / 256)


def pyramid_down(planes: Array) -> Array:
    """Return the next coarser level of a Gaussian pyramid. Odd sizes are rounded up."""
    band_count, height, width = planes.shape
    out = np.empty((band_count, (height + 1) // 2, (width + 1) // 2), np.float32)
    _downsample(planes, _mirrored_indices(height), _mirrored_indices(width), out)
    return out


@inline_kernel
def _upsample_row(coarse: Array, y: int, line: Array, out: Array) -> None:
    """Write row ``y`` of the upsampled (B, h, w) planes into a (B, 2 w) array.

    ``line`` is scratch space for at least w + 2 values.
    """
    middle = y // 2
    last = coarse.shape[1] - 1
    width = coarse.shape[2]
    above = min(abs(middle - 1), last)
    below = min(middle + 1, last)
    # On each axis, the weights are [1, 6, 1] / 8 at even positions, and [0, 4, 4] / 8 at odd ones.
    above_weight, middle_weight, below_weight = (
        (_ZERO, _FOUR, _FOUR) if y % 2 else (_ONE, _SIX, _ONE)
    )
    for band in range(len(coarse)):
        for x in range(width):
            outer = above_weight * coarse[band, above, x] + below_weight * coarse[band, below, x]
            line[x + 1] = (outer + middle_weight * coarse[band, middle, x]) * np.float32(1 / 64)
        line[0] = line[min(2, width)]
        line[width + 1] = line[width]
        for x in range(width):
            left = line[x]
            centre = line[x + 1]
            right = line[x + 2]
            out[band, 2 * x] = left + _SIX * centre + right
            out[band, 2 * x + 1] = _FOUR * (centre + right)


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
    """Upsample the result of `pyramid_down` to the (B, h, w) ``shape`` of the finer level."""
    out = np.empty(shape, np.float32)
    _upsample(planes, out)
    return out


@inline_kernel
def _split_row(
    planes: Array, y: int, smooth: Array, columns: Array, scratch: Array, out: Array
) -> None:
    """Split the detail of row ``y`` into brightness and colour.

    The detail is the row minus ``smooth``, and the hue is ``smooth`` plus `INTENSITY_FLOOR`::

        contrast = sum(detail) / sum(hue)    (over the bands)
        brightness detail = contrast * hue
        colour detail = detail - brightness detail

    ``out[0]`` and ``out[1]`` get the power of the brightness and of the colour. They are summed
    along the row over `WINDOW`, and already divided by the window's area. ``out[2]`` gets the
    contrast. ``scratch`` is (4, w + 4).
    """
    width = planes.shape[2]
    normaliser = np.float32(1 / len(planes))
    detail_sum = scratch[0]
    hue_sum = scratch[1]
    brightness_power = scratch[2]
    colour_power = scratch[3]
    for x in range(width):
        detail_sum[x] = hue_sum[x] = colour_power[x + 2] = _ZERO
    for band in range(len(planes)):
        for x in range(width):
            base = smooth[band, x]
            detail_sum[x] += planes[band, y, x] - base
            hue_sum[x] += max(base, _ZERO) + INTENSITY_FLOOR
    for x in range(width):
        total = detail_sum[x]
        out[2, x] = total / hue_sum[x]
        brightness_power[x + 2] = total * total * normaliser
    for band in range(len(planes)):
        for x in range(width):
            base = smooth[band, x]
            colour = planes[band, y, x] - base - out[2, x] * (max(base, _ZERO) + INTENSITY_FLOOR)
            colour_power[x + 2] += colour * colour

    normaliser *= np.float32(1 / WINDOW**2)
    for component in range(2):
        power = scratch[2 + component]
        for x in (0, 1, width + 2, width + 3):
            power[x] = power[columns[x] + 2]
        for x in range(width):
            total = power[x] + power[x + 1] + power[x + 2] + power[x + 3] + power[x + 4]
            out[component, x] = total * normaliser


@inline_kernel
def _fade(shade: np.float32) -> np.float32:
    """Return the weight of the noise reduction at a shade, from 0 to 1."""
    return min(FADE_SLOPE * (shade - MIN_SHADE), _ONE) if shade > MIN_SHADE else _ZERO


@inline_kernel
def _noise_shares(power: Array, growth: Array, fade: Array, model: Array, out: Array) -> None:
    """Write the share of a row's detail that is noise, by spectral subtraction.

    ``growth`` is ``gain**2 - 1``, and ``model`` is one column of `Octave.as_array`.
    """
    noise = model[0]
    target = model[1]
    full_undershoot = model[2]
    oversubtraction = model[3]
    for x in range(len(out)):
        excess = noise * growth[x]
        undershoot = full_undershoot * fade[x]
        # Flat ground has the power target + excess. Removing this share of its amplitude leaves
        # (1 - undershoot) times the amplitude of the target. No more than that is ever removed.
        limit = _ONE - np.sqrt(target / (target + excess + _TINY)) * (_ONE - undershoot)
        noise_power = (excess + undershoot * (target + excess)) * oversubtraction
        out[x] = min(noise_power / (power[x] + _TINY), limit)


@inline_kernel
def _subtract_from_row(
    planes: Array, y: int, noise: Array, coarse: ResampledField, weight: Array
) -> None:
    """Subtract ``weight * (noise + coarse)`` from row ``y``. ``coarse`` may be `NO_FIELD`."""
    rows, taps = coarse
    for band in range(len(planes)):
        if rows.size:
            top = taps.before[y]
            bottom = taps.after[y]
            row_weight = taps.weight[y]
            for x in range(len(weight)):
                above = rows[band, top, x]
                total = noise[band, x] + above + (rows[band, bottom, x] - above) * row_weight
                planes[band, y, x] -= total * weight[x]
        else:
            for x in range(len(weight)):
                planes[band, y, x] -= noise[band, x] * weight[x]


@kernel
def _process_octave(
    planes: Array, coarser: Array, coarser_noise: Array, shade: Array, model: Array,
    rows: Array, columns: Array, first: int, stop: int, powers: Array, out: Array,
    coarse: ResampledField, amount: np.float32,
) -> None:  # fmt: skip
    """Process the rows of an octave from ``first`` to ``stop``, in one of three modes.

    - If ``model`` is empty, only write the local power to ``powers``.
    - Otherwise, if ``out`` is not empty, write the noise to it.
    - Otherwise, subtract the noise from ``planes``.

    One kernel serves all three methods of `PyramidLevel`, so that it is compiled only once.
    """
    band_count, height, width = planes.shape
    # These two are ring buffers of the last rows that were split. Row y is in slot y % WINDOW.
    smooth = np.empty((WINDOW, band_count, 2 * coarser.shape[2]), np.float32)
    split = np.empty((WINDOW, 3, width), np.float32)
    noise = np.empty(smooth.shape[1:], np.float32)
    scratch = np.empty((4, width + 4), np.float32)
    growth = np.empty(width, np.float32)
    fade = np.empty(width, np.float32)
    brightness_share = np.empty(width, np.float32)
    colour_share = np.empty(width, np.float32)

    # Rows are split two ahead of row y, so that the window is complete before that row changes.
    for ahead in range(max(first - 2, 0), stop + 2):
        if ahead < height:
            slot = ahead % WINDOW
            _upsample_row(coarser, ahead, scratch[0], smooth[slot])
            _split_row(planes, ahead, smooth[slot], columns, scratch, split[slot])
        y = ahead - 2
        if y < first:
            continue
        two_up = rows[y] % WINDOW
        one_up = rows[y + 1] % WINDOW
        slot = y % WINDOW
        one_down = rows[y + 3] % WINDOW
        two_down = rows[y + 4] % WINDOW
        for x in range(width):
            # The growth is gain^2 - 1, where gain = 1 / (1 - shade).
            depth = max(shade[y, x], _ZERO)
            growth[x] = depth * (_ONE + _ONE - depth) / ((_ONE - depth) * (_ONE - depth))
            fade[x] = _fade(depth)
        for component in range(2):
            power = powers[component, y % powers.shape[1]]
            for x in range(width):
                inner = (
                    split[one_up, component, x]
                    + split[slot, component, x]
                    + split[one_down, component, x]
                )
                power[x] = split[two_up, component, x] + inner + split[two_down, component, x]
            if model.size:
                share = colour_share if component else brightness_share
                _noise_shares(power, growth, fade, model[:, component], share)
        if not model.size:
            continue

        # noise = brightness share * contrast * hue + colour share * (detail - contrast * hue)
        #       = colour share * detail + (brightness share - colour share) * contrast * hue
        hue_factor = brightness_share  # It reuses that buffer.
        for x in range(width):
            hue_factor[x] = (brightness_share[x] - colour_share[x]) * split[slot, 2, x]
            fade[x] *= amount
        _upsample_row(coarser_noise, y, scratch[0], noise)
        for band in range(band_count):
            for x in range(width):
                base = smooth[slot, band, x]
                detail_term = colour_share[x] * (planes[band, y, x] - base)
                noise[band, x] += detail_term + hue_factor[x] * (max(base, _ZERO) + INTENSITY_FLOOR)
            if out.size:
                for x in range(width):
                    out[band, y, x] = noise[band, x]
        if not out.size:
            _subtract_from_row(planes, y, noise, coarse, fade)


@kernel
def subtract_coarse_noise(
    planes: Array, coarse: ResampledField, shade: Array, amount: np.float32
) -> None:
    """Subtract only the coarse noise from planes, in place. See `PyramidLevel.denoise`."""
    band_count, height, width = planes.shape
    weight = np.empty(width, np.float32)
    no_noise = np.zeros((band_count, width), np.float32)
    for y in range(height):
        for x in range(width):
            weight[x] = _fade(shade[y, x]) * amount
        _subtract_from_row(planes, y, no_noise, coarse, weight)


class PyramidLevel:
    """One level of a Gaussian pyramid. Its octave is the detail that the next level lacks.

    Parameters
    ----------
    planes : (B, h, w) float32 array
        The relit light. It is not copied.
    shade : (h, w) float32 array
        The share of the light that relighting restored, under 1.
    """

    def __init__(self, planes: Array, shade: Array) -> None:
        self.planes = planes
        self.shade = np.ascontiguousarray(shade)
        self._coarser = pyramid_down(planes)

    def coarser(self) -> "PyramidLevel":
        """Return the next level, which has half the height and width."""
        return PyramidLevel(self._coarser, self.shade[::2, ::2])

    def _process(
        self,
        model: Array,
        coarser_noise: Array | None,
        out: Array,
        *,
        power_rows: int = 1,
        rows: slice = slice(None),
        coarse: ResampledField = NO_FIELD,
        amount: float = 1.0,
    ) -> Array:
        """Run `_process_octave`, and return the local power of the last ``power_rows`` rows."""
        _, height, width = self.planes.shape
        first, stop, _ = rows.indices(height)
        powers = np.empty((2, power_rows, width), np.float32)
        if coarser_noise is None:
            coarser_noise = np.zeros_like(self._coarser)
        _process_octave(
            self.planes, self._coarser, coarser_noise, self.shade, model,
            _mirrored_indices(height), _mirrored_indices(width), first, stop,
            powers, out, coarse, np.float32(amount),
        )  # fmt: skip
        return powers

    def power(self) -> Array:
        """Return the (2, h, w) local mean square of the octave, in brightness and in colour."""
        no_model = np.empty((0, 2), np.float32)
        empty = self.planes[:0]
        return self._process(no_model, empty, empty, power_rows=len(self.shade))

    def noise(self, model: Array, coarser_noise: Array | None) -> Array:
        """Return the (B, h, w) noise of this octave and the coarser ones. See `denoise`."""
        out = np.empty_like(self.planes)
        self._process(model, coarser_noise, out)
        return out

    def denoise(
        self,
        model: Array,
        coarser_noise: Array | None,
        coarse: ResampledField,
        amount: float,
        rows: slice,
    ) -> None:
        """Subtract the noise from the planes, in place. Pixels with no shade stay as they are.

        Parameters
        ----------
        model : (4, 2) float32 array
            The noise model of this octave, from `Octave.as_array`.
        coarser_noise : float32 array or None
            The `noise` of the next level, if any is to be removed.
        coarse : ResampledField
            The noise that was found on the working copy, at this level's size, or `NO_FIELD`.
        amount : float
            The share of the noise to subtract, from 0 to 1.
        rows : slice
            The rows to change.
        """
        empty = self.planes[:0]
        self._process(model, coarser_noise, empty, rows=rows, coarse=coarse, amount=amount)
