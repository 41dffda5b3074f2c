"""GeoTIFFs and their sidecars keep their meaning, as GDAL reads them."""

import errno
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from outside import PLACE, copy, gdal, new_map
from PIL import Image
from scenes import ground, ratio, save
from specimens import PIXELS, camera_exif

from napari_deshadow import DeshadowError, DeshadowWarning, read_photo, remove_shadow, write_photo
from napari_deshadow.io.images import writing

LARGE = ground((300, 400))
VALID = np.ones((300, 400), bool)
VALID[:, :96] = False


def halve(pixels):
    return np.asarray(pixels) // 2


def bands_last(raster, **options):
    return np.moveaxis(raster.read(**options), 0, 2)


def cog(path, **options):
    with new_map(plain := path.with_name("plain.tif"), LARGE * VALID[..., None]) as raster:
        raster.write_mask(VALID)
        raster.descriptions = "r", "g", "b"
        raster.update_tags(SURVEY="north")
    pytest.importorskip("rasterio.shutil").copy(plain, path, driver="COG", blocksize=128, **options)
    return path


@pytest.mark.parametrize("codec", ["JPEG", "LZW", "ZSTD", "WEBP", "LERC", "NONE"])
def test_a_cog_comes_back_a_cog(tmp_path, codec):
    source = cog(tmp_path / "in.tif", compress=codec)
    note = copy(source, out := tmp_path / "out.tif", halve)
    assert "JPEG compression" in note if codec == "JPEG" else note == "", note
    with gdal(source) as old, gdal(out) as new:
        structure = new.tags(ns="IMAGE_STRUCTURE")
        assert structure["LAYOUT"] == "COG"
        assert structure.get("COMPRESSION", "NONE") == codec.replace("JPEG", "DEFLATE")
        for part in ("crs", "transform", "block_shapes", "descriptions", "mask_flag_enums"):
            assert getattr(new, part) == getattr(old, part)
        assert new.overviews(1) == old.overviews(1) == [2, 4] and new.tags() == old.tags()
        np.testing.assert_array_equal(new.dataset_mask() > 0, VALID)
        np.testing.assert_array_equal(bands_last(new), halve(read_photo(source).pixels))
    with gdal(out, overview_level=1) as small:  # of the new pixels, and not of the hidden ones
        inside = bands_last(small)[small.dataset_mask() > 0]
        assert len(inside) == 75 * 76 and np.abs(inside - LARGE.mean((0, 1)) / 2).max() < 12
    with tifffile.TiffFile(out) as tiff:
        starts = [min(page.dataoffsets) for page in tiff.pages if not page.is_mask]
        assert max(page.offset for page in tiff.pages) < min(starts)
        assert starts == sorted(starts, reverse=True)


def test_pixels_of_another_type_keep_the_mask_and_the_overviews(tmp_path):
    source = cog(tmp_path / "in.tif", compress="WEBP")
    copy(source, tmp_path / "out.tif", lambda pixels: np.asarray(pixels, np.float32))
    with gdal(tmp_path / "out.tif") as new:
        assert (new.dtypes[0], new.overviews(1)) == ("float32", [2, 4])
        np.testing.assert_array_equal(new.dataset_mask() > 0, VALID)


@pytest.mark.parametrize(("bands", "last"), [(4, "alpha"), (4, "undefined"), (6, "alpha")])
def test_a_cogs_bands_keep_their_meaning(tmp_path, bands, last):
    rasterio = pytest.importorskip("rasterio")
    pixels = LARGE[..., np.arange(bands) % 3].astype("u2")
    pixels[..., -1] = VALID * 65535 if last == "alpha" else pixels[..., -1]
    with new_map(tmp_path / "plain.tif", pixels, photometric="rgb") as raster:
        raster.colorinterp = [*raster.colorinterp[:-1], rasterio.enums.ColorInterp[last]]
        raster.scales = [0.5] * bands
    options = {"driver": "COG", "blocksize": 128, "predictor": "YES"}
    pytest.importorskip("rasterio.shutil").copy(
        tmp_path / "plain.tif", tmp_path / "in.tif", **options
    )
    assert copy(tmp_path / "in.tif", tmp_path / "out.tif") == ""
    with gdal(tmp_path / "in.tif") as old, gdal(tmp_path / "out.tif") as new:
        assert (new.colorinterp, new.scales) == (old.colorinterp, old.scales)
        assert new.tags(ns="IMAGE_STRUCTURE") == old.tags(ns="IMAGE_STRUCTURE")
        np.testing.assert_array_equal(new.read(), old.read())


def test_a_cog_needs_no_geo_extra(tmp_path, monkeypatch):
    source = cog(tmp_path / "in.tif")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "rasterio", None)
        note = copy(source, out := tmp_path / "out.tif")
    assert note == ""
    with gdal(out) as new:
        assert (new.overviews(1), new.block_shapes[0]) == ([2, 4], (128, 128))
        assert new.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        np.testing.assert_array_equal(new.dataset_mask() > 0, VALID)


@pytest.mark.parametrize(
    ("codec", "dtype", "predictor"),
    [
        ("lzw", "u2", 2),
        ("deflate", "f4", 3),
        ("zstd", "i2", 2),
        ("lzma", "u1", 1),
        ("packbits", "u1", 1),
        ("lerc_deflate", "u1", 1),
    ],
)
@pytest.mark.parametrize("order", ["little", "big"])
def test_lossless_compression_stays(tmp_path, codec, dtype, predictor, order):
    options = {"compress": codec, "predictor": predictor, "endianness": order}
    with new_map(source := tmp_path / "in.tif", PIXELS.astype(dtype), **options):
        pass
    out = tmp_path / "out.tif"
    assert copy(source, out, halve) == ""
    with gdal(source) as old, gdal(out) as new:
        assert new.tags(ns="IMAGE_STRUCTURE") == old.tags(ns="IMAGE_STRUCTURE")
        np.testing.assert_array_equal(new.read(), halve(old.read()))


@pytest.mark.parametrize("bands", [3, 4, 5])
@pytest.mark.parametrize("tiled", [False, True])
def test_jpeg_band_by_band_opens_as_in_gdal(tmp_path, bands, tiled):
    options = {"compress": "jpeg", "interleave": "band", "photometric": "rgb", "tiled": tiled}
    with new_map(source := tmp_path / "in.tif", LARGE[..., np.arange(bands) % 3], **options):
        pass
    copy(source, out := tmp_path / "out.tif")
    with gdal(source) as old, gdal(out) as new:
        assert np.abs(new.read().astype(int) - old.read()).max() <= 1
        assert new.colorinterp[:3] == old.colorinterp[:3]


@pytest.mark.parametrize("inside", [True, False])
def test_masked_pixels_are_ignored_and_kept(scene, tmp_path, inside):
    valid = np.ones(scene.mask.shape, bool)
    valid[:, 235:] = False
    pixels = np.where(valid[..., None], scene.image, np.uint8(9))
    rasterio = pytest.importorskip("rasterio")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside), new_map(tmp_path / "in.tif", pixels) as new:
        new.write_mask(valid)
    photo = read_photo(tmp_path / "in.tif")
    result = remove_shadow(photo.pixels, scene.lit, scene.shadow, **photo.options).image
    write_photo(tmp_path / "out.tif", result, photo.metadata)
    with gdal(tmp_path / "out.tif") as raster:
        np.testing.assert_array_equal(raster.dataset_mask() > 0, valid)
        assert (bands_last(raster)[~valid] == 9).all()
        assert ratio(bands_last(raster), scene, valid) < 0.15


@pytest.mark.parametrize("place", [5, 3, 1])
def test_tagged_alpha_among_many_bands_is_left_alone(scene, tmp_path, place):
    alpha = np.full(scene.mask.shape, 65535, np.uint16)
    alpha[:8] = 0
    pixels = np.insert(scene.image[..., [0, 1, 2, 0, 1]] * np.uint16(4), place, alpha, axis=2)
    roles = [2 * (band == place) for band in range(1, 6)]
    options = {"photometric": "minisblack", "planarconfig": "contig", "extrasamples": roles}
    tifffile.imwrite(tmp_path / "in.tif", pixels, **options)
    photo = read_photo(tmp_path / "in.tif")
    result = remove_shadow(photo.pixels, scene.lit, scene.shadow, **photo.options).image
    write_photo(tmp_path / "out.tif", result, photo.metadata)
    with gdal(tmp_path / "out.tif") as raster:
        assert [it.name == "alpha" for it in raster.colorinterp] == [n == place for n in range(6)]
        np.testing.assert_array_equal(raster.read(place + 1), alpha)
        assert ratio(np.delete(bands_last(raster), place, 2)[..., [3, 4, 2]] / 4, scene) < 0.15


def test_premultiplied_colours_stay_within_their_alpha(tmp_path):
    pixels = np.dstack([PIXELS // 2, np.full((48, 64), 128, np.uint8)])
    tifffile.imwrite(tmp_path / "in.tif", pixels, extrasamples=["assocalpha"])
    copy(tmp_path / "in.tif", tmp_path / "out.tif", lambda it: it + np.uint8([60, 0, 0, 0]))
    assert (tifffile.imread(tmp_path / "out.tif")[..., 0] == 128).all()


def test_overviews_leave_no_data_out_and_old_statistics_go(tmp_path):
    pixels = np.full((64, 64), 100, np.int16)
    pixels[:, :21] = -9999
    with new_map(source := tmp_path / "in.tif", pixels, nodata=-9999) as raster:
        raster.build_overviews([2])
        raster.update_tags(1, STATISTICS_MEAN=100, WAVELENGTH=840)
    copy(source, out := tmp_path / "out.tif", lambda it: np.where(it > 0, it * 2, it))
    with gdal(out, overview_level=0) as small, gdal(out) as whole:
        assert small.read(1)[0].tolist() == [-9999] * 10 + [200] * 22
        assert whole.tags(1) == {"WAVELENGTH": "840"}


@pytest.mark.parametrize("value", [0, -9999.5, float("nan"), -3.4028234663852886e38])
@pytest.mark.parametrize("before", [None, 7])
def test_a_given_no_data_value_is_written(tmp_path, value, before):
    with new_map(tmp_path / "in.tif", PIXELS.astype("f4"), nodata=before):
        pass
    photo = read_photo(tmp_path / "in.tif")
    write_photo(tmp_path / "out.tif", photo.pixels, replace(photo.metadata, nodata=value))
    with gdal(tmp_path / "out.tif") as raster:
        np.testing.assert_equal(raster.nodata, value)


def test_resized_pixels_do_not_keep_the_old_placement(tmp_path):
    with new_map(source := tmp_path / "in.tif", PIXELS, nodata=7, tfw="yes"):
        pass
    note = copy(source, tmp_path / "out.tif", lambda pixels: pixels[::2, ::2])
    assert "GeoTIFF placement, the world file" in note and "its own size" in note
    with gdal(tmp_path / "out.tif") as raster:
        assert raster.transform.is_identity and raster.nodata == 7


WORLD = "0.05\n0.01\n0.02\n-0.05\n500000\n5000000\n"


@pytest.mark.parametrize(
    "names", [("a.jpg", "a.jgw"), ("A.JPG", "A.JGW"), ("a.jpeg", "a.jpegw"), ("a.png", "a.wld")]
)
def test_a_world_file_is_found_under_each_of_its_names(tmp_path, names):
    (tmp_path / names[1]).write_text(WORLD)
    copy(save(tmp_path / names[0], PIXELS), tmp_path / "out.png")
    with gdal(tmp_path / names[0]) as old, gdal(tmp_path / "out.png") as new:
        assert new.transform == old.transform and not old.transform.is_identity


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_world_file_turns_with_its_photo(tmp_path, orientation):
    pixels = np.zeros((48, 64), np.uint8)
    pixels[5, 20] = 255
    (tmp_path / "in.pgw").write_text(WORLD)
    copy(
        save(tmp_path / "in.png", pixels, exif=camera_exif("<", orientation)), tmp_path / "out.png"
    )
    with gdal(tmp_path / "in.png") as old, gdal(tmp_path / "out.png") as new:
        assert new.xy(*np.argwhere(new.read(1))[0]) == pytest.approx(old.xy(5, 20), abs=1e-6)


def test_gdals_own_sidecar_keeps_the_projection(tmp_path):
    with new_map(tmp_path / "in.png", PIXELS, "PNG") as raster:
        raster.update_tags(1, STATISTICS_MEAN=100)
    (tmp_path / "in.png.ovr").write_bytes(b"overviews")
    assert ".ovr file" in copy(tmp_path / "in.png", tmp_path / "out.jpg")
    with gdal(tmp_path / "out.jpg") as raster:
        assert (raster.crs.to_epsg(), raster.transform[:6], raster.tags(1)) == (32633, PLACE, {})


def test_sidecars_are_replaced_only_on_request_and_never_left_alone(tmp_path, monkeypatch):
    (tmp_path / "in.pgw").write_text(WORLD)
    photo = read_photo(save(tmp_path / "in.png", PIXELS))
    out = tmp_path / "out.png"
    (other := tmp_path / "out.pgw").write_text("mine")
    with pytest.raises(DeshadowError, match=r"out\.pgw exists"):
        write_photo(out, photo.pixels, photo.metadata)
    assert other.read_text() == "mine" and not out.exists()
    with pytest.warns(DeshadowWarning, match=r"out\.pgw is from before"):
        write_photo(out, photo.pixels)

    def full(path, data, overwrite, write=writing.write_bytes):
        if path.suffix == ".png":
            raise OSError(errno.ENOSPC, "full")
        write(path, data, overwrite=overwrite)

    monkeypatch.setattr(writing, "write_bytes", full)
    with pytest.raises(OSError, match="full"):
        write_photo(tmp_path / "new.png", photo.pixels, photo.metadata)
    assert not list(tmp_path.glob("new.*"))


def test_a_geotiffs_orientation_is_ignored_and_kept(tmp_path):
    tags = [(274, 3, 1, 3), (33550, 12, 3, (1, 1, 0))]
    tifffile.imwrite(tmp_path / "in.tif", PIXELS, extratags=tags)
    np.testing.assert_array_equal(read_photo(tmp_path / "in.tif").pixels, PIXELS)
    copy(tmp_path / "in.tif", tmp_path / "out.tif")
    with Image.open(tmp_path / "in.tif") as old, Image.open(tmp_path / "out.tif") as new:
        np.testing.assert_array_equal(new, old)
