"""Find the two strokes in a picture that was painted in any colours.

The background is whatever is transparent, or else black, or else the commonest colour. The other
pixels are grouped by colour, starting from the commonest. In a picture that was resized smoothly or
saved as JPEG, similar colours count as one, and the blended rim of each stroke is dropped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.errors import DeshadowError
from ...core.numerics.morphology import dilate, erode
from ...core.types import Array


@dataclass(frozen=True)
class _ColourRules:
    """How painted pixels are grouped into strokes."""

    max_clean_colours: int = 8
    """A picture with more stroke colours was smoothed or compressed."""
    tolerance: int = 24
    """In such a picture, colours count as one if no channel differs by more levels of 255."""
    rim_width: int = 4
    """How far a smoothed stroke blends into its background, in pixels."""
    max_stray_share: float = 0.1
    """The area that a third colour may have in such a picture, as a share of the smaller stroke."""


RULES = _ColourRules()


class ColouredArea(NamedTuple):
    """The pixels of a picture that were painted in one colour."""

    area: Array
    """Boolean (H, W)."""
    colour: Array
    """(3,), on a scale of 0 to 255."""


def _find_painted_pixels(pixels: Array) -> tuple[Array, Array]:
    """Return where a picture differs from its background, and the (N, 3) colours there."""
    pixels = np.atleast_3d(pixels)
    colours = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., :1]
    opacity = pixels[..., -1] if pixels.shape[2] in (2, 4) else None
    if opacity is not None and opacity.min() < opacity.max() / 2:
        painted = opacity > opacity.max() / 4
    else:
        # A grid of about 100 samples a side is enough to find the background. Black is the
        # background if it covers over 5% of the picture, even where a stroke covers more.
        stride = max(1, min(pixels.shape[:2]) // 100)
        samples = colours[::stride, ::stride].reshape(-1, colours.shape[2])
        palette, counts = np.unique(samples, axis=0, return_counts=True)
        black_count = counts[~palette.any(axis=1)].sum()
        background = 0 if black_count > counts.sum() / 20 else palette[counts.argmax()]
        painted = (colours != background).any(axis=2)
    values = np.broadcast_to(colours[painted], (int(painted.sum()), 3)).astype(np.float64)
    if pixels.dtype == np.uint16 and values.max(initial=0) > 255:
        values = np.rint(values / 257)  # from 16 bits to 8
    return painted, values


def _is_smoothed(palette: Array) -> bool:
    """Tell from the (N, 3) stroke colours whether a picture was smoothed or compressed."""
    if len(palette) > RULES.max_clean_colours:
        return True
    # White with several greys is the standard encoding after a smooth resize.
    return bool(len(palette) > 2 and palette.max() == 255 and not np.ptp(palette, axis=1).any())


def _drop_rims(strokes: list[ColouredArea]) -> list[ColouredArea]:
    """Remove the shades that a smoothed stroke takes on the way to its background."""
    first, second, *others = strokes
    rims = dilate(first.area | second.area, RULES.rim_width)
    others = [ColouredArea(area & ~rims, colour) for area, colour in others]
    # The rim of the brighter stroke passes through the colour of the dimmer one.
    if second.colour.sum() > first.colour.sum():
        first = first._replace(area=first.area & ~dilate(second.area, RULES.rim_width))
    else:
        second = second._replace(area=second.area & ~dilate(first.area, RULES.rim_width))
    return [first, second, *others]


def separate_colours(pixels: Array, name: object) -> list[ColouredArea]:
    """Return the area and the colour of each kind of stroke in a picture.

    Parameters
    ----------
    pixels : ndarray, (H, W) or (H, W, C)
        Grey or RGB, with or without alpha.
    name : object
        What an error message calls the picture.

    Returns
    -------
    list of ColouredArea
        None, one or two of them.

    Raises
    ------
    DeshadowError
        If the picture has more than two stroke colours.
    """
    painted, values = _find_painted_pixels(pixels)
    # One number for each colour is much faster to sort than rows of three.
    codes = values @ [1, 1e3, 1e6]
    _, first_index, counts = np.unique(codes, return_index=True, return_counts=True)
    palette = values[first_index]
    is_smoothed = _is_smoothed(palette)
    tolerance = RULES.tolerance if is_smoothed else 0
    has_alpha = pixels.shape[2:] in ((2,), (4,))
    if is_smoothed and not has_alpha:
        # JPEG's ringing leaves many pixels that are near the background's colour.
        background = np.median(pixels, axis=(0, 1))
        counts[~(np.abs(palette - background).max(axis=1) > 2 * tolerance)] = 0

    # Take the commonest colour that is left, with all that are within the tolerance of it.
    strokes: list[ColouredArea] = []
    while counts.any() and len(strokes) < RULES.max_clean_colours:
        colour = palette[counts.argmax()]
        is_other_colour = np.abs(palette - colour).max(axis=1) > tolerance
        counts[~is_other_colour] = 0
        area = np.zeros(painted.shape, bool)
        area[painted] = np.abs(values - colour).max(axis=1) <= tolerance
        if is_smoothed:  # an opening removes the thin contours of this shade in the strokes' rims
            area &= dilate(erode(area, 1), 1)
        if area.any():
            strokes.append(ColouredArea(area, colour))
    strokes.sort(key=lambda stroke: -np.count_nonzero(stroke.area))
    if is_smoothed and len(strokes) > 1:
        strokes = _drop_rims(strokes)

    if len(strokes) > 2:
        sizes = [np.count_nonzero(stroke.area) for stroke in strokes]
        max_stray_size = RULES.max_stray_share * sizes[1] if is_smoothed else 0
        if max(sizes[2:]) > max_stray_size:
            raise DeshadowError(
                f"{name} has more than two stroke colours. Keep one for lit and one for shadow, "
                "on a plain or transparent background."
            )
    return strokes[:2]
