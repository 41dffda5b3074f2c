import subprocess
import sys

import numpy as np
import pytest
import tifffile
import typer
from scenes import load, ratio, save, save_case

from napari_deshadow import remove_shadow
from napari_deshadow.cli import app
from napari_deshadow.core.numerics.compiling import kernel
from napari_deshadow.core.rendering import gain
from napari_deshadow.io.images.stage_files import FILES


@pytest.fixture
def files(tmp_path, scene):
    save_case(tmp_path, "a", scene)
    return [tmp_path / part / "a.png" for part in ("image", "strokes", "mask")]


def test_remove_matches_python(cli, files, scene, method, tmp_path):
    out = tmp_path / "out.png"
    assert cli("remove", files[0], "--strokes", files[1], "-o", out, "--method", method)[0] == 0
    expected = remove_shadow(scene.image, scene.lit, scene.shadow, method=method)
    np.testing.assert_array_equal(load(out), expected.image)


def test_remove_from_a_mask_with_intermediates(cli, files, scene, tmp_path):
    out, steps = tmp_path / "out.png", tmp_path / "steps"
    assert cli("remove", files[0], "--mask", files[2], "-o", out, "--intermediates", steps)[0] == 0
    assert ratio(load(out), scene) < 0.1
    assert {path.name for path in steps.iterdir()} == set(FILES)
    expected = remove_shadow(scene.image, mask=scene.mask).dense_scale
    np.testing.assert_array_equal(tifffile.imread(steps / "dense_scale.tif"), expected)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([], "--strokes"),
        (["--strokes", "nowhere.png"], "nowhere.png: No such file"),
        (["--strokes", "{1}", "--mask", "{2}"], "either"),
        (["--strokes", "{2}"], "shadow stroke is missing"),
        (["--mask", "{1}"], "looks like strokes"),
        (["--strokes", "{1}", "--method", "best"], "no method 'best'"),
        (["--strokes", "{1}", "--set", "median_size=wide"], "NAME=NUMBER"),
        (["--strokes", "{1}", "--set", "detector=best"], "no detector 'best'"),
        (["--auto", "--mask", "{2}"], "either"),
        (["--auto", "--method", "paper"], "needs the network"),
    ],
)
def test_a_failure_is_one_line(cli, files, tmp_path, extra, message):
    code, out, err = cli(
        "remove", files[0], "-o", tmp_path / "out.png", *(a.format(*files) for a in extra)
    )
    assert code == 1 and not out and message in err and err.count("\n") == 1
    assert not (tmp_path / "out.png").exists()


def test_help_loads_no_numerical_library():
    code = "import sys, napari_deshadow.cli; print({'numpy', 'PIL', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_command_argument_and_option_has_help_for_the_manual():
    group = typer.main.get_command(app)
    for command in (group, *group.commands.values()):
        for item in (command, *command.params):
            text = (item.help or "").strip()
            assert text[:1].isupper() and text.endswith("."), (command.name, item.name)


def test_auto_needs_no_strokes_and_is_kept_in_saved_work(cli, files, scene, tmp_path):
    out, work = tmp_path / "out.png", tmp_path / "a.deshadow"
    assert cli("remove", files[0], "--auto", "-o", out, "--save-work", work)[0] == 0
    np.testing.assert_array_equal(load(out), remove_shadow(scene.image, auto=True).image)
    assert cli("remove", work, "-o", tmp_path / "again.png")[0] == 0
    np.testing.assert_array_equal(load(tmp_path / "again.png"), load(out))


def test_auto_on_a_photo_with_no_shadow_says_so(cli, files, scene, tmp_path):
    out, steps = tmp_path / "out.png", tmp_path / "steps"
    truth = tmp_path / "truth" / "a.png"
    code, _, err = cli("remove", truth, "--auto", "-o", out, "--intermediates", steps)
    assert code == 0 and "Found no shadow" in err and not load(steps / "mask.png").any()
    np.testing.assert_array_equal(load(out), scene.truth)


def test_batch_finds_shadows_without_strokes_and_takes_corrections(cli, scene, tmp_path):
    for name, pixels in (("a", scene.image), ("bare", scene.truth), ("spared", scene.image)):
        save(tmp_path / "in" / f"{name}.png", pixels)
    save(tmp_path / "marks" / "spared.png", scene.shadow)  # 255, so a lit stroke
    out = tmp_path / "out"
    code, _, err = cli(
        "batch", tmp_path / "in", "--auto", "--strokes", tmp_path / "marks", "-o", out
    )
    assert code == 0 and "bare.png: Found no shadow" in err
    assert ratio(load(out / "a.png"), scene) < 0.1
    np.testing.assert_array_equal(load(out / "bare.png"), scene.truth)
    assert (load(out / "spared.png") == scene.image)[scene.shadow].all()
    assert cli("batch", tmp_path / "in", "--auto", "-o", tmp_path / "all")[1].startswith(
        "3 written"
    )
    assert "no masks" in cli("batch", tmp_path / "in", "--auto", "--masks", out, "-o", out)[2]


def test_the_detector_is_a_setting(cli, files, scene, tmp_path):
    out = tmp_path / "out.png"
    assert (
        cli("remove", files[0], "--strokes", files[1], "-o", out, "--set", "detector=colour")[0]
        == 0
    )
    expected = remove_shadow(
        scene.image, scene.lit, scene.shadow, parameters={"detector": "colour"}
    )
    np.testing.assert_array_equal(load(out), expected.image)


def test_the_first_run_after_an_install_says_that_it_compiles(cli, tmp_path, monkeypatch):
    command = "remove", tmp_path / "missing.png", "--auto", "-o", tmp_path / "out.png"
    assert "compiles" not in cli(*command)[2]
    monkeypatch.setattr(gain, "_relight", kernel(lambda: None))
    assert "compiles for about ten seconds" in cli(*command)[2]
