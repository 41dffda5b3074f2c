"""Run the lighting network, which turns a photo and its matte into a gain.

The network measures the log ratio across the shadow's edge, and weighs it against the detector's
estimate. It multiplies that ratio by the matte, and a U-Net corrects the product.
``training/networks`` defines it.
"""

import math

import cv2
import numpy as np

from ...numerics.resampling import bounding_box, resize
from ...numerics.runtime import start_session
from ...types import Array, Box

CONTEXT_PLANES = 20  # The number of feature planes that the detector passes to this network.
CELL_SIZE = 8  # Those planes have one value for each square of this many pixels a side.
BLOCK_SIZE = 32  # The networks halve their grid five times, so its sides are multiples of this.
MARGIN = 36  # The network sees this many pixels of lit ground around the shadows.
GRID_SCALE = 0.7  # The size of the decoder's grid, as a share of the working size.


def grid_shape(working_shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the rows and columns of the decoder's grid, which are multiples of `BLOCK_SIZE`."""
    height, width = working_shape[:2]
    row_blocks = max(round(height * GRID_SCALE / BLOCK_SIZE), 1)
    column_blocks = max(round(width * GRID_SCALE / BLOCK_SIZE), 1)
    return row_blocks * BLOCK_SIZE, column_blocks * BLOCK_SIZE


def _whole_blocks(span: slice) -> slice:
    """Widen a slice so that it starts and stops at multiples of `BLOCK_SIZE`."""
    first = span.start // BLOCK_SIZE
    last = math.ceil(span.stop / BLOCK_SIZE)
    return slice(first * BLOCK_SIZE, last * BLOCK_SIZE)


def _crop_box(matte: Array) -> Box:
    """Return the part of the photo that the network sees.

    It is made of whole blocks, so that a change to the matte does not shift the network's pyramid.
    """
    rows, columns = bounding_box(matte > 0, MARGIN)
    return _whole_blocks(rows), _whole_blocks(columns)


def _crop_context(
    context: Array | None, photo_shape: tuple[int, ...], box: Box, crop_shape: tuple[int, ...]
) -> Array:
    """Return the context of a padded crop, with one value for each cell. Without any, it is 0."""
    rows = crop_shape[0] // CELL_SIZE
    columns = crop_shape[1] // CELL_SIZE
    if context is None:
        return np.zeros((rows, columns, CONTEXT_PLANES), np.float32)
    cells = resize(context, tuple(math.ceil(side / CELL_SIZE) for side in photo_shape))
    top = box[0].start // CELL_SIZE
    left = box[1].start // CELL_SIZE
    cells = cells[top : top + rows, left : left + columns]
    padding = [(0, rows - cells.shape[0]), (0, columns - cells.shape[1]), (0, 0)]
    return np.pad(cells, padding, "symmetric")


class LightingNetwork:
    """The lighting network, ready to run. Any number of threads may share one.

    Parameters
    ----------
    graph : bytes
        The content of its ONNX file, with the weights.
    """

    def __init__(self, graph: bytes) -> None:
        self._session = start_session(graph)

    def log_gain(
        self, colour: Array, matte: Array, mask: Array, valid: Array, context: Array | None
    ) -> Array:
        """Return the logarithm of the gain that relights a photo.

        Parameters
        ----------
        colour : (h, w, 3) float32
            The photo, in which 1 is its bright level. It may have any size.
        matte : (h, w) float32
            The light that is lost, in log units, as a share of what the umbra loses.
        mask : (h, w) bool
            The shadow.
        valid : (h, w) bool
            The pixels that hold data.
        context : (rows, columns, CONTEXT_PLANES) float32 or None
            The detector's features of the light, on any grid. None if its network did not run.

        Returns
        -------
        (h, w, 3) float32
            The log gain. It is exactly 0 from about 20 pixels beyond the matte.
        """
        box = _crop_box(matte)
        planes = np.stack([*np.moveaxis(colour[box], 2, 0), matte[box], mask[box], valid[box]])
        # A box that the photo's end cuts short is filled up with its mirror image.
        height, width = planes.shape[1:]
        if height % BLOCK_SIZE or width % BLOCK_SIZE:
            padding = [(0, 0), (0, -height % BLOCK_SIZE), (0, -width % BLOCK_SIZE)]
            planes = np.pad(planes, padding, "symmetric")
        cells = _crop_context(context, matte.shape, box, planes.shape[1:])

        inputs = {"planes": planes[None], "context": np.moveaxis(cells, 2, 0)[None].copy()}
        output = self._session.run(None, inputs)[0][0]
        gain = np.zeros_like(colour)
        gain[box] = cv2.merge(list(output[:, :height, :width]))
        return gain
