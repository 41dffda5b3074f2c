"""No-data that one value for every band cannot express."""

from dataclasses import dataclass

import numpy as np

from ....core.types import Array
from .info import NUMBER, MapInfo


@dataclass(frozen=True)
class NoDataRule:
    """A value for each band, or None for a band that has none."""

    values: tuple[float | None, ...]
    together: bool
    """A pixel is missing only if all its bands have their values (GDAL's NODATA_VALUES)."""

    @classmethod
    def of(cls, info: MapInfo) -> "NoDataRule | None":
        """Return a raster's rule, if it needs one."""
        joint = NUMBER.findall(info.tags.get("", {}).get("NODATA_VALUES", ""))
        if joint and len(joint) == len(info.bands):
            return cls(tuple(map(float, joint)), together=True)
        values = tuple(None if it.nodata != it.nodata else it.nodata for it in info.bands)
        return cls(values, together=False) if len(set(values)) > 1 else None

    def matches(self, pixels: Array) -> Array:
        """(H, W, C) bool: which values of an (H, W) or (H, W, C) picture are missing."""
        bands = np.atleast_3d(np.asarray(pixels))
        found = np.zeros(bands.shape, bool)
        for index, value in enumerate(self.values):
            if value is not None:
                found[..., index] = bands[..., index] == value
        if self.together:
            found[...] = found.all(axis=2, keepdims=True)
        return found

    def keep_valid(self, pixels: Array, missing: Array) -> Array:
        """Move by one step the new values that would count as missing, and were not before."""
        hit = (self.matches(pixels) & ~missing).reshape(pixels.shape)
        if not hit.any():
            return pixels
        if self.together and pixels.ndim == 3:
            hit[..., 1:] = False  # one band is enough
        pixels, values = np.array(pixels), pixels[hit]
        if pixels.dtype.kind == "f":
            pixels[hit] = np.nextafter(values, np.where(values > 0, 0, 1).astype(pixels.dtype))
        else:
            pixels[hit] = np.where(values > 0, values - 1, values + 1)
        return pixels
