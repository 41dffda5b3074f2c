import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scenes import load, save, save_case

from napari_deshadow import DeshadowError, Parameters, load_work
from napari_deshadow.io.images.stacks import read_stack, write_stack
from napari_deshadow.io.project.work import peek_work, save_work

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(params=["--strokes", "--mask"])
def saved(cli, scene, tmp_path, request):
    folder = save_case(tmp_path / "old", "a", scene)
    marks = request.param, folder / request.param[2:] / "a.png"
    options = "--set", "strength=0.7", "--method", "paper", "--save-work", folder / "w.deshadow"
    assert (
        cli("remove", folder / "image/a.png", *marks, *options, "-o", folder / "first.png")[0] == 0
    )
    return folder / "w.deshadow"


def test_it_replays_after_the_folder_has_moved(cli, saved, tmp_path):
    folder = saved.parent.rename(tmp_path / "new place")
    assert cli("remove", folder / saved.name, "-o", folder / "again.png")[0] == 0
    np.testing.assert_array_equal(load(folder / "again.png"), load(folder / "first.png"))
    np.testing.assert_array_equal(
        load_work(folder / saved.name).replay().image, load(folder / "first.png")
    )


def test_a_changed_or_missing_photo_is_reported(cli, saved, scene):
    photo, command = saved.parent / "image/a.png", ("remove", saved, "-o", saved.parent / "o.png")
    save(photo, scene.image + np.uint8(1))
    code, _, err = cli(*command)
    assert code == 1 and "has changed" in err
    code, _, err = cli(*command, "--accept-changed")
    assert code == 0 and "has changed" in err
    photo.unlink()
    assert "a.png, is missing" in cli(*command, "--overwrite")[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "newer"),
        ({"frames": []}, "damaged"),
        ({"frames": [{"index": [-1], "sha256": ""}]}, "damaged"),
        ({"frames": [{"index": [], "sha256": "", "auto": "no"}]}, "auto must"),
        ({"photo": 3}, "damaged"),
        ({"parameters": {"strength": 7}}, "strength must"),
    ],
)
def test_a_newer_or_damaged_file_is_reported(saved, change, message):
    with zipfile.ZipFile(saved) as archive:
        document = json.loads(archive.read("work.json"))
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("work.json", json.dumps(document | change))
    with pytest.raises(DeshadowError, match=message):
        load_work(saved)


def test_limits_and_truncation(saved):
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(DeshadowError, match="over the limit of 100,000"):
        load_work(saved, max_bytes=100_000)
    with pytest.raises(DeshadowError, match="megapixels"):
        load_work(saved, max_pixels=1000)
    saved.write_bytes(saved.read_bytes()[:300])
    with pytest.raises(DeshadowError, match="damaged"):
        load_work(saved)


def test_a_version_1_file_opens_whole():
    """Two discs of shadow on ground of 200. The right one was erased from the mask."""
    work = load_work(FIXTURES / "version-1.deshadow")
    assert (work.preset.method, work.preset.parameters) == (
        "refined",
        Parameters(strength=0.5, median_size=7, detector="colour"),
    )
    assert (work.lit.sum(), work.shadow.sum(), (work.edits < 0).sum(), work.options) == (
        120,
        60,
        3200,
        {"nodata": 0},
    )
    image = work.replay().image
    assert int(image[40, 45]) == pytest.approx(127, abs=4) and image[40, 98] == 80
    assert peek_work(FIXTURES / "version-1.deshadow") == (FIXTURES / "version-1.png", True)
    assert not work.auto and list(work.frames) == [()]


def test_a_version_2_file_opens_whole():
    """A disc of shadow crosses ground of 200 in three frames. The last was in view."""
    work = load_work(FIXTURES / "version-2.deshadow")
    frames = work.frames
    assert list(frames) == [(2,), (0,), (1,)] and work.options == {"nodata": 0}
    assert [frame_marks.auto for frame_marks in frames.values()] == [False, False, True]
    assert (
        all(frame_marks.is_finished for frame_marks in frames.values()) and frames[1,].lit is None
    )
    assert frames[0,].shadow[39, 45] and work.shadow[39, 85] and (work.edits < 0).sum() == 100
    assert work.open_all().pixels.shape == (3, 80, 130) and work.preset.parameters.strength == 0.5
    assert work.replay().image[40, 85] == pytest.approx(127, abs=4)


def test_a_version_3_file_opens_whole():
    """A disc of shadow, whose right half is restored, and a touched-up patch, on ground of 200."""
    work = load_work(FIXTURES / "version-3.deshadow")
    assert work.preset.parameters == Parameters(strength=1.1, warmth=0.5, noise_reduction=1.5)
    assert (work.mask.sum(), work.touch_up.sum(), work.restore.sum()) == (1245, 1005, 900)
    image = work.replay().image.astype(int)
    assert (image[40, 55] == 80).all() and np.abs(image[40, 100] - 200).max() <= 3
    assert image[40, 35, 0] > image[40, 35, 1] + 10 > image[40, 35, 2] + 20 > 200


@pytest.mark.parametrize("version", [1, 2])
def test_older_work_is_saved_as_the_newest_and_gives_the_same(version, tmp_path):
    old = load_work(FIXTURES / f"version-{version}.deshadow")
    assert old.touch_up is old.restore is old.preset.parameters.noise_reduction is None
    save_work(tmp_path / "new.deshadow", old)
    with zipfile.ZipFile(tmp_path / "new.deshadow") as archive:
        assert json.loads(archive.read("work.json"))["version"] == 3
    new = load_work(tmp_path / "new.deshadow")
    assert new.preset == old.preset and list(new.frames) == list(old.frames)
    np.testing.assert_array_equal(new.replay().image, old.replay().image)


def test_a_change_to_any_marked_frame_is_reported(tmp_path):
    work = load_work(shutil.copy(FIXTURES / "version-2.deshadow", tmp_path))
    stack = read_stack(FIXTURES / "version-2.tif", 1)
    stack[0, 0, 0] += 1
    for pixels, message in ((stack, "has changed"), (stack[:2], "no frame 2"), (stack[0], "shape")):
        write_stack(work.photo, pixels, 1, overwrite=True)
        with pytest.raises(DeshadowError, match=message):
            work.open_all()


@pytest.mark.parametrize("shape", [(3, 9, 8), (1, 9, 8, 3), (2, 9, 8, 5), (2, 3, 9, 8, 4)])
def test_a_stack_comes_back_as_written(tmp_path, shape):
    stack, axes = np.random.default_rng(0).random(shape, np.float32), max(len(shape) - 3, 1)
    write_stack(tmp_path / "a.tif", stack, axes)
    np.testing.assert_array_equal(read_stack(tmp_path / "a.tif", axes), stack, strict=True)
    with pytest.raises(DeshadowError, match="megapixels"):
        read_stack(tmp_path / "a.tif", axes, max_pixels=50)


def test_a_version_4_file_opens_whole():
    """A disc of shadow on ground of 200, of which only the first and third bands are relit."""
    work = load_work(FIXTURES / "version-4.deshadow")
    assert work.options == {"bands": [1, 3]}
    red, green, blue = work.replay().image[40, 45]
    assert green == 80 and min(red, blue) > 180
