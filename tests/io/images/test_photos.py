"""Photos are read and written faithfully, and bad or oversized files get a clear error."""

import errno
import os
import struct
import warnings
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from scenes import load, ratio, save, save_case

from napari_deshadow import DeshadowWarning, read_photo, remove_shadow, write_photo
from napari_deshadow.io import atomic
from napari_deshadow.io.images.metadata import Extra, Metadata
from napari_deshadow.io.limits import MAX_PIXELS

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
GEO = [
    (33550, 12, 3, (0.5, 0.5, 0.0)),
    (34735, 3, 4, (1, 1, 0, 0)),
    (34737, 2, 0, "WGS 84|"),
    (42113, 2, 0, "7"),
]


def exif(orientation=1):
    tags = Image.Exif()
    tags.update(
        {274: orientation, 271: "Maker", 34665: {36867: "2020:01:02 03:04:05"}, 34853: {1: "N"}}
    )
    return tags.tobytes()


@pytest.fixture
def remove(cli, tmp_path, scene):
    """Run the command on a photo, with the scene's strokes."""
    save_case(tmp_path, "a", scene)
    return lambda photo, out, *more: cli(
        "remove", photo, "--strokes", tmp_path / "strokes/a.png", "-o", out, *more
    )


@pytest.mark.parametrize("suffix", ["JPG", "jpeg", "PNG", "tif", "TIFF", "bmp", "webp", "heic"])
def test_every_format_under_any_name(remove, scene, tmp_path, suffix):
    source = tmp_path / f"in 影 тень.{suffix}"
    out = tmp_path / f"out 影 тень.{suffix}"
    write_photo(source, scene.image)
    assert remove(source, out)[0] == 0
    result = read_photo(out).pixels
    assert ratio(result, scene) < 0.15
    if suffix.lower() not in ("jpg", "jpeg", "heic"):
        np.testing.assert_array_equal(
            result, remove_shadow(scene.image, scene.lit, scene.shadow).image
        )


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [
        ("P", "png"),
        ("P", "tif"),
        ("P", "bmp"),
        ("CMYK", "jpg"),
        ("CMYK", "tif"),
        ("1", "tif"),
        ("L", "png"),
    ],
)
def test_palette_cmyk_and_grey(scene, tmp_path, mode, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(scene.image).convert(mode).save(path)
    with warnings.catch_warnings(record=True) as caught, Image.open(path) as picture:
        warnings.simplefilter("always")
        np.testing.assert_array_equal(
            read_photo(path).pixels, picture.convert("L" if mode in "1L" else "RGB")
        )
    assert any("CMYK" in str(warning.message) for warning in caught) == (mode == "CMYK")


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_sixteen_bit_png_keeps_every_bit(tmp_path, bands):
    pixels = np.random.default_rng(0).integers(0, 65536, (9, 11, bands), np.uint16).squeeze()
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    photo = read_photo(tmp_path / "a.png")
    write_photo(tmp_path / "b.png", photo.pixels, photo.metadata)
    np.testing.assert_array_equal(imagecodecs.png_decode((tmp_path / "b.png").read_bytes()), pixels)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_orientation_is_applied_once(scene, tmp_path, orientation, suffix):
    path = save(tmp_path / f"a.{suffix}", scene.image, exif=exif(orientation))
    photo = read_photo(path)
    with Image.open(path) as picture:
        np.testing.assert_array_equal(photo.pixels, ImageOps.exif_transpose(picture))
    write_photo(tmp_path / "b.png", photo.pixels, photo.metadata)
    np.testing.assert_array_equal(read_photo(tmp_path / "b.png").pixels, photo.pixels)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "heic"])
def test_the_export_keeps_profile_and_exif(remove, scene, tmp_path, suffix):
    source = save(tmp_path / "in.jpg", scene.image, icc_profile=ICC, exif=exif())
    assert remove(source, tmp_path / f"out.{suffix}") == (0, "", "")
    metadata = read_photo(tmp_path / f"out.{suffix}").metadata
    tags = Image.Exif()
    tags.load(metadata.exif)
    assert metadata.icc == ICC and tags[271] == "Maker"
    assert tags.get_ifd(34665)[36867].startswith("2020") and tags.get_ifd(34853)[1] == "N"


@pytest.mark.parametrize("planar", [False, True])
def test_a_geotiff_keeps_its_tags_bands_and_no_data(remove, scene, tmp_path, planar):
    pixels = scene.image[..., [0, 1, 2, 0, 1]] * np.uint16(4)
    pixels[90:95, 190:195] = 7
    stored = np.moveaxis(pixels, 2, 0) if planar else pixels
    options = {"photometric": "minisblack", "planarconfig": "separate" if planar else "contig"}
    tifffile.imwrite(tmp_path / "in.tif", stored, extratags=GEO, **options)
    assert remove(tmp_path / "in.tif", tmp_path / "out.tif")[0] == 0
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert [tiff.pages[0].tags[tag[0]].value for tag in GEO] == [tag[3] for tag in GEO]
        np.testing.assert_array_equal(
            tiff.asarray(), remove_shadow(pixels, scene.lit, scene.shadow, nodata=7).image
        )
    note = remove(tmp_path / "in.tif", tmp_path / "out.jpg")[2]
    assert all(word in note for word in ("bands after", "8 bits", "GeoTIFF"))
    assert ratio(load(tmp_path / "out.jpg"), scene, np.s_[100:]) < 0.15


def test_a_tiff_stack_needs_its_axis_named(remove, scene, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.moveaxis(scene.image, 2, 0), photometric="minisblack")
    assert "--channel-axis" in remove(tmp_path / "in.tif", tmp_path / "out.tif")[2]
    remove(tmp_path / "in.tif", tmp_path / "out.tif", "--channel-axis", 0)
    assert ratio(read_photo(tmp_path / "out.tif").pixels, scene) < 0.1


def test_a_real_geotiff_round_trips(real_data, tmp_path):
    photo = read_photo(real_data / "formats" / "sub3.tif")
    write_photo(tmp_path / "a.tif", photo.pixels, photo.metadata)
    again = read_photo(tmp_path / "a.tif")
    assert again.metadata.geo_tags == photo.metadata.geo_tags and again.metadata.alpha is False
    np.testing.assert_array_equal(again.pixels, photo.pixels)


def test_floats_become_png_by_an_explicit_conversion(scene, tmp_path):
    with pytest.warns(DeshadowWarning, match="float64 values .scaled to 16 bits"):
        write_photo(tmp_path / "a.png", scene.image / 255)
    np.testing.assert_array_equal(
        read_photo(tmp_path / "a.png").pixels, scene.image * np.uint16(257)
    )
    with pytest.warns(DeshadowWarning, match="alpha, the ICC profile"):
        write_photo(tmp_path / "a.bmp", scene.image[..., [0, 1, 2, 0]], Metadata(ICC, alpha=True))


def test_a_warning_of_a_loss_points_at_the_line_that_wrote(tmp_path):
    metadata = Metadata(ICC, dpi=(300, 300), size=(9, 9), extras=(Extra("the video"),))
    with pytest.warns(DeshadowWarning) as caught:
        write_photo(tmp_path / "a.bmp", np.zeros((4, 4), np.uint8), metadata)
    assert [warning.filename for warning in caught] == [__file__] * 3


@pytest.mark.parametrize(
    "suffix", ["jpg", "png", "tif", "bmp", "webp", "heic", "avif", "jxl", "jp2"]
)
@pytest.mark.parametrize("kept", [0, 0.0005, 0.6])
def test_truncated_and_empty_files_get_one_line(remove, scene, tmp_path, suffix, kept):
    path = tmp_path / f"in.{suffix}"
    write_photo(path, scene.image)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    code, _, err = remove(path, tmp_path / "out.png")
    assert code == 1 and err.startswith(f"Error: Cannot read {path}") and err.count("\n") == 1


def test_a_file_that_is_no_image(remove, tmp_path):
    (tmp_path / "in.jpg").write_text("<html>Not found</html>")
    assert "it is not a JPEG" in remove(tmp_path / "in.jpg", tmp_path / "out.png")[2]


def test_size_is_refused_from_the_header(remove, tmp_path):
    data = bytearray((tmp_path / "image/a.png").read_bytes())
    data[16:24] = struct.pack(">II", 50_000, 50_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "huge.png").write_bytes(data)
    assert "2500 megapixels, over the limit" in remove(tmp_path / "huge.png", tmp_path / "o.png")[2]
    photo = tmp_path / "image/a.png"
    assert "--max-pixels" in remove(photo, tmp_path / "o.png", "--max-pixels", 213 * 320 - 1)[2]
    assert remove(photo, tmp_path / "o.png", "--max-pixels", 213 * 320)[0] == 0
    assert MAX_PIXELS >= 250e6


def test_pillows_own_limit_does_not_apply(scene, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_deshadow.io.images.formats.pillow.STRIP_PIXELS", 900)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    np.testing.assert_array_equal(
        read_photo(save(tmp_path / "a.png", scene.image)).pixels, scene.image
    )


def test_a_file_is_replaced_only_on_request(remove, tmp_path):
    out = tmp_path / "out.png"
    out.write_text("mine")
    assert "--overwrite" in remove(tmp_path / "image/a.png", out)[2]
    assert (
        remove(tmp_path / "truth/a.png", out, "--overwrite")[0] == 1 and out.read_text() == "mine"
    )
    assert remove(tmp_path / "image/a.png", out, "--overwrite")[0] == 0 and load(out).ndim == 3
    assert "does not exist" in remove(tmp_path / "image/a.png", tmp_path / "no" / "out.png")[2]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
@pytest.mark.parametrize("unnamed_files", [True, False])
def test_a_failed_write_leaves_the_folder_as_it_was(
    remove, tmp_path, monkeypatch, code, unnamed_files
):
    def fail(file, data):
        os.write(file.fileno(), data[:100])
        raise OSError(code, os.strerror(code))

    out = tmp_path / "out.png"
    out.write_text("mine")
    before = set(tmp_path.iterdir())
    monkeypatch.setattr(atomic, "_write_and_sync", fail)
    if not unnamed_files:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    err = remove(tmp_path / "image/a.png", out, "--overwrite")[2]
    assert err == f"Error: Cannot write {out}: {os.strerror(code)}.\n"
    assert out.read_text() == "mine" and set(tmp_path.iterdir()) == before
