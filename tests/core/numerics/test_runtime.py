"""Rounding weights, and choosing where ONNX Runtime runs."""

import numpy as np
import onnxruntime
import pytest

from napari_deshadow import DeshadowError, remove_shadow
from napari_deshadow.core.numerics import runtime
from napari_deshadow.core.numerics.quantisation import MAX_WEIGHT, quantise


def test_rounded_kernels_keep_their_sums():
    weight = np.random.default_rng(0).standard_normal((8, 16, 3, 3), np.float32)
    quantised, scale = quantise(weight)
    error = quantised - weight / scale[:, None, None, None]
    assert quantised.dtype == np.int8 and np.abs(quantised).max() == MAX_WEIGHT
    assert np.abs(error).max() < 1 and np.abs(error.sum(axis=(2, 3))).max() <= 0.5001


@pytest.mark.parametrize("name", ["cuda", "CUDAExecutionProvider"])
def test_a_named_provider_comes_before_the_processor(monkeypatch, name):
    offered = ["CUDAExecutionProvider", runtime.CPU_PROVIDER]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    assert runtime.chosen_providers() == [runtime.CPU_PROVIDER]
    monkeypatch.setenv(runtime.PROVIDER_VARIABLE, name)
    assert runtime.chosen_providers() == offered


@pytest.mark.parametrize("name", ["abacus", "azure"])
def test_a_provider_that_is_missing_or_remote_is_an_error(monkeypatch, scene, name):
    monkeypatch.setenv(runtime.PROVIDER_VARIABLE, name)
    with pytest.raises(DeshadowError, match=f"'{name}', but this ONNX Runtime has only .*cpu"):
        remove_shadow(scene.image, scene.lit, scene.shadow)
