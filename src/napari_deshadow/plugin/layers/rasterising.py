"""Turn Labels and Shapes layers into marks on the photo's own pixels, or a survey's reduced ones.

Each reader copies what it needs at once, on the GUI thread, and returns a function that does
the slow part later, in the worker. While a brush is down there is no time for that copy, so a
``while_painting`` layer is copied by the worker, with whatever paint it has by then.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from napari.layers import Labels, Layer, Shapes

from ...core.errors import DeshadowError
from ...core.model.strokes import resize_stroke, same_aspect
from ...core.types import Array, Frame
from .geometry import Plane, full_resolution

SUBPIXEL_BITS = 4
ELLIPSE_POINTS = 72
MAX_SURVEY_LABELS = 64_000_000  # pixels; each look at the marks copies them


@dataclass(frozen=True, eq=False)
class Raster:
    """Captured marks. Call it for the array. Two are equal if they will give the same."""

    draw: Callable[[], Array]
    inputs: tuple[Any, ...]
    empty: bool = False
    """Known to hold no marks. Lazy arrays are not loaded to find out."""
    draw_subsampled: Callable[[int], Array] | None = None
    """Gives every so many of its rows and columns, if that is quicker than drawing it whole."""

    def subsample(self, step: int) -> Array:
        """Return every so many rows and columns."""
        return self.draw_subsampled(step) if self.draw_subsampled else self.draw()[::step, ::step]

    def __call__(self) -> Array:
        return self.draw()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Raster)
            and len(self.inputs) == len(other.inputs)
            and all(map(_is_same_input, self.inputs, other.inputs))
        )


def _is_same_input(first: Any, second: Any) -> bool:
    """Lazy arrays are not loaded to be compared."""
    return first is second or (
        isinstance(first, np.ndarray | str | float) and np.array_equal(first, second)
    )


def _shared_axes(layer: Layer, plane: Plane) -> tuple[list[int], list[int]]:
    """A layer's row and column axes, and those of its axes that run over frames."""
    shift = layer.ndim - plane.layer.ndim  # napari lines layers up by their last axes
    axes = [axis + shift for axis in plane.axes] if plane.axes[0] + shift >= 0 else [0, 1]
    band = None if plane.band_axis is None else plane.band_axis + shift
    return axes, [axis for axis in range(layer.ndim) if axis not in (*axes, band)]


def _matrix_to_marks(layer: Layer, axes: list[int], plane: Plane) -> Array:
    """The 2 x 3 matrix from two axes of a layer to the rows and columns of the photo's marks."""
    matrix, zoom = plane.matrix_from_layer(layer, axes), np.divide(plane.shape, plane.marks_shape)
    matrix[:, 2] -= (zoom - 1) / 2
    return np.asarray(matrix / zoom[:, None])


def _read_labels(layer: Labels, plane: Plane, while_painting: bool) -> Raster:
    data, (axes, frame_axes) = full_resolution(layer), _shared_axes(layer, plane)
    position = np.rint(plane.position_in(layer)).astype(int) if frame_axes else np.zeros(0)
    shape, matrix, name = plane.marks_shape, _matrix_to_marks(layer, axes, plane), layer.name
    if plane.is_survey and data.shape[axes[0]] * data.shape[axes[1]] > MAX_SURVEY_LABELS:
        raise DeshadowError(
            f"The layer {name!r} is too large to be read as marks on a survey. Use Lit and Shadow, "
            f"a Shapes layer, or a Labels layer of at most {MAX_SURVEY_LABELS / 1e6:g} megapixels "
            "that is scaled to cover the survey."
        )
    if any(not 0 <= position[axis] < data.shape[axis] for axis in frame_axes):
        return Raster(lambda: np.zeros(shape, np.uint8), (), empty=True)
    taken = data[tuple(position[a] if a in frame_axes else slice(None) for a in range(layer.ndim))]
    taken = taken.copy() if isinstance(taken, np.ndarray) and not while_painting else taken
    left = [axis for axis in range(layer.ndim) if axis not in frame_axes]
    bands = tuple(index for index, axis in enumerate(left) if axis not in axes)

    def raster() -> Array:
        labels = np.array(taken) if while_painting else np.asarray(taken)
        labels = labels.max(axis=bands) if bands else labels
        if np.allclose(matrix, np.eye(2, 3), atol=1e-6):
            if labels.shape == shape:
                return labels
            if not same_aspect(labels.shape, shape):
                raise DeshadowError(
                    f"The size of the layer {name!r}, {labels.shape[1]} x {labels.shape[0]}, does "
                    f"not match the photo's, {shape[1]} x {shape[0]}. Draw on this photo."
                )
            resized = np.zeros(shape, labels.dtype)
            for value in np.unique(labels[labels != 0]):
                resized[resize_stroke(labels == value, shape)] = value
            return resized
        swapped = matrix[::-1][:, [1, 0, 2]]  # OpenCV counts x first
        source = labels if labels.dtype == np.uint8 else labels.astype(np.float32)
        return np.asarray(cv2.warpAffine(source, swapped, shape[::-1], flags=cv2.INTER_NEAREST))

    if while_painting:
        is_aligned = taken.shape == shape and np.allclose(matrix, np.eye(2, 3), atol=1e-6)
        draw_subsampled = (lambda step: np.array(taken[::step, ::step])) if is_aligned else None
        return Raster(raster, (object(),), draw_subsampled=draw_subsampled)
    if isinstance(data, np.ndarray):
        return Raster(raster, (taken, matrix), empty=not np.count_nonzero(taken))
    return Raster(raster, (data, matrix))


def _outline(points: Array, kind: str) -> Array:
    if kind != "ellipse":
        return points
    angles = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS)
    radii = np.stack([points[1] - points[0], points[3] - points[0]]) / 2
    return np.asarray(
        points.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ radii
    )


def _read_shapes(layer: Shapes, plane: Plane) -> Raster:
    """napari's own ``to_labels`` ignores a path's width and the layer's transform."""
    (axes, frame_axes), shape = _shared_axes(layer, plane), plane.marks_shape
    matrix, position = _matrix_to_marks(layer, axes, plane), plane.position_in(layer)
    zoom = np.sqrt(abs(np.linalg.det(matrix[:, :2])))
    drawn = [
        (_outline(points[:, axes], kind) @ matrix[:, :2].T + matrix[:, 2], kind, width * zoom)
        for points, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True)
        if np.allclose(points[0, frame_axes], position[frame_axes], atol=0.5)
    ]

    def raster() -> Array:
        canvas = np.zeros(shape, np.uint8)
        for points, kind, width in drawn:
            fixed = (
                np.rint(points[:, ::-1] * 2**SUBPIXEL_BITS).clip(-(2**30), 2**30).astype(np.int32)
            )
            if kind in ("path", "line"):
                thickness = min(max(round(width) - 1, 1), 2**15 - 1)  # OpenCV adds a pixel
                cv2.polylines(canvas, [fixed], False, 1, thickness, shift=SUBPIXEL_BITS)
            else:
                cv2.fillPoly(canvas, [fixed], 1, shift=SUBPIXEL_BITS)
        return canvas

    return Raster(raster, tuple(part for parts in drawn for part in parts), empty=not drawn)


def read_marks(source: Any, plane: Plane, while_painting: bool = False) -> Raster:
    """Capture a Labels layer, a Shapes layer or an array as it is now."""
    if isinstance(source, Labels):
        return _read_labels(source, plane, while_painting)
    if isinstance(source, Shapes):
        return _read_shapes(source, plane)
    if isinstance(source, Layer):
        raise DeshadowError(f"The layer {source.name!r} must be a Labels or a Shapes layer.")
    copy = np.asarray(source) if while_painting else np.array(source)
    return Raster(lambda: copy, (copy,))


def marked_frames(source: Any, plane: Plane) -> set[Frame]:
    """The frames on which a layer has marks. One that lacks the frames' axes names none."""
    if not (plane.frame_axes and isinstance(source, Labels | Shapes)):
        return set()
    if (shift := source.ndim - plane.layer.ndim) + plane.frame_axes[0] < 0:
        return set()
    if isinstance(source, Shapes):
        points = [outline[0] for outline in source.data]
    else:
        data, points = full_resolution(source), []
        axes = [axis + shift for axis in plane.frame_axes]
        for frame in np.ndindex(*(data.shape[axis] for axis in axes)):
            at = dict(zip(axes, frame, strict=True))
            if np.count_nonzero(data[tuple(at.get(a, slice(None)) for a in range(source.ndim))]):
                points.append([at.get(axis, 0) for axis in range(source.ndim)])
    places = (np.rint(plane.layer.world_to_data(source.data_to_world(point))) for point in points)
    frames = {tuple(int(place[axis]) for axis in plane.frame_axes) for place in places}
    return {frame for frame in frames if plane.has_frame(frame)}
