"""Rasterise Labels and Shapes layers onto a photo's pixels, or onto a survey's reduced grid.

The work is done in two parts. On the GUI thread, `read_marks` copies what it needs from the layer
and returns a `Raster`. A worker calls that later, to do the slow part.

While a brush is down, there is no time for the copy. The worker then copies the layer itself, with
whatever has been painted by then.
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

SUBPIXEL_BITS = 4  # OpenCV takes vertices as fixed-point numbers with this many fractional bits.
MAX_VERTEX = 2**30  # The largest fixed-point coordinate, which fits in an int32.
MAX_THICKNESS = 2**15 - 1  # The thickest line that OpenCV draws, in pixels.
ELLIPSE_POINTS = 72  # The number of vertices of the polygon that stands for an ellipse.
# The most pixels that a user's Labels layer may have on a survey. Every capture copies the layer.
MAX_SURVEY_LABELS = 64_000_000


@dataclass(frozen=True, eq=False)
class Raster:
    """One layer's marks on one frame, captured but not yet drawn. Call it to get the array.

    Two rasters are equal if they will give the same array.
    """

    draw: Callable[[], Array]
    """Returns the (H, W) labels."""
    inputs: tuple[Any, ...]
    """What the labels depend on. It serves only to compare rasters."""
    empty: bool = False
    """Whether it is known to hold no marks. A lazy array is not loaded to find out."""
    draw_subsampled: Callable[[int], Array] | None = None
    """A quicker way to compute `subsample`, if there is one."""

    def subsample(self, stride: int) -> Array:
        """Return the labels at ``[::stride, ::stride]``."""
        if self.draw_subsampled:
            return self.draw_subsampled(stride)
        return self.draw()[::stride, ::stride]

    def __call__(self) -> Array:
        return self.draw()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Raster)
            and len(self.inputs) == len(other.inputs)
            and all(map(_is_same_input, self.inputs, other.inputs))
        )


def _is_same_input(first: Any, second: Any) -> bool:
    """Compare by value. Lazy arrays are compared by identity, so that they are not loaded."""
    if first is second:
        return True
    return isinstance(first, np.ndarray | str | float) and np.array_equal(first, second)


def _matching_axes(layer: Layer, plane: Plane) -> tuple[list[int], list[int]]:
    """Return the axes of a layer that match the photo's rows and columns, and its frame axes."""
    # napari aligns layers by their last axes.
    shift = layer.ndim - plane.layer.ndim
    axes = [axis + shift for axis in plane.axes] if plane.axes[0] + shift >= 0 else [0, 1]
    band_axis = None if plane.band_axis is None else plane.band_axis + shift
    frame_axes = [axis for axis in range(layer.ndim) if axis not in (*axes, band_axis)]
    return axes, frame_axes


def _matrix_to_marks(layer: Layer, axes: list[int], plane: Plane) -> Array:
    """Return the (2, 3) affine matrix from two axes of a layer to the grid of the marks."""
    matrix = plane.matrix_from_layer(layer, axes)
    zoom = np.divide(plane.shape, plane.marks_shape)
    # Between pixel centres, marks = (photo - (zoom - 1) / 2) / zoom.
    matrix[:, 2] -= (zoom - 1) / 2
    return np.asarray(matrix / zoom[:, None])


def _is_identity(matrix: Array) -> bool:
    return np.allclose(matrix, np.eye(2, 3), atol=1e-6)


def _resample_labels(labels: Array, matrix: Array, shape: tuple[int, int], name: str) -> Array:
    """Map the 2D labels of the layer ``name`` through an affine matrix onto a grid of ``shape``."""
    if not _is_identity(matrix):
        # OpenCV counts (x, y), not (row, column).
        xy_matrix = matrix[::-1][:, [1, 0, 2]]
        source = labels if labels.dtype == np.uint8 else labels.astype(np.float32)
        return np.asarray(cv2.warpAffine(source, xy_matrix, shape[::-1], flags=cv2.INTER_NEAREST))
    if labels.shape == shape:
        return labels

    # With the photo's transform but another size, the labels were drawn on a resized copy.
    if not same_aspect(labels.shape, shape):
        raise DeshadowError(
            f"The size of the layer {name!r}, {labels.shape[1]} x {labels.shape[0]}, does "
            f"not match the photo's, {shape[1]} x {shape[0]}. Draw on this photo."
        )
    resized = np.zeros(shape, labels.dtype)
    for label in np.unique(labels[labels != 0]):
        resized[resize_stroke(labels == label, shape)] = label
    return resized


def _read_labels(layer: Labels, plane: Plane, while_painting: bool) -> Raster:
    data = full_resolution(layer)
    name = layer.name
    shape = plane.marks_shape
    axes, frame_axes = _matching_axes(layer, plane)
    position = np.rint(plane.position_in(layer)).astype(int) if frame_axes else np.zeros(0)
    matrix = _matrix_to_marks(layer, axes, plane)
    if plane.is_survey and data.shape[axes[0]] * data.shape[axes[1]] > MAX_SURVEY_LABELS:
        raise DeshadowError(
            f"The layer {name!r} is too large to be read as marks on a survey. Use Lit and Shadow, "
            f"a Shapes layer, or a Labels layer of at most {MAX_SURVEY_LABELS / 1e6:g} megapixels "
            "that is scaled to cover the survey."
        )
    if any(not 0 <= position[axis] < data.shape[axis] for axis in frame_axes):
        # The layer does not reach this frame.
        return Raster(lambda: np.zeros(shape, np.uint8), (), empty=True)

    index = [position[axis] if axis in frame_axes else slice(None) for axis in range(layer.ndim)]
    frame_data = data[tuple(index)]
    if isinstance(frame_data, np.ndarray) and not while_painting:
        frame_data = frame_data.copy()
    remaining_axes = [axis for axis in range(layer.ndim) if axis not in frame_axes]
    band_axes = tuple(number for number, axis in enumerate(remaining_axes) if axis not in axes)

    def draw() -> Array:
        labels = np.array(frame_data) if while_painting else np.asarray(frame_data)
        if band_axes:
            # A stroke counts on whichever band it was painted.
            labels = labels.max(axis=band_axes)
        return _resample_labels(labels, matrix, shape, name)

    def draw_subsampled(stride: int) -> Array:
        return np.array(frame_data[::stride, ::stride])

    if while_painting:
        # The data is still changing, so a new object() makes this raster unequal to every other.
        is_aligned = frame_data.shape == shape and _is_identity(matrix)
        return Raster(draw, (object(),), draw_subsampled=draw_subsampled if is_aligned else None)
    if isinstance(data, np.ndarray):
        return Raster(draw, (frame_data, matrix), empty=not np.count_nonzero(frame_data))
    return Raster(draw, (data, matrix))


def _outline(points: Array, shape_type: str) -> Array:
    """Return a shape's (N, 2) vertices. napari stores an ellipse as the corners of its box."""
    if shape_type != "ellipse":
        return points
    angles = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS)
    unit_circle = np.column_stack([np.cos(angles), np.sin(angles)])
    semi_axes = np.stack([points[1] - points[0], points[3] - points[0]]) / 2
    return np.asarray(points.mean(axis=0) + unit_circle @ semi_axes)


def _read_shapes(layer: Shapes, plane: Plane) -> Raster:
    # ``Shapes.to_labels`` is of no use here. In napari 0.9 it ignores the width of a path
    # (https://github.com/napari/napari/issues/7652) and the layer's transform. It also moves
    # vertices that lie outside the image onto its border, which paints false strokes.
    grid_shape = plane.marks_shape
    axes, frame_axes = _matching_axes(layer, plane)
    matrix = _matrix_to_marks(layer, axes, plane)
    position = plane.position_in(layer)
    # Lengths grow by the square root of the factor by which areas grow.
    zoom = np.sqrt(abs(np.linalg.det(matrix[:, :2])))
    shapes = []
    for points, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True):
        is_on_frame = np.allclose(points[0, frame_axes], position[frame_axes], atol=0.5)
        if is_on_frame:
            vertices = _outline(points[:, axes], kind) @ matrix[:, :2].T + matrix[:, 2]
            shapes.append((vertices, kind, width * zoom))

    def draw() -> Array:
        labels = np.zeros(grid_shape, np.uint8)
        for vertices, kind, width in shapes:
            fixed_point = np.rint(vertices[:, ::-1] * 2**SUBPIXEL_BITS)
            xy = fixed_point.clip(-MAX_VERTEX, MAX_VERTEX).astype(np.int32)
            if kind in ("path", "line"):
                # OpenCV draws a line one pixel wider than it is asked to.
                thickness = min(max(round(width) - 1, 1), MAX_THICKNESS)
                cv2.polylines(labels, [xy], False, 1, thickness, shift=SUBPIXEL_BITS)
            else:
                cv2.fillPoly(labels, [xy], 1, shift=SUBPIXEL_BITS)
        return labels

    inputs = tuple(part for shape in shapes for part in shape)
    return Raster(draw, inputs, empty=not shapes)


def read_marks(source: Any, plane: Plane, while_painting: bool = False) -> Raster:
    """Capture the marks that a layer or an array has on one frame. Call it on the GUI thread.

    Parameters
    ----------
    source : Labels, Shapes or array_like
        A layer may have any transform. A path counts at its drawn width, and other shapes are
        filled. An array is taken as it is.
    plane : Plane
        The photo, and its frame.
    while_painting : bool
        Copy nothing now. The raster then shows the source as it is when the raster is called.

    Returns
    -------
    Raster
        For a layer, it gives labels of the shape ``plane.marks_shape``.

    Raises
    ------
    DeshadowError
        If the layer is of another type, or is too large to be read on a survey.
    """
    if isinstance(source, Labels):
        return _read_labels(source, plane, while_painting)
    if isinstance(source, Shapes):
        return _read_shapes(source, plane)
    if isinstance(source, Layer):
        raise DeshadowError(f"The layer {source.name!r} must be a Labels or a Shapes layer.")
    array = np.asarray(source) if while_painting else np.array(source)
    return Raster(lambda: array, (array,))


def _points_on_painted_frames(layer: Labels, frame_axes: list[int]) -> list[list[int]]:
    """Return one point, in the layer's coordinates, on each frame that has any label."""
    data = full_resolution(layer)
    all_axes = range(layer.ndim)
    points = []
    for frame in np.ndindex(*(data.shape[axis] for axis in frame_axes)):
        position = dict(zip(frame_axes, frame, strict=True))
        index = tuple(position.get(axis, slice(None)) for axis in all_axes)
        if np.count_nonzero(data[index]):
            points.append([position.get(axis, 0) for axis in all_axes])
    return points


def marked_frames(source: Any, plane: Plane) -> set[Frame]:
    """Return the frames of a stack on which a layer has marks.

    Parameters
    ----------
    source : Labels, Shapes or array_like
        A Labels layer is scanned whole.
    plane : Plane
        Any frame of the stack.

    Returns
    -------
    set of tuple of int
        It is empty for a single photo, for an array, and for a layer that lacks the frame axes.
    """
    if not (plane.frame_axes and isinstance(source, Labels | Shapes)):
        return set()
    shift = source.ndim - plane.layer.ndim
    frame_axes = [axis + shift for axis in plane.frame_axes]
    if frame_axes[0] < 0:
        return set()
    if isinstance(source, Shapes):
        points = [outline[0] for outline in source.data]
    else:
        points = _points_on_painted_frames(source, frame_axes)
    frames = set()
    for point in points:
        position = np.rint(plane.layer.world_to_data(source.data_to_world(point)))
        frames.add(tuple(int(position[axis]) for axis in plane.frame_axes))
    return {frame for frame in frames if plane.has_frame(frame)}
