"""Run DINOv2, whose features tell objects from the shadows that they cast.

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

PATCH = 14  # pixels along a token's side
WIDTH = 384  # features of a token


def quantised_weights(published: Mapping[str, Array]) -> dict[str, Array]:
    """Return the weights that our graph takes, from those in the published file."""
    positions = published["embeddings.position_embeddings"]
    weights = {"first_token": published["embeddings.cls_token"] + positions[:, :1]}
    for part in ("weight", "bias"):
        weights[f"patch.{part}"] = published[f"embeddings.patch_embeddings.projection.{part}"]
    for key, weight in published.items():
        if not (key.startswith("encoder.layer.") and key.endswith(".weight")):
            continue
        _, _, block, *_, layer, _ = key.split(".")
        name, bias = f"{block}.{layer}", published[key.removesuffix("weight") + "bias"]
        if weight.ndim == 1:
            weights |= {f"{name}.weight": weight, f"{name}.bias": bias}
            continue
        # The scale that follows each branch is folded into the branch's last layer.
        if branch := {"dense": 1, "fc2": 2}.get(layer):
            gain = published[f"encoder.layer.{block}.layer_scale{branch}.lambda1"]
            weight, bias = weight * gain[:, None], bias * gain
        whole, scale = quantise(weight)
        weights |= {f"{name}.weight": whole.T.copy(), f"{name}.scale": scale, f"{name}.bias": bias}
    return weights


class Dinov2:
    """The transformer, with 8-bit weights. Any number of threads may share one.

    Parameters
    ----------
    graph : bytes
        An ONNX graph without weights.
    published : mapping of str to array
        The content of ``facebook/dinov2-small``.
    """

    FEATURES = 3 * WIDTH
    """Each token is read after three of the blocks."""

    def __init__(self, graph: bytes, published: Mapping[str, Array]) -> None:
        self._session = start_session(graph, quantised_weights(published))
        positions = published["embeddings.position_embeddings"][0, 1:]
        side = round(len(positions) ** 0.5)
        self._positions = positions.reshape(side, side, WIDTH).copy()

    def tokens(self, colour: Array) -> Array:
        """Return the (features, rows, columns) tokens of a (3, 14 rows, 14 columns) input."""
        rows, columns = colour.shape[1] // PATCH, colour.shape[2] // PATCH
        parts = np.split(self._positions, 3, axis=2)  # OpenCV takes 128 channels at most.
        parts = [cv2.resize(part, (columns, rows), interpolation=cv2.INTER_CUBIC) for part in parts]
        inputs = {"colour": colour[None], "positions": np.dstack(parts).reshape(1, -1, WIDTH)}
        tokens = self._session.run(None, inputs)[0][0, 1:]
        return np.ascontiguousarray(tokens.T).reshape(-1, rows, columns)
