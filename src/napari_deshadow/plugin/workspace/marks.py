"""The user's marks, captured on the GUI thread so that a worker can read them."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...batch.survey import sample_of
from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.model.photo import Photo
from ...core.numerics.morphology import dilate
from ...core.numerics.resampling import resize_mask
from ...core.types import Array, Frame
from ...io.project.presets import Preset
from ...io.project.strokes import split_strokes
from ..layers.geometry import Plane
from ..layers.pyramids import level_of
from ..layers.rasterising import Raster
from ..layers.sources import prepare_frame
from ..layers.strokes import split_labels

EDIT_MARGIN = 3  # pixels that an edit also claims, so that a shifted edge leaves no sliver


def refuse_to_load_photo() -> Photo:
    """For `CapturedLayers.resolve` on a survey, whose marks never ask for it."""
    raise DeshadowError("A survey is too large to be loaded whole.")


class MaskEdits:
    """What the user has painted on one frame's mask, kept apart so that it outlives detection."""

    def __init__(self, values: Array | None = None) -> None:
        self.values = values
        """int8: 1 where painted in, -1 where erased. Replaced, never changed in place."""
        self._shown: Array | None = None

    def update_from_layer(self, data: Any) -> None:
        """Note how the layer's data differs from the mask last shown. None drops the edits."""
        if self._shown is None:
            return
        if data is None or data.size != self._shown.size:
            self.values = self._shown = None
            return
        painted = np.asarray(data).reshape(self._shown.shape) != 0
        if (changed := painted != self._shown).any():
            changed = (dilate(changed & painted, EDIT_MARGIN) & painted) | (
                dilate(changed & ~painted, EDIT_MARGIN) & ~painted
            )
            before = np.int8(0) if self.values is None else self.values
            self.values = np.where(changed, 2 * painted.view(np.int8) - 1, before).astype(np.int8)
            self._shown = painted

    def make_reader(self, data: Any) -> Callable[[], Array | None]:
        """A function by which a worker learns the edits while the layer is still being painted."""
        twin = copy(self)

        def edits() -> Array | None:
            twin.update_from_layer(data)
            return twin.values

        return edits

    def apply_to(self, mask: Array) -> Array:
        """A new mask with the edits on top, which from now on counts as shown."""
        self._shown = mask != 0
        if self.values is not None:
            added, removed = (resize_mask(self.values == sign, mask.shape) for sign in (1, -1))
            if self.values.shape != mask.shape:
                self.values = added.view(np.int8) - removed.view(np.int8)
            self._shown = (self._shown | added) & ~removed
        return self._shown.astype(np.uint8)

    def exchange(self, values: Array | None, data: Any) -> Array | None:
        """Take other edits, and give the present ones. ``data`` is what the layer now holds."""
        if self._shown is not None and data is not None:
            self._shown = np.asarray(data).reshape(self._shown.shape) != 0
        values, self.values = self.values, values
        return values

    def detach(self) -> None:
        """The layer no longer shows this mask, and the edits stay."""
        self._shown = None


@dataclass(frozen=True, eq=False)
class CapturedLayers:
    """One frame's marks. Two are equal if they will give the same."""

    rasters: dict[str, Raster] = field(default_factory=dict)
    """Under "own", the plugin's strokes layer. Under "both", a user's Labels layer with both
    strokes. Under "lit", "shadow" and "mask", a user's layer or array. Under "retouch", the
    plugin's layer of touch-up and restore."""
    edits: Array | None = None
    auto: bool = False

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CapturedLayers)
            and (self.rasters, self.auto) == (other.rasters, other.auto)
            and self.edits is other.edits
        )

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing at all to run from."""
        return not self.auto and all(raster.empty for raster in self.rasters.values())

    def without(self, name: str) -> "CapturedLayers":
        """These marks but for one raster."""
        return replace(self, rasters={key: it for key, it in self.rasters.items() if key != name})

    def is_part_of(self, other: "CapturedLayers") -> bool:
        """Whether these are some of another's marks, with nothing added."""
        return (
            all(raster == other.rasters.get(name) for name, raster in self.rasters.items())
            and (self.edits is None or self.edits is other.edits)
            and self.auto <= other.auto
        )

    @property
    def finds_shadow(self) -> bool:
        """Whether there may be enough to. The user's own layers are not read to find out."""
        rest = self.without("retouch")
        if list(rest.rasters) == ["own"] and not self.auto:
            return all(stroke.any() for stroke in split_labels(self.rasters["own"]()))
        return not rest.is_empty

    @property
    def finished(self) -> bool:
        """Whether the frame counts in a run of its whole stack."""
        return "retouch" in self.rasters or self.finds_shadow

    def rasterise(
        self, photo: Callable[[], Photo], everything: bool = False
    ) -> tuple[Marks[Array], list[str]]:
        """The marks at full size, and what was assumed. Strokes do not count beside a mask."""
        rasters, note = self.rasters, None
        found: dict[str, Any] = {"mask": rasters["mask"]() != 0} if "mask" in rasters else {}
        if everything or not found:
            if "both" in rasters:
                *strokes, note = split_strokes(rasters["both"](), photo, "the strokes layer")
                found |= zip(("lit", "shadow"), strokes, strict=True)
            elif "own" in rasters:
                found |= zip(("lit", "shadow"), split_labels(rasters["own"]()), strict=True)
            found |= {name: rasters[name]() != 0 for name in ("lit", "shadow") if name in rasters}
        for name, other in (("lit", "shadow"), ("shadow", "lit")):
            if other in found:
                found.setdefault(name, np.zeros(found[other].shape, bool))
        if "retouch" in rasters:
            found |= zip(("touch_up", "restore"), split_labels(rasters["retouch"]()), strict=True)
        return Marks(auto=self.auto, **found).with_edits(self.edits), [note] if note else []


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All the work on one layer: its settings, and the marks of every marked frame."""

    plane: Plane
    data: Any
    """The layer's data, which may be lazy."""
    file: Path | None
    options: dict[str, Any]
    """What was said about the bands, their axis apart."""
    preset: Preset
    frames: dict[Frame, CapturedLayers]

    def same_settings(self, other: "Snapshot") -> bool:
        """Whether the two would treat the same marks alike."""
        return (
            self.data is other.data
            and self.plane.band_axis == other.plane.band_axis
            and (self.options, self.preset) == (other.options, other.preset)
        )

    def is_left_of(self, whole: "Snapshot") -> bool:
        """Whether this is earlier work less some of its layers, with nothing new to keep."""
        if not self.frames:
            return self.data is whole.data
        return self.same_settings(whole) and all(
            frame in whole.frames and drawn.is_part_of(whole.frames[frame])
            for frame, drawn in self.frames.items()
        )

    def finished_only(self) -> "Snapshot":
        """The work on the frames that count in a run of the whole stack."""
        return replace(self, frames={at: it for at, it in self.frames.items() if it.finished})

    def pixels(self, frame: Frame) -> Array:
        """One frame, with its channels last."""
        return self.plane.channels_last(self.data[self.plane.at(frame).selector])

    def likeness(self, frame: Frame) -> Array:
        """The pixels that a frame is known by: all of them, or of a survey a few patches."""
        if self.plane.is_survey:
            return sample_of(level_of(self.data, self.plane.at(frame)))
        return self.pixels(frame)

    def photo(self, frame: Frame) -> Photo:
        """One frame, prepared."""
        return prepare_frame(self.plane, self.pixels(frame), self.options)

    def stack(self) -> Array:
        """Every frame, with the channels last."""
        stack, axis = np.asarray(self.data), self.plane.band_axis
        return stack if axis is None else np.moveaxis(stack, axis, -1)

    def marks_by_frame(self) -> dict[Frame, Marks[Array]]:
        """Each frame's marks: those that find a shadow first, and of them the nearest the view."""
        found = {
            frame: drawn.rasterise(partial(self.photo, frame), everything=True)[0]
            for frame, drawn in self.frames.items()
        }

        def rank(frame: Frame) -> tuple[bool, bool, int]:
            away = np.abs(np.subtract(frame, self.plane.frame)).sum()
            return not found[frame].finds_shadow, not found[frame].is_finished, away

        return {frame: found[frame] for frame in sorted(found, key=rank)}
