"""Open a case's files."""

from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.numerics.morphology import drop_specks
from ..core.numerics.resampling import blur
from ..core.types import Array
from ..io.datasets import Case, Dataset
from ..io.metadata import PhotoFile
from ..io.reading import read_photo
from ..io.strokes import read_mask, read_strokes
from .metrics import comparable, grey
from .robot import shortened
from .simulation import simulate_strokes

MARKS = {
    "strokes": "Run from the strokes.",
    "short": "Run from two short strokes: the middle of the largest of each kind.",
    "none": "Run with no strokes.",
    "masks": "Run from the masks, not from strokes, so detection is not tested.",
    "simulated": "Run from simulated strokes, drawn with the help of the masks or the truth.",
}
MIN_SHADOW_SHARE = 1 / 2000  # of the photo; smaller specks of a derived mask are noise


def choose_marks(dataset: Dataset, marks: str | None) -> str:
    """What to run from: as asked, or else the strokes, or else the masks."""
    if marks is not None and marks not in MARKS:
        raise DeshadowError(f"There are no marks {marks!r}. Choose from {', '.join(MARKS)}.")
    for kind, part in (("strokes", "strokes"), ("masks", "mask")):
        if marks is None and any(case.has(part) for case in dataset.cases):
            marks = kind
    if marks is None:
        raise DeshadowError(
            f"{dataset.folder} has neither strokes nor masks. Add them, or pass --marks simulated."
        )
    return marks


def read_beside(path: Any, photo: PhotoFile, max_pixels: int) -> Array:
    """Read a picture that must have the photo's size."""
    pixels = read_photo(path, max_pixels=max_pixels).pixels
    if (size := pixels.shape[1::-1]) != (wanted := photo.pixels.shape[1::-1]):
        raise DeshadowError(
            f"{path} is {size[0]} x {size[1]}, but its photo is {wanted[0]} x {wanted[1]}."
        )
    return pixels


def read_pair(case: Case, max_pixels: int) -> tuple[PhotoFile, Array]:
    """The photo and its truth."""
    photo = read_photo(case.path("image"), max_pixels=max_pixels)
    return photo, read_beside(case.path("truth"), photo, max_pixels)


def mask_from_truth(image: Array, truth: Array) -> Array:
    """Where a photo has lost at least half as much light as in the depth of its shadow."""
    lit, dim = (blur(grey(p).astype(np.float32), 2) + 0.02 for p in comparable(truth, photo=image))
    loss = 1 - dim / lit
    return drop_specks(loss > np.percentile(loss, 99.5) / 2, int(loss.size * MIN_SHADOW_SHARE))


def read_marks(
    case: Case, photo: PhotoFile, truth: Array, marks: str, max_pixels: int
) -> dict[str, Any]:
    """The keywords that give `remove_shadow` the case's strokes or mask."""
    if marks == "none":
        nothing = np.zeros(photo.pixels.shape[:2], bool)
        return {"lit": nothing, "shadow": nothing, "auto": True}
    if marks in ("strokes", "short"):
        lit, shadow = read_strokes(case.path("strokes"), photo, max_pixels=max_pixels)
        if marks == "short":
            lit, shadow = shortened(lit), shortened(shadow)
        return {"lit": lit, "shadow": shadow}
    if marks == "masks" or case.has("mask"):
        mask = read_mask(case.path("mask"), photo, max_pixels=max_pixels)
    else:
        mask = mask_from_truth(photo.pixels, truth)
    if marks == "masks":
        return {"mask": mask}
    return dict(zip(("lit", "shadow"), simulate_strokes(mask), strict=True))
