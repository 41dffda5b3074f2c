"""Convert the published weights of ResNet-18 to those that our ONNX graph takes.

References
----------
K. He, X. Zhang, S. Ren and J. Sun, "Deep Residual Learning for Image Recognition", CVPR 2016.
"""

from collections.abc import Mapping

import numpy as np

from ....numerics.quantisation import quantise
from ....types import Array

NORM_EPSILON = 1e-5  # Batch norm adds this to the variance. It is PyTorch's default.
USED_LAYERS = ("conv1.", "layer1.", "layer2.", "layer3.")  # The detector needs no later layer.


def folded_weights(published: Mapping[str, Array]) -> dict[str, Array]:
    """Fold each batch norm into the convolution before it.

    Parameters
    ----------
    published : mapping of str to array
        The weights in the file of ``timm/resnet18.a1_in1k``.

    Returns
    -------
    dict of str to array
        The float weight and the bias of each convolution up to the third layer.
    """
    folded = {}
    for key, weight in published.items():
        if weight.ndim != 4 or not key.startswith(USED_LAYERS):
            continue
        convolution = key.removesuffix(".weight")
        norm = convolution.replace("conv", "bn").replace("downsample.0", "downsample.1")
        name = convolution.replace("downsample.0", "downsample")

        # norm(x) = factor * (x - mean) + bias, where factor = weight / sqrt(variance + epsilon).
        deviation = np.sqrt(published[f"{norm}.running_var"] + NORM_EPSILON)
        factor = published[f"{norm}.weight"] / deviation
        mean = published[f"{norm}.running_mean"]
        folded[f"{name}.weight"] = weight * factor[:, None, None, None]
        folded[f"{name}.bias"] = published[f"{norm}.bias"] - factor * mean
    return folded


def quantised_weights(published: Mapping[str, Array]) -> dict[str, Array]:
    """Return the `folded_weights`, with all but the first convolution as int8 and a scale."""
    weights = folded_weights(published)
    for key in list(weights):
        if key.startswith("layer") and key.endswith(".weight"):
            integers, scale = quantise(weights[key])
            weights[key] = integers
            weights[key.removesuffix("weight") + "scale"] = scale
    return weights
