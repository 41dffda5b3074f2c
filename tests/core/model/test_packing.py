"""Strokes that are packed at a bit a pixel serve as the arrays would."""

import numpy as np
import pytest
from PIL import Image
from scenes import disc, load, synthetic_scene

from napari_deshadow import remove_shadow
from napari_deshadow.core.model import packing
from napari_deshadow.core.model.marks import Marks
from napari_deshadow.io.project.mark_pictures import orient_marks
from napari_deshadow.io.project.strokes import encode_strokes
from napari_deshadow.io.project.work import load_work


@pytest.mark.parametrize("seed", range(5))
def test_any_part_comes_back(seed):
    rng = np.random.default_rng(seed)
    marks = rng.random(rng.integers(9, 50, 2)).T < 0.3
    packed = packing.Packed(marks)
    for key in (np.s_[:, :], np.s_[2:7, 3:60]):
        np.testing.assert_array_equal(packed[key], marks[key], strict=True)
    assert packed.any() and not packing.Packed(marks & False).any()
    turned = orient_marks(Marks(lit=packed, shadow=~marks), 6)
    np.testing.assert_array_equal(turned.lit, ~turned.shadow)


def test_the_command_gives_the_same_tiles_and_saves_the_same_strokes(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MIN_PIXELS", 0)
    scene = synthetic_scene(disc((1280, 1920), 400, 700, 40))
    lit, shadow = np.zeros((2, 1280, 1920), bool)
    shadow[398:403, 685:715] = lit[488:493, 685:715] = True
    photo = tmp_path / "a.bmp"
    strokes = tmp_path / "s.bmp"
    out = tmp_path / "b.bmp"
    work = tmp_path / "a.deshadow"
    Image.fromarray(scene.image).save(photo)
    Image.fromarray(encode_strokes(lit, shadow)).save(strokes)
    assert cli("remove", photo, "--strokes", strokes, "-o", out, "--save-work", work)[0] == 0
    expected = remove_shadow(scene.image, lit, shadow)
    assert expected.stages.tiles
    np.testing.assert_array_equal(load(out), expected.image)
    np.testing.assert_array_equal(load_work(work).shadow, shadow)
