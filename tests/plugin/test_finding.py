"""Find shadows, the choice of detector, and the encoder's download."""

import numpy as np
import pytest
from bench import until
from hub import mock_hub
from pointer import drag
from scenes import load, ratio, save

from napari_deshadow import DeshadowWarning, load_work, remove_shadow
from napari_deshadow.io.models import encoder
from napari_deshadow.plugin import remove_in_viewer
from napari_deshadow.plugin.steps_widget import StepsWidget
from napari_deshadow.plugin.tasks.encoder_download import ENCODER_DOWNLOAD
from napari_deshadow.plugin.widgets.keys import KEYS


def test_one_press_finds_the_shadow_and_one_stroke_corrects_it(bench, scene, tmp_path):
    bench.viewer.add_image(scene.image)
    bench.widget.detector.value = "colour"
    bench.press(bench.widget.find)
    assert bench.widget.find.native.isChecked() and bench.widget.detector.value == "network"
    np.testing.assert_array_equal(bench.output().data, remove_shadow(scene.image, auto=True).image)
    assert ratio(bench.output().data, scene) < 0.2
    bench.widget.shadow.native.click()
    drag(bench.viewer, (90, 190), (120, 210))
    bench.settle()
    result = bench.controller.workspace.result
    assert result.stages.strokes.shadow.any() and not result.stages.strokes.lit.any()
    np.testing.assert_array_equal(result.image, bench.expected(scene.image, auto=True))
    bench.choose("save", tmp_path / "w.deshadow")
    np.testing.assert_array_equal(load_work(tmp_path / "w.deshadow").replay().image, result.image)
    bench.key(KEYS["find"])
    bench.settle()
    assert "lit stroke is missing" in bench.status and bench.output() is None


def test_it_is_autosaved_on_and_off_and_counts_as_done(bench, scene, tmp_path):
    folder = save(tmp_path / "photos" / "a.png", scene.image).parent
    bench.choose("open_folder", folder)
    bench.press(bench.widget.find)
    result = bench.output().data
    bench.restart()
    bench.choose("open_folder", folder)
    assert bench.widget.find.native.isChecked() and "1 done" in bench.widget.folder.count.value
    bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    np.testing.assert_array_equal(load(tmp_path / "out" / "a.png"), result)
    bench.press(bench.widget.find)
    bench.restart()
    bench.choose("open_folder", folder)
    assert not bench.widget.find.native.isChecked() and "0 done" in bench.widget.folder.count.value


def test_a_photo_with_no_shadow_is_unchanged_and_has_no_stale_steps(bench, scene):
    bench.widget.show_steps.value = True
    photo = bench.viewer.add_image(scene.image)
    bench.press(bench.widget.find)
    photo.data = scene.truth
    bench.settle()
    assert "Found no shadow" in bench.status and bench.output("sampling lines") is None
    np.testing.assert_array_equal(bench.output().data, scene.truth)


def test_the_console_finds_shadows_only_when_asked(bench, scene):
    result = remove_in_viewer(bench.viewer, scene.image, auto=True)
    bench.settle()
    assert ratio(result.image, scene) < 0.2 and bench.widget.find.native.isChecked()
    result = remove_in_viewer(bench.viewer, scene.image, scene.lit, scene.shadow)
    bench.settle()
    assert not bench.widget.find.native.isChecked() and bench.controller.workspace.result is result


def test_the_widgets_share_the_choice_of_detector(bench, scene):
    bench.add(scene)
    bench.open(StepsWidget).controls["detector"].value = "colour"
    bench.settle()
    assert bench.controller.workspace.result.detector == bench.widget.detector.value == "colour"


@pytest.fixture
def hub(bench, tmp_path, monkeypatch):
    """A process with no encoder yet, and a server that sends it once it is let."""
    ENCODER_DOWNLOAD.supply(lambda *_: None)
    with mock_hub(tmp_path, monkeypatch) as hub:
        hub.go.clear()
        yield hub
        hub.go.set()
        ENCODER_DOWNLOAD.supply(lambda *_: None)
        ENCODER_DOWNLOAD.take_notes()


def resnet_downloads(hub):
    return sum(encoder.RESNET.name in path for path in hub.downloads)


def test_the_download_shows_progress_and_outlasts_the_runs_that_wait(bench, hub, scene):
    bench.restart()
    until(lambda: "Downloading the encoder" in bench.widget.progress.native.format())
    bench.add(scene)
    for strength in (0.5, 0.8):
        bench.widget.strength.value = strength
        until(lambda: "%" in bench.widget.progress.native.format())
    hub.go.set()
    bench.settle()
    assert bench.controller.workspace.result.detector == "network" and resnet_downloads(hub) == 1


def test_the_download_can_be_cancelled_and_starts_again(bench, hub, scene):
    bench.restart()
    until(lambda: bench.widget.cancel.enabled and hub.downloads)
    bench.widget.cancel.native.click()
    until(lambda: "Cancelled" in bench.status and not bench.widget.cancel.enabled)
    hub.go.set()
    bench.add(scene)
    bench.settle()
    assert bench.controller.workspace.result.detector == "network" and resnet_downloads(hub) == 2


def test_with_no_encoder_colour_runs_and_that_is_said_once(bench, hub, scene):
    hub.status = 403
    bench.restart()
    until(lambda: "colour detector runs instead" in bench.status)
    bench.add(scene)
    bench.settle()
    assert bench.controller.workspace.result.detector == "colour" and len(hub.requests) == 2
    assert bench.status.startswith("Done")
    hub.status = 200
    hub.go.set()
    bench.press(bench.widget.find)
    assert bench.controller.workspace.result.detector == "network"


def test_find_shadows_turns_off_when_it_cannot_work(bench, hub, scene):
    hub.status = 403
    bench.viewer.add_image(scene.image)
    bench.widget.method.value = "paper"
    assert "Find shadows is off again" in bench.press(bench.widget.find)
    assert not bench.widget.find.native.isChecked() and bench.widget.method.value == "paper"
    hub.status = 200
    bench.widget.find.native.click()
    until(lambda: bench.widget.cancel.enabled and hub.downloads)
    assert "Cancelled" in bench.press(bench.widget.cancel)
    assert not bench.widget.find.native.isChecked()


def test_the_console_warns_of_the_fallback(bench, hub, scene):
    hub.status = 403
    bench.close(bench.widget)
    with pytest.warns(DeshadowWarning, match="colour detector"):
        result = remove_in_viewer(bench.viewer, scene.image, scene.lit, scene.shadow)
    assert result.detector == "colour"
