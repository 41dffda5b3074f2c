"""Run the lighting network, which turns a photo and its matte into a gain.

The network measures the step across the shadow's edge, weighs it against the detector's guess,
multiplies it by the matte, and corrects what that leaves. ``training/networks`` defines it.
"""

import cv2
import numpy as np

from ...numerics.resampling import bounding_box, resize
from ...numerics.runtime import start_session
from ...types import Array, Box

CONTEXT = 20  # planes that the detector hands on
CELL = 8  # pixels along one cell of that context
BLOCK = 32  # The network halves the grid five times.
MARGIN = 36  # pixels of lit ground that it is shown around the shadows
GRID = 0.7  # The decoder works on a grid of this share of the working size.


def grid_shape(working_shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the size of the networks' grid. Its sides are multiples of `BLOCK`."""
    rows, columns = (max(round(side * GRID / BLOCK), 1) * BLOCK for side in working_shape[:2])
    return rows, columns


def _crop_box(matte: Array) -> Box:
    """Return the box that the network sees. It starts on a fixed grid, whatever the matte."""
    rows, columns = bounding_box(matte > 0, MARGIN)
    top, left = rows.start // BLOCK * BLOCK, columns.start // BLOCK * BLOCK
    return slice(top, -(-rows.stop // BLOCK) * BLOCK), slice(
        left, -(-columns.stop // BLOCK) * BLOCK
    )


class LightingNetwork:
    """The network's graph, ready to run. Any number of threads may share one."""

    def __init__(self, graph: bytes) -> None:
        self._session = start_session(graph)

    def log_gain(
        self, colour: Array, matte: Array, mask: Array, valid: Array, context: Array | None
    ) -> Array:
        """Return the logarithm of the gain that relights a photo.

        Parameters
        ----------
        colour : (h, w, 3) float32
            The photo, in which 1 is its bright level.
        matte : (h, w) float32
            The light lost in log units, as a share of what the umbra loses.
        mask, valid : (h, w) bool
            The shadow, and the pixels that hold data.
        context : (rows, columns, CONTEXT) float32 or None
            What the detector knows of the light, on any grid. None if no network detected.

        Returns
        -------
        (h, w, 3) float32
            It is exactly 0 from about 20 pixels beyond the matte.
        """
        box, gain = _crop_box(matte), np.zeros_like(colour)
        planes = np.stack([*np.moveaxis(colour[box], 2, 0), matte[box], mask[box], valid[box]])
        height, width = planes.shape[1:]
        if height % BLOCK or width % BLOCK:
            planes = np.pad(
                planes, [(0, 0), (0, -height % BLOCK), (0, -width % BLOCK)], "symmetric"
            )

        rows, columns = planes.shape[1] // CELL, planes.shape[2] // CELL
        cells = np.zeros((rows, columns, CONTEXT), np.float32)
        if context is not None:
            whole = resize(context, tuple(-(-side // CELL) for side in matte.shape))
            part = whole[box[0].start // CELL :, box[1].start // CELL :][:rows, :columns]
            extra = [(0, rows - part.shape[0]), (0, columns - part.shape[1]), (0, 0)]
            cells = np.pad(part, extra, "symmetric")
        inputs = {"planes": planes[None], "context": np.moveaxis(cells, 2, 0)[None].copy()}
        found = self._session.run(None, inputs)[0][0]
        gain[box] = cv2.merge(list(found[:, :height, :width]))
        return gain
