"""`remove_shadow` from end to end, on small rendered scenes."""

import subprocess
import sys

import numpy as np
import pytest
from scenes import disc, ratio, synthetic_scene

import napari_deshadow
from napari_deshadow import DeshadowError, Parameters, prepare_photo, remove_shadow
from napari_deshadow.core.mark_preparation import prepare_marks
from napari_deshadow.io.models.network import new_pipeline

SHAPE = (213, 320)
SHADOWS = {
    "one": disc(SHAPE, 105, 200, 60),
    "many": disc(SHAPE, 105, 200, 35) | disc(SHAPE, 35, 110, 22) | disc(SHAPE, 175, 280, 24),
    "holed": disc(SHAPE, 105, 200, 80) & ~disc(SHAPE, 65, 200, 18),
    "across the border": disc(SHAPE, 105, 290, 130),
}


@pytest.mark.parametrize("kind", SHADOWS)
@pytest.mark.parametrize("from_mask", [False, True])
def test_shadows_of_every_shape_go(method, kind, from_mask):
    scene = synthetic_scene(SHADOWS[kind])
    marks = {"mask": scene.mask} if from_mask else {"lit": scene.lit, "shadow": scene.shadow}
    result = remove_shadow(scene.image, **marks, method=method)
    assert ratio(result.image, scene) < 0.1
    assert (result.mask & scene.mask).sum() / (result.mask | scene.mask).sum() > 0.9


def test_result_has_every_output_at_the_photos_size(scene, method):
    result = remove_shadow(scene.image, scene.lit, scene.shadow, method=method)
    assert result.image.dtype == result.relit.dtype == np.uint8 and result.mask.dtype == bool
    assert result.mask.shape == result.fusion.shape == SHAPE
    for output in (result.image, result.relit, result.sparse_scale, result.dense_scale):
        assert output.shape == scene.image.shape


def test_lit_pixels_come_back_bit_for_bit_and_runs_repeat(scene, method):
    image = scene.image / 255 + np.random.default_rng(0).normal(0, 1e-9, scene.image.shape)
    first = remove_shadow(image, scene.lit, scene.shadow, method=method)
    second = remove_shadow(image, scene.lit, scene.shadow, method=method)
    np.testing.assert_array_equal(first.image, second.image)
    for lit in (~disc(SHAPE, 105, 200, 80), (first.dense_scale == 1).all(axis=2)):
        np.testing.assert_array_equal(first.image[lit], image[lit])


def test_progress_rises_and_can_cancel(scene):
    seen = []
    remove_shadow(scene.image, mask=scene.mask, progress=lambda label, done: seen.append(done))
    assert seen[0] == 0 and seen[-1] == 1 and seen == sorted(seen) and len(seen) > 10
    with pytest.raises(ZeroDivisionError):
        remove_shadow(scene.image, mask=scene.mask, progress=lambda label, done: 1 / 0)


def test_a_run_stops_after_the_stage_that_was_asked_for(scene, method):
    photo = prepare_photo(scene.image)
    marks = prepare_marks(photo, mask=scene.mask)
    labels = []
    stages = new_pipeline().run(
        photo,
        marks,
        method,
        Parameters(),
        until="strip",
        progress=lambda label, done: labels.append(label),
    )
    assert labels[-1] == "Unwrapping the penumbra"
    assert stages.strip is not None
    assert stages.aligned_strip is None and stages.dense is None and stages.final is None


# Each error message, and the arguments that cause it, as a function of the scene.
BAD = {
    "lit stroke is missing": lambda s: {"lit": s.lit & False},
    "shadow stroke is missing": lambda s: {"shadow": None},
    "overlap on 200 pixels": lambda s: {"lit": s.lit | s.shadow},
    "320 x 100, does not match": lambda s: {"lit": s.lit[:100]},
    "swapped": lambda s: {"lit": s.shadow, "shadow": s.lit},
    "Found no shadow": lambda s: {"image": s.truth},
    "several values": lambda s: {"lit": s.lit + 2 * s.shadow},
    "mask is empty": lambda s: {"mask": s.mask & False},
    "covers the whole photo": lambda s: {"mask": s.mask | True},
    "Invert the mask": lambda s: {"mask": ~s.mask, "lit": None, "shadow": None},
    "no method 'best'": lambda s: {"method": "best"},
    "no parameter 'h1'": lambda s: {"parameters": {"h1": 3}},
    "median_size must be a whole number": lambda s: {"parameters": {"median_size": 2.5}},
    "gradient_ratio must be a number from": lambda s: {"parameters": {"gradient_ratio": np.nan}},
    "integers or floats": lambda s: {"image": "photo.jpg"},
    "one frame of a stack": lambda s: {"image": s.image[None]},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(scene, method, message):
    good = {"image": scene.image, "lit": scene.lit, "shadow": scene.shadow, "method": method}
    with pytest.raises(DeshadowError, match=message):
        remove_shadow(**good | BAD[message](scene))


@pytest.mark.parametrize(
    "change",
    [
        {"mask_smoothing": 41},
        {"median_size": 25},
        {"cluster_radius": 0.005},
        {"subgroup_bandwidth": 0.005},
        {"gradient_ratio": 2},
        {"colour_range": 0.03},
    ],
)
def test_each_of_the_papers_parameters_acts(scene, change):
    inputs = scene.image, scene.lit, scene.shadow
    default = remove_shadow(*inputs, method="paper", parameters=Parameters())
    changed = remove_shadow(*inputs, method="paper", parameters=change)
    assert (default.image != changed.image).any()


def test_every_public_name_exists():
    assert all(callable(getattr(napari_deshadow, name)) for name in napari_deshadow.__all__)


def test_the_package_imports_neither_qt_nor_napari():
    code = "from napari_deshadow import *; import sys; print({'napari', 'qtpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
