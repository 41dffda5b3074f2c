import csv
import threading
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import npe2
import numpy as np
import pytest
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog
from scenes import ratio

from napari_deshadow import DeshadowError, load_sample
from napari_deshadow.io.datasets import download
from napari_deshadow.io.datasets.samples import sample_folder
from napari_deshadow.plugin import samples
from training.renderer.samples import SCENES, render_scene

ROOT = Path(__file__).parents[2]
MANIFEST = npe2.PluginManifest.from_file(ROOT / "napari.yaml")


def test_every_command_in_the_manifest_imports():
    MANIFEST.validate_imports()
    assert set(SCENES) <= {sample.key for sample in MANIFEST.contributions.sample_data}


@pytest.mark.parametrize("name", SCENES)
def test_a_sample_gives_a_result_in_one_click(model_bench, name):
    bench = model_bench
    truth, photo, _ = bench.viewer.open_sample("napari-deshadow", name)
    assert not truth.visible and bench.widget.photo.value is photo
    bench.press()
    assert ratio(bench.output().data, SimpleNamespace(image=photo.data, truth=truth.data)) < 0.3


def test_samples_are_small_and_cover_every_degree():
    folder = ROOT / "sample_data"
    rows = list(csv.DictReader((folder / "attributes.csv").read_text().splitlines()))
    assert len(rows) >= 12 and sum(f.stat().st_size for f in folder.rglob("*.*")) < 10e6
    for attribute in ("texture", "softness", "brokenness", "colourfulness"):
        assert {row[attribute] for row in rows} == {"1", "2", "3"}


def test_the_script_reproduces_a_sample():
    difference = render_scene("hand_on_brick")[0].astype(int) - load_sample("hand_on_brick").image
    assert np.abs(difference).mean() < 1.5  # the stored copy is a JPEG


@pytest.mark.parametrize("cancel", [False, True])
def test_the_window_lives_and_shows_progress_while_a_sample_downloads(bench, monkeypatch, cancel):
    seen = threading.Event()

    def slow_download(folder, cases, progress):
        assert threading.current_thread() is not threading.main_thread()
        progress("image", 0.5)
        seen.wait(120)
        progress("strokes", 0.9)
        return sample_folder()

    def look():
        for dialog in QApplication.topLevelWidgets():
            if isinstance(dialog, QProgressDialog) and dialog.isVisible() and dialog.value() > 40:
                dialog.close() if cancel else seen.set()

    monkeypatch.setattr(download, "download_dataset", slow_download)
    monkeypatch.setattr(samples, "read_sample", lambda *_: load_sample())
    (timer := QTimer()).timeout.connect(look)
    timer.start(20)
    with pytest.raises(DeshadowError, match="Cancelled") if cancel else nullcontext():
        bench.viewer.open_sample("napari-deshadow", "p11_1")
    timer.stop()
    assert len(bench.viewer.layers) == (0 if cancel else 3) and seen.is_set() != cancel
    seen.set()
