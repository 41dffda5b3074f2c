"""Load photos and scanned surfaces without shadows, and view them from random viewpoints."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from napari_deshadow import DeshadowError
from napari_deshadow.core.types import Array

from .chance import Rng, Size, log_uniform, random_homography
from .optics import to_linear

HELD_OUT = ("nobiax", "odm_caliterra")
"""Whole folders are held out, because many files are recoloured copies or views of one site."""
PHOTO_FOLDERS = ("dreambooth", "gb82", "odm_caliterra", "odm_seneca")
"""These folders hold photos of scenes. The others hold scans of flat surfaces."""
# A look-up table from 8-bit sRGB to linear light.
LINEAR = to_linear(np.arange(256, dtype=np.float32) / 255).astype(np.float32)


def _pyramid(path: Path) -> list[Array]:
    """Read a picture as RGB, at its full, half and quarter size."""
    pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
    if pixels is None:
        raise DeshadowError(f"{path} is not a picture.")
    levels = [cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)]
    for _ in range(2):
        levels.append(cv2.resize(levels[-1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    return levels


class Grounds:
    """A collection of grounds. Each file is read when first drawn."""

    def __init__(self, paths: Iterable[Path]) -> None:
        paths = sorted(paths)
        photos = [path for path in paths if path.parent.name in PHOTO_FOLDERS]
        self._photos = photos or paths
        self._surfaces = [path for path in paths if path not in photos] or paths
        self._read: dict[Path, list[Array]] = {}

    @classmethod
    def split(cls, folder: Path) -> tuple["Grounds", "Grounds"]:
        """Return the grounds to train on, and those that are held out.

        Parameters
        ----------
        folder : Path
            A folder of folders of JPEG files.

        Raises
        ------
        DeshadowError
            If either set would be empty.
        """
        paths = list(folder.glob("*/*.jpg"))
        held = [path for path in paths if path.parent.name in HELD_OUT]
        if not held or len(held) == len(paths):
            raise DeshadowError(
                f"{folder} needs folders of JPEG files: {' or '.join(HELD_OUT)} to validate on, "
                "and others to train on."
            )
        return cls(set(paths) - set(held)), cls(held)

    def _draw(self, rng: Rng, paths: list[Path]) -> list[Array]:
        """Return the pyramid of a random file."""
        path = paths[rng.integers(len(paths))]
        if path not in self._read:
            self._read[path] = _pyramid(path)
        return self._read[path]

    def surface(self, rng: Rng, size: Size) -> Array:
        """Return the (h, w, 3) linear reflectance of a random scan, seen in perspective."""
        levels = self._draw(rng, self._surfaces)
        source = levels[rng.choice(3, p=(0.25, 0.5, 0.25))]
        centre = rng.uniform(0, len(source), 2)
        view = random_homography(
            rng, size, log_uniform(rng, 0.65, 1.3), centre, rng.uniform(0, 2 * np.pi)
        )
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        seen = cv2.warpPerspective(source, view, size, flags=flags, borderMode=cv2.BORDER_REFLECT)
        return cv2.LUT(seen, LINEAR)

    def photo(self, rng: Rng, size: Size) -> Array:
        """Return the (h, w, 3) linear light of a random crop of a random photo."""
        source = self._draw(rng, self._photos)[0]
        source = np.rot90(source, int(rng.integers(4))) if rng.random() < 0.3 else source
        zoom = min(source.shape[1] / size[0], source.shape[0] / size[1]) * rng.uniform(0.4, 1)
        width = int(size[0] * zoom)
        height = int(size[1] * zoom)
        top = rng.integers(source.shape[0] - height + 1)
        left = rng.integers(source.shape[1] - width + 1)
        part = np.ascontiguousarray(source[top : top + height, left : left + width])
        seen = cv2.resize(part, size, interpolation=cv2.INTER_AREA)
        return cv2.LUT(cv2.flip(seen, 1) if rng.random() < 0.5 else seen, LINEAR)
