"""The pretrained encoder's weights, in the form that its graph takes."""

from collections.abc import Mapping

import numpy as np

from ....numerics.quantisation import quantise
from ....types import Array

NORM_EPSILON = 1e-5
USED = ("conv1.", "layer1.", "layer2.", "layer3.")


def folded_weights(published: Mapping[str, Array]) -> dict[str, Array]:
    """Return the convolutions up to its third layer, each with its batch norm folded in."""
    folded = {}
    for key, weight in published.items():
        if weight.ndim != 4 or not key.startswith(USED):
            continue
        name = key.removesuffix(".weight")
        norm = name.replace("conv", "bn").replace("downsample.0", "downsample.1")
        gain = published[f"{norm}.weight"] / np.sqrt(
            published[f"{norm}.running_var"] + NORM_EPSILON
        )
        name = name.replace("downsample.0", "downsample")
        folded[f"{name}.weight"] = weight * gain[:, None, None, None]
        folded[f"{name}.bias"] = (
            published[f"{norm}.bias"] - gain * published[f"{norm}.running_mean"]
        )
    return folded


def quantised_weights(published: Mapping[str, Array]) -> dict[str, Array]:
    """Return the weights that our graph takes. All but the first convolution's have 8 bits."""
    weights = folded_weights(published)
    for key in [key for key in weights if key.startswith("layer") and key.endswith(".weight")]:
        weights[key], weights[key.removesuffix("weight") + "scale"] = quantise(weights[key])
    return weights
