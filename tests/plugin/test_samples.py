import csv
from pathlib import Path
from types import SimpleNamespace

import npe2
import numpy as np
import pytest
from scenes import ratio

from napari_deshadow import load_sample
from training.renderer.samples import SCENES, render_scene

ROOT = Path(__file__).parents[2]
MANIFEST = npe2.PluginManifest.from_file(ROOT / "napari.yaml")


@pytest.fixture(autouse=True)
def plugin_is_known():
    npe2.PluginManager.instance().discover()


def test_every_command_in_the_manifest_imports():
    MANIFEST.validate_imports()
    assert set(SCENES) <= {sample.key for sample in MANIFEST.contributions.sample_data}


@pytest.mark.parametrize("name", SCENES)
def test_a_sample_gives_a_result_in_one_click(bench, name):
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
