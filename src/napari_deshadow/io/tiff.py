"""TIFF and GeoTIFF, in and out."""

import struct
import warnings
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.types import Array
from .limits import check_size
from .metadata import ORIENTATION_TAG, Metadata, PhotoFile

NODATA_TAG, ICC_TAG, EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD = 42113, 34675, 34665, 34853, 40965
# Pixel scale, tie points, transform, the three key tables, GDAL's two tags, and RPCs.
GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, NODATA_TAG, 50844)
TEXT_TAGS = (271, 272, 306, 315, 33432)  # make, model, date, artist, copyright
PER_INCH = {2: 1.0, 3: 2.54}  # by resolution unit
CLASSIC_LIMIT = 2**32 - 2**25  # bytes
Photometric = tifffile.PHOTOMETRIC


def _read_exif(file: IO[bytes], page: Any) -> bytes | None:
    if not any(code in page.tags for code in (*TEXT_TAGS, EXIF_IFD, GPS_IFD)):
        return None
    source, kept = Image.Exif(), Image.Exif()
    try:
        file.seek(0)
        source.load_from_fp(file)
        kept.update({code: source[code] for code in TEXT_TAGS if code in source})
        kept.update({code: source.get_ifd(code) for code in (EXIF_IFD, GPS_IFD) if code in source})
        return kept.tobytes()
    except Exception:  # Pillow has no one error for damaged tags
        warnings.warn("The EXIF data is damaged, and was left out.", DeshadowWarning, stacklevel=2)
        return None


def _read_metadata(file: IO[bytes], page: Any, bands: int) -> Metadata:
    tags = page.tags
    alpha = None
    if bands not in (2, 4) or page.samplesperpixel == 1 or page.extrasamples[-1:] == (0,):
        alpha = False
    # Some writers call any fourth band alpha, so the content decides even when the tag says so.
    dpi = None
    if (per_inch := PER_INCH.get(page.resolutionunit)) and page.resolution != (1, 1):
        dpi = (page.resolution[0] * per_inch, page.resolution[1] * per_inch)
    geo = tuple((t.code, int(t.dtype), t.count, t.value) for t in tags if t.code in GEO_TAGS)
    nodata = float(tags.valueof(NODATA_TAG, "nan"))
    orientation = 1 if geo else int(tags.valueof(ORIENTATION_TAG, 1))  # map tools ignore it
    icc, exif = tags.valueof(ICC_TAG), _read_exif(file, page)
    return Metadata(icc, exif, dpi, geo, orientation, alpha, None if np.isnan(nodata) else nodata)


def _band_axis(series: Any, name: Path, channel_axis: int | None) -> int | None:
    if len(series.shape) == 2:
        return None
    if len(series.shape) == 3:
        if channel_axis in range(-3, 3):
            return channel_axis
        for label in "SC":
            if label in series.axes:
                return int(series.axes.index(label))
        if series.shape[2] < min(series.shape[:2]) // 4:  # bands last, saved page by page
            return 2
    raise DeshadowError(
        f"{name} is a stack of shape {series.shape}. If one axis of three holds the bands, name "
        "it with --channel-axis (channel_axis). Open a time-lapse in napari."
    )


def read_tiff(
    file: IO[bytes], name: Path, max_pixels: int, channel_axis: int | None
) -> tuple[PhotoFile, bool]:
    """Read the first series, bands last. Also say whether it is CMYK."""
    with tifffile.TiffFile(file) as tiff:
        series = tiff.series[0]
        page: Any = series.keyframe
        axis = _band_axis(series, name, channel_axis)
        bands = 1 if axis is None else series.shape[axis]
        check_size(name, series.size // max(bands, 1), bands, max_pixels)
        if max(np.add(page.dataoffsets, page.databytecounts)) > tiff.filehandle.size:
            raise EOFError("the pixel data runs past the end of the file")
        pixels, metadata = series.asarray(), _read_metadata(file, page, bands)
        kind = page.photometric
        pixels = pixels if axis is None else np.moveaxis(pixels, axis, 2)
        if kind == Photometric.PALETTE:
            colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            pixels = colours.astype(np.uint8)[pixels.astype(np.intp)]
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if kind == Photometric.MINISWHITE and pixels.dtype.kind == "u":
        pixels = (2 ** max(page.bitspersample, 8) - 1) - pixels
    cmyk = kind == Photometric.SEPARATED and bands == 4 and pixels.dtype == np.uint8
    decoded = kind == Photometric.YCBCR and page.compression == tifffile.COMPRESSION.JPEG
    if kind > Photometric.PALETTE and not (cmyk or decoded):
        raise DeshadowError(
            f"{name} holds {kind.name} colour, which is not supported. Save it as RGB."
        )
    return PhotoFile(pixels, metadata), cmyk


def _append_directories(buffer: BytesIO, directories: dict[int, dict[int, Any]]) -> None:
    """Add the EXIF and GPS directories, which tifffile will not write, over their stand-ins."""
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as tiff:
        entries = {code: tiff.pages.first.tags[code - 1].offset for code in directories}
    for code, tags in directories.items():
        directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II", group=code)
        directory.update({tag: value for tag, value in tags.items() if tag != INTEROPERABILITY_IFD})
        buffer.write(b"\0" * (buffer.seek(0, 2) % 2))
        start = buffer.tell()
        buffer.write(directory.tobytes(start))
        buffer.seek(entries[code])
        buffer.write(struct.pack("<HHII", code, 4, 1, start))


def encode_tiff(pixels: Array, metadata: Metadata, alpha: bool) -> memoryview:
    """Encode (H, W) or (H, W, C) pixels without loss, with all their metadata."""
    tags: list[Any] = [
        (code, kind, count, value.encode() if isinstance(value, str) else value, True)
        for code, kind, count, value in metadata.geo_tags
    ]
    big, directories = pixels.nbytes > CLASSIC_LIMIT, {}
    if metadata.exif:
        exif = Image.Exif()
        exif.load(metadata.exif)
        tags += [(code, 2, 0, str(exif[code]).encode(), True) for code in TEXT_TAGS if code in exif]
        directories = {code: found for code in (EXIF_IFD, GPS_IFD) if (found := exif.get_ifd(code))}
        if big and directories:
            warnings.warn("A TIFF over 4 GB loses its EXIF data.", DeshadowWarning, stacklevel=2)
            directories = {}
        tags += [(code - 1, 4, 1, 0, True) for code in directories]
    bands = pixels.shape[2] if pixels.ndim == 3 else 1
    colours = 3 if bands - alpha >= 3 else 1
    buffer = BytesIO()
    tifffile.imwrite(
        buffer,
        pixels,
        bigtiff=big,
        byteorder="<",
        photometric="rgb" if colours == 3 else "minisblack",
        planarconfig="contig" if bands > 1 else None,
        extrasamples=[0] * (bands - colours - alpha) + [2] * alpha or None,
        compression="zlib",
        compressionargs={"level": 1},
        iccprofile=metadata.icc,
        resolution=metadata.dpi,
        resolutionunit="inch" if metadata.dpi else None,
        metadata=None,
        extratags=tags,
    )
    _append_directories(buffer, directories)
    return buffer.getbuffer()
