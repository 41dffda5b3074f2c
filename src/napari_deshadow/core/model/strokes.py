"""Check the user's strokes or mask, and bring them to the working size."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ..errors import DeshadowError
from ..numerics.downsampling import count_in_cells
from ..numerics.morphology import dilate, erode, label_regions
from ..numerics.resampling import resize, resize_mask
from ..types import Array
from .photo import Photo

ASPECT_TOLERANCE = 1.0  # Two sizes may differ in aspect ratio by this many pixels of the smaller.
MIN_CONTRAST_SMOOTH = 0.04  # The least log ratio of lit to shadow strokes on smooth ground.
MIN_CONTRAST_TEXTURED = 0.12  # The same on strongly textured ground.
CONTRAST_SAMPLES = 300  # This many pixels of each kind of stroke are compared.
LOG_OFFSET = 0.02  # This share of the bright level is added before a logarithm, against noise.
MASK_MARGIN = 4  # Working pixels on either side of a mask's edge that may be penumbra.
MASK_REACH = 30  # Strokes made from a mask reach this many working pixels from its edge.
SWAPPED_MESSAGE = (
    "The shadow stroke is brighter than the lit stroke, so they look swapped. "
    "Swap them, or draw both on the same surface."
)
NO_CONTRAST_MESSAGE = (
    "Found no shadow: the photo is as bright under the shadow stroke as under the lit one. "
    "Draw the shadow stroke inside a shadow."
)


@dataclass(frozen=True, eq=False)
class Strokes:
    """The two kinds of stroke, at the working size. Two sets are equal if their pixels are."""

    lit: Array
    """(h, w) bool: the strokes on lit ground."""
    shadow: Array
    """(h, w) bool: the strokes in the shadow."""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Strokes)
            and np.array_equal(self.shadow, other.shadow)
            and np.array_equal(self.lit, other.lit)
        )


def same_aspect(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Tell whether two shapes have the same aspect ratio, to within rounding."""
    small, large = sorted([first[:2], second[:2]], key=lambda shape: shape[0] * shape[1])
    long_axis = 1 if large[1] > large[0] else 0
    short_axis = 1 - long_axis
    expected = large[short_axis] * small[long_axis] / large[long_axis]
    return abs(expected - small[short_axis]) <= ASPECT_TOLERANCE


def as_boolean_area(area: Any, name: str, photo: Photo) -> Array:
    """Check one array of marks against a photo, and return it as booleans.

    Parameters
    ----------
    area : (H, W) array
        Booleans, or 0 and one other number.
    name : str
        What to call the array in an error message.
    photo : Photo
        The photo whose size it must have.

    Returns
    -------
    (H, W) bool array
        It is the caller's own array if that was boolean.

    Raises
    ------
    DeshadowError
        If it has another shape or type, or several values besides 0.
    """
    array = np.asarray(area)
    if array.dtype.kind not in "buif" or array.ndim != 2:
        raise DeshadowError(
            f"The {name} must be a boolean (H, W) array, not {array.dtype} of shape {array.shape}."
        )
    if array.shape != photo.shape:
        advice = "Draw on this photo."
        if photo.channel_axis is not None and array.shape == photo.pixels.shape[1:]:
            advice = "If the photo's channels come first, pass channel_axis=0."
        raise DeshadowError(
            f"The size of the {name}, {array.shape[1]} x {array.shape[0]}, does not match the "
            f"photo's, {photo.shape[1]} x {photo.shape[0]}. {advice}"
        )
    if array.dtype == bool:
        return array
    marked = np.asarray(array != 0)
    values = array[marked]
    if values.size and not (values == values[0]).all():
        raise DeshadowError(
            f"The {name} must be boolean, 0/1 or 0/255, but holds several values. "
            "Threshold it, or pick one label."
        )
    return marked


def resize_stroke(stroke: Array, shape: tuple[int, ...]) -> Array:
    """Resize a boolean stroke so that it keeps its relative width, yet no hairline vanishes.

    A pixel is set if the stroke covers it over half as much as the best-covered pixel of its 3 x 3
    neighbourhood.
    """
    if stroke.shape == tuple(shape[:2]):
        return stroke
    is_much_larger = stroke.size > 4 * shape[0] * shape[1]
    if is_much_larger and np.count_nonzero(stroke) < stroke.size // 16:
        # A mean in 8 bits would round a hairline down to 0, so the pixels are counted.
        cover = count_in_cells(stroke, shape)
    else:
        cover = resize(stroke.view(np.uint8) * np.uint8(255), shape)
    local_maximum = cv2.dilate(cover, np.ones((3, 3), np.uint8))
    return np.asarray(cover > local_maximum / 2)


def without_overlap(lit: Array, shadow: Array) -> Strokes:
    """Remove the overlap of two resized strokes from both, but never all of either."""
    only_lit = lit & ~shadow
    only_shadow = shadow & ~lit
    return Strokes(
        only_lit if only_lit.any() else lit, only_shadow if only_shadow.any() else shadow
    )


def subsample_evenly(items: Array, count: int) -> Array:
    """Return at most ``count`` items, evenly spaced along the first axis."""
    if len(items) <= count:
        return items
    return items[np.linspace(0, len(items) - 1, count).astype(int)]


def stroke_contrast(photo: Photo, strokes: Strokes) -> Array:
    """Estimate in three ways how much brighter the photo is under the lit strokes.

    Parameters
    ----------
    photo : Photo
        The working copy.
    strokes : Strokes
        Neither kind may be empty.

    Returns
    -------
    (3,) array
        Log ratios of lit to shadow: between the means, between each shadow point and its nearest
        lit point (the median), and between the 90th percentiles. The last two still work if the
        lit stroke runs mostly over a darker material.
    """
    lit_indices = subsample_evenly(np.flatnonzero(strokes.lit), CONTRAST_SAMPLES)
    shadow_indices = subsample_evenly(np.flatnonzero(strokes.shadow), CONTRAST_SAMPLES)
    log_lit = np.log(photo.grey.take(lit_indices) + LOG_OFFSET)
    log_shadow = np.log(photo.grey.take(shadow_indices) + LOG_OFFSET)

    lit_rows, lit_columns = np.divmod(lit_indices, photo.valid.shape[1])
    shadow_rows, shadow_columns = np.divmod(shadow_indices, photo.valid.shape[1])
    squared_distances = (
        np.subtract.outer(shadow_rows, lit_rows) ** 2
        + np.subtract.outer(shadow_columns, lit_columns) ** 2
    )
    nearest_lit = squared_distances.argmin(axis=1)

    between_means = log_lit.mean() - log_shadow.mean()
    between_neighbours = np.median(log_lit[nearest_lit] - log_shadow)
    between_highlights = np.percentile(log_lit, 90) - np.percentile(log_shadow, 90)
    return np.array([between_means, between_neighbours, between_highlights])


def _texture_under(photo: Photo, stroke: Array) -> Any:
    """Return the standard deviation of the log brightness under a stroke."""
    return np.log(subsample_evenly(photo.grey[stroke], CONTRAST_SAMPLES) + LOG_OFFSET).std()


def contrast_error_message(
    photo: Photo,
    strokes: Strokes,
    if_swapped: str = SWAPPED_MESSAGE,
    if_equal: str = NO_CONTRAST_MESSAGE,
) -> str | None:
    """Return an error message if the photo is not darker under the shadow strokes, or else None.

    Parameters
    ----------
    photo : Photo
        The working copy.
    strokes : Strokes
        Neither kind may be empty.
    if_swapped : str
        The message if the photo is clearly brighter under the shadow strokes.
    if_equal : str
        The message if it is about as bright under both kinds.
    """
    contrasts = stroke_contrast(photo, strokes)
    # On textured ground, two strokes differ more by chance, so more contrast is required.
    texture = min(_texture_under(photo, strokes.lit), _texture_under(photo, strokes.shadow))
    if contrasts.max() >= np.clip(texture / 2, MIN_CONTRAST_SMOOTH, MIN_CONTRAST_TEXTURED):
        return None
    return if_swapped if np.median(contrasts) < -MIN_CONTRAST_TEXTURED else if_equal


def require_contrast(
    photo: Photo,
    strokes: Strokes,
    if_swapped: str = SWAPPED_MESSAGE,
    if_equal: str = NO_CONTRAST_MESSAGE,
) -> None:
    """Raise the message of `contrast_error_message` as a `DeshadowError`, if there is one."""
    message = contrast_error_message(photo, strokes, if_swapped, if_equal)
    if message:
        raise DeshadowError(message)


def check_strokes(photo: Photo, lit: Any, shadow: Any, optional: bool) -> dict[str, Array]:
    """Check full-size strokes against a photo.

    Parameters
    ----------
    photo : Photo
        The photo that was drawn on.
    lit, shadow : (H, W) arrays or None
        The two kinds of stroke.
    optional : bool
        Whether either kind may be None or empty.

    Returns
    -------
    dict
        The strokes that are not empty, as boolean arrays under ``"lit"`` and ``"shadow"``.

    Raises
    ------
    DeshadowError
        If a stroke is missing or does not fit the photo, or the two overlap.
    """
    strokes = {}
    for name, side, area in (("lit", "the light", lit), ("shadow", "the shadow", shadow)):
        stroke = None if area is None else as_boolean_area(area, f"{name} stroke", photo)
        if stroke is not None and stroke.any():
            strokes[name] = stroke
        elif not optional:
            raise DeshadowError(f"The {name} stroke is missing. Draw one in {side}.")
    if len(strokes) == 2:
        overlap = np.count_nonzero(strokes["lit"] & strokes["shadow"])
        if overlap:
            raise DeshadowError(
                f"The lit and shadow strokes overlap on {overlap} pixels. Erase one of them there."
            )
    return strokes


def to_working_size(photo: Photo, checked: dict[str, Array]) -> Strokes:
    """Resize the strokes that `check_strokes` returned. A missing kind becomes an empty array.

    Raises
    ------
    DeshadowError
        If a stroke lies only on missing data, or only on working pixels that the other has too.
    """
    resized = {}
    for name, stroke in checked.items():
        resized[name] = resize_stroke(stroke, photo.valid.shape) & photo.valid
        if not resized[name].any():
            raise DeshadowError(
                f"The {name} stroke lies on no-data pixels only. Draw it elsewhere."
            )
    lit = resized.get("lit", np.zeros_like(photo.valid))
    shadow = resized.get("shadow", np.zeros_like(photo.valid))
    strokes = Strokes(lit & ~shadow, shadow & ~lit)
    if len(resized) == 2 and not (strokes.lit.any() and strokes.shadow.any()):
        raise DeshadowError("The lit and shadow strokes almost overlap. Draw them further apart.")
    if (lit & shadow).any():
        # The stroke in a tiny shadow may lie wholly under the lit stroke beside it. Put it back.
        labels, areas = label_regions(shadow)
        has_vanished = np.bincount(labels[strokes.shadow], minlength=len(areas)) == 0
        return Strokes(strokes.lit, strokes.shadow | (shadow & has_vanished.take(labels)))
    return strokes


def reduce_strokes(photo: Photo, lit: Any, shadow: Any, *, optional: bool = False) -> Strokes:
    """Check full-size strokes with `check_strokes`, and return them at the working size."""
    return to_working_size(photo, check_strokes(photo, lit, shadow, optional))


def prepare_strokes(photo: Photo, lit: Any, shadow: Any, *, darker: bool = True) -> Strokes:
    """Check the user's strokes, and bring them to the working size.

    Parameters
    ----------
    photo : Photo
        The photo that was drawn on, from `prepare_photo`.
    lit : (H, W) bool array
        Rough strokes on lit ground, at the photo's size. 0 and one other number will do as well.
    shadow : (H, W) bool array
        Rough strokes in the shadow, in the same form.
    darker : bool
        Whether to require that the photo is darker under the shadow strokes than under the lit
        ones, as detection by colour needs. Pass False to leave that judgement to the network in
        `segment_shadow`.

    Returns
    -------
    Strokes
        Its ``lit`` and ``shadow`` are boolean arrays of the working size. Hairlines are kept.

    Raises
    ------
    DeshadowError
        If a stroke is empty, has another size than the photo, or lies only on missing data; if
        the strokes overlap; or if ``darker`` is True and the shadow strokes are not darker.

    Examples
    --------
    >>> from napari_deshadow import prepare_photo
    >>> image = np.full((60, 80), 200, np.uint8)
    >>> image[20:40, 30:60] = 80
    >>> lit, shadow = np.zeros((2, 60, 80), bool)
    >>> lit[10, 10:70] = True
    >>> shadow[30, 35:55] = True
    >>> prepare_strokes(prepare_photo(image), lit, shadow).shadow.shape
    (480, 640)
    """
    strokes = reduce_strokes(photo, lit, shadow)
    if darker:
        require_contrast(photo, strokes)
    return strokes


def prepare_mask(photo: Photo, mask: Any) -> Array:
    """Check a boolean (H, W) shadow mask, and return it at the working size.

    Raises
    ------
    DeshadowError
        If it does not fit the photo, or covers none or all of the valid working pixels.
    """
    resized = resize_mask(as_boolean_area(mask, "mask", photo), photo.valid.shape) & photo.valid
    if not resized.any():
        raise DeshadowError("The mask is empty or too small, so there is no shadow to remove.")
    if not (photo.valid & ~resized).any():
        raise DeshadowError("The mask covers the whole photo. Leave some lit ground outside it.")
    return resized


def _band_along_edge(photo: Photo, region: Array) -> Array:
    """Return a region's pixels near its edge but clear of the penumbra, or else all of them."""
    band = erode(region, MASK_MARGIN) & dilate(~region, MASK_REACH) & photo.valid
    return np.asarray(band if band.any() else region & photo.valid)


def strokes_from_mask(photo: Photo, mask: Array) -> Strokes:
    """Make strokes from the ground on either side of a mask's edge.

    Parameters
    ----------
    photo : Photo
        The working copy.
    mask : (h, w) bool array
        The shadow, at the working size.

    Raises
    ------
    DeshadowError
        If the photo is not darker inside the mask than around it.
    """
    strokes = Strokes(_band_along_edge(photo, ~mask), _band_along_edge(photo, mask))
    require_contrast(
        photo,
        strokes,
        if_swapped=(
            "The photo is brighter inside the mask than around it, so lit and shadow look swapped. "
            "Invert the mask."
        ),
        if_equal="Found no shadow: the photo is as bright inside the mask as around it.",
    )
    return strokes
