"""Reduce the noise that relighting amplifies, towards the noise level of the lit ground.

The noise is measured once for the whole photo, so that all tiles agree. The fine octaves are
measured on small full-size patches, and denoised in each tile. The coarse octaves are found on the
working copy, and each tile subtracts an enlargement of them. `octaves` describes the noise model.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.photo import Photo
from ..model.stages import Relighting
from ..model.strokes import subsample_evenly
from ..numerics.boxes import relative_to_box
from ..numerics.morphology import dilate, erode
from ..numerics.planes import NO_FIELD, ResampledField, Taps, as_planes
from ..types import Array
from .denoise import PyramidLevel, pyramid_down, pyramid_up, subtract_coarse_noise
from .gain import Gain
from .octaves import LIT, NOISE_MODEL, RELIT, Octave, estimate_noise, measure_octaves
from .pixel_conversion import read_patches


@dataclass(frozen=True)
class NoiseSampling:
    """Which octaves are denoised, and where their noise is measured."""

    fine_octaves: int = 3
    """The most octaves that are denoised at full size. The finest is that of single pixels."""
    coarse_octaves: int = 3
    """The number of octaves of the working copy that can be denoised."""
    brightness_octaves: int = 2
    """Brightness is denoised only in this many of the finest octaves. In others, it is texture."""
    shallow_gain: float = 1.6
    """Under this gain, only the noise of the finest octave is visible."""
    coarse_share: float = 0.2
    """The share of a noise reduction above 1 that the coarse octaves get. More would drain the
    colour of small objects."""
    lit_width: int = 24
    """The width of the lit ground around the shadow that sets the target, in working pixels."""
    patch_count: int = 16
    """The number of full-size patches that are measured in the shadow, and as many in the light."""
    patch_side: int = 8
    """The side of a patch, in pixels of the pyramid level below the last fine octave."""


NOISE_SAMPLING = NoiseSampling()


def calm_noise(relit: Relighting, *, noise_reduction: float = 1.0) -> Relighting:
    """Return a relighting that also reduces the noise in the relit area.

    Relighting amplifies the noise in a shadow along with its light. That noise is in the full-size
    pixels, so this function only records the amount. `render` measures the noise and reduces it.

    Parameters
    ----------
    relit : Relighting
        The relighting, such as from `relight`.
    noise_reduction : float
        From 0 to 2. At 0, the noise is left. At 1, it is brought down towards that of the lit
        ground. Higher values smooth further.

    Returns
    -------
    Relighting
        A copy with the new ``noise_reduction``.
    """
    return replace(relit, noise_reduction=noise_reduction)


@dataclass(frozen=True, eq=False)
class NoiseGuide:
    """The measured noise of a whole photo, with which any of its tiles can be denoised."""

    fine: list[Octave]
    """The octaves that are denoised at full size, the finest first."""
    coarse: Array | None
    """(B, h, w): the noise of the coarse octaves, in the relighting's box of the working copy."""
    amount: float
    """The share of the noise that is subtracted, from 0 to 1."""

    @property
    def alignment(self) -> int:
        """Tiles must start at multiples of this many pixels, so that their pyramids line up."""
        return int(2 ** len(self.fine))

    @property
    def margin(self) -> int:
        """The number of full-size pixels around a tile that affect its result."""
        return 3 * self.alignment if self.fine else 0

    def denoise(
        self, relit: Array, shade: Array, row_taps: Taps, column_taps: Taps, rows: slice
    ) -> None:
        """Subtract the noise from a tile, in place. Pixels with no shade stay as they are.

        Parameters
        ----------
        relit : (B, H, W) float32 array
            The relit light of the tile, with its `margin`.
        shade : (H, W) float32 array
            The share of the light that relighting restored.
        row_taps : Taps
            The positions of the tile's rows in `coarse`, from `Gain.taps_at`.
        column_taps : Taps
            The positions of its columns.
        rows : slice
            The rows whose result is needed. The others may be left as they are.
        """
        coarse = NO_FIELD
        if self.coarse is not None:
            coarse = ResampledField.from_field(self.coarse, row_taps, column_taps)
        if not self.fine:
            subtract_coarse_noise(relit, coarse, shade, np.float32(self.amount))
            return
        level = PyramidLevel(relit, shade)
        finest, *coarser = self.fine
        coarser_noise = estimate_noise(level.coarser(), coarser) if coarser else None
        level.denoise(finest.as_array(), coarser_noise, coarse, self.amount, rows)


def _patch_centres(labels: Array, label: int) -> Array:
    """Return the flat indices of the patches' centres, spread over the pixels with a label."""
    # Taking every second index skips the first and the last, which lie on the edge of the area.
    return subsample_evenly(np.flatnonzero(labels == label), 2 * NOISE_SAMPLING.patch_count + 1)[
        1::2
    ]


def _measure_fine_octaves(
    photo: Photo, gain: Gain, labels: Array, octave_count: int, amount: float
) -> list[Octave]:
    """Fit the noise of the finest octaves, on full-size patches of relit and of lit ground."""
    side = NOISE_SAMPLING.patch_side * 2**octave_count
    if side > min(photo.shape):
        return []
    relit_centres = _patch_centres(labels, RELIT)
    lit_centres = _patch_centres(labels, LIT)
    if not (len(relit_centres) and len(lit_centres)):
        return []
    centres = np.hstack([relit_centres, lit_centres])
    positions = photo.to_full_size(np.column_stack(np.divmod(centres, labels.shape[1])))
    corners = np.clip(np.rint(positions).astype(int) - side // 2, 0, np.subtract(photo.shape, side))

    planes = read_patches(photo, corners, side)
    shade = gain.apply_to_patches(planes, corners)
    # The patches are stacked into one image. Only their middles count, away from the joins.
    border = side // 4
    patch_labels = np.zeros((len(corners), side, side), np.int8)
    patch_labels[:, border:-border, border:-border] = labels.take(centres)[:, None, None]
    has_colour = len(planes) > 1
    components = [
        np.array([octave < NOISE_SAMPLING.brightness_octaves, has_colour])
        for octave in range(octave_count)
    ]
    level = PyramidLevel(planes, shade)
    return measure_octaves(level, patch_labels.reshape(-1, side), components, amount)


def _estimate_coarse_noise(
    photo: Photo, gain: Gain, shade: Array, labels: Array, first_octave: int, amount: float
) -> Array | None:
    """Return the working copy's colour noise from an octave on, as planes in the gain's box."""
    rows, columns = gain.box
    margin = NOISE_SAMPLING.lit_width
    padded_box = (
        slice(max(rows.start - margin, 0), rows.stop + margin),
        slice(max(columns.start - margin, 0), columns.stop + margin),
    )
    inner = relative_to_box(gain.box, padded_box)
    pyramid = [as_planes(photo.bands[padded_box])]
    relit = pyramid[0][:, *inner].copy()
    gain.apply_to_box(relit)
    pyramid[0][:, *inner] = relit
    for _ in range(first_octave):
        pyramid.append(pyramid_down(pyramid[-1]))

    stride = 2**first_octave
    level = PyramidLevel(pyramid.pop(), shade[padded_box][::stride, ::stride])
    level_labels = labels[padded_box][::stride, ::stride]
    only_colour = np.array([False, True])
    components = [only_colour for _ in range(first_octave, NOISE_SAMPLING.coarse_octaves)]
    coarse_amount = 1 + NOISE_SAMPLING.coarse_share * max(amount - 1, 0)
    octaves = measure_octaves(level, level_labels, components, coarse_amount)
    if not octaves:
        return None
    noise = estimate_noise(level, octaves)
    for finer in reversed(pyramid):
        noise = pyramid_up(noise, finer.shape)
    return noise[:, *inner].copy()


def _label_sides(amplified: Array, valid: Array) -> Array:
    """Label the inside of the amplified area as `RELIT`, and the ground around it as `LIT`."""
    # Both sides keep away from the shadow's edge, unless that leaves too few pixels.
    relit = erode(amplified, 3)
    if np.count_nonzero(relit) <= np.count_nonzero(amplified) / 8:
        relit = amplified
    lit = dilate(amplified, NOISE_SAMPLING.lit_width) & ~dilate(amplified, 3)
    if np.count_nonzero(lit) <= NOISE_MODEL.max_samples:
        lit = ~amplified
    usable = erode(valid, 3)
    return np.asarray((relit & usable).view(np.int8) - (lit & usable).view(np.int8))


def noise_guide(photo: Photo, gain: Gain, amount: float) -> NoiseGuide | None:
    """Measure the noise that a gain amplifies in a photo.

    Parameters
    ----------
    photo : Photo
        The photo before relighting.
    gain : Gain
        The gain that will be applied.
    amount : float
        The noise reduction, from 0 to 2. See `calm_noise`.

    Returns
    -------
    NoiseGuide or None
        None if there is no visible noise to remove.
    """
    if amount == 0:
        return None
    shade = np.zeros(photo.valid.shape, np.float32)
    shade[gain.box] = gain.shade[0]
    min_gain = NOISE_MODEL.min_gain
    if amount > 1:
        # The user asks for extra smoothing, so a faint shadow counts too, from half of its gain on.
        max_gain = 1 / (1 - float(shade.max()))
        min_gain = min(min_gain, (1 + max_gain) / 2)
    amplified = shade > 1 - 1 / min_gain
    if not amplified.any():
        return None
    labels = _label_sides(amplified, photo.valid)

    has_colour = photo.bands.shape[2] > 1
    deep_count = np.count_nonzero(shade > 1 - 1 / NOISE_SAMPLING.shallow_gain)
    is_shallow = amount <= 1 and deep_count < np.count_nonzero(amplified) / 10
    # This is the octave of the photo whose pixels have about the size of a working pixel.
    working_octave = round(np.log2(photo.shape[1] / photo.valid.shape[1]))
    if is_shallow:
        fine_count = 1
    else:
        limit = NOISE_SAMPLING.fine_octaves if has_colour else NOISE_SAMPLING.brightness_octaves
        fine_count = min(max(working_octave + 1, 1), limit)
    fine = _measure_fine_octaves(photo, gain, labels, fine_count, amount)

    # Skip the octaves of the working copy that the fine octaves already cover.
    first_coarse = max(fine_count - working_octave, 0)
    coarse = None
    if has_colour and first_coarse < NOISE_SAMPLING.coarse_octaves and not is_shallow:
        coarse = _estimate_coarse_noise(photo, gain, shade, labels, first_coarse, amount)
    if not fine and coarse is None:
        return None
    return NoiseGuide(fine, coarse, min(amount, 1))
