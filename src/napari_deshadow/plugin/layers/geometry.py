"""Say where a photo's pixels lie in its layer's data, and in napari's world coordinates.

An Image layer may hold more than one photo. Two of its axes are the photo's rows and columns, one
may hold its bands, and all others run over frames. A `Plane` picks out one frame.
"""

from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from ...core.errors import DeshadowError
from ...core.types import Array, Frame
from .channels import Channels, channels_of

# The attributes of a layer that make up its transform. napari applies ``affine`` after the others.
COMPOSITE_TRANSFORMS = ("scale", "translate", "rotate", "shear")
TRANSFORMS = (*COMPOSITE_TRANSFORMS, "affine")

SURVEY_PIXELS = 16_000_000  # A lazy photo with more pixels is a survey, and is never loaded whole.
# The limits of a survey's layers of marks, in pixels: in all, and along one side.
MAX_MARKS_PIXELS = 16_000_000
MAX_MARKS_SIDE = 8192


def unwrapped(proxy: Any) -> Any:
    """Return the viewer or layer behind the proxy that napari hands to plugins."""
    return getattr(proxy, "__wrapped__", proxy)


def full_resolution(layer: Layer) -> Any:
    """Return a layer's data without loading it. Of a multiscale layer, return the finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def transform_of(layer: Layer) -> dict[str, Any]:
    """Return a copy of a layer's whole transform and its units, as keywords for a new layer."""
    transform = {name: np.array(getattr(layer, name)) for name in COMPOSITE_TRANSFORMS}
    return {**transform, "affine": np.array(layer.affine.affine_matrix), "units": layer.units}


def set_transform(layer: Layer, transform: dict[str, Any]) -> None:
    """Give a layer a transform. Only the parts that differ are set, because each one redraws."""
    for name in TRANSFORMS:
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.allclose(current, transform[name], rtol=1e-9, atol=1e-12):
            setattr(layer, name, transform[name])


@dataclass(frozen=True)
class Plane:
    """One photo in an Image layer, which may be a stack of frames or of bands.

    Axes are numbered as napari numbers them, so the last axis of RGB data does not count.
    """

    layer: Image
    index: tuple[int, ...]
    """The position on each of the layer's axes. It is 0 on the axes of the rows and columns."""
    band_axis: int | None = None
    """The layer's axis that holds the bands. It is None for a grey or an RGB layer."""
    load_whole: bool = False
    """Whether to load the photo however large it is, and never treat it as a survey."""
    channels: Channels | None = None
    """The photo's layers, if it has one for each channel. Its data then has the channels last."""

    @property
    def layers(self) -> tuple[Image, ...]:
        """The layers that show the photo."""
        return self.channels.layers if self.channels else (self.layer,)

    @property
    def levels(self) -> list[Any]:
        """The data of all frames at each resolution, finest first. Nothing is loaded."""
        if self.channels:
            return list(self.channels.levels)
        return list(self.layer.data) if self.layer.multiscale else [self.layer.data]

    @property
    def data(self) -> Any:
        """The finest of the `levels`."""
        return self.levels[0]

    @property
    def axes(self) -> list[int]:
        """The layer's axes of the photo's rows and columns."""
        return [axis for axis in range(self.layer.ndim) if axis != self.band_axis][-2:]

    @property
    def frame_axes(self) -> list[int]:
        """The layer's axes that run over frames. A single photo has none."""
        photo_axes = (*self.axes, self.band_axis)
        return [axis for axis in range(self.layer.ndim) if axis not in photo_axes]

    @property
    def frame(self) -> Frame:
        """The photo's position on the `frame_axes`."""
        return tuple(self.index[axis] for axis in self.frame_axes)

    @property
    def frame_counts(self) -> tuple[int, ...]:
        """The length of each of the `frame_axes`."""
        return tuple(full_resolution(self.layer).shape[axis] for axis in self.frame_axes)

    def has_frame(self, frame: Frame) -> bool:
        """Tell whether the layer has such a frame."""
        counts = self.frame_counts
        if len(frame) != len(counts):
            return False
        return all(0 <= position < count for position, count in zip(frame, counts, strict=True))

    def at(self, frame: Frame) -> "Plane":
        """Return another frame of the same layer."""
        index = list(self.index)
        for axis, position in zip(self.frame_axes, frame, strict=True):
            index[axis] = position
        return replace(self, index=tuple(index))

    @property
    def shape(self) -> tuple[int, int]:
        """The photo's height and width."""
        sides = full_resolution(self.layer).shape
        return sides[self.axes[0]], sides[self.axes[1]]

    @property
    def is_survey(self) -> bool:
        """Whether the photo is lazy, and so large that it is read and relit a part at a time."""
        data = self.layer.data
        is_lazy = not isinstance(data, np.ndarray) or isinstance(data, np.memmap)
        return is_lazy and not self.load_whole and self.shape[0] * self.shape[1] > SURVEY_PIXELS

    @property
    def marks_shape(self) -> tuple[int, int]:
        """The height and width of the marks: the photo's, or at most half of a survey's."""
        height, width = self.shape
        if not self.is_survey:
            return height, width
        factor_for_area = sqrt(height * width / MAX_MARKS_PIXELS)
        factor_for_side = max(height, width) / MAX_MARKS_SIDE
        factor = ceil(max(factor_for_area, factor_for_side, 2))
        return max(round(height / factor), 1), max(round(width / factor), 1)

    @property
    def selector(self) -> tuple[int | slice, ...]:
        """The index for which ``data[selector]`` is the photo."""
        return tuple(
            position if axis in self.frame_axes else slice(None)
            for axis, position in enumerate(self.index)
        )

    @property
    def channel_axis(self) -> int:
        """The axis of ``data[selector]`` that holds the bands."""
        if self.band_axis is None:
            return -1
        return self.band_axis - sum(axis < self.band_axis for axis in self.frame_axes)

    def channels_last(self, photo: Any) -> Array:
        """Return an array that is laid out like ``data[selector]`` as (H, W) or (H, W, C)."""
        array = np.asarray(photo)
        return np.moveaxis(array, self.channel_axis, -1) if array.ndim == 3 else array

    def matrix_from_layer(self, other: Layer, axes: list[int]) -> Array:
        """Return the (2, 3) affine matrix from two axes of another layer to (row, column)."""
        # An affine map is fixed by where it sends the origin and the two unit vectors.
        points = np.zeros((3, other.ndim))
        points[[1, 2], axes] = 1
        mapped = [self._from_world(other.data_to_world(point))[self.axes] for point in points]
        origin, next_row, next_column = mapped
        return np.column_stack([next_row - origin, next_column - origin, origin])

    def position_in(self, other: Layer) -> Array:
        """Return `index` in the data coordinates of another layer."""
        world = np.array(self.layer.data_to_world(self.index))
        missing_axes = max(other.ndim - len(world), 0)
        return np.array(other.world_to_data(np.pad(world, (missing_axes, 0))))

    def _from_world(self, point: Any) -> Array:
        """Convert a world point to data coordinates. Leading axes that it lacks take `index`."""
        world = np.array(self.layer.data_to_world(self.index), float)
        count = min(len(point), len(world))
        world[-count:] = point[-count:]
        return np.array(self.layer.world_to_data(world))

    def add_layer_axes(self, picture: Array, has_bands: bool = False) -> Array:
        """Add the frame axes to a picture, with length 1, and the band axis unless it has that."""
        new_axes = self.frame_axes
        if self.band_axis is not None and not has_bands:
            new_axes = [*new_axes, self.band_axis]
        return np.expand_dims(picture, new_axes)

    def picture_transform(
        self, zoom: Any = (1, 1), corner: Any = (0, 0), has_bands: bool = False
    ) -> dict[str, Any]:
        """Return the transform that lays a picture over the photo, on the photo's frame.

        Parameters
        ----------
        zoom : (2,) array_like
            The height and width of one of the picture's pixels, in the photo's pixels.
        corner : (2,) array_like
            The photo's row and column at the picture's top left corner.
        has_bands : bool
            Whether the picture has all the photo's bands. If not, it lies on the band in view.

        Returns
        -------
        dict
            Keywords for a new layer, or the argument of `set_transform`.
        """
        transform = transform_of(self.layer)
        # napari places a pixel by its centre. That of the picture's first pixel is at
        # corner + (zoom - 1) / 2 in the photo.
        offset = np.array(self.index, float)
        offset[self.axes] = np.add(corner, (np.asarray(zoom) - 1) / 2)
        if has_bands and self.band_axis is not None:
            offset[self.band_axis] = 0
        if offset.any():
            parts = {name: transform[name] for name in COMPOSITE_TRANSFORMS}
            transform["translate"] = CompositeAffine(ndim=self.layer.ndim, **parts)(offset)
        transform["scale"] = transform["scale"].astype(float)
        transform["scale"][self.axes] *= zoom
        return transform

    def marks_transform(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return the transform that lays a layer of marks, of some shape, over all frames."""
        if not self.is_survey:
            return transform_of(self.layer)
        zoom = np.divide(self.shape, [shape[axis] for axis in self.axes])
        first_frame = replace(self, index=(0,) * len(self.index))
        return first_frame.picture_transform(zoom)


def plane_in_view(
    viewer: Any, layer: Image, channel_axis: int | None = None, load_whole: bool = False
) -> Plane:
    """Return the photo of a layer that the viewer's sliders point at, or else the nearest one.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
    layer : Image
    channel_axis : int, optional
        The layer's axis that holds the bands. It is ignored if the layer is RGB, is one channel of
        several, or has only two axes.
    load_whole : bool
        See `Plane.load_whole`.

    Returns
    -------
    Plane

    Raises
    ------
    DeshadowError
        If the layer has no axis ``channel_axis``.
    """
    band_axis = None
    channels = channels_of(layer)
    if channel_axis is not None and not (layer.rgb or channels) and layer.ndim > 2:
        if channel_axis not in range(-layer.ndim, layer.ndim):
            raise DeshadowError(f"The layer {layer.name!r} has no axis {channel_axis}.")
        band_axis = channel_axis % layer.ndim
    sides = full_resolution(layer).shape[: layer.ndim]
    index = np.clip(np.rint(layer.world_to_data(viewer.dims.point)), 0, np.subtract(sides, 1))
    index[Plane(layer, (), band_axis).axes] = 0
    return Plane(layer, tuple(map(int, index)), band_axis, load_whole, channels)


def move_sliders_to(viewer: Any, plane: Plane) -> None:
    """Move the viewer's sliders to a photo's frame and band."""
    world = plane.layer.data_to_world(plane.index)
    shift = viewer.dims.ndim - plane.layer.ndim
    for axis in range(plane.layer.ndim):
        if axis not in plane.axes:
            viewer.dims.set_point(axis + shift, world[axis])
