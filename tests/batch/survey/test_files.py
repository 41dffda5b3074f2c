"""Streamed files, as GDAL and tifffile see them."""

import errno
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import tifffile
from outside import gdal, new_map
from PIL import Image
from surveys import discs, ground, ratio, shaded, strokes_at

from napari_deshadow import DeshadowError, Preset, read_photo
from napari_deshadow.batch import remove_in_survey
from napari_deshadow.batch.survey import (
    learn_survey,
    marks,
    open_tiff,
    sample_of,
    selection,
    streaming,
    write_survey,
)
from napari_deshadow.core.model import patches
from napari_deshadow.io.images.tiff import writing as tiff_writing
from napari_deshadow.io.project.mark_pictures import fingerprint
from napari_deshadow.io.project.strokes import encode_strokes
from napari_deshadow.io.project.work import Work, save_work

TRUTH = ground(150, 200)
DISC = (60, 120, 30)
MATTE = discs(TRUTH.shape, DISC)
IMAGE = shaded(TRUTH, MATTE)
MASK = MATTE > 0.5
VALID = np.arange(200) + np.zeros((150, 1)) >= 32
STROKES = strokes_at(TRUTH.shape, *DISC)
TILED = {"tiled": True, "blockxsize": 64, "blockysize": 64}


def streamed(source, **options):
    """The result's path, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        remove_in_survey(source, out := source.with_name("out.tif"), mask=MASK, **options)
    return out, " ".join(str(it.message) for it in caught if "deshadow" in str(it.category))


def bands_last(raster):
    return np.moveaxis(raster.read(), 0, 2)


def check_relit(before, after, unit=1):
    assert ratio(before[MASK], after[MASK], TRUTH[MASK] * float(unit)) < 0.2
    np.testing.assert_array_equal(after[:, :48], before[:, :48])


@pytest.fixture
def tiled(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", IMAGE, tile=(64, 64), compression="zlib")
    Image.fromarray(encode_strokes(*STROKES)[::2, ::2]).save(tmp_path / "in.png")
    return tmp_path / "in.tif"


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(selection, "STREAMING_THRESHOLD", 1000)


@pytest.mark.parametrize(
    ("driver", "codec", "big"),
    [
        ("COG", "JPEG", "NO"),
        ("COG", "ZSTD", "YES"),
        ("GTiff", "LZW", "NO"),
        ("GTiff", "WEBP", "NO"),
    ],
)
def test_a_map_keeps_all_it_had_and_no_overview_shows_the_shadow(tmp_path, driver, codec, big):
    source = tmp_path / "in.tif"
    options = {"compress": codec, "bigtiff": big}
    with new_map(source, IMAGE * VALID[..., None], **TILED, **options) as raster:
        raster.write_mask(VALID)
        raster.descriptions = "r", "g", "b"
        raster.update_tags(SURVEY="north")
        raster.build_overviews([2, 4])
    if driver == "COG":
        plain = source.rename(tmp_path / "plain.tif")
        pytest.importorskip("rasterio.shutil").copy(plain, source, "COG", blocksize=64, **options)
    out, note = streamed(source)
    assert "of in.tif: the JPEG compression" in note if codec == "JPEG" else note == "", note
    with gdal(source) as old, gdal(out) as new:
        structure = new.tags(ns="IMAGE_STRUCTURE")
        assert structure["COMPRESSION"] == codec.replace("JPEG", "DEFLATE")
        assert (structure.get("LAYOUT") == "COG") == (driver == "COG")
        for part in ("crs", "transform", "block_shapes", "descriptions", "mask_flag_enums"):
            assert getattr(new, part) == getattr(old, part)
        assert new.overviews(1) == old.overviews(1) == [2, 4] and new.tags() == old.tags()
        np.testing.assert_array_equal(new.dataset_mask() > 0, VALID)
        check_relit(np.asarray(read_photo(source).pixels), bands_last(new))
    with gdal(out, overview_level=1) as small:
        inside = bands_last(small)[small.dataset_mask() > 0]
        assert len(inside) == 38 * 42 and (inside > 0.75 * TRUTH.mean((0, 1))).all()
    with tifffile.TiffFile(out) as tiff:
        assert tiff.is_bigtiff == (big == "YES")
        starts = [min(page.dataoffsets) for page in tiff.pages if not page.is_mask]
        places = [page.offset for page in tiff.pages]
        if driver == "COG":
            assert places == sorted(places) and places[0] < 256 and places[-1] < min(starts)
            assert starts == sorted(starts, reverse=True)


def test_no_data_sparse_tiles_planes_and_sidecars(tmp_path):
    pixels = IMAGE.astype(np.float32) / 255
    pixels[64:128, :64] = pixels[55:60, 115:125] = -9999
    options = {"nodata": -9999, "sparse_ok": True, "interleave": "band", "tfw": "YES", **TILED}
    with new_map(source := tmp_path / "in.tif", pixels, compress="deflate", predictor=3, **options):
        pass
    with tifffile.TiffFile(source) as tiff:
        assert 0 in tiff.pages.first.databytecounts
    (tmp_path / "in.tif.ovr").write_bytes(b"")
    out, note = streamed(source)
    assert "the .ovr file" in note
    assert (tmp_path / "out.tfw").read_bytes() == (tmp_path / "in.tfw").read_bytes()
    with gdal(out) as new:
        result = bands_last(new)
        there = MASK & (pixels[..., 0] != -9999)
        assert new.nodata == -9999 and new.tags(ns="IMAGE_STRUCTURE")["PREDICTOR"] == "3"
    np.testing.assert_array_equal(result == -9999, pixels == -9999)
    assert ratio(pixels[there], result[there], TRUTH[there] / 255) < 0.2


def test_a_slide_keeps_its_channels_and_its_pyramid(tmp_path):
    planes = np.moveaxis(IMAGE.astype(">u2") * 16, 2, 0)
    options = {"tile": (64, 64), "compression": "lzw", "photometric": "minisblack"}
    with tifffile.TiffWriter(source := tmp_path / "in.tif", ome=True, byteorder=">") as tiff:
        tiff.write(planes, subifds=1, metadata={"axes": "CYX", "PhysicalSizeX": 0.25}, **options)
        tiff.write(planes[:, ::3, ::3], subfiletype=1, **options)
    out, note = streamed(source)
    with tifffile.TiffFile(out) as tiff:
        assert note == "" and 'PhysicalSizeX="0.25"' in tiff.ome_metadata
        large, small = (np.moveaxis(it.asarray(), 0, 2) for it in tiff.series[0].levels)
    check_relit(np.moveaxis(planes, 0, 2), large, 16)
    # At a third of the size, the darkest unshaded ground has 0.735 of the mean, so the bound of
    # 0.75 in the other tests would fail on a perfect result. The shadow has 0.35.
    assert small.shape == (50, 67, 3) and (small > 0.72 * 16 * TRUTH.mean((0, 1))).all()


def test_alpha_a_thumbnail_in_strips_and_bigtiff_when_needed(tmp_path, monkeypatch):
    pixels = np.dstack([IMAGE, VALID * np.uint8(255)])
    with tifffile.TiffWriter(source := tmp_path / "in.tif") as tiff:
        tiff.write(pixels, tile=(32, 48), extrasamples=[2], extratags=[(65000, "s", 0, "mine")])
        tiff.write(pixels[::5, ::5], subfiletype=1, extrasamples=[2], rowsperstrip=8, metadata=None)
    monkeypatch.setattr(tiff_writing, "CLASSIC_LIMIT", 100_000)
    with tifffile.TiffFile(streamed(source)[0]) as tiff:
        page, small = tiff.pages
        assert tiff.is_bigtiff and page.tags[65000].value == "mine" and page.extrasamples == (2,)
        assert (page.tilelength, page.tilewidth, small.rowsperstrip) == (32, 48, 8)
        check_relit(IMAGE, page.asarray()[..., :3])
        np.testing.assert_array_equal(page.asarray()[..., 3], pixels[..., 3])
        assert (small.asarray()[..., :3] > 0.75 * TRUTH.mean((0, 1))).all()


def test_a_lazy_level_slices_as_an_array_does(tiled):
    level = open_tiff(tiled).levels[0]
    for key in (np.s_[...], np.s_[5], np.s_[60:70, -90:], np.s_[::7, 150:3:-4, 1], np.s_[9:3]):
        np.testing.assert_array_equal(level[key], IMAGE[key], strict=True)


def test_an_array_is_written_with_an_overview_for_each_level(tmp_path):
    survey = learn_survey([IMAGE[..., 1], IMAGE[::2, ::2, 1]], mask=MASK, nodata=0)
    write_survey(survey, tmp_path / "out.tif")
    with gdal(tmp_path / "out.tif") as new:
        assert (new.overviews(1), new.nodata) == ([2], 0)
        np.testing.assert_array_equal(new.read(1), survey.read(np.s_[:, :]))


def test_a_large_file_streams_by_default_with_small_strokes_and_shows_progress(
    cli, tiled, all_large
):
    colours = np.full((75, 100, 3), 255, np.uint8)
    colours[STROKES[0][::2, ::2]] = (0, 0, 200)
    colours[STROKES[1][::2, ::2]] = (200, 0, 0)
    Image.fromarray(colours).save(picture := tiled.with_name("colours.png"))
    code, _, err = cli("remove", tiled, "--strokes", picture, "-o", out := tiled.with_name("o.tif"))
    assert code == 0 and "Relighting: 100%" in err and "colour (0, 0, 200)" in err, err
    check_relit(IMAGE, tifffile.imread(out))


@pytest.mark.parametrize("kind", ["strokes", "mask"])
def test_marks_too_large_to_hold_are_read_by_tiles(tiled, monkeypatch, kind):
    for module in (marks, patches):
        monkeypatch.setattr(module, "HELD_PIXELS", 1000)
    picture = encode_strokes(*STROKES) if kind == "strokes" else MASK.view(np.uint8)
    tifffile.imwrite(path := tiled.with_name("marks.tif"), picture, tile=(32, 32))
    remove_in_survey(tiled, out := tiled.with_name("out.tif"), **{kind: path})
    check_relit(IMAGE, tifffile.imread(out))


def test_a_batch_streams_its_surveys_and_one_is_the_example_for_another(cli, tiled, all_large):
    (folder := tiled.with_name("all")).mkdir()
    for name in ("in.tif", "other.tif"):
        shutil.copy(tiled, folder / name)
    Image.fromarray(IMAGE).save(folder / "small.png")
    out = tiled.with_name("out")
    code, printed, err = cli("batch", folder, "--strokes", tiled.with_suffix(".png"), "-o", out)
    assert code == 0 and "3 written" in printed and err.count("Relighting: 100%") >= 2, err
    for path in out.iterdir():
        check_relit(IMAGE, read_photo(path).pixels)


def test_work_saved_on_a_survey_replays(cli, tiled):
    work = Work(tiled, fingerprint(sample_of(IMAGE)), Preset(), mask=MASK[::2, ::2])
    save_work(saved := tiled.with_name("a.deshadow"), work)
    out = tiled.with_name("out.tif")
    assert cli("remove", saved, "-o", out)[0] == 0
    check_relit(IMAGE, tifffile.imread(out))
    assert "1 written" in cli("batch", tiled.parent, "-o", tiled.with_name("all"))[1]
    assert (tiled.with_name("all") / "a.tif").read_bytes() == out.read_bytes()
    tifffile.imwrite(tiled, TRUTH, tile=(64, 64))
    assert "has changed" in cli("remove", saved, "-o", out, "--overwrite")[2]


def test_what_cannot_be_streamed_is_named(cli, tiled, all_large, monkeypatch):
    def error(source, *options, out="out.tif"):
        code, _, err = cli("remove", source, "--auto", "-o", tiled.with_name(out), *options)
        assert code == 1 and not tiled.with_name(out).exists()
        return err

    tifffile.imwrite(strips := tiled.with_name("strips.tif"), IMAGE)
    tifffile.imwrite(two := tiled.with_name("two.tif"), np.stack([IMAGE] * 2), tile=(64, 64))
    (cut := tiled.with_name("cut.tif")).write_bytes(tiled.read_bytes()[:-999])
    assert "it is not tiled" in error(strips, "--stream")
    assert "streamed up to 100 gigapixels" in error(strips, "--max-pixels", 100)
    assert "over the limit" in error(tiled, "--max-pixels", 100)
    assert "it has 2 frames" in error(two, "--stream")
    assert "truncated" in error(cut, "--stream")
    assert "no frame 1" in error(tiled, "--frames", 1)
    assert "--no-stream" in error(tiled, "--no-stream", "--scheduler", "unused")
    assert "rules out a result that is not a TIFF" in error(tiled, "--stream", out="out.png")
    steps = "--intermediates", tiled.with_name("steps")
    assert not selection.should_stream(
        tiled, tiled, False, steps[:1], None, None
    )  # it fits in memory
    monkeypatch.setattr(selection, "MAX_PIXELS", 1000)
    assert selection.should_stream(tiled, tiled, False, steps[:1], None, None)
    work = "--save-work", tiled.with_name("a.deshadow")
    assert "must be streamed, which rules out --save-work" in error(tiled, *work)


@pytest.mark.parametrize("failure", ["cancel", "full disk", "damaged tile"])
def test_a_run_that_fails_leaves_the_old_result(tiled, failure):
    def progress(step, share):
        if step == "Writing" and share > 0.5:
            raise (
                OSError(errno.ENOSPC, "No space") if failure != "cancel" else DeshadowError(failure)
            )

    survey = learn_survey(open_tiff(tiled).levels, mask=MASK)
    if failure == "damaged tile":
        tiled.write_bytes(tiled.read_bytes()[:-999] + bytes(999))
        survey.source.levels[0].__dict__.pop("_pages")  # forget the decoded tiles
    (out := tiled.with_name("out.tif")).write_bytes(b"old")
    with pytest.raises(
        DeshadowError, match={"full disk": "No space"}.get(failure, failure.split()[0])
    ):
        write_survey(survey, out, overwrite=True, progress=progress)
    assert out.read_bytes() == b"old" and len(list(tiled.parent.iterdir())) == 3


def test_a_killed_run_leaves_nothing(tiled):
    script = (
        "import sys\nfrom napari_deshadow.batch import remove_in_survey\n"
        "def wait(step, share):\n"
        "    if step == 'Writing' and share > 0.5:\n"
        "        print('writing', flush=True), sys.stdin.read()\n"
        "remove_in_survey(*sys.argv[1:3], mask=sys.argv[3], progress=wait)"
    )
    Image.fromarray(MASK).save(mask := tiled.with_suffix(".png"))
    command = [sys.executable, "-c", script, tiled, tiled.with_name("out.tif"), mask]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline().strip() == b"writing"
        run.kill()
    left = {path.name for path in tiled.parent.iterdir()} - {"in.tif", "in.png"}
    assert not left if hasattr(os, "O_TMPFILE") else all(it.endswith(".partial") for it in left)


def test_two_workers_of_a_real_cluster_write_the_same_file(cli, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    truth = ground(100, 2100)
    matte = discs(truth.shape, *[(40, column, 16) for column in (100, 512, 1300, 2040)])
    tifffile.imwrite(source := tmp_path / "in.tif", image := shaded(truth, matte), tile=(64, 64))
    strokes = encode_strokes(*strokes_at(truth.shape, 40, 100, 16))
    Image.fromarray(strokes).save(tmp_path / "strokes.png")
    command = "remove", source, "--strokes", tmp_path / "strokes.png", "-o"
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        code, _, err = cli(*command, tmp_path / "far.tif", "--scheduler", cluster.scheduler_address)
        assert code == 0, err
        with distributed.Client(cluster, set_as_default=False) as client:
            counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(counts) == 2 and all(counts.values())
    monkeypatch.setattr(streaming, "STRIPE_BYTES", 0)  # two stripes, in place of one
    assert cli(*command, tmp_path / "near.tif", "--stream")[0] == 0
    assert (tmp_path / "far.tif").read_bytes() == (tmp_path / "near.tif").read_bytes()
    assert ratio(image, tifffile.imread(tmp_path / "far.tif"), truth) < 0.15
