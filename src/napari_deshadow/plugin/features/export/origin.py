"""The file behind a layer, read again for what the layer does not hold."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from ....core.errors import DeshadowError, DeshadowWarning
from ....io.images.metadata import PhotoFile
from ....io.images.reading import read_photo
from ....io.images.stacks import open_stack
from ...layers.tags import AXIS_KEY, PATH_KEY
from ...workspace.limits import max_pixels
from ...workspace.marks import Snapshot


@dataclass(frozen=True)
class Origin:
    """Where a layer came from, and how it was read."""

    path: Path | None
    band_axis: int | None
    """The file's."""
    frame_axes: int
    is_upright: bool
    """napari's reader leaves a phone photo as it is stored."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Origin":
        """Call it on the GUI thread."""
        plane, tags = snapshot.plane, snapshot.plane.layer.metadata
        axis = tags.get(AXIS_KEY, plane.band_axis)
        return cls(snapshot.file, axis, len(plane.frame_axes), PATH_KEY in tags)

    def read(self, size: int) -> tuple[PhotoFile | None, int]:
        """The photo or the whole stack, and the turn that the layer still lacks."""
        if self.path is None:
            return None, 1
        limit, axis = max(max_pixels(), size), self.band_axis
        try:
            if self.frame_axes:
                return open_stack(
                    self.path, self.frame_axes, max_pixels=limit, channel_axis=axis
                ), 1
            source = read_photo(self.path, max_pixels=limit, channel_axis=axis, frame=0)
        except DeshadowError as error:
            message = f"The photo's metadata was not copied. {error}"
            warnings.warn(message, DeshadowWarning, stacklevel=2)
            return None, 1
        return source, 1 if self.is_upright else source.metadata.orientation
