"""The part of a photo that is on the canvas."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...core.types import Box
from .canvas import canvas_of
from .geometry import Plane
from .napari_versions import camera_of, is_grid_enabled

NOMINAL_CANVAS = (600, 800)  # pixels, for a viewer with no window
WINDOW_GRID = 256  # pixels of a level; a smaller pan asks for nothing new
MAX_MAGNIFICATION = 1.42  # pixels of the screen, that one of a level's may take
MAX_WINDOW_SIDE = 6144  # pixels of a level, a side


@dataclass(frozen=True)
class Window:
    """A box of one level of a pyramid."""

    level: int
    box: Box


@dataclass(frozen=True)
class Viewport:
    """A box of the photo's own pixels, which may be empty."""

    box: Box
    detail: float
    """How many of the photo's pixels lie side by side in one of the screen's."""

    def window(self, shapes: Sequence[Sequence[int]]) -> Window:
        """What shows this view, of a pyramid whose levels have some shapes."""
        zooms = [np.divide(shapes[0][:2], shape[:2]) for shape in shapes]
        level = max(
            n for n, by in enumerate(zooms) if not n or by.max() <= MAX_MAGNIFICATION * self.detail
        )
        spans = []
        for span, by, side in zip(self.box, zooms[level], shapes[level], strict=False):
            start, stop = span.start / by, span.stop / by
            spare = max(stop - start - MAX_WINDOW_SIDE, 0) / 2  # where the pyramid has a wide gap
            start, stop = (
                (start + spare) // WINDOW_GRID * WINDOW_GRID,
                -((spare - stop) // WINDOW_GRID) * WINDOW_GRID,
            )
            spans.append(slice(int(start), min(int(stop), side) if span.stop > span.start else 0))
        return Window(level, (spans[0], spans[1]))


def view_of(viewer: Any, plane: Plane) -> Viewport:
    """What the camera sees of a photo. In 3D, in a grid or edge on, all of it counts."""
    layer, dims, camera, canvas = plane.layer, viewer.dims, camera_of(viewer), canvas_of(viewer)
    room = np.array([canvas.native.height(), canvas.native.width()] if canvas else NOMINAL_CANVAS)
    density = canvas.native.devicePixelRatioF() if canvas else 1
    low, high = np.zeros(2), np.array(plane.shape, float)
    shown = [axis - dims.ndim + layer.ndim for axis in dims.displayed]
    if sorted(shown) != plane.axes or is_grid_enabled(viewer):
        detail = np.max(high / room)
    else:
        world = np.tile(np.array(layer.data_to_world(plane.index), float), (4, 1))
        reach = np.array([*product((-0.5, 0.5), repeat=2)]) * room / camera.zoom
        world[:, shown] = camera.center[-2:] + reach
        corners = np.array([layer.world_to_data(point) for point in world])[:, plane.axes] + 0.5
        detail = np.min(np.linalg.norm(corners[[2, 1]] - corners[0], axis=1) / room)
        low, high = (np.clip(at, 0, high) for at in (corners.min(axis=0), corners.max(axis=0)))
    rows, columns = (slice(int(a), int(np.ceil(b))) for a, b in zip(low, high, strict=True))
    return Viewport((rows, columns), float(detail / density))
