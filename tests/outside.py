"""Readers and writers that are not ours, to make files with and to check ours against."""

import json
import shutil
import struct
import subprocess
import warnings
import zlib
from contextlib import contextmanager

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_deshadow import read_photo, write_photo

PLACE = (0.05, 0, 500_000, 0, -0.05, 5_000_000)


def tool(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *map(str, arguments)], check=True, capture_output=True).stdout


def exiftool(*paths):
    """Each file's tags, by group and name; of one file, its tags alone."""
    found = json.loads(tool("exiftool", "-json", "-G1", "-n", "-u", "-all", "-validate", *paths))
    return found if len(paths) > 1 else found[0]


def tag(path, *assignments):
    tool("exiftool", "-overwrite_original", "-m", *assignments, path)
    return path


@contextmanager
def gdal(path, *mode, **options):
    rasterio = pytest.importorskip("rasterio")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, *mode, **options) as raster:
            yield raster


@contextmanager
def new_map(path, pixels, driver="GTiff", **options):
    """A georeferenced file by GDAL, still open for masks, overviews and tags."""
    bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": "EPSG:32633", "transform": pytest.importorskip("rasterio").Affine(*PLACE)}
    with gdal(path, "w", driver=driver, dtype=pixels.dtype, **shape, **place, **options) as raster:
        raster.write(bands)
        yield raster


def decode(path):
    """The pixels as they are stored, bands last. Ten or twelve bits stay as they are."""
    if path.suffix == ".tif":
        return tifffile.imread(path, key=0)
    if path.suffix == ".jxl":
        return imagecodecs.jpegxl_decode(path.read_bytes())
    if path.suffix == ".heic":
        heif = pytest.importorskip("pillow_heif")
        return np.array(heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False))
    if path.suffix == ".jp2":
        with gdal(path) as raster:
            return np.moveaxis(raster.read(), 0, 2).squeeze()
    if path.suffix == ".avif" and not cv2.haveImageReader(str(path)):  # as in OpenCV 4.10
        return imagecodecs.avif_decode(path.read_bytes())
    pixels = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    return pixels if pixels.ndim == 2 else pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]


def png_chunks(path):
    data, at, found = path.read_bytes(), 8, {}
    while at < len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        assert data[at + 8 + size : at + 12 + size] == struct.pack(
            ">I", zlib.crc32(data[at + 4 : at + 8 + size])
        )
        found[kind.decode()], at = data[at + 8 : at + 8 + size], at + size + 12
    return found


def save_png(path, pixels, **chunks):
    plain = imagecodecs.png_encode(pixels)
    bodies = [kind.encode() + content for kind, content in chunks.items()]
    framed = [
        struct.pack(">I", len(it) - 4) + it + struct.pack(">I", zlib.crc32(it)) for it in bodies
    ]
    path.write_bytes(plain[:33] + b"".join(framed) + plain[33:])
    return path


def jpeg_bytes(pixels, *segments):
    plain = imagecodecs.jpeg8_encode(pixels, 95)
    framed = [struct.pack(">BBH", 255, marker, len(it) + 2) + it for marker, it in segments]
    return plain[:20] + b"".join(framed) + plain[20:]


def save_dng(path, pixels, orientation=1):
    """A colour mosaic behind a small preview, from a camera whose colours are sRGB's."""
    height, width = (side // 2 * 2 for side in pixels.shape[:2])
    light = ((pixels[:height, :width] / 255 + 0.055) / 1.055) ** 2.4
    rows, columns = np.indices((height, width))
    mosaic = np.rint(4095 * light[rows, columns, rows % 2 + columns % 2]).astype(np.uint16)
    from_xyz = (32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570)
    camera = [
        (271, 2, 0, "Maker"), (272, 2, 0, "Camera"), (274, 3, 1, orientation),
        (50706, 1, 4, b"\1\4\0\0"), (50708, 2, 0, "Maker Camera"), (50728, 5, 3, (1,) * 6),
        (50721, 10, 9, [part for it in from_xyz for part in (it, 10_000)]), (50778, 3, 1, 21),
    ]  # fmt: skip
    sensor = [(33421, 3, 2, (2, 2)), (33422, 1, 4, b"\0\1\1\2"), (50717, 3, 1, 4095)]
    with tifffile.TiffWriter(path) as file:
        file.write(pixels[::4, ::4], subfiletype=1, subifds=1, extratags=camera, metadata=None)
        file.write(mosaic, photometric="cfa", extratags=sensor, metadata=None)
    return path


def save_pages(path, *pages, **options):
    first, *rest = map(Image.fromarray, pages)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


def copy(source, target, change=lambda pixels: pixels, **options):
    """Read and write with our own code. Gives the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        photo = read_photo(source, **options)
        write_photo(target, change(photo.pixels), photo.metadata, overwrite=True)
    return " ".join(str(warning.message) for warning in caught)
