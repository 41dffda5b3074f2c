"""A scene in each of the forms that people report trouble with, and the right result for each.

Each maker gives its file, and a check that takes the result's path and gives the relit picture.
"""

import struct

import numpy as np
import pytest
import tifffile
from outside import (
    decode,
    exiftool,
    gdal,
    jpeg_bytes,
    new_map,
    png_chunks,
    save_dng,
    save_pages,
    save_png,
)
from scenes import save, synthetic_scene
from specimens import camera_exif, xmp

SCENE = synthetic_scene(shape=(212, 320))
IMAGE = SCENE.image
VALID = np.arange(320) + np.zeros((212, 1)) < 235  # its edge runs through the shadow


def raw(folder):
    pytest.importorskip("rawpy")

    def check(out):
        assert decode(out).dtype == np.uint16
        return decode(out) / 257

    return save_dng(folder / "a.dng", IMAGE), check


def five_bands_and_alpha(folder):
    alpha = np.where(np.arange(212)[:, None] < 8, 0, np.full((212, 320), 65535)).astype(np.uint16)
    pixels = np.dstack([IMAGE[..., [0, 1, 2, 0, 1]] * np.uint16(4), alpha])
    options = {"photometric": "rgb", "extrasamples": [0, 0, 2], "metadata": None}
    tifffile.imwrite(folder / "a.tif", pixels, **options)

    def check(out):
        with gdal(out) as raster:
            assert raster.colorinterp[5].name == "alpha" and (raster.read(6) == alpha).all()
        return decode(out)[..., [3, 4, 2]] / 4

    return folder / "a.tif", check


def three_pages(folder):
    others = [IMAGE[::2, ::2].copy(), IMAGE[..., 0].copy()]

    def check(out):
        with tifffile.TiffFile(out) as tiff:
            for page, wanted in zip(list(tiff.pages)[1:], others, strict=True):
                np.testing.assert_array_equal(page.asarray(), wanted)
        return decode(out)

    return save_pages(folder / "a.tif", IMAGE, *others), check


def cog_with_mask(folder):
    with new_map(
        plain := folder / ".plain.tif", np.where(VALID[..., None], IMAGE, np.uint8(70))
    ) as raster:
        raster.write_mask(VALID)
    pytest.importorskip("rasterio.shutil").copy(
        plain, folder / "a.tif", driver="COG", blocksize=128
    )

    def check(out):
        with gdal(out) as raster:
            assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert (raster.block_shapes[0], raster.overviews(1)) == ((128, 128), [2, 4])
            np.testing.assert_array_equal(raster.dataset_mask() > 0, VALID)
        assert (decode(out)[~VALID] == 70).all()
        return np.where(VALID[..., None], decode(out), SCENE.truth)

    return folder / "a.tif", check


def no_data(folder):
    pixels = IMAGE.copy()
    pixels[120:126, 190:200] = 77
    with new_map(folder / "a.tif", pixels, nodata=77):
        pass

    def check(out):
        with gdal(out) as raster:
            assert raster.nodata == 77 and (raster.read()[:, 120:126, 190:200] == 77).all()
        return np.where(pixels == 77, SCENE.truth, decode(out))

    return folder / "a.tif", check


def jpeg_by_band(folder):
    options = {"compress": "jpeg", "jpeg_quality": 95, "interleave": "band", "photometric": "rgb"}
    with new_map(folder / "a.tif", IMAGE, **options):
        return folder / "a.tif", decode


def world_file(folder):
    (folder / "a.jgw").write_text("0.05\n0\n0\n-0.05\n500000\n5000000\n")

    def check(out):
        with gdal(out) as raster:
            assert raster.xy(0, 0) == pytest.approx((500_000, 5_000_000), abs=1e-6)
        return decode(out)

    return save(folder / "a.jpg", IMAGE, quality=95), check


def drone(folder):
    def check(out):
        assert exiftool(out)["XMP-drone-dji:GimbalYawDegree"] == "+12.0"
        return decode(out)

    return save(folder / "a.jpg", IMAGE, quality=95, xmp=xmp()), check


def accented_credit(folder):
    (folder / "a.jpg").write_bytes(jpeg_bytes(IMAGE, (0xE1, camera_exif())))

    def check(out):
        assert camera_exif() in out.read_bytes()
        return decode(out)

    return folder / "a.jpg", check


def imagej(folder):
    said = {"axes": "CYX", "unit": "um"}
    channels = np.moveaxis(IMAGE, 2, 0) * np.uint16(4)
    tifffile.imwrite(folder / "a.tif", channels, imagej=True, resolution=(4, 4), metadata=said)

    def check(out):
        with tifffile.TiffFile(out) as tiff:
            assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["channels"]) == ("um", 3)
            assert tiff.pages.first.resolution == (4, 4)
            return np.moveaxis(tiff.asarray(), 0, 2) / 4

    return folder / "a.tif", check


def gamma(folder):
    def check(out):
        assert png_chunks(out)["gAMA"] == struct.pack(">I", 45455)
        return decode(out)

    return save_png(folder / "a.png", IMAGE, gAMA=struct.pack(">I", 45455)), check


def avif(folder):
    def check(out):
        assert exiftool(out)["File:FileType"] == "AVIF"
        return decode(out)

    return save(folder / "a.avif", IMAGE, quality=95), check


TROUBLES = [
    raw, five_bands_and_alpha, three_pages, cog_with_mask, no_data, jpeg_by_band, world_file, drone,
    accented_credit, imagej, gamma, avif,
]  # fmt: skip
