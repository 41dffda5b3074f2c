"""Handle the kinds of no-data that one value for all bands cannot express."""

import math
from dataclasses import dataclass

import numpy as np

from ....core.types import Array
from .info import NUMBER, MapInfo


@dataclass(frozen=True)
class NoDataRule:
    """A no-data value for each band."""

    values: tuple[float | None, ...]
    """Each band's value, or None for a band that has none."""
    together: bool
    """If True, a pixel is missing only if all its bands have their values (GDAL's NODATA_VALUES).
    Otherwise each band is missing on its own."""

    @classmethod
    def of(cls, info: MapInfo) -> "NoDataRule | None":
        """Return a raster's rule, or None if a single no-data value describes it."""
        joint_values = NUMBER.findall(info.tags.get("", {}).get("NODATA_VALUES", ""))
        if joint_values and len(joint_values) == len(info.bands):
            return cls(tuple(map(float, joint_values)), together=True)
        # NaN always counts as missing, so it needs no rule.
        values = tuple(
            None if band.nodata is None or math.isnan(band.nodata) else band.nodata
            for band in info.bands
        )
        return cls(values, together=False) if len(set(values)) > 1 else None

    def matches(self, pixels: Array) -> Array:
        """Return which values of (H, W) or (H, W, C) pixels are missing, as (H, W, C) booleans."""
        bands = np.atleast_3d(np.asarray(pixels))
        missing = np.zeros(bands.shape, bool)
        for index, value in enumerate(self.values):
            if value is not None:
                missing[..., index] = bands[..., index] == value
        if self.together:
            missing[...] = missing.all(axis=2, keepdims=True)
        return missing

    def keep_valid(self, pixels: Array, missing: Array) -> Array:
        """Nudge the values that relighting has turned into no-data, so that they stay valid.

        Parameters
        ----------
        pixels : (H, W) or (H, W, C) array
            The relit pixels. They are not changed.
        missing : (H, W, C) bool array
            What `matches` gave before relighting.

        Returns
        -------
        array
            Each such value has moved to the next one that its dtype can hold: down if it is
            positive, and otherwise up. If there are none, this is ``pixels`` itself.
        """
        newly_missing = (self.matches(pixels) & ~missing).reshape(pixels.shape)
        if not newly_missing.any():
            return pixels
        if self.together and pixels.ndim == 3:
            # Changing the first band is enough to make the pixel valid.
            newly_missing[..., 1:] = False
        values = pixels[newly_missing]
        nudged = np.array(pixels)
        if pixels.dtype.kind == "f":
            towards = np.where(values > 0, 0, 1).astype(pixels.dtype)
            nudged[newly_missing] = np.nextafter(values, towards)
        else:
            nudged[newly_missing] = np.where(values > 0, values - 1, values + 1)
        return nudged
