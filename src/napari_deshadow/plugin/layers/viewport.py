"""Find the part of a photo that is on the canvas, and the level of a pyramid that suits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...core.types import Box
from .canvas import canvas_of
from .geometry import Plane
from .napari_versions import camera_of, is_grid_enabled

NOMINAL_CANVAS = (600, 800)  # The height and width, in pixels, assumed for a viewer with no window.
# A window's edges are multiples of this many pixels of its level, so a small pan needs no new run.
WINDOW_GRID = 256
# One pixel of the chosen level covers at most this many screen pixels along a side.
MAX_MAGNIFICATION = 1.42
# The longest side of a window, in pixels of its level, before it is rounded to the grid.
MAX_WINDOW_SIDE = 6144


@dataclass(frozen=True)
class Window:
    """A box in one level of a pyramid. Level 0 is the finest."""

    level: int
    box: Box


@dataclass(frozen=True)
class Viewport:
    """The part of a photo that is on the canvas."""

    box: Box
    """Its rows and columns in the full-size photo. The box may be empty."""
    downsampling: float
    """The number of the photo's pixels along one pixel of the screen."""

    def window(self, shapes: Sequence[Sequence[int]]) -> Window:
        """Return the window that shows this view, in the coarsest level that is fine enough.

        Parameters
        ----------
        shapes : sequence of tuple of int
            The shape of each level of a pyramid, finest first, with the rows and columns first.

        Returns
        -------
        Window
        """
        zooms = [np.divide(shapes[0][:2], shape[:2]) for shape in shapes]
        max_zoom = MAX_MAGNIFICATION * self.downsampling
        fine_enough = [number for number, zoom in enumerate(zooms) if zoom.max() <= max_zoom]
        level = max(fine_enough, default=0)
        spans = []
        for span, zoom, side in zip(self.box, zooms[level], shapes[level], strict=False):
            start = span.start / zoom
            stop = span.stop / zoom
            # If the pyramid skips levels, the window may be too large. Only its middle is kept.
            excess = max(stop - start - MAX_WINDOW_SIDE, 0) / 2
            # Round the start down to the grid, and the stop up.
            start = (start + excess) // WINDOW_GRID * WINDOW_GRID
            stop = -((excess - stop) // WINDOW_GRID) * WINDOW_GRID
            is_empty = span.stop <= span.start
            spans.append(slice(int(start), 0 if is_empty else min(int(stop), side)))
        return Window(level, (spans[0], spans[1]))


def view_of(viewer: Any, plane: Plane) -> Viewport:
    """Return the part of a photo that the camera sees.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
    plane : Plane

    Returns
    -------
    Viewport
        It is the whole photo in 3D, in grid mode, and if other axes than the photo's are displayed.
    """
    layer = plane.layer
    canvas = canvas_of(viewer)
    if canvas:
        canvas_size = np.array([canvas.native.height(), canvas.native.width()])
        pixel_ratio = canvas.native.devicePixelRatioF()
    else:
        canvas_size = np.array(NOMINAL_CANVAS)
        pixel_ratio = 1
    photo_size = np.array(plane.shape, float)
    displayed = [axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed]

    if sorted(displayed) != plane.axes or is_grid_enabled(viewer):
        low = np.zeros(2)
        high = photo_size
        photo_pixels = np.max(photo_size / canvas_size)
    else:
        # Map the canvas's corners into the photo: top left, top right, bottom left, bottom right.
        camera = camera_of(viewer)
        world = np.tile(np.array(layer.data_to_world(plane.index), float), (4, 1))
        offsets = np.array([*product((-0.5, 0.5), repeat=2)]) * canvas_size / camera.zoom
        world[:, displayed] = camera.center[-2:] + offsets
        # Adding 0.5 measures from the photo's edge, and not from the centre of its first pixel.
        corners = np.array([layer.world_to_data(point) for point in world])[:, plane.axes] + 0.5
        height_and_width = np.linalg.norm(corners[[2, 1]] - corners[0], axis=1)
        photo_pixels = np.min(height_and_width / canvas_size)
        low = np.clip(corners.min(axis=0), 0, photo_size)
        high = np.clip(corners.max(axis=0), 0, photo_size)
    rows = slice(int(low[0]), int(np.ceil(high[0])))
    columns = slice(int(low[1]), int(np.ceil(high[1])))
    return Viewport((rows, columns), float(photo_pixels / pixel_ratio))
