"""A run can say which pixels it changed and by how much, and its result says how it was made."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import rasters
import tifffile
from outside import decode, exiftool, gdal, save_pages
from rasters import IMAGE, MASK, position
from scenes import save
from specimens import xmp

from napari_deshadow import Parameters, Preset, load_preset, load_work, read_photo, write_photo
from napari_deshadow.core.model.encoding import infer_encoding
from napari_deshadow.io.images.provenance import record_settings
from napari_deshadow.io.images.tiff.changes import gain_between

FIXTURES = Path(__file__).parents[2] / "fixtures"
QUICK = "--method", "paper"
SOFTWARE = f"napari-deshadow {version('napari-deshadow')}"


def check_changes(before, after, mask, gain):
    """Check that a mask file and a gain file describe the change between two pictures."""
    np.testing.assert_array_equal(tifffile.imread(mask) == 255, (before != after).any(axis=2))
    np.testing.assert_allclose(before * tifffile.imread(gain), after, rtol=1e-6)
    assert (before != after).any()


@pytest.mark.parametrize("mode", ["--stream", "--no-stream"])
def test_the_intermediates_hold_the_mask_and_the_gain(cli, tmp_path, mode):
    source = rasters.write(tmp_path / "in.tif", IMAGE)
    out = tmp_path / "o.tif"
    steps = tmp_path / "steps"
    options = (
        "--mask",
        rasters.save_mask(tmp_path),
        "--intermediates",
        steps,
        "--set",
        "strength=0.8",
    )
    code, _, err = cli("remove", source, "-o", out, mode, *options, *QUICK)
    assert code == 0 and ("has only mask.tif and gain.tif" in err) == (mode == "--stream")
    check_changes(IMAGE, decode(out), steps / "mask.tif", steps / "gain.tif")
    for path in (out, steps / "mask.tif", steps / "gain.tif"):
        with gdal(source) as old, gdal(path) as new:
            record = new.tags(ns="DESHADOW")
            assert position(new) == position(old) and new.tags() == old.tags()
        (tmp_path / "preset.json").write_text(record["Settings"])
        assert load_preset(tmp_path / "preset.json") == Preset("paper", Parameters(strength=0.8))
        assert record["Software"] == SOFTWARE


def test_a_batch_writes_the_mask_and_the_gain_for_each_photo_and_frame(cli, tmp_path):
    save(tmp_path / "in/a.png", IMAGE)
    save_pages(tmp_path / "in/b.tif", IMAGE, IMAGE)
    save(tmp_path / "masks/a.png", MASK)
    save_pages(tmp_path / "masks/b.tif", *[MASK * np.uint8(255)] * 2)
    out = tmp_path / "out"
    gains = tmp_path / "gains"
    command = "batch", tmp_path / "in", "--masks", tmp_path / "masks", "-o", out, *QUICK
    both = "--save-mask", out, "--save-gain", gains
    assert "a folder of their own" in cli(*command, "--save-mask", tmp_path / "masks")[2]
    assert cli(*command, *both)[1].startswith("2 written")
    check_changes(IMAGE, decode(out / "a.png"), out / "a_mask.tif", gains / "a_gain.tif")
    second = tifffile.imread(out / "b.tif", key=1)
    check_changes(IMAGE, second, out / "b_mask_1.tif", gains / "b_gain_1.tif")
    assert "2 skipped" in cli(*command, *both)[1]
    (gains / "a_gain.tif").unlink()
    code, _, err = cli(*command, *both)
    assert code == 1 and "a.png is finished, but has no gain" in err


def test_saved_work_keeps_its_bands_and_replays_with_its_changes(cli, tmp_path):
    source = rasters.described_bands(tmp_path)
    work = tmp_path / "a.deshadow"
    options = "--mask", rasters.save_mask(tmp_path), "--bands", "red,5", "--save-work", work
    assert cli("remove", source, "-o", tmp_path / "out.tif", *options, *QUICK)[0] == 0
    assert load_work(work).options == {"bands": [1, 5]}
    again = tmp_path / "again"
    assert cli("batch", tmp_path, "-o", again, "--save-mask", again, "--save-gain", again)[0] == 0
    np.testing.assert_array_equal(decode(again / "a.tif"), decode(tmp_path / "out.tif"))
    check_changes(rasters.FIVE, decode(again / "a.tif"), again / "a_mask.tif", again / "a_gain.tif")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--save-gain g.png", "End it in .tif"),
        ("--save-gain m.tif --save-mask m.tif", "both be written"),
        ("--save-mask out.tif", "both be written"),
        ("--save-mask old.tif", "old.tif exists"),
    ],
)
def test_an_unusable_name_for_the_mask_or_the_gain_is_refused(
    cli, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.tif").write_text("mine")
    code, _, err = cli("remove", "in.png", "--auto", "-o", "out.tif", *options.split())
    assert code == 1 and message in err


def test_the_gain_is_undefined_only_where_no_light_was_changed():
    before = np.uint8([[[0, 0, 10]]])
    after = np.uint8([[[0, 3, 25]]])
    gain = gain_between(before, after, infer_encoding(before))
    np.testing.assert_array_equal(gain, [[[1, np.nan, 2.5]]])


def test_each_format_with_room_records_the_run_beside_the_photos_own_xmp(tmp_path):
    pytest.importorskip("pillow_heif")
    photo = read_photo(save(tmp_path / "in.jpg", IMAGE, xmp=xmp()))
    write_photo(
        tmp_path / "one.png", IMAGE, record_settings(photo.metadata, Preset("paper"), "colour")
    )
    metadata = record_settings(read_photo(tmp_path / "one.png").metadata, Preset(), "network")
    suffixes = ("tif", "png", "jpg", "webp", "heic", "avif", "jxl", "jp2")
    paths = [tmp_path / f"two.{suffix}" for suffix in suffixes]
    for path in paths:
        write_photo(path, IMAGE, metadata)
    for tags in exiftool(*paths):
        assert tags["XMP-deshadow:Software"] == SOFTWARE and tags["XMP-drone-dji:RtkFlag"] == 50
        assert json.loads(tags["XMP-deshadow:Settings"])["method"] == "refined"
        assert "timm/resnet18.a1_in1k" in tags["XMP-deshadow:Detector"]
    assert paths[1].read_bytes().count(b"deshadow:Software") == 1


def test_a_record_of_version_1_is_read_by_others_and_replaced_by_the_next_run(tmp_path):
    old = exiftool(FIXTURES / "record-1.png")
    (tmp_path / "preset.json").write_text(old["XMP-deshadow:Settings"])
    assert load_preset(tmp_path / "preset.json").parameters.strength == 0.5
    photo = read_photo(FIXTURES / "record-1.png")
    write_photo(tmp_path / "new.png", photo.pixels, record_settings(photo.metadata, Preset()))
    assert "XMP-deshadow:Detector" in old.keys() - exiftool(tmp_path / "new.png").keys()
