"""The encoders read a photo while the user is still drawing."""

import threading

import numpy as np
import pytest
from bench import until
from scenes import save, synthetic_scene

from napari_deshadow import load_network
from napari_deshadow.core import jit_warmup
from napari_deshadow.core.refined.detection.network.inference import Network


@pytest.fixture
def encoding_threads(monkeypatch):
    """Grows by a thread's name whenever DINOv2 has read a photo."""
    load_network()
    names, encode = [], Network.encode

    def noted(network, colour, stride):
        features = encode(network, colour, stride)
        if stride:
            names.append(threading.current_thread().name)
        return features

    monkeypatch.setattr(Network, "encode", noted)
    return names


def test_a_folders_photo_and_the_next_are_read_before_any_stroke(bench, encoding_threads, tmp_path):
    scenes = [synthetic_scene(seed=seed) for seed in (901, 902)]
    for number, scene in enumerate(scenes):
        save(tmp_path / "photos" / f"{number}.png", scene.image)
    bench.choose("open_folder", tmp_path / "photos")
    until(lambda: len(encoding_threads) == 2)
    bench.press(bench.widget.folder.next)
    bench.draw(scenes[1].lit, scenes[1].shadow)
    bench.settle()
    assert len(encoding_threads) == 2 and all("read-ahead" in name for name in encoding_threads)
    np.testing.assert_array_equal(bench.output().data, bench.expected(scenes[1].image))


def test_pixels_that_change_after_opening_are_read_again(bench, encoding_threads):
    scene = synthetic_scene(seed=903)
    photo = bench.viewer.add_image(np.array(scene.image[:, ::-1]), name="photo")
    until(lambda: encoding_threads)
    photo.data[...] = scene.image
    bench.press(bench.widget.lit)
    bench.draw(scene.lit, scene.shadow)
    bench.settle()
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))


def test_a_first_run_says_that_it_waits_for_the_compiler(bench, scene, monkeypatch):
    compiled = threading.Event()
    (compiler := threading.Thread(target=compiled.wait, args=(60,))).start()
    monkeypatch.setattr(jit_warmup, "warm_up_in_background", lambda: compiler)
    bench.viewer.add_image(scene.image, name="photo")
    bench.widget.find.native.click()
    until(lambda: "Compiling" in (bench.controller.activity or ("",))[0])
    compiled.set()
    bench.settle()
    assert bench.output() is not None
