import numpy as np
import pytest
import tifffile
from scenes import disc, load, ratio, save, synthetic_scene

from napari_deshadow import Parameters, Preset, remove_shadow
from napari_deshadow.core.model.marks import Marks
from napari_deshadow.io.images.stacks import write_stack
from napari_deshadow.io.project.mark_pictures import fingerprint
from napari_deshadow.io.project.work import Work, save_work


@pytest.fixture
def folder(tmp_path, scene):
    """Saved work on two photos, each with settings of its own."""
    (tmp_path / "work").mkdir()
    for name, strength in (("a", 1.0), ("b", 0.5)):
        photo = save(tmp_path / "photos" / f"{name}.png", scene.image)
        preset = Preset(parameters=Parameters(strength=strength))
        work = Work(photo, fingerprint(scene.image), preset, scene.lit, scene.shadow)
        save_work(tmp_path / "work" / f"{name}.deshadow", work)
    return tmp_path / "work"


@pytest.mark.parametrize(
    ("flags", "method", "strength"),
    [
        ((), "refined", 0.5),
        (("--method", "paper", "--set", "marked_only=false"), "paper", 0.5),
        (("--set", "strength=0.2"), "refined", 0.2),
    ],
)
def test_work_keeps_the_settings_that_are_not_named(cli, folder, scene, flags, method, strength):
    code, out, _ = cli("batch", folder, "-o", folder / "out", *flags)
    assert code == 0 and out.startswith("2 written")
    expected = remove_shadow(
        scene.image, scene.lit, scene.shadow, method=method, parameters={"strength": strength}
    )
    np.testing.assert_array_equal(load(folder / "out" / "b.png"), expected.image)
    assert "2 skipped" in cli("batch", folder, "-o", folder / "out", *flags)[1]


def test_bad_work_does_not_stop_the_rest(cli, folder, scene, tmp_path):
    (folder / "c.deshadow").write_bytes(b"nothing")
    save(tmp_path / "photos" / "a.png", scene.image + np.uint8(1))
    command = "batch", folder, "-o", tmp_path / "out", "--format", "tif"
    code, out, err = cli(*command)
    assert code == 1 and "1 written" in out and "damaged" in err and "has changed" in err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.tif"]
    assert "1 written, 1 skipped" in cli(*command, "--accept-changed")[1]


def test_no_photo_and_no_other_result_is_replaced(cli, folder, scene, tmp_path):
    code, _, err = cli("batch", folder, "-o", tmp_path / "photos", "--overwrite")
    assert code == 1 and "folder of their own" in err
    np.testing.assert_array_equal(load(tmp_path / "photos" / "a.png"), scene.image)
    (folder / "b.deshadow").rename(folder / "a.png.deshadow")
    assert "also be written as a.png" in cli("batch", folder, "-o", tmp_path / "out")[2]
    assert not list((tmp_path / "out").iterdir())


def test_a_stack_is_written_whole_with_its_mask_edits(cli, tmp_path):
    scenes = [synthetic_scene(disc((213, 320), *at, 48)) for at in ((70, 130), (105, 200))]
    stack, marked = np.stack([scene.image for scene in scenes]), scenes[1]
    write_stack(tmp_path / "stack.tif", stack, 1)
    edits = -disc((213, 320), 105, 250, 40).view(np.int8)
    frames = {
        (1,): Marks(marked.lit, marked.shadow, fingerprint=fingerprint(stack[1])).with_edits(edits)
    }
    save_work(tmp_path / "w.deshadow", Work.of_frames(tmp_path / "stack.tif", Preset(), frames, {}))
    assert cli("batch", tmp_path, "-o", tmp_path / "out")[0] == 0
    relit = tifffile.imread(tmp_path / "out" / "w.tif")
    assert ratio(relit[0], scenes[0]) < 0.1
    assert cli("remove", tmp_path / "w.deshadow", "-o", tmp_path / "one.png")[0] == 0
    np.testing.assert_array_equal(relit[1], load(tmp_path / "one.png"))
    assert (relit[1] != remove_shadow(stack[1], marked.lit, marked.shadow).image).any()
