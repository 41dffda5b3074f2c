"""Where a photo's pixels lie in a layer, and in napari's world."""

from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from ...core.errors import DeshadowError
from ...core.types import Array, Frame
from .channels import Channels, channels_of

TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine")
SURVEY_PIXELS = 16_000_000  # a lazy photo that has more is never loaded whole
MAX_MARKS_PIXELS, MAX_MARKS_SIDE = 16_000_000, 8192  # at most, in the layers of a survey's marks


def unwrapped(thing: Any) -> Any:
    """The viewer or layer behind the proxy that napari hands to plugins."""
    return getattr(thing, "__wrapped__", thing)


def full_resolution(layer: Layer) -> Any:
    """A layer's data, not yet loaded; of a multiscale layer, its finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def transform_of(layer: Layer) -> dict[str, Any]:
    """A layer's whole transform, as keywords for a new layer."""
    transform = {name: np.array(getattr(layer, name)) for name in TRANSFORMS[:-1]}
    return {**transform, "affine": np.array(layer.affine.affine_matrix), "units": layer.units}


def set_transform(layer: Layer, transform: dict[str, Any]) -> None:
    """Give a layer a transform. What it has already is left alone, since each change redraws."""
    for name in TRANSFORMS:
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.allclose(current, transform[name], rtol=1e-9, atol=1e-12):
            setattr(layer, name, transform[name])


@dataclass(frozen=True)
class Plane:
    """One photo in an Image layer, which may be a stack of frames or of bands."""

    layer: Image
    index: tuple[int, ...]
    """A position on each of the layer's axes; 0 on the photo's own two."""
    band_axis: int | None = None
    """The layer axis that holds the bands, unless the layer is RGB."""
    whole: bool = False
    """Load it, however large it is."""
    channels: Channels | None = None
    """If the photo is one layer a channel: all of those. It is then laid out as if it were RGB."""

    @property
    def layers(self) -> tuple[Image, ...]:
        """The layers that show the photo."""
        return self.channels.layers if self.channels else (self.layer,)

    @property
    def levels(self) -> list[Any]:
        """The data of every frame, not yet loaded, from the finest level on."""
        if self.channels:
            return list(self.channels.levels)
        return list(self.layer.data) if self.layer.multiscale else [self.layer.data]

    @property
    def data(self) -> Any:
        """The finest of the `levels`."""
        return self.levels[0]

    @property
    def axes(self) -> list[int]:
        """The layer axes of the photo's rows and columns."""
        return [axis for axis in range(self.layer.ndim) if axis != self.band_axis][-2:]

    @property
    def frame_axes(self) -> list[int]:
        """The layer axes that run over frames."""
        return [a for a in range(self.layer.ndim) if a not in (*self.axes, self.band_axis)]

    @property
    def frame(self) -> Frame:
        """The photo's position on those axes."""
        return tuple(self.index[axis] for axis in self.frame_axes)

    @property
    def frame_counts(self) -> tuple[int, ...]:
        """The length of each of those axes."""
        return tuple(full_resolution(self.layer).shape[axis] for axis in self.frame_axes)

    def has_frame(self, frame: Frame) -> bool:
        """Whether the layer has such a frame."""
        counts = self.frame_counts
        return len(frame) == len(counts) and all(
            0 <= at < count for at, count in zip(frame, counts, strict=True)
        )

    def at(self, frame: Frame) -> "Plane":
        """Another frame of the same layer."""
        moved = dict(zip(self.frame_axes, frame, strict=True))
        return replace(self, index=tuple(moved.get(a, at) for a, at in enumerate(self.index)))

    @property
    def shape(self) -> tuple[int, int]:
        """The photo's height and width."""
        sides = full_resolution(self.layer).shape
        return sides[self.axes[0]], sides[self.axes[1]]

    @property
    def is_survey(self) -> bool:
        """Whether the photo is lazy, and so large that it is read and relit a part at a time."""
        data = self.layer.data
        lazy = not isinstance(data, np.ndarray) or isinstance(data, np.memmap)
        return lazy and not self.whole and self.shape[0] * self.shape[1] > SURVEY_PIXELS

    @property
    def marks_shape(self) -> tuple[int, int]:
        """The size of the marks: the photo's, or less on a survey."""
        height, width = self.shape
        if not self.is_survey:
            return height, width
        factor = ceil(
            max(sqrt(height * width / MAX_MARKS_PIXELS), max(height, width) / MAX_MARKS_SIDE, 2)
        )
        return max(round(height / factor), 1), max(round(width / factor), 1)

    @property
    def selector(self) -> tuple[int | slice, ...]:
        """The index that takes the photo out of the layer's data."""
        return tuple(at if a in self.frame_axes else slice(None) for a, at in enumerate(self.index))

    @property
    def channel_axis(self) -> int:
        """Where the photo, once taken out, has its channels."""
        if self.band_axis is None:
            return -1
        return self.band_axis - sum(axis < self.band_axis for axis in self.frame_axes)

    def channels_last(self, photo: Any) -> Array:
        """A photo taken out of the layer, or one laid out like it, with its channels last."""
        array = np.asarray(photo)
        return np.moveaxis(array, self.channel_axis, -1) if array.ndim == 3 else array

    def matrix_from_layer(self, other: Layer, axes: list[int]) -> Array:
        """The 2 x 3 matrix from two axes of another layer to the photo's row and column."""
        corners = np.zeros((3, other.ndim))
        corners[[1, 2], axes] = 1
        mapped = [self._from_world(other.data_to_world(corner))[self.axes] for corner in corners]
        return np.column_stack([mapped[1] - mapped[0], mapped[2] - mapped[0], mapped[0]])

    def position_in(self, other: Layer) -> Array:
        """The photo's frame, in the data coordinates of another layer."""
        world = np.array(self.layer.data_to_world(self.index))
        return np.array(other.world_to_data(np.pad(world, (max(other.ndim - len(world), 0), 0))))

    def _from_world(self, point: Any) -> Array:
        world = np.array(self.layer.data_to_world(self.index), float)
        count = min(len(point), len(world))
        world[-count:] = point[-count:]
        return np.array(self.layer.world_to_data(world))

    def add_layer_axes(self, picture: Array, bands: bool = False) -> Array:
        """Give a picture the layer's axes. With ``bands``, it has the band axis already."""
        extra = [] if bands or self.band_axis is None else [self.band_axis]
        return np.expand_dims(picture, self.frame_axes + extra)

    def placement(
        self, zoom: Any = (1, 1), corner: Any = (0, 0), bands: bool = False
    ) -> dict[str, Any]:
        """The transform of a picture whose pixels are ``zoom`` of the photo's, from ``corner``."""
        transform, offset = transform_of(self.layer), np.array(self.index, float)
        offset[self.axes] = np.add(corner, (np.asarray(zoom) - 1) / 2)
        if bands and self.band_axis is not None:
            offset[self.band_axis] = 0
        if offset.any():
            parts = {name: transform[name] for name in TRANSFORMS[:-1]}
            transform["translate"] = CompositeAffine(ndim=self.layer.ndim, **parts)(offset)
        transform["scale"] = transform["scale"].astype(float)
        transform["scale"][self.axes] *= zoom
        return transform

    def marks_transform(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """The transform of a layer of marks that has some shape, on every frame."""
        if not self.is_survey:
            return transform_of(self.layer)
        zoom = np.divide(self.shape, [shape[axis] for axis in self.axes])
        return replace(self, index=(0,) * len(self.index)).placement(zoom)


def plane_in_view(
    viewer: Any, layer: Image, channel_axis: int | None = None, whole: bool = False
) -> Plane:
    """The photo that the viewer's sliders point at."""
    band_axis = None
    channels = channels_of(layer)
    if channel_axis is not None and not (layer.rgb or channels) and layer.ndim > 2:
        if channel_axis not in range(-layer.ndim, layer.ndim):
            raise DeshadowError(f"The layer {layer.name!r} has no axis {channel_axis}.")
        band_axis = channel_axis % layer.ndim
    sides = full_resolution(layer).shape[: layer.ndim]
    index = np.clip(np.rint(layer.world_to_data(viewer.dims.point)), 0, np.subtract(sides, 1))
    index[Plane(layer, (), band_axis).axes] = 0
    return Plane(layer, tuple(int(at) for at in index), band_axis, whole, channels)


def move_sliders_to(viewer: Any, plane: Plane) -> None:
    """Move the viewer's sliders to a photo."""
    world, shift = plane.layer.data_to_world(plane.index), viewer.dims.ndim - plane.layer.ndim
    for axis in range(plane.layer.ndim):
        if axis not in plane.axes:
            viewer.dims.set_point(axis + shift, world[axis])
