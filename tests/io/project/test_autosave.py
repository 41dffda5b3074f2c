"""Autosaves and preferences."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scenes import save

from napari_deshadow import DeshadowError, Preset, read_photo
from napari_deshadow.io.images.metadata import upright
from napari_deshadow.io.images.stacks import read_stack
from napari_deshadow.io.project.autosave import Autosaves, pixels_key
from napari_deshadow.io.project.preferences import load_preference, save_preference
from napari_deshadow.io.project.work import Work

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("DESHADOW_AUTOSAVE_FOLDER", str(tmp_path / "autosave"))
    return Autosaves()


@pytest.fixture
def kept(store, scene, tmp_path):
    photo, key = save(tmp_path / "a.png", scene.image), pixels_key(scene.image)
    store.store(photo, key, Work(photo, "", Preset(), scene.lit, scene.shadow))
    return photo, key


def test_a_moved_photo_finds_its_work_and_a_copy_or_another_photo_does_not(kept, scene, tmp_path):
    (photo, key), store = kept, Autosaves()
    copy = Path(shutil.copy(photo, tmp_path / "b.png"))
    assert store.finished_by_photo([photo, copy]) == {photo: True} and store.find(copy, key) is None
    other = scene.image // 2
    assert store.find(photo, pixels_key(other), other) is None
    photo.unlink()
    np.testing.assert_array_equal(store.find(copy, key).lit, scene.lit)


@pytest.mark.parametrize("turn", range(2, 9))
def test_work_turns_with_its_photo(store, kept, scene, turn):
    pixels = upright(scene.image, turn)
    found = store.find(kept[0], pixels_key(pixels), pixels)
    np.testing.assert_array_equal(found.shadow, upright(scene.shadow, turn))


def test_work_that_cannot_be_written_is_held_in_memory(store, scene):
    store.folder.write_text("in the way")
    with pytest.raises(DeshadowError, match="Cannot create"):
        store.store(None, "key", Work(Path("a"), "", Preset(), scene.lit, scene.shadow))
    np.testing.assert_array_equal(store.find(None, "key").lit, scene.lit)


def test_an_unreadable_autosave_is_set_aside(store, kept):
    next(store.folder.iterdir()).write_bytes(b"torn")
    assert store.finished_by_photo([kept[0]]) == {}
    with pytest.raises(DeshadowError, match=r"damaged.*kept as"):
        store.find(*kept)
    assert store.find(*kept) is None and next(store.folder.iterdir()).read_bytes() == b"torn"


def test_a_version_2_autosave_is_found(store):
    shutil.copytree(FIXTURES / "autosave-2", store.folder)
    work = store.find(None, pixels_key(read_stack(FIXTURES / "version-2.tif", 1)[0]))
    assert (work.lit.sum(), work.shadow.sum(), work.preset.parameters.strength) == (120, 60, 0.5)


def test_a_version_3_autosave_is_found(store):
    shutil.copytree(FIXTURES / "autosave-3", store.folder)
    work = store.find(None, pixels_key(read_photo(FIXTURES / "version-3.png").pixels))
    assert (work.touch_up.sum(), work.restore.sum()) == (1005, 900)
    assert work.preset.parameters.warmth == 0.5


def test_preferences(tmp_path, monkeypatch):
    monkeypatch.setenv("DESHADOW_PREFERENCES", str(path := tmp_path / "p.json"))
    assert not load_preference("show_steps")
    shutil.copy(FIXTURES / "preferences-1.json", path)
    save_preference("other", False)
    assert load_preference("show_steps") and not load_preference("other")
    path.write_text(newer := path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(DeshadowError, match="newer"):
        save_preference("show_steps", False)
    assert not load_preference("show_steps") and path.read_text() == newer
