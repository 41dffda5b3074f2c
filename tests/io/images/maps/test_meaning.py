"""GDAL reads a result as it reads its input, whether that was read whole or streamed."""

import pickle
import sys

import numpy as np
import pytest
import rasters
from outside import copy, gdal, new_map
from rasters import FORMS, HOLE, IMAGE, MASK, UMBRA, contents, meaning, physical, position
from scenes import save
from specimens import camera_exif

from napari_deshadow import DeshadowError, read_mask, read_photo
from napari_deshadow.batch.survey import marks, open_tiff
from napari_deshadow.io.images.file_options import apply_file_metadata

WHOLE_ONLY = ("palette", "strips", "png", "jpeg")
# The indices of the bands that must come back unchanged, by the name of the form.
UNCHANGED_BANDS = {
    "described_bands": [3, 4],
    "thermal": [5],
    "alpha_by_metadata": [5],
    "alpha_between_bands": [2],
}
NOTES = {
    "described_bands": "Bands 4 and 5 are not reflected light",
    "thermal": "Band 6 does not look like reflected light",
    "alpha_between_bands": "Band 3 is not reflected light",
    "palette": "the palette",
    "palette_hidden_by_a_sidecar": "the palette",
}
CASES = [
    (name, mode)
    for name in FORMS
    for mode in ("--no-stream", "--stream")
    if mode == "--no-stream" or not any(word in name for word in WHOLE_ONLY)
]


def notes_in(err):
    return [line for line in err.splitlines() if line.startswith("Note")]


@pytest.mark.parametrize(("name", "mode"), CASES)
def test_gdal_reads_the_result_as_the_input(cli, tmp_path, name, mode):
    source = FORMS[name](tmp_path)
    mask = rasters.save_mask(tmp_path)
    out = tmp_path / ("out.png" if source.suffix == ".png" else "out.tif")
    before = contents(tmp_path)
    changes = "--save-mask", tmp_path / "m.tif", "--save-gain", tmp_path / "g.tif"
    code, _, err = cli(
        "remove", source, "--mask", mask, "-o", out, "--method", "paper", mode, *changes
    )
    assert code == 0, err
    if name in NOTES:
        assert [NOTES[name] in note for note in notes_in(err)] == [True], err
    else:
        assert not notes_in(err), err
    assert contents(tmp_path).items() >= before.items()

    with gdal(source) as old, gdal(out) as new:
        assert position(new) == position(old)
        if "palette" in name:
            np.testing.assert_array_equal(new.dataset_mask() == 0, HOLE)
            assert (new.read(1)[UMBRA].mean() > 170, new.nodata) == (True, None)
            return
        assert meaning(new) == meaning(old)
        np.testing.assert_array_equal(new.read_masks(), old.read_masks())
        hidden = np.moveaxis(old.read_masks(), 0, 2) == 0
        place = position(old)
        alpha = [index for index, role in enumerate(old.colorinterp) if role.name == "alpha"]
        old_values = physical(old)
        new_values = physical(new)
    if "jpeg" in name:  # GDAL's decoder is not ours
        assert np.abs(new_values - old_values)[HOLE].max() <= 3
        return
    same = np.isclose(old_values, new_values, 0, 0, equal_nan=True)
    unchanged_bands = sorted({*UNCHANGED_BANDS.get(name, []), *alpha})
    assert same[hidden].all() and same[..., unchanged_bands].all() and same[:, :24].all()
    light = np.delete(np.where(hidden, np.nan, new_values), unchanged_bands, axis=2)
    lit = np.nanmean(light[:16, 20:], axis=(0, 1))
    shade = np.nanmean(light[UMBRA], axis=0)
    np.testing.assert_allclose(shade, lit, rtol=0.12)

    with gdal(tmp_path / "m.tif") as changed, gdal(tmp_path / "g.tif") as gain:
        assert position(changed) == place and position(gain) == place
        np.testing.assert_array_equal(changed.read(1), 255 * ~same.all(axis=2))
        factors = physical(gain)
    assert (factors[same] == 1).all()
    np.testing.assert_allclose((old_values * factors)[~same], new_values[~same], rtol=1e-5)


def test_other_sidecars_go_with_the_result_under_its_name(tmp_path):
    source = rasters.rpcs_with_imd_and_xmp(tmp_path)
    assert copy(source, tmp_path / "out.tif") == ""
    for ending in (".IMD", ".RPB", ".xmp"):
        assert (tmp_path / f"out{ending}").read_bytes() == (tmp_path / f"in{ending}").read_bytes()
    (tmp_path / "tab").mkdir()
    copy(rasters.mapinfo_table(tmp_path / "tab"), tmp_path / "tab/out.tif")
    assert 'File "out.tif"' in (tmp_path / "tab/out.tab").read_text()


def test_rpcs_reach_a_format_that_does_not_read_their_file(tmp_path):
    source = rasters.rpcs_in_text(tmp_path)
    copy(source, tmp_path / "out.png")
    with gdal(source) as old, gdal(tmp_path / "out.png") as new:
        assert old.rpcs and position(new) == position(old)


def test_what_gdal_no_longer_reports_is_named(tmp_path):
    source = rasters.write(tmp_path / "in.tif", (IMAGE[..., 0] > 128).astype(np.uint8), nbits=1)
    assert "the bit depth (NBITS)" in copy(source, tmp_path / "out.tif")
    source = rasters.metadata_under_another_name(tmp_path)
    assert "the file LC08_MTL.txt" in copy(source, tmp_path / "out.jxl")


@pytest.mark.parametrize("orientation", [3, 5, 6, 8])
@pytest.mark.parametrize("by", ["transform", "gcps"])
def test_gdals_sidecars_turn_with_their_photo(tmp_path, orientation, by):
    transforms = pytest.importorskip("rasterio.transform")
    pixels = np.zeros((96, 128), np.uint8)
    pixels[5, 20] = 255
    source = save(tmp_path / "in.png", pixels, exif=camera_exif("<", orientation))
    points = (
        f'<GCP Pixel="{point.col}" Line="{point.row}" X="{point.x}" Y="{point.y}"/>'
        for point in rasters.control_points()
    )
    place = {
        "transform": "<SRS>EPSG:32633</SRS><GeoTransform>9,2,0.1,7,0.2,-2</GeoTransform>",
        "gcps": f'<GCPList Projection="EPSG:32633">{"".join(points)}</GCPList>',
    }
    rasters.auxiliary(source, more=place[by])
    with new_map(tmp_path / "in.png.msk", 255 - pixels) as mask:
        mask.update_tags(INTERNAL_MASK_FLAGS_1=2)
    assert copy(source, tmp_path / "out.png") == ""
    coordinates = []
    for path in (source, tmp_path / "out.png"):
        with gdal(path) as raster:
            np.testing.assert_array_equal(raster.dataset_mask(), 255 - raster.read(1))
            transform = transforms.from_gcps(raster.gcps[0]) if by == "gcps" else raster.transform
            coordinates.append(transforms.xy(transform, *np.argwhere(raster.read(1))[0]))
            assert (raster.crs or raster.gcps[1]).to_epsg() == 32633
    assert coordinates[1] == pytest.approx(coordinates[0])


@pytest.mark.parametrize(
    "name",
    [
        "no_data_in_a_sidecar",
        "scales_and_offsets",
        "no_data_for_all_bands_together",
        "alpha_by_metadata",
        "mask_after_a_jpeg",
        "vrt",
        "envi",
        "erdas",
    ],
)
def test_a_file_that_needs_gdal_says_which_extra_to_install(tmp_path, monkeypatch, name):
    source = FORMS[name](tmp_path)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(DeshadowError, match="the geo extra: pip install rasterio"):
        read_photo(source)


@pytest.mark.parametrize("name", ["lerc_nan", "palette", "rpcs_in_text", "eleven_bits"])
def test_other_maps_need_no_gdal(tmp_path, monkeypatch, name):
    source = FORMS[name](tmp_path)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "rasterio", None)
        copy(source, tmp_path / "out.tif")
    with gdal(source) as old, gdal(tmp_path / "out.tif") as new:
        assert position(new) == position(old)
        np.testing.assert_array_equal(new.dataset_mask(), old.dataset_mask())


def test_pixels_that_another_reader_gave_get_their_files_meaning(tmp_path):
    source = rasters.scales_and_offsets(tmp_path)
    photo = read_photo(source)
    assert apply_file_metadata(np.asarray(photo.pixels), source, True).options == photo.options
    assert photo.options["offset"] == (-0.2, -0.1, -1)


@pytest.mark.parametrize("mode", ["--no-stream", "--stream"])
def test_the_user_names_the_bands_to_relight(cli, tmp_path, mode):
    source = rasters.described_bands(tmp_path)
    out = tmp_path / "out.tif"
    command = (
        "remove",
        source,
        "--mask",
        rasters.save_mask(tmp_path),
        "-o",
        out,
        "--method",
        "paper",
        mode,
    )
    assert "no band named 'nir'. Its bands are" in cli(*command, "--bands", "nir")[2]
    assert "from 1 to 5" in cli(*command, "--bands", "4-6")[2]
    assert "numbers from 1" in cli(*command, "--bands", "0,1")[2]
    code, _, err = cli(*command, "--bands", "GREEN, 4-5")
    with gdal(source) as old, gdal(out) as new:
        changed = (old.read() != new.read()).any(axis=(1, 2)).tolist()
    assert code == 0 and changed == [False, True, False, True, True] and not notes_in(err)


GIS_MASKS = {
    "bytes": (np.where(HOLE & ~MASK, 255, MASK).astype("u1"), {"nodata": 255}),
    "only ones": (np.where(MASK, 1, -9999).astype("i2"), {"nodata": -9999}),
    "large no-data": (np.where(MASK, 7, 2**32 - 1).astype("u4"), {"nodata": 2**32 - 1}),
    "nan": (np.where(HOLE & ~MASK, np.nan, MASK).astype("f4"), {}),
    "lowest float": (
        np.where(MASK, 1, np.finfo("f4").min).astype("f4"),
        {"nodata": float(np.finfo("f4").min)},
    ),
    "two bits": (np.where(HOLE & ~MASK, 3, MASK).astype("u1"), {"nodata": 3, "nbits": 2}),
    "one bit": (MASK.astype("u1"), {"nbits": 1, "nodata": 0}),
}


@pytest.mark.parametrize("kind", [*GIS_MASKS, "palette", "footprint"])
def test_a_mask_from_a_gis_may_be_of_any_type_with_no_data(tmp_path, monkeypatch, kind):
    path = tmp_path / "mask.tif"
    if kind == "palette":
        with new_map(path, GIS_MASKS["bytes"][0], nodata=255, photometric="palette") as raster:
            raster.write_colormap(1, {0: (255, 255, 255), 1: (0, 0, 0), 255: (9, 9, 9)})
    elif kind == "footprint":
        rasters.write(path, np.dstack([MASK, 255 * (MASK | ~HOLE)]).astype("u1"), alpha="YES")
    else:
        rasters.write(path, GIS_MASKS[kind][0], **GIS_MASKS[kind][1])
    np.testing.assert_array_equal(
        read_mask(path, read_photo(save(tmp_path / "a.png", IMAGE))), MASK
    )
    # With the smaller limit, the file is read by tiles.
    can_be_streamed = kind in GIS_MASKS and kind != "one bit"
    limits = (2**25, 1000) if can_be_streamed else (2**25,)
    for held in limits:
        monkeypatch.setattr(marks, "HELD_PIXELS", held)
        area = marks.read_area(path, IMAGE.shape, None)
        np.testing.assert_array_equal(area.read(np.s_[0:96, 0:128]), MASK)


def test_a_mosaic_is_read_lazily_here_and_on_a_worker(tmp_path):
    level = open_tiff(rasters.vrt_with_a_mask(tmp_path)).levels[0]
    for lazy_level in (level, pickle.loads(pickle.dumps(level))):
        part = lazy_level[40:60, 50:80]
        np.testing.assert_array_equal(part.data, IMAGE[40:60, 50:80])
        np.testing.assert_array_equal(part.mask[..., 0], HOLE[40:60, 50:80])


@pytest.mark.parametrize("dtype", ["f4", "u2"])
def test_big_endian_lerc_is_read_as_gdal_reads_it(tmp_path, dtype):
    pixels = rasters.holed(IMAGE / np.float32(255), np.nan) if dtype == "f4" else rasters.FIVE
    source = rasters.write(tmp_path / "in.tif", pixels, compress="lerc", endianness="big")
    with gdal(source) as raster:
        np.testing.assert_array_equal(read_photo(source).pixels, np.moveaxis(raster.read(), 0, 2))


def test_a_nitf_file_keeps_its_tags(tmp_path):
    plain = rasters.write(tmp_path / "plain.tif", IMAGE)
    source = tmp_path / "in.ntf"
    pytest.importorskip("rasterio.shutil").copy(plain, source, "NITF", icords="N", ftitle="NORTH")
    assert copy(source, tmp_path / "out.tif") == ""
    with gdal(source) as old, gdal(tmp_path / "out.tif") as new:
        assert position(new) == position(old) and new.tags()["NITF_FTITLE"] == "NORTH"
