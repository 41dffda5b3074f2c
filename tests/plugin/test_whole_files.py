"""Files come back whole from the widgets, whichever reader opened them."""

import json
from pathlib import Path

import npe2
import numpy as np
import pytest
import rasters
import tifffile
import troubles
from outside import gdal, new_map
from scenes import ratio
from troubles import IMAGE, SCENE, TROUBLES

from napari_deshadow.batch import replay_folder
from napari_deshadow.plugin import reader
from napari_deshadow.plugin.layers.photos import add_layers
from napari_deshadow.plugin.layers.strokes import as_labels


def mark_and_export(bench, source, check):
    bench.draw(SCENE.lit, SCENE.shadow)
    bench.settle()
    out = source.with_name(f"out{source.suffix}".replace(".dng", ".tif"))
    assert bench.choose("export", out).startswith(f"Exported {out.name}")
    assert ratio(check(out), SCENE) < 0.15
    return out


@pytest.mark.parametrize("make", TROUBLES, ids=lambda make: make.__name__)
def test_open_and_export(bench, tmp_path, make):
    source, check = make(tmp_path)
    bench.choose("open", source)
    mark_and_export(bench, source, check)


@pytest.mark.parametrize("name", ["no_data", "cog_with_mask", "three_pages", "world_file", "drone"])
def test_a_run_uses_the_tags_that_naparis_reader_drops(bench, tmp_path, name):
    source, check = getattr(troubles, name)(tmp_path)
    bench.viewer.open(source, plugin="napari")
    out = mark_and_export(bench, source, check)
    if source.suffix == ".tif":
        np.testing.assert_array_equal(bench.output().data, tifffile.imread(out, key=0))


def test_a_resized_layer_does_not_keep_the_old_pixel_scale(bench, tmp_path):
    with new_map(tmp_path / "a.tif", IMAGE.repeat(2, 0).repeat(2, 1)):
        pass
    (layer,) = bench.viewer.open(tmp_path / "a.tif", plugin="napari")
    layer.data = IMAGE.copy()
    out = mark_and_export(bench, tmp_path / "a.tif", tifffile.imread)
    assert "out.tif lacks these parts of a.tif: the GeoTIFF placement" in bench.status
    with gdal(out) as raster:
        assert raster.transform.is_identity


def test_file_open_develops_raw(bench, tmp_path):
    manifest = npe2.PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    patterns = manifest.contributions.readers[0].filename_patterns
    assert set(patterns) == {f"*{suffix}" for suffix in reader.SUFFIXES}
    source, check = troubles.raw(tmp_path)
    add_layers(bench.viewer, reader.get_reader(str(source))(str(source)))
    mark_and_export(bench, source, check)


def export_map(bench, out):
    lit = np.zeros(rasters.SHAPE, bool)
    lit[10:14, 30:110] = True
    bench.draw(lit, rasters.UMBRA)
    bench.settle()
    assert bench.choose("export", out).startswith(f"Exported {out.name}")
    return out


def test_nan_that_naparis_reader_turns_to_zero_comes_back(bench, tmp_path):
    bench.viewer.open(rasters.lerc_nan(tmp_path), plugin="napari")
    with gdal(export_map(bench, tmp_path / "out.tif")) as after:
        np.testing.assert_array_equal(np.isnan(after.read(1)), rasters.HOLE)


def test_a_vrt_opens_from_the_menu_and_its_export_records_the_run(bench, tmp_path):
    source = rasters.mosaic(tmp_path, rasters.IMAGE)
    add_layers(bench.viewer, reader.get_reader(str(source))(str(source)))
    with gdal(source) as before, gdal(export_map(bench, tmp_path / "out.tif")) as after:
        assert after.transform == before.transform
        assert after.read(1)[rasters.UMBRA].mean() == pytest.approx(205, rel=0.05)
        record = after.tags(ns="DESHADOW")
    assert json.loads(record["Settings"])["method"] == "refined"
    assert record["Detector"].startswith("network")


def test_export_all_writes_raw_as_tiff(bench, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    _, check = troubles.raw(folder)
    bench.choose("open_folder", folder)
    bench.draw(SCENE.lit, SCENE.shadow)
    bench.settle()
    assert "Exported 1 of 1" in bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    assert ratio(check(tmp_path / "out" / "a.tif"), SCENE) < 0.15


@pytest.mark.parametrize("way", ["ours", "napari's"])
def test_a_time_lapse_comes_back_whole(bench, tmp_path, way):
    axis, said = (1, "TCYX") if way == "ours" else (3, "TYXS")
    stored = np.moveaxis(np.stack([IMAGE] * 3), 3, axis)
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(
        source := folder / "a.tif", stored, imagej=True, metadata={"axes": said, "fps": 5}
    )
    bench.choose("open", source) if way == "ours" else bench.viewer.open(source, plugin="napari")
    bench.widget.lit.native.click()
    bench.strokes.data = as_labels(SCENE.lit, SCENE.shadow) * np.uint8([0, 1, 0])[:, None, None]
    bench.settle()

    def relit(path):
        with tifffile.TiffFile(path) as tiff:
            assert tiff.imagej_metadata["fps"] == 5 and tiff.series[0].axes == said
            frames = np.moveaxis(tiff.asarray(), axis, 3)
        return [ratio(it, SCENE) < 0.15 if (it != IMAGE).any() else None for it in frames]

    assert "1 of its 3 frames" in bench.choose("export", tmp_path / "out.tif")
    assert relit(tmp_path / "out.tif") == [None, True, None]
    bench.viewer.dims.set_point(0, 1)
    assert "of a.tif: the other frames" in bench.choose("export", tmp_path / "out.png")
    bench.press(bench.widget.all_frames)
    assert "3 of its 3 frames" in bench.choose("export", tmp_path / "out.tif")
    assert bench.choose("save", folder / "a.deshadow") == "Saved a.deshadow."
    replay_folder(folder, tmp_path / "replayed")
    assert relit(tmp_path / "out.tif") == relit(tmp_path / "replayed" / "a.tif") == [True] * 3
    strokes = bench.strokes.data
    bench.restart()
    bench.choose("open", source)
    np.testing.assert_array_equal(bench.strokes.data, strokes)
