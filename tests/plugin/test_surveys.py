"""Layers that are too large to load."""

import threading

import cv2
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from bench import until
from pointer import drag
from scenes import cast, disc, ground

from napari_deshadow import DeshadowError
from napari_deshadow.batch.survey import Survey, selection
from napari_deshadow.plugin import remove_in_viewer
from napari_deshadow.plugin.layers import geometry, pyramids
from napari_deshadow.plugin.layers.napari_versions import camera_of
from napari_deshadow.plugin.steps_widget import StepsWidget
from napari_deshadow.plugin.workspace.status import RECOVERED

PERIOD = 512
TRUTH, SHADE = ground((PERIOD, PERIOD)), disc((PERIOD, PERIOD), 256, 256, 60)
TILE = cast(TRUTH, SHADE)
LIT, SHADOW = ((220, 130), (290, 130)), ((256, 230), (256, 280))


class Endless:
    """A level of 7 GB of one tile over and over. It notes who reads how much."""

    dtype, ndim = TILE.dtype, 3

    def __init__(self, factor):
        self.shape, self.reads = (80 * PERIOD // factor, 120 * PERIOD // factor, 3), []
        self.size = np.prod(self.shape)
        self._tile = cv2.resize(TILE, (PERIOD // factor,) * 2, interpolation=cv2.INTER_AREA)

    def __getitem__(self, key):
        key = (*key, slice(None), slice(None)) if isinstance(key, tuple) else (key, slice(None))
        rows, columns = (np.arange(n)[at] for n, at in zip(self.shape[:2], key, strict=False))
        assert rows.size * columns.size < 2e7, "too much was read at once"
        self.reads.append((threading.current_thread(), rows.size * columns.size))
        return self._tile[rows % len(self._tile)][:, columns % len(self._tile)]

    def __array__(self, *_, **__):
        return self[:, :]


def look_at(bench, place, zoom=1.0):
    camera = camera_of(bench.viewer)
    camera.center, camera.zoom = tuple(place), zoom
    bench.settle()


def mark(bench, corner=(0, 0)):
    look_at(bench, np.add(corner, (256, 210)))
    for brush, ends in (("lit", LIT), ("shadow", SHADOW)):
        bench.press(getattr(bench.widget, brush))
        drag(bench.viewer, *np.add(ends, corner), moves=2)
    bench.settle()


def shown(bench, corner):
    """The result around the shadow of one tile."""
    result = bench.output()
    assert tuple(result.scale[-2:]) == (1, 1)
    top, left = np.subtract(corner, result.translate[-2:]).astype(int) + 176
    return result.data[..., top : top + 160, left : left + 160, :].reshape(160, 160, 3)


def left_over(pixels):
    truth, tile = (it[176:336, 176:336].astype(float) for it in (TRUTH, TILE))
    return np.sqrt(np.mean((pixels - truth) ** 2) / np.mean((tile - truth) ** 2))


def test_a_survey_is_relit_where_it_is_looked_at(bench):
    levels = [Endless(2**n) for n in range(7)]
    bench.viewer.add_image(levels, multiscale=True, rgb=True, contrast_limits=(0, 255))
    assert "Zoom in" in bench.status
    here, there = np.array([30, 50]) * PERIOD, np.array([30, 52]) * PERIOD
    mark(bench, here)
    assert bench.strokes.data.size <= 16e6 and "part in view is relit" in bench.status
    assert left_over(shown(bench, here)) < 0.1
    assert bench.seen_at(here + np.array([215, 256])).min() > 140
    look_at(bench, there + 256)
    assert left_over(shown(bench, there)) < 0.1

    assert sum(count for _, count in levels[0].reads) < levels[0].size / 3 / 50
    on_screen = [n for thread, n in levels[0].reads if thread is threading.main_thread()]
    assert max(on_screen) <= 1.2 * bench.canvas.width() * bench.canvas.height(), "napari's own"
    assert "needs the whole photo" in bench.refusal(bench.widget.edit_mask)
    assert "needs the whole photo" in bench.refusal(bench.open(StepsWidget).buttons["dense"])
    with pytest.raises(DeshadowError, match="use the widget"):
        remove_in_viewer(bench.viewer, bench.widget.photo.value)


@pytest.fixture
def small(monkeypatch):
    """Two tiles count as a survey."""
    monkeypatch.setattr(geometry, "SURVEY_PIXELS", 100_000)
    monkeypatch.setattr(selection, "STREAMING_THRESHOLD", 100_000)
    monkeypatch.setattr(pyramids, "TOP_SIDE", 300)
    return np.tile(TILE, (1, 2, 1))


def test_a_tiled_tiff_is_opened_marked_saved_and_exported(bench, small, tmp_path, hold, cli):
    tifffile.imwrite(path := tmp_path / "a.tif", small, tile=(128, 128), software="mine")
    bench.choose("open", path)
    assert bench.widget.photo.value.level_shapes[:, 1].tolist() == [1024, 512, 256]
    bench.widget.strength.value = 0.5
    mark(bench)
    strokes, half = bench.strokes.data, shown(bench, (0, 0))
    assert strokes.shape == (256, 512) and 0.3 < left_over(half) < 0.8
    bench.widget.tools.restore.native.click()
    bench.settle()
    drag(bench.viewer, (250, 250), (262, 262), moves=2)
    bench.settle()
    np.testing.assert_array_equal(shown(bench, (0, 0))[80, 80], TILE[256, 256])
    bench.press(bench.widget.tools.undo)
    np.testing.assert_array_equal(shown(bench, (0, 0)), half)
    assert "End the name in .tif" in bench.choose("export", tmp_path / "out.png")
    assert "Exported out.tif" in bench.choose("export", tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as out:
        assert out.pages[0].is_tiled and out.pages[0].software == "mine"
        exported = out.asarray()
    # The view also reads the overviews that were made for it, which are rounded.
    assert np.abs(exported[176:336, 176:336] - half.astype(int)).max() <= 2
    assert 0.3 < left_over(exported[176:336, 688:848]) < 0.8
    bench.save_selected(tmp_path / "saved.tif", bench.output())
    assert (tmp_path / "saved.tif").read_bytes() == (tmp_path / "out.tif").read_bytes()
    assert bench.choose("save", tmp_path / "w.deshadow") == "Saved w.deshadow."
    cli("remove", tmp_path / "w.deshadow", "-o", tmp_path / "replayed.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "replayed.tif"), exported)

    gate = hold(Survey, "change_in")
    bench.answer(tmp_path / "cancelled.tif")
    bench.widget.export.native.click()
    until(gate.entered.is_set)
    bench.widget.cancel.native.click()
    gate.release()
    bench.settle()
    assert "Cancelled" in bench.status and not list(tmp_path.glob("*cancelled*"))

    for again in (path, tmp_path / "w.deshadow"):
        bench.restart()
        assert (RECOVERED in bench.choose("open", again)) == (again is path)
        look_at(bench, (256, 210))
        np.testing.assert_array_equal(bench.strokes.data, strokes)
        np.testing.assert_allclose(bench.strokes.data_to_world((-0.5, 511.5)), (-0.5, 1023.5))
        np.testing.assert_array_equal(shown(bench, (0, 0)), half)
    crop = bench.output()
    bench.bin(bench.widget.photo.value)
    with pytest.raises(OSError, match="only the part that was in view"):
        crop.save(str(tmp_path / "crop.tif"))


def test_a_zarr_array_is_a_survey(bench, small, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=small, chunks=(128, 128, 3))
    bench.viewer.add_image(zarr.open_array(tmp_path / "a.zarr", mode="r"))
    assert "Zoom in" in bench.status
    mark(bench)
    assert left_over(shown(bench, (0, 0))) < 0.1
    bench.choose("export", tmp_path / "out.tif")
    assert left_over(tifffile.imread(tmp_path / "out.tif")[176:336, 688:848]) < 0.1
    strokes = bench.strokes.data
    bench.restart()
    bench.viewer.open(tmp_path / "a.zarr", plugin="napari")  # which wraps it in Dask
    bench.settle()
    np.testing.assert_array_equal(bench.strokes.data, strokes)


def test_an_ome_zarr_pyramid_is_a_survey_of_channels(bench, small, tmp_path):
    """The store is OME-Zarr 0.4, and is added as napari-ome-zarr adds it."""
    store, datasets = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=2), []
    for level in range(3):
        pixels = cv2.resize(small, None, fx=0.5**level, fy=0.5**level, interpolation=cv2.INTER_AREA)
        data = np.moveaxis(pixels, 2, 0)[None, :, None]
        store.create_array(str(level), data=data, chunks=(1, 1, 1, 128, 128))
        scale = {"type": "scale", "scale": [1, 1, 1, 2**level, 2**level]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    kinds = zip("tczyx", ("time", "channel", "space", "space", "space"), strict=True)
    axes = [{"name": name, "type": kind} for name, kind in kinds]
    store.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    levels = [da.from_zarr(store[dataset["path"]]) for dataset in datasets]
    style = {"colormap": ["red", "green", "blue"], "contrast_limits": (0, 255)}
    bench.viewer.add_image(levels, channel_axis=1, multiscale=True, **style)
    mark(bench)
    np.testing.assert_allclose(bench.seen_at((215, 256))[0], TRUTH[215, 256], atol=20)
    assert bench.choose("export", tmp_path / "out.tif") == "Exported out.tif."
    assert left_over(tifffile.imread(tmp_path / "out.tif")[176:336, 688:848]) < 0.1


def test_the_bands_of_a_tiled_tiff_go_on_a_slider(bench, small, tmp_path):
    bands = small[..., [0, 1, 2, 0, 1]] * np.uint16(20)
    options = {"tile": (128, 128), "photometric": "minisblack", "planarconfig": "contig"}
    tifffile.imwrite(tmp_path / "a.tif", bands, **options)
    bench.choose("open", tmp_path / "a.tif")
    mark(bench)
    relit = np.moveaxis(bench.output().data, 0, -1)
    assert bench.strokes.data.shape == (5, 256, 512) and relit.shape[2] == 5
    assert left_over(relit[176:336, 176:336, :3] / 20) < 0.1


def test_a_dask_stack_that_is_scaled_and_marked_with_shapes(bench, small, tmp_path):
    stack = da.from_array(np.stack([small // 2, small]), chunks=(1, 200, 200, 3))
    photo = bench.viewer.add_image(stack, rgb=True, scale=(1, 2, 2), translate=(0, 30, 40))
    bench.viewer.dims.set_point(0, 1)
    for name, ends in (("lit", LIT), ("shadow", SHADOW)):
        path = np.array([photo.data_to_world((1, *end)) for end in ends])
        shapes = bench.viewer.add_shapes(path, shape_type="path", edge_width=16)
        bench.widget.sources[name].value = shapes
    look_at(bench, (540, 1060), zoom=0.125)
    result = bench.output()
    assert result.data.shape == (1, 128, 256, 3) and "preview" in bench.status
    corners = result.data_to_world((0, 127.5, 255.5)), photo.data_to_world((1, 511.5, 1023.5))
    np.testing.assert_allclose(*corners)
    assert result.data[0, 64, [64, 192]].min() > 140
    assert "in no tiled TIFF" in bench.choose("save", tmp_path / "w.deshadow")
    bench.choose("export", tmp_path / "out.tif")
    exported = tifffile.imread(tmp_path / "out.tif")[176:336, 688:848]
    look_at(bench, photo.data_to_world((1, 256, 768))[1:])
    top, left = np.rint(bench.output().world_to_data(photo.data_to_world((1, 176, 688)))[1:])
    seen = bench.output().data[0, int(top) :, int(left) :][:160, :160]
    np.testing.assert_array_equal(seen, exported)
    assert left_over(exported) < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_made_levels_are_means_that_spare_no_data(seed, monkeypatch):
    monkeypatch.setattr(pyramids, "TOP_SIDE", 100)
    monkeypatch.setattr(pyramids, "TILE_SHAPE", (32, 48))
    random = np.random.default_rng(seed)
    height, width = random.integers(130, 200, 2)
    pixels = random.random((height, width, 5), np.float32)
    pixels[:41, :41] = -9999
    level = pyramids.complete_pyramid([pixels])[1]
    cells = pixels[: height // 2 * 2, : width // 2 * 2].reshape(height // 2, 2, width // 2, 2, 5)
    means = np.where(cells.min(axis=(1, 3)) < 0, -9999, cells.mean(axis=(1, 3)))
    for key in (np.s_[...], np.s_[20:61:3, 47:], np.s_[7, 9:9], np.s_[-1, :, 2]):
        np.testing.assert_allclose(level[key], means[key], rtol=1e-5)
    np.testing.assert_array_equal(
        pyramids.BandsFirst(level)[1:3, 5:], level[5:, :, 1:3].transpose(2, 0, 1)
    )
