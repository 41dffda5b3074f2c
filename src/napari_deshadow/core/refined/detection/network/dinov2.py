"""Run DINOv2, a pretrained vision transformer whose features tell objects from their shadows.

References
----------
M. Oquab et al., "DINOv2: Learning Robust Visual Features without Supervision", 2023.
"""

from collections.abc import Mapping

import cv2
import numpy as np

from ....numerics.quantisation import quantise
from ....numerics.runtime import start_session
from ....types import Array

PATCH_SIZE = 14  # Each token stands for a square of this many pixels a side.
TOKEN_WIDTH = 384  # The number of features in a token.


def quantised_weights(published: Mapping[str, Array]) -> dict[str, Array]:
    """Convert DINOv2's published weights to those that our ONNX graph takes.

    Parameters
    ----------
    published : mapping of str to array
        The weights in the file of ``facebook/dinov2-small``.

    Returns
    -------
    dict of str to array
        The weights by their names in the graph. Each linear layer has an int8 matrix and a scale.
    """
    positions = published["embeddings.position_embeddings"]
    weights = {
        "first_token": published["embeddings.cls_token"] + positions[:, :1],
        "patch.weight": published["embeddings.patch_embeddings.projection.weight"],
        "patch.bias": published["embeddings.patch_embeddings.projection.bias"],
    }
    for key, weight in published.items():
        if not (key.startswith("encoder.layer.") and key.endswith(".weight")):
            continue
        # For example, "encoder.layer.3.mlp.fc2.weight" belongs to the layer "3.fc2".
        parts = key.split(".")
        block = parts[2]
        layer = parts[-2]
        name = f"{block}.{layer}"
        bias = published[key.removesuffix("weight") + "bias"]
        if weight.ndim == 1:  # A layer norm stays in floating point.
            weights[f"{name}.weight"] = weight
            weights[f"{name}.bias"] = bias
            continue

        # A block has two branches: attention, which ends in "dense", and an MLP, which ends in
        # "fc2". The layer scale that follows each branch is folded into that last layer.
        if layer in ("dense", "fc2"):
            branch = 1 if layer == "dense" else 2
            layer_scale = published[f"encoder.layer.{block}.layer_scale{branch}.lambda1"]
            weight = weight * layer_scale[:, None]
            bias = bias * layer_scale
        integers, scale = quantise(weight)
        weights[f"{name}.weight"] = integers.T.copy()
        weights[f"{name}.scale"] = scale
        weights[f"{name}.bias"] = bias
    return weights


class Dinov2:
    """The small DINOv2 model, with 8-bit weights. Any number of threads may share one.

    Parameters
    ----------
    graph : bytes
        Its ONNX graph, without weights.
    published : mapping of str to array
        The weights in the file of ``facebook/dinov2-small``.
    """

    FEATURES = 3 * TOKEN_WIDTH
    """The number of features that it returns for a token, which is read after three blocks."""

    def __init__(self, graph: bytes, published: Mapping[str, Array]) -> None:
        self._session = start_session(graph, quantised_weights(published))
        # The first position belongs to the class token. The others form a square grid.
        positions = published["embeddings.position_embeddings"][0, 1:]
        side = round(len(positions) ** 0.5)
        self._positions = positions.reshape(side, side, TOKEN_WIDTH).copy()

    def tokens(self, colour: Array) -> Array:
        """Return the features of each patch of a photo.

        Parameters
        ----------
        colour : (3, PATCH_SIZE * rows, PATCH * columns) float32
            The photo, from `encoder_input`.

        Returns
        -------
        (FEATURES, rows, columns) float32
            The tokens, without the class token.
        """
        rows = colour.shape[1] // PATCH_SIZE
        columns = colour.shape[2] // PATCH_SIZE
        # The position embeddings are resized in three parts, as OpenCV takes 128 channels at most.
        parts = np.split(self._positions, 3, axis=2)
        parts = [cv2.resize(part, (columns, rows), interpolation=cv2.INTER_CUBIC) for part in parts]
        inputs = {"colour": colour[None], "positions": np.dstack(parts).reshape(1, -1, TOKEN_WIDTH)}
        tokens = self._session.run(None, inputs)[0][0, 1:]
        return np.ascontiguousarray(tokens.T).reshape(-1, rows, columns)
