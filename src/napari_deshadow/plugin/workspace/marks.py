"""Hold the user's marks as they were captured on the GUI thread, so that a worker can read them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...batch.survey import sample_of
from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.model.photo import Photo
from ...core.types import Array, Frame
from ...io.project.presets import Preset
from ...io.project.strokes import split_strokes
from ..layers.geometry import Plane
from ..layers.pyramids import level_of
from ..layers.rasterising import Raster
from ..layers.sources import prepare_frame
from ..layers.strokes import split_labels


def refuse_to_load_photo() -> Photo:
    """Raise. Pass this to `CapturedLayers.rasterise` for a survey, whose marks need no photo."""
    raise DeshadowError("A survey is too large to be loaded whole.")


@dataclass(frozen=True, eq=False)
class CapturedLayers:
    """One frame's marks, not yet rasterised. Two are equal if they will give the same `Marks`."""

    rasters: dict[str, Raster] = field(default_factory=dict)
    """The captured layers and arrays, under these keys:

    - "strokes" and "retouch": the plugin's own layers.
    - "lit", "shadow" and "mask": a layer or an array of the user's.
    - "both": a Labels layer or an array of the user's that holds both strokes.
    """
    edits: Array | None = None
    """The `MaskEdits.values` of the frame."""
    auto: bool = False
    """Whether Find shadows is on."""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CapturedLayers)
            and (self.rasters, self.auto) == (other.rasters, other.auto)
            and self.edits is other.edits
        )

    @property
    def is_empty(self) -> bool:
        """Whether nothing is marked and Find shadows is off. Edits of the mask do not count."""
        return not self.auto and all(raster.empty for raster in self.rasters.values())

    def is_subset_of(self, other: "CapturedLayers") -> bool:
        """Tell whether these are the other marks, with at most some whole layers missing."""
        return (
            all(raster == other.rasters.get(name) for name, raster in self.rasters.items())
            and (self.edits is None or self.edits is other.edits)
            and (other.auto or not self.auto)
        )

    @property
    def finds_shadow(self) -> bool:
        """Whether the marks may be enough to find a shadow. The user's layers are not read."""
        if self.auto:
            return True
        rasters = {name: raster for name, raster in self.rasters.items() if name != "retouch"}
        if list(rasters) == ["strokes"]:
            lit, shadow = split_labels(rasters["strokes"]())
            return bool(lit.any() and shadow.any())
        return not all(raster.empty for raster in rasters.values())

    @property
    def is_finished(self) -> bool:
        """Whether the frame has enough marks to count in a run of its whole stack."""
        return "retouch" in self.rasters or self.finds_shadow

    def rasterise(
        self, get_photo: Callable[[], Photo], keep_strokes: bool = False
    ) -> tuple[Marks[Array], list[str]]:
        """Draw the marks as boolean arrays. This is slow, and meant for a worker.

        Parameters
        ----------
        get_photo : callable
            Returns the frame's photo. It is called only if the photo's brightness has to decide
            which of two strokes in one layer is the lit one.
        keep_strokes : bool
            Whether to draw the strokes even if there is a mask, beside which a run ignores them.

        Returns
        -------
        marks : Marks
            If it has one kind of stroke, it has the other too, though that may be empty.
        notes : list of str
            Sentences that tell the user what was assumed.
        """
        rasters = self.rasters
        areas: dict[str, Any] = {}
        note = None
        if "mask" in rasters:
            areas["mask"] = rasters["mask"]() != 0
        if keep_strokes or "mask" not in rasters:
            if "both" in rasters:
                areas["lit"], areas["shadow"], note = split_strokes(
                    rasters["both"](), get_photo, "the strokes layer"
                )
            elif "strokes" in rasters:
                areas["lit"], areas["shadow"] = split_labels(rasters["strokes"]())
            # A layer that the user has chosen for one kind of stroke replaces that kind.
            for name in ("lit", "shadow"):
                if name in rasters:
                    areas[name] = rasters[name]() != 0
        if "lit" in areas and "shadow" not in areas:
            areas["shadow"] = np.zeros(areas["lit"].shape, bool)
        if "shadow" in areas and "lit" not in areas:
            areas["lit"] = np.zeros(areas["shadow"].shape, bool)
        if "retouch" in rasters:
            areas["touch_up"], areas["restore"] = split_labels(rasters["retouch"]())
        marks = Marks(auto=self.auto, **areas).with_edits(self.edits)
        return marks, [note] if note else []


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All the work on one photo or stack at one moment: its settings, and every frame's marks."""

    plane: Plane
    """The frame that was in view."""
    data: Any
    """The layer's data, which may be lazy."""
    file: Path | None
    """The file that the layer was read from."""
    options: dict[str, Any]
    """The band options that are set, without ``channel_axis``."""
    preset: Preset
    frames: dict[Frame, CapturedLayers]
    """The marks of each frame that has any."""

    def same_settings(self, other: "Snapshot") -> bool:
        """Tell whether two snapshots have the same pixels and settings, whatever their marks."""
        return (
            self.data is other.data
            and self.plane.band_axis == other.plane.band_axis
            and (self.options, self.preset) == (other.options, other.preset)
        )

    def is_subset_of(self, earlier: "Snapshot") -> bool:
        """Tell whether this is earlier work with at most some layers deleted, and nothing new."""
        if not self.frames:
            return self.data is earlier.data
        return self.same_settings(earlier) and all(
            frame in earlier.frames and captured.is_subset_of(earlier.frames[frame])
            for frame, captured in self.frames.items()
        )

    def finished_only(self) -> "Snapshot":
        """Return a snapshot with only the frames that count in a run of the whole stack."""
        finished = {
            frame: captured for frame, captured in self.frames.items() if captured.is_finished
        }
        return replace(self, frames=finished)

    def pixels(self, frame: Frame) -> Array:
        """Load one frame, as (H, W) or (H, W, C)."""
        return self.plane.channels_last(self.data[self.plane.at(frame).selector])

    def identifying_pixels(self, frame: Frame) -> Array:
        """Load the pixels that identify a frame: all of them, or a few patches of a survey."""
        if self.plane.is_survey:
            return sample_of(level_of(self.data, self.plane.at(frame)))
        return self.pixels(frame)

    def photo(self, frame: Frame) -> Photo:
        """Load one frame, and prepare it for the pipeline."""
        return prepare_frame(self.plane, self.pixels(frame), self.options)

    def stack(self) -> Array:
        """Load all frames, with the channels last."""
        stack = np.asarray(self.data)
        band_axis = self.plane.band_axis
        return stack if band_axis is None else np.moveaxis(stack, band_axis, -1)

    def marks_by_frame(self) -> dict[Frame, Marks[Array]]:
        """Rasterise the marks of every marked frame.

        Returns
        -------
        dict
            The frames whose marks find a shadow come first, then other finished frames, and then
            the rest. Within each group, those nearest to the frame in view come first.
        """
        marks = {}
        for frame, captured in self.frames.items():
            marks[frame], _ = captured.rasterise(partial(self.photo, frame), keep_strokes=True)

        def rank(frame: Frame) -> tuple[bool, bool, int]:
            distance = np.abs(np.subtract(frame, self.plane.frame)).sum()
            return not marks[frame].finds_shadow, not marks[frame].is_finished, distance

        return {frame: marks[frame] for frame in sorted(marks, key=rank)}
