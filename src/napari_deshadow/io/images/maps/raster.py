"""Read a raster that only GDAL can decode, such as a VRT mosaic."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import DeshadowError
from ....core.numerics.boxes import sides, whole
from ....core.types import Array, Box
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile, masked
from ..sidecars import with_sidecars
from . import gdal
from .geotags import geo_tags_for
from .meaning import with_band_meanings, with_expanded_bands
from .vrt import is_vrt, vrt_sources


class Raster:
    """An open raster, of which any number of threads may read boxes.

    Attributes
    ----------
    info : MapInfo
        What GDAL reports.
    bands : int
        How many bands `read` gives. A palette gives three.
    dtype : numpy.dtype
    has_mask : bool
        Whether only `hidden` tells which pixels are missing, so that a result needs a mask.
    """

    def __init__(self, path: Path) -> None:
        if not gdal.is_installed():
            raise DeshadowError(f"{path} is a map format that needs {gdal.GEO_EXTRA}.")
        self._path = path
        self._lock = threading.Lock()
        with gdal.offline():
            self._dataset = gdal.open_dataset(path)
            self.info = gdal.read_dataset_info(self._dataset)
            self._palette = self._read_palette() if self.info.has_palette else None
        if not (types := {band.dtype for band in self.info.bands}):
            raise DeshadowError(f"{path} holds several rasters. Take one out with gdal_translate.")
        if any("complex" in name for name in types):
            raise DeshadowError(f"{path} holds complex numbers, which are no amounts of light.")
        indexed = self._palette is not None
        self.bands = 3 if indexed else len(self.info.bands)
        self.dtype = np.dtype(np.uint8) if indexed else np.result_type(*types)
        self._mixed = len(types) > 1
        self.has_mask = self.info.masked or (indexed and self.info.bands[0].nodata is not None)

    def __enter__(self) -> "Raster":
        return self

    def __exit__(self, *_: object) -> None:
        self._dataset.close()

    def _read_palette(self) -> Array | None:
        try:
            colours = self._dataset.colormap(1)
        except ValueError:  # it has the role, and no table
            return None
        return np.array([colours[index][:3] for index in range(len(colours))], np.uint8)

    def _call(self, method: str, box: Box, **options: Any) -> Array:
        window = tuple((span.start, span.stop) for span in box)
        try:
            with self._lock, gdal.offline():
                return np.asarray(getattr(self._dataset, method)(window=window, **options))
        except OSError as error:
            raise DeshadowError(f"Cannot read {self._path}: {error.__cause__ or error}") from error

    def first_band(self) -> Array:
        """(H, W): the first band as it is stored, which of a palette is the indices."""
        return self._call("read", whole(self.info.size), indexes=1)

    def read(self, box: Box) -> Array:
        """(h, w, C): the values in a box."""
        if min(sides(box)) <= 0:
            return np.empty((*sides(box), self.bands), self.dtype)
        if self._palette is not None:
            return self._palette.take(self._call("read", box, indexes=1), axis=0, mode="clip")
        pixels = np.empty((*sides(box), self.bands), self.dtype)
        if self._mixed:
            for index in range(self.bands):
                pixels[..., index] = self._call("read", box, indexes=index + 1)
        else:
            self._call("read", box, out=np.moveaxis(pixels, 2, 0))
        return pixels

    def hidden(self, box: Box) -> Array:
        """(h, w): the pixels in a box that GDAL's mask of any band hides."""
        if min(sides(box)) <= 0:
            return np.zeros(sides(box), bool)
        return np.asarray(~self._call("read_masks", box).all(axis=0))

    def metadata(self) -> Metadata:
        """Return what a GeoTIFF needs to mean the same."""
        path, info = self._path, self.info
        sources = vrt_sources(path) if is_vrt(path) else {}
        lost = [Extra(f"the bands' own types (all became {self.dtype})")] if self._mixed else []
        metadata = Metadata(
            alpha=False, name=path.name, format="GDAL", size=info.size, extras=tuple(lost)
        )
        if self._palette is not None:
            metadata = with_expanded_bands(metadata, info, self.bands)
        else:
            metadata = with_band_meanings(replace(metadata, map=info), info)
            bits = max(band.bits or 8 * self.dtype.itemsize for band in info.bands)
            if self.dtype.kind == "u" and 1 < bits < 8 * self.dtype.itemsize:
                metadata = replace(metadata, depth=bits, value_range=(0, 2**bits - 1))
        metadata = with_sidecars(metadata, path, only_unplaced=True)
        assert metadata.map
        files = (*metadata.files, *sources)
        return replace(metadata, geo_tags=geo_tags_for(metadata.map), files=files)


def read_raster(path: Path, max_pixels: int) -> PhotoFile:
    """Read a whole raster."""
    with Raster(path) as raster:
        height, width = size = raster.info.size
        advice = "It can be streamed (deshadow remove --stream)."
        check_size(path, height * width, raster.bands, max_pixels, advice)
        metadata, pixels = raster.metadata(), raster.read(whole(size))
        if raster.has_mask:
            hidden = raster.hidden(whole(size))
            metadata = replace(metadata, mask=hidden)
            pixels = masked(pixels, hidden[..., None])
    return PhotoFile(pixels[..., 0] if raster.bands == 1 else pixels, metadata)
