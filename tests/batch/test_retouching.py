"""The brushes and sliders give the same from Python, the commands, saved work and stacks."""

import numpy as np
import pytest
import tifffile
from scenes import cast, disc, load, save, save_case

from napari_deshadow import DeshadowError, remove_shadow
from napari_deshadow.batch import remove_in_stack

SHAPE = (213, 320)
BRUSHES = {"touch_up": disc(SHAPE, 170, 90, 24), "restore": disc(SHAPE, 105, 240, 15)}
SLIDERS = {"strength": 1.1, "warmth": -0.4, "noise_reduction": 1.5}
SET = [part for name, value in SLIDERS.items() for part in ("--set", f"{name}={value}")]


@pytest.fixture
def image(scene):
    return cast(scene.image, disc(SHAPE, 170, 90, 16), umbra=0.8)


@pytest.fixture
def folder(scene, image, tmp_path):
    for name in "ab":
        save_case(tmp_path, name, scene)
        save(tmp_path / "image" / f"{name}.png", image)
    for name, area in BRUSHES.items():
        save(tmp_path / name / "a.png", area)
    return tmp_path


def test_remove_and_its_saved_work(cli, folder, scene, image):
    expected = remove_shadow(image, mask=scene.mask, parameters=SLIDERS, **BRUSHES)
    photo, work = folder / "image/a.png", folder / "work/a.deshadow"
    work.parent.mkdir()
    arguments = "--mask", folder / "mask/a.png", "--touch-up", folder / "touch_up/a.png", *SET
    assert cli("remove", photo, *arguments, "--save-work", work, "-o", folder / "first.png")[0] == 0
    more = "--restore", folder / "restore/a.png", "--save-work", work, "--overwrite"
    more += "--intermediates", folder / "steps"
    assert cli("remove", work, *more, "-o", folder / "second.png")[0] == 0
    assert cli("batch", work.parent, "-o", folder / "out")[0] == 0
    for name in ("second.png", "out/a.png"):
        np.testing.assert_array_equal(load(folder / name), expected.image)
    np.testing.assert_array_equal(tifffile.imread(folder / "steps/matte.tif"), expected.matte)
    code, _, err = cli("batch", work.parent, "--restore", folder / "restore", "-o", folder / "no")
    assert code == 1 and "its own retouching" in err


def test_a_touch_up_alone(cli, folder, image):
    expected, brush = remove_shadow(image, touch_up=BRUSHES["touch_up"]), folder / "touch_up"
    assert (expected.image != image).any()
    photo = folder / "image/a.png"
    assert cli("remove", photo, "--touch-up", brush / "a.png", "-o", folder / "one.png")[0] == 0
    code, _, err = cli("batch", photo.parent, "--touch-up", brush, "-o", folder / "some")
    assert code == 1 and "no touch-up file named b" in err
    assert cli("batch", photo.parent, "--touch-up", brush / "a.png", "-o", folder / "all")[0] == 0
    for name in ("one.png", "some/a.png", "all/b.png"):
        np.testing.assert_array_equal(load(folder / name), expected.image)


def test_a_folder_of_brush_files_may_leave_photos_out(cli, folder, scene, image):
    arguments = (
        folder / "image",
        "--masks",
        folder / "mask",
        *SET,
        "--touch-up",
        folder / "touch_up",
    )
    assert cli("batch", *arguments, "--restore", folder / "restore", "-o", folder / "out")[0] == 0
    for name, brushes in (("a", BRUSHES), ("b", {})):
        expected = remove_shadow(image, mask=scene.mask, parameters=SLIDERS, **brushes).image
        np.testing.assert_array_equal(load(folder / f"out/{name}.png"), expected)
    save(folder / "odd/z.png", scene.mask)
    for place, output, message in (
        ("odd", "x", "named like a photo"),
        ("gone", "x", "does not exist"),
        ("restore", "restore", "folder of their own"),
    ):
        code, _, err = cli("batch", *arguments, "--restore", folder / place, "-o", folder / output)
        assert code == 1 and message in " ".join(err.split())


def test_a_frame_with_only_retouching_still_follows_the_marked_one(scene, image):
    stack, marks = np.stack([image] * 3), {0: {"lit": scene.lit, "shadow": scene.shadow}}
    plain, _ = remove_in_stack(stack, marks)
    relit, failures = remove_in_stack(stack, marks | {1: BRUSHES})
    brush, kept = BRUSHES.values()
    assert not failures and np.array_equal(relit[::2], plain[::2])
    np.testing.assert_array_equal(relit[1, kept], image[kept])
    np.testing.assert_array_equal(relit[1, ~kept & ~brush], plain[1, ~kept & ~brush])
    assert np.abs(relit[1, brush].astype(int) - scene.truth[brush]).mean() < 3

    alone, failures = remove_in_stack(stack, {1: BRUSHES})
    assert not failures and np.array_equal(alone[::2], stack[::2])
    np.testing.assert_array_equal(alone[1], remove_shadow(image, **BRUSHES).image)
    with pytest.raises(DeshadowError, match="size of the touch-up"):
        remove_in_stack(stack, marks | {1: {"touch_up": brush[:9]}})
