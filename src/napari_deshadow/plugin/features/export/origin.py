"""Read a layer's file again, for the metadata that the layer does not hold."""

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

# The EXIF orientation of pixels that need no rotation and no mirroring.
EXIF_UPRIGHT = 1


@dataclass(frozen=True)
class Origin:
    """The file that a layer came from, and how it was read."""

    path: Path | None
    """The file, or None if the layer has none."""
    band_axis: int | None
    """The file's axis of bands, if one was chosen."""
    frame_axis_count: int
    """The number of axes that run over frames. It is 0 for a single photo."""
    is_upright: bool
    """Whether the EXIF orientation was applied. This plugin's reader does that, and napari's own
    does not."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Origin":
        """Return the origin of a snapshot's layer. Call this on the GUI thread."""
        plane = snapshot.plane
        tags = plane.layer.metadata
        band_axis = tags.get(AXIS_KEY, plane.band_axis)
        return cls(snapshot.file, band_axis, len(plane.frame_axes), is_upright=PATH_KEY in tags)

    def read(self, size: int) -> tuple[PhotoFile | None, int]:
        """Read the file again. Call this in a worker.

        Parameters
        ----------
        size : int
            The number of values in the layer. The limit on a file's pixels is raised to at least
            this, since that much is in memory already.

        Returns
        -------
        source : PhotoFile or None
            The photo, or the whole stack. None if there is no file. A file that cannot be read
            gives None and a warning.
        orientation : int
            The EXIF orientation, 1 to 8, that has yet to be applied to the layer's pixels.
        """
        if self.path is None:
            return None, EXIF_UPRIGHT
        limit = max(max_pixels(), size)
        try:
            if self.frame_axis_count:
                stack = open_stack(
                    self.path, self.frame_axis_count, max_pixels=limit, channel_axis=self.band_axis
                )
                return stack, EXIF_UPRIGHT
            source = read_photo(self.path, max_pixels=limit, channel_axis=self.band_axis, frame=0)
        except DeshadowError as error:
            message = f"The photo's metadata was not copied. {error}"
            warnings.warn(message, DeshadowWarning, stacklevel=2)
            return None, EXIF_UPRIGHT
        return source, EXIF_UPRIGHT if self.is_upright else source.metadata.orientation
