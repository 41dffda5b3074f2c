"""Convert marks to and from the 8-bit pictures that saved work holds."""

import hashlib
from collections.abc import Callable

import numpy as np

from ...core.model.marks import Marks
from ...core.model.packing import unpack
from ...core.types import Array
from ..images.metadata import upright
from .strokes import LIT_VALUE, SHADOW_VALUE, encode_strokes

# These pictures hold two areas each: the first as 255, and the second as 128.
PAIRED_AREAS = {"strokes.png": ("lit", "shadow"), "edits.png": ("added", "removed")}


def fingerprint(pixels: Array) -> str:
    """Return the SHA-256 of upright pixels. A change to the metadata alone does not alter it."""
    digest = hashlib.sha256(f"{pixels.dtype.name} {pixels.shape}".encode())
    for row in np.asarray(pixels):  # row by row, so that the photo is never copied whole
        digest.update(row.astype(pixels.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def orient_marks(marks: Marks[Array], orientation: int) -> Marks[Array]:
    """Return the marks turned and mirrored as an EXIF orientation, from 1 to 8, says."""
    return marks.map(lambda area: upright(unpack(area), orientation))


def marks_to_pictures(marks: Marks[Array]) -> dict[str, Array]:
    """Return the marks as uint8 pictures, by their file names in saved work."""
    pictures = {}
    if marks.lit is not None and marks.shadow is not None:
        pictures["strokes.png"] = encode_strokes(unpack(marks.lit), unpack(marks.shadow))
    if marks.mask is not None:
        pictures["mask.png"] = marks.mask * np.uint8(255)
    if marks.added is not None and marks.removed is not None:
        pictures["edits.png"] = encode_strokes(marks.added, marks.removed)
    for name, area in marks.retouching().areas.items():
        pictures[f"{name}.png"] = area * np.uint8(255)
    return pictures


def marks_from_pictures(
    read_picture: Callable[[str], Array | None], fingerprint: str, auto: bool
) -> Marks[Array]:
    """Read the marks that `marks_to_pictures` gave.

    Parameters
    ----------
    read_picture : callable
        Returns the picture of a given file name, or None if there is none.
    fingerprint : str
        The hash of the pixels that were marked.
    auto : bool
        Whether to find the shadows without strokes.
    """
    areas = {}
    for file_name, (first, second) in PAIRED_AREAS.items():
        picture = read_picture(file_name)
        if picture is not None:
            areas[first] = picture == LIT_VALUE
            areas[second] = picture == SHADOW_VALUE
    for name in ("mask", "touch_up", "restore"):
        picture = read_picture(f"{name}.png")
        if picture is not None:
            areas[name] = picture > 0
    retouching_shapes = {areas[name].shape for name in ("touch_up", "restore") if name in areas}
    if len(retouching_shapes) > 1:
        raise ValueError("its touch-up and its area to restore differ in size")
    return Marks(auto=auto, fingerprint=fingerprint, **areas)
