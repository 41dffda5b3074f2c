"""Read a raster through GDAL, whole or in parts. This is how VRT, ENVI and the like are read."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import DeshadowError
from ....core.numerics.boxes import box_shape, whole_box
from ....core.types import Array, Box
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile, masked
from ..sidecars import with_sidecars
from . import gdal
from .geotags import geo_tags_for
from .meaning import with_band_meanings, with_expanded_bands
from .vrt import is_vrt, vrt_sources


class Raster:
    """A raster that is open in GDAL. Any number of threads may read boxes of it.

    As a context manager, it closes the file at the end.

    Parameters
    ----------
    path : Path
        The raster's file.

    Attributes
    ----------
    info : MapInfo
        What GDAL reports of it.
    bands : int
        The number of bands that `read` returns. A palette gives three.
    dtype : numpy.dtype
        The dtype that `read` returns. It can hold the values of every band.
    has_mask : bool
        Whether only `hidden` says which pixels are missing, so that a result needs a mask.

    Raises
    ------
    DeshadowError
        If rasterio is not installed, or the file holds several rasters or complex numbers.
    """

    def __init__(self, path: Path) -> None:
        if not gdal.is_installed():
            raise DeshadowError(f"{path} is a map format that needs {gdal.GEO_EXTRA}.")
        self._path = path
        # A GDAL dataset must be used by one thread at a time.
        self._lock = threading.Lock()
        with gdal.offline():
            self._dataset = gdal.open_dataset(path)
            self.info = gdal.read_dataset_info(self._dataset)
            self._palette = self._read_palette() if self.info.has_palette else None
        dtypes = {band.dtype for band in self.info.bands}
        if not dtypes:
            # A container of subdatasets has no bands of its own.
            raise DeshadowError(f"{path} holds several rasters. Take one out with gdal_translate.")
        if any("complex" in name for name in dtypes):
            raise DeshadowError(f"{path} holds complex numbers, which are no amounts of light.")
        has_palette = self._palette is not None
        self.bands = 3 if has_palette else len(self.info.bands)
        self.dtype = np.dtype(np.uint8) if has_palette else np.result_type(*dtypes)
        self._has_mixed_dtypes = len(dtypes) > 1
        self.has_mask = self.info.masked or (has_palette and self.info.bands[0].nodata is not None)

    def __enter__(self) -> "Raster":
        return self

    def __exit__(self, *_: object) -> None:
        self._dataset.close()

    def _read_palette(self) -> Array | None:
        """Return the (N, 3) uint8 colours, or None if the band claims a palette that it lacks."""
        try:
            colours = self._dataset.colormap(1)
        except ValueError:
            return None
        return np.array([colours[index][:3] for index in range(len(colours))], np.uint8)

    def _read_window(self, read: Any, box: Box, **options: Any) -> Array:
        """Call the dataset's ``read`` or ``read_masks`` method on a box."""
        window = tuple((span.start, span.stop) for span in box)
        try:
            with self._lock, gdal.offline():
                return np.asarray(read(window=window, **options))
        except OSError as error:
            raise DeshadowError(f"Cannot read {self._path}: {error.__cause__ or error}") from error

    def _read_band(self, number: int, box: Box) -> Array:
        return self._read_window(self._dataset.read, box, indexes=number)

    def first_band(self) -> Array:
        """Return the whole (H, W) first band as it is stored. A palette is not applied."""
        return self._read_band(1, whole_box(self.info.size))

    def read(self, box: Box) -> Array:
        """Return the (h, w, C) values in a box. A palette's indices become RGB."""
        shape = (*box_shape(box), self.bands)
        if min(box_shape(box)) <= 0:
            return np.empty(shape, self.dtype)
        if self._palette is not None:
            return self._palette.take(self._read_band(1, box), axis=0, mode="clip")
        pixels = np.empty(shape, self.dtype)
        if self._has_mixed_dtypes:
            # rasterio reads several bands at once only if they have the same dtype.
            for index in range(self.bands):
                pixels[..., index] = self._read_band(index + 1, box)
        else:
            # rasterio puts the bands first. Reading into a view avoids a copy.
            self._read_window(self._dataset.read, box, out=np.moveaxis(pixels, 2, 0))
        return pixels

    def hidden(self, box: Box) -> Array:
        """Return (h, w) booleans: the pixels in a box that GDAL's mask of any band hides."""
        if min(box_shape(box)) <= 0:
            return np.zeros(box_shape(box), bool)
        return np.asarray(~self._read_window(self._dataset.read_masks, box).all(axis=0))

    def metadata(self) -> Metadata:
        """Return the metadata with which a GeoTIFF result means the same as this raster."""
        info = self.info
        vrt_files = vrt_sources(self._path) if is_vrt(self._path) else {}
        metadata = Metadata(alpha=False, name=self._path.name, format="GDAL", size=info.size)
        if self._has_mixed_dtypes:
            lost = Extra(f"the bands' own types (all became {self.dtype})")
            metadata = replace(metadata, extras=(lost,))
        if self._palette is not None:
            metadata = with_expanded_bands(metadata, info, self.bands)
        else:
            metadata = with_band_meanings(replace(metadata, map=info), info)
            dtype_bits = 8 * self.dtype.itemsize
            bits = max(band.bits or dtype_bits for band in info.bands)
            if self.dtype.kind == "u" and 1 < bits < dtype_bits:
                metadata = replace(metadata, depth=bits, value_range=(0, 2**bits - 1))
        metadata = with_sidecars(metadata, self._path, only_descriptive=True)
        assert metadata.map
        files = (*metadata.files, *vrt_files)
        return replace(metadata, geo_tags=geo_tags_for(metadata.map), files=files)


def read_raster(path: Path, max_pixels: int) -> PhotoFile:
    """Read a whole raster through GDAL.

    Parameters
    ----------
    path : Path
        The raster's file.
    max_pixels : int
        A raster with more pixels is refused.

    Returns
    -------
    PhotoFile
        Its metadata has the GeoTIFF tags and the sidecars that a result needs.
    """
    with Raster(path) as raster:
        height, width = raster.info.size
        advice = "It can be streamed (deshadow remove --stream)."
        check_size(path, height * width, raster.bands, max_pixels, advice)
        box = whole_box(raster.info.size)
        metadata = raster.metadata()
        pixels = raster.read(box)
        if raster.has_mask:
            hidden = raster.hidden(box)
            metadata = replace(metadata, mask=hidden)
            pixels = masked(pixels, hidden[..., None])
    return PhotoFile(pixels[..., 0] if raster.bands == 1 else pixels, metadata)
