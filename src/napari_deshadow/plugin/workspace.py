"""One photo's strokes, settings and outputs, shared by the widgets and the console."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ..core.errors import DeshadowError
from ..core.inputs.parameters import DEFAULT_METHOD, Parameters
from ..core.numerics.morphology import grow
from ..core.numerics.resampling import resize_mask
from ..core.result import Result
from ..core.types import Array
from .drawing import read_marks
from .geometry import Plane, full_resolution, plane_in_view
from .jobs import LAST_STEP, Delivery, Drawn, Engine, Request
from .outputs import STEP_KEY, Outputs
from .strokes_layer import PAIR_KEY, fit_brush, new_strokes_layer

EDIT_MARGIN = 3  # pixels that an edit also claims, so that a shifted edge leaves no sliver
FOLLOWERS = ("preview", "result", "hints", "error")
SHOWN_AFTER = {
    "detection": ("mask",),
    "fusion": ("fusion",),
    "lines": ("sampling lines",),
    "aligned_strip": ("sampling lines", "strip", "aligned strip"),
    "sparse": ("sparse scale",),
    "dense": ("dense scale",),
    "relit": ("relit",),
}


class MaskEdits:
    """What the user has painted on the mask layer, kept apart so that it outlives detection."""

    def __init__(self) -> None:
        self.values: Array | None = None
        """int8: 1 where painted in, -1 where erased. Replaced, never changed in place."""
        self._shown: Array | None = None

    def absorb(self, layer: Labels | None) -> None:
        """Note how the layer differs from the mask last shown. Deleting it drops the edits."""
        if self._shown is None:
            return
        if layer is None or layer.data.size != self._shown.size:
            self.values = self._shown = None
            return
        painted = np.asarray(layer.data).reshape(self._shown.shape) != 0
        if (changed := painted != self._shown).any():
            changed = (grow(changed & painted, EDIT_MARGIN) & painted) | (
                grow(changed & ~painted, EDIT_MARGIN) & ~painted
            )
            before = np.int8(0) if self.values is None else self.values
            self.values = np.where(changed, 2 * painted.view(np.int8) - 1, before).astype(np.int8)
            self._shown = painted

    def over(self, mask: Array) -> Array:
        """A new mask with the edits on top, which from now on counts as shown."""
        self._shown = mask != 0
        if self.values is not None:
            added, removed = (resize_mask(self.values == sign, mask.shape) for sign in (1, -1))
            if self.values.shape != mask.shape:
                self.values = added.view(np.int8) - removed.view(np.int8)
            self._shown = (self._shown | added) & ~removed
        return self._shown.astype(np.uint8)


class Workspace:
    """Everything about one photo layer. Use it from the GUI thread only."""

    def __init__(self, viewer: Any, photo: Image) -> None:
        self.viewer, self.photo = viewer, photo
        self.method, self.parameters = DEFAULT_METHOD, Parameters()
        self.sources: dict[str, Any] = {}
        """The user's own layers or arrays, under "lit", "shadow" and "mask"."""
        self.channel_axis: int | None = None
        self.options: dict[str, Any] = {}
        """What `remove_shadow` is told about the bands."""
        self.outputs, self.engine, self.edits = Outputs(viewer), Engine(), MaskEdits()
        self.result: Result | None = None
        self.result_plane: Plane | None = None
        self._strokes: Labels | None = None
        self._expected: Request | None = None

    @classmethod
    def of(cls, viewer: Any, photo: Image) -> "Workspace":
        """The photo's workspace. It hangs on the layer, so it lives exactly as long."""
        found = getattr(photo, "deshadow_workspace", None)
        if found is None or found.viewer is not viewer or found.photo is not photo:
            found = photo.deshadow_workspace = cls(viewer, photo)
        return found

    @property
    def strokes(self) -> Labels | None:
        """The plugin's strokes layer for this photo, if there is one."""
        if self._strokes is None or self._strokes not in self.viewer.layers:
            self._strokes, pair = None, self.photo.metadata.get(PAIR_KEY)
            for layer in self.viewer.layers if pair else ():
                if isinstance(layer, Labels) and layer.metadata.get(PAIR_KEY) == pair:
                    self._strokes = layer
                    fit_brush(layer)
                    break
        return self._strokes

    def ensure_strokes(self) -> Labels:
        """The strokes layer, added now if need be."""
        if self.strokes is None:
            self._strokes = new_strokes_layer(self.photo)  # known before listeners hear of it
            self.viewer.add_layer(self._strokes)
        return self._strokes

    def input_layers(self) -> list[Layer]:
        """The layers whose changes call for a new run."""
        layers = [self.photo, self.strokes, self.outputs.get("mask"), *self.sources.values()]
        return list(dict.fromkeys(layer for layer in layers if isinstance(layer, Layer)))

    def plane(self) -> Plane:
        """The photo in view."""
        return plane_in_view(self.viewer, self.photo, self.channel_axis)

    def drawn(self, plane: Plane) -> Drawn:
        """Capture the marks on one frame."""
        sources = {
            name: source
            for name, source in self.sources.items()
            if source is not None
            and not (isinstance(source, Layer) and source not in self.viewer.layers)
        }
        if "lit" in sources and sources["lit"] is sources.get("shadow"):
            del sources["shadow"]
            both = sources.pop("lit")
            if isinstance(both, Layer) and not isinstance(both, Labels):
                raise DeshadowError("One layer with both strokes must be a Labels layer.")
            if both is not self.strokes:
                sources["both"] = both
        for name in ("lit", "shadow"):
            if name in sources and sources[name] is self.strokes:
                del sources[name]
        if self.strokes is not None:
            sources["own"] = self.strokes
        self.edits.absorb(self.outputs.get("mask"))
        rasters = {name: read_marks(source, plane) for name, source in sources.items()}
        other_frame = self.result_plane and self.result_plane.selector != plane.selector
        return Drawn(**rasters, edits=None if other_frame else self.edits.values)

    def drawn_frames(self, plane: Plane) -> list[int]:
        """The frames of a stack that may have marks: the one in view, and those painted on."""
        frames = {plane.index[0]}
        for layer in self.input_layers():
            if (
                isinstance(layer, Labels)
                and layer.ndim == self.photo.ndim
                and STEP_KEY not in layer.metadata
            ):
                data = full_resolution(layer)[: len(full_resolution(self.photo))]
                frames |= {frame for frame in range(len(data)) if data[frame].any()}
        return sorted(frames)

    def request(self, until: str = LAST_STEP, live: bool = False) -> Request:
        """Capture the layers and settings as they are now."""
        plane = self.plane()
        options = self.options | {"channel_axis": plane.channel_axis}
        corners = np.vstack([np.zeros(self.photo.ndim), np.eye(self.photo.ndim)])
        placement = [float(x) for corner in corners for x in self.photo.data_to_world(corner)]
        inputs = full_resolution(self.photo), plane.selector, placement, options, self.drawn(plane)
        return Request(plane, *inputs, self.method, self.parameters, until, live)

    def expect(self, request: Request) -> None:
        """From now on, only this request's deliveries land."""
        self._expected = request

    def withdraw(self, request: Request) -> None:
        """A request has failed, so the result on show no longer follows the strokes."""
        if request is self._expected:
            self.result = None
            self.outputs.reveal([name for name in self.outputs.visible() if name not in FOLLOWERS])

    def land(self, delivery: Delivery) -> bool:
        """Put a delivery in its layers, unless it is stale or the photo is gone."""
        request, outputs = delivery.request, self.outputs
        if request is not self._expected or self.photo not in self.viewer.layers:
            return False
        if self.result_plane and self.result_plane.selector != request.selector:
            self.edits = MaskEdits()  # they were painted on another frame
        self.result_plane, self.result = request.plane, delivery.result or self.result
        for picture in delivery.pictures:
            if picture.name == "hints" and not len(picture.data):
                outputs.remove("hints")
                continue
            if picture.name == "mask":
                self.edits.absorb(outputs.get("mask"))
                picture = replace(picture, data=self.edits.over(picture.data))
            if picture.name == "preview" and (stale := outputs.get("result")) is not None:
                stale.visible = False
            layer = outputs.put(picture, request.plane)
            if picture.name in ("preview", "result"):
                if not request.live:
                    outputs.reveal([picture.name])
                if not layer.visible:
                    layer.visible = True
            if picture.name == "hints":
                layer.visible = request.until == LAST_STEP
            if picture.name == "result" and (preview := outputs.get("preview")) is not None:
                preview.visible = False
        if delivery.final and not request.live:
            self._present(request.until)
        return True

    def _present(self, until: str) -> None:
        """Show what was asked for, and hand the brush back."""
        self.outputs.reveal(SHOWN_AFTER.get(until, ("result", "hints")))
        layers = self.viewer.layers
        drawn_on = [layer for layer in self.input_layers()[1:] if layer in layers]
        wanted = self.outputs.get("mask") if until == "detection" else self.strokes
        if wanted is not None and (
            until == "detection"
            or layers.selection.active not in drawn_on
            or not layers.selection.active.visible
        ):
            layers.selection.active = wanted
        if wanted is not None and wanted.mode == "pan_zoom" and self.viewer.dims.ndisplay == 2:
            wanted.mode = "paint"
