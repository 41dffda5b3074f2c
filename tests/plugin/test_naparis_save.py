"""File > Save Selected Layers writes what Export does."""

import subprocess
import sys
from pathlib import Path

import npe2
import numpy as np
import pytest
import tifffile
from scenes import load

from napari_deshadow import read_photo, write_photo
from napari_deshadow.io.images.metadata import FORMATS, Metadata
from napari_deshadow.plugin.layers.strokes import as_labels


def test_the_manifest_offers_every_format():
    manifest = npe2.PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    assert set(manifest.contributions.writers[0].filename_extensions) == set(FORMATS)


def test_the_writer_loads_neither_qt_nor_the_pipeline():
    code = "import sys, napari_deshadow.plugin.writer; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "napari_deshadow.plugin.writer" in loaded
    assert not {"qtpy", "napari_deshadow.core.pipeline"} & set(loaded)


def test_a_deep_result_is_saved_as_it_is_exported(bench, scene, tmp_path):
    xmp = b"<x:xmpmeta xmlns:x='adobe:ns:meta/'>mine</x:xmpmeta>"
    write_photo(path := tmp_path / "a.png", scene.image * np.uint16(200), Metadata(xmp=xmp))
    bench.choose("open", path)
    bench.draw(scene.lit, scene.shadow)
    bench.choose("export", tmp_path / "exported.png")
    result = bench.output()
    assert "Exported saved.png" in bench.save_selected(tmp_path / "saved.png", result)
    assert (tmp_path / "saved.png").read_bytes() == (tmp_path / "exported.png").read_bytes()
    assert read_photo(tmp_path / "saved.png").metadata.xmp == xmp
    assert result.save(str(tmp_path / "script")) == [str(tmp_path / "script.tif")]
    with pytest.raises(OSError, match="photo itself"):
        result.save(str(path))
    bench.bin(bench.widget.photo.value)
    result.save(str(tmp_path / "orphan.png"))
    np.testing.assert_array_equal(read_photo(tmp_path / "orphan.png").pixels, result.data)


def test_channels_are_saved_as_one_photo_and_other_layers_as_napari_does(bench, scene, tmp_path):
    channels = bench.viewer.add_image(scene.image, channel_axis=2)
    bench.draw(scene.lit, scene.shadow)
    bench.settle()
    results = bench.controller.workspace.outputs.layers(["result"])
    for selected in (results, results[1:2]):
        bench.save_selected(path := tmp_path / f"{len(selected)}.png", *selected)
        np.testing.assert_array_equal(load(path), bench.expected(scene.image))
    for name in ("red.png", "red.pgm"):
        bench.save_selected(tmp_path / name, channels[0])
        np.testing.assert_array_equal(load(tmp_path / name), scene.image[..., 0])
    bench.save_selected(tmp_path / "folder", *channels)
    assert len(list((tmp_path / "folder").iterdir())) == 3


def test_a_stack_in_memory_is_written_whole(bench, scene, tmp_path):
    stack = np.stack([scene.image] * 3)
    bench.viewer.add_image(stack, name="photo")
    bench.widget.lit.native.click()
    bench.strokes.data = as_labels(scene.lit, scene.shadow) * np.uint8([0, 1, 0])[:, None, None]
    bench.settle()
    stack = np.stack([scene.image, bench.output().data[0], scene.image])
    assert "1 of its 3 frames" in bench.choose("export", tmp_path / "exported.tif")
    assert bench.suggested.suffix == ".tif"
    bench.save_selected(tmp_path / "saved.tif", bench.output())
    for name in ("exported.tif", "saved.tif"):
        np.testing.assert_array_equal(tifffile.imread(tmp_path / name), stack)
    assert "only frame 1 of the 3" in bench.choose("export", tmp_path / "frame.png")
    bench.press(bench.widget.all_frames)
    relit = bench.output("all frames")
    relit.save(str(tmp_path / "all.tif"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "all.tif"), relit.data)
    with pytest.raises(OSError, match="Only a TIFF"):
        relit.save(str(tmp_path / "all.png"))
