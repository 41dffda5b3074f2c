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

ASPECT_TOLERANCE = 1.0  # pixels of the smaller picture
MIN_CONTRAST = (0.04, 0.12)  # log units, on smooth and on textured ground
CONTRAST_SAMPLES = 300  # pixels of each stroke
MASK_MARGIN = 4  # pixels either side of a mask's edge that may be penumbra
MASK_REACH = 30  # pixels
SWAPPED = (
    "The shadow stroke is brighter than the lit stroke, so they look swapped. "
    "Swap them, or draw both on the same surface."
)
NO_CONTRAST_MESSAGE = (
    "Found no shadow: the photo is as bright under the shadow stroke as under the lit one. "
    "Draw the shadow stroke inside a shadow."
)


@dataclass(frozen=True, eq=False)
class Strokes:
    """Samples of light and of shadow: two (h, w) boolean arrays at the working size.

    Equal if their pixels are.
    """

    lit: Array
    shadow: Array

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Strokes)
            and np.array_equal(self.shadow, other.shadow)
            and np.array_equal(self.lit, other.lit)
        )


def same_aspect(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether one picture can be the other resized, to within rounding."""
    small, large = sorted([first[:2], second[:2]], key=lambda shape: shape[0] * shape[1])
    longer = int(large[1] > large[0])
    expected = large[1 - longer] * small[longer] / large[longer]
    return abs(expected - small[1 - longer]) <= ASPECT_TOLERANCE


def as_boolean_area(marks: Any, name: str, photo: Photo) -> Array:
    """Check one array of marks against the photo, and make it boolean."""
    array = np.asarray(marks)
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


def resize_stroke(marks: Array, shape: tuple[int, ...]) -> Array:
    """Resize a stroke so that it keeps its width, yet a hairline does not vanish."""
    if marks.shape == tuple(shape[:2]):
        return marks
    if marks.size > 4 * shape[0] * shape[1] and np.count_nonzero(marks) < marks.size // 16:
        cover = count_in_cells(marks, shape)  # a mean in 8 bits would round a hairline away
    else:
        cover = resize(marks.view(np.uint8) * np.uint8(255), shape)
    peak = cv2.dilate(cover, np.ones((3, 3), np.uint8))
    return np.asarray(cover > peak / 2)


def kept_apart(lit: Array, shadow: Array) -> Strokes:
    """Reduced strokes. A cell that both touch goes to one that would otherwise vanish."""
    return Strokes(*(a & ~b if (a & ~b).any() else a for a, b in ((lit, shadow), (shadow, lit))))


def evenly(items: Array, count: int) -> Array:
    """At most ``count`` items, spread evenly along the first axis."""
    if len(items) <= count:
        return items
    return items[np.linspace(0, len(items) - 1, count).astype(int)]


def stroke_contrast(photo: Photo, strokes: Strokes) -> Array:
    """Three readings, in log units, of how much brighter the lit strokes are than the others.

    They compare the means, neighbouring points, and the bright ends. The last two see through
    a lit stroke that runs mostly over a darker material.
    """
    points = [evenly(np.flatnonzero(m), CONTRAST_SAMPLES) for m in (strokes.lit, strokes.shadow)]
    lit, shadow = (np.log(photo.grey.take(index) + 0.02) for index in points)
    places = [np.column_stack(np.divmod(index, photo.valid.shape[1])) for index in points]
    apart = [np.subtract.outer(places[1][:, axis], places[0][:, axis]) ** 2 for axis in (0, 1)]
    nearest = (apart[0] + apart[1]).argmin(axis=1)
    bright = np.percentile(lit, 90) - np.percentile(shadow, 90)
    return np.array([lit.mean() - shadow.mean(), np.median(lit[nearest] - shadow), bright])


def stroke_fault(
    photo: Photo, strokes: Strokes, if_swapped: str = SWAPPED, if_level: str = NO_CONTRAST_MESSAGE
) -> str | None:
    """What to tell the user if the photo is no darker under the shadow strokes."""
    readings = stroke_contrast(photo, strokes)
    texture = min(
        np.log(evenly(photo.grey[m], CONTRAST_SAMPLES) + 0.02).std()
        for m in (strokes.lit, strokes.shadow)
    )
    if readings.max() >= np.clip(texture / 2, *MIN_CONTRAST):
        return None
    return if_swapped if np.median(readings) < -MIN_CONTRAST[1] else if_level


def require_contrast(photo: Photo, strokes: Strokes, *messages: str) -> None:
    """Refuse strokes that have a `stroke_fault`."""
    if fault := stroke_fault(photo, strokes, *messages):
        raise DeshadowError(fault)


def check_strokes(photo: Photo, lit: Any, shadow: Any, optional: bool) -> dict[str, Array]:
    """Those of the two (H, W) arrays of strokes that hold any. ``optional`` allows for none."""
    marks = {}
    for name, place, given in (("lit", "the light", lit), ("shadow", "the shadow", shadow)):
        if given is not None and (drawn := as_boolean_area(given, f"{name} stroke", photo)).any():
            marks[name] = drawn
        elif not optional:
            raise DeshadowError(f"The {name} stroke is missing. Draw one in {place}.")
    if len(marks) == 2 and (overlap := np.count_nonzero(marks["lit"] & marks["shadow"])):
        raise DeshadowError(
            f"The lit and shadow strokes overlap on {overlap} pixels. Erase one of them there."
        )
    return marks


def to_working_size(photo: Photo, checked: dict[str, Array]) -> Strokes:
    """What `check_strokes` gave, at the working size."""
    marks = {}
    for name, drawn in checked.items():
        marks[name] = resize_stroke(drawn, photo.valid.shape) & photo.valid
        if not marks[name].any():
            raise DeshadowError(
                f"The {name} stroke lies on no-data pixels only. Draw it elsewhere."
            )
    lit, shadow = (marks.get(name, np.zeros_like(photo.valid)) for name in ("lit", "shadow"))
    strokes = Strokes(lit & ~shadow, shadow & ~lit)
    if len(marks) == 2 and not (strokes.lit.any() and strokes.shadow.any()):
        raise DeshadowError("The lit and shadow strokes almost overlap. Draw them further apart.")
    if (lit & shadow).any():  # a tiny shadow's stroke must not vanish under the lit one beside it
        labels, areas = label_regions(shadow)
        lost = np.bincount(labels[strokes.shadow], minlength=len(areas)) == 0
        return Strokes(strokes.lit, strokes.shadow | (shadow & lost.take(labels)))
    return strokes


def reduce_strokes(photo: Photo, lit: Any, shadow: Any, *, optional: bool = False) -> Strokes:
    """Two checked (H, W) arrays of strokes at the working size. ``optional`` allows for none."""
    return to_working_size(photo, check_strokes(photo, lit, shadow, optional))


def prepare_strokes(photo: Photo, lit: Any, shadow: Any, *, darker: bool = True) -> Strokes:
    """Check two boolean (H, W) arrays of strokes, and reduce them to the working size.

    With ``darker``, the photo must be darker under the shadow stroke, as detection by colour
    needs. `segment_shadow` with the network makes its own, wiser check.
    """
    strokes = reduce_strokes(photo, lit, shadow)
    if darker:
        require_contrast(photo, strokes)
    return strokes


def prepare_mask(photo: Photo, mask: Any) -> Array:
    """Check a boolean (H, W) shadow mask, and reduce it to the working size."""
    small = resize_mask(as_boolean_area(mask, "mask", photo), photo.valid.shape) & photo.valid
    if not small.any():
        raise DeshadowError("The mask is empty or too small, so there is no shadow to remove.")
    if not (photo.valid & ~small).any():
        raise DeshadowError("The mask covers the whole photo. Leave some lit ground outside it.")
    return small


def strokes_from_mask(photo: Photo, mask: Array) -> Strokes:
    """Stand-ins for strokes: the ground either side of a working-size mask's edge."""
    sides = []
    for side in (~mask, mask):
        clear = erode(side, MASK_MARGIN) & dilate(~side, MASK_REACH) & photo.valid
        sides.append(clear if clear.any() else side & photo.valid)
    strokes = Strokes(*sides)
    require_contrast(
        photo,
        strokes,
        "The photo is brighter inside the mask than around it, so lit and shadow look swapped. "
        "Invert the mask.",
        "Found no shadow: the photo is as bright inside the mask as around it.",
    )
    return strokes
