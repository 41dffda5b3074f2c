"""Show the deliveries of runs in one photo's output layers, and remove what is out of date."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Layer

from ...core.result import Result
from ...core.settings import LAST_STAGE
from ...core.types import Array, Frame
from ..layers.geometry import Plane
from ..layers.outputs import LAYER_ORDER, STEPS, Outputs
from ..layers.pictures import Picture, blank_preview, is_large
from ..layers.visibility import set_visible
from .marks import Snapshot
from .mask_edits import MaskEdits
from .runs import Delivery, Request

OUT_OF_DATE = " (out of date)"  # This is added to the name of a stale "all frames" layer.
OUTPUTS_BY_STAGE = {
    "detection": ("mask",),
    "fusion": ("fusion",),
    "lines": ("sampling lines",),
    "aligned_strip": ("sampling lines", "strip", "aligned strip"),
    "sparse": ("sparse scale",),
    "dense": ("dense scale",),
    "relit": ("relit",),
}
"""The outputs to show after a run that stops at each stage. After any other, the result shows."""


@dataclass(eq=False)
class RelitStack:
    """The result of Run all frames."""

    snapshot: Snapshot
    """The work that it was made from, with only the finished frames."""
    pixels: Array
    """All frames, laid out like the data of the photo's layer."""
    failures: dict[int, str]
    """The error message of each frame that could not be relit."""
    current: bool = True
    """Whether it still matches the marks and the settings."""


class Display:
    """Knows which request each output layer came from, and so which layers are out of date."""

    def __init__(self, viewer: Any) -> None:
        self.outputs = Outputs(viewer)
        self.edits: defaultdict[Frame, MaskEdits] = defaultdict(MaskEdits)
        """What the user has painted on each frame's mask."""
        self.result: Result | None = None
        """The last full-size result."""
        self.stack: RelitStack | None = None
        self.made_by: dict[str, Request] = {}
        """The request that made each output, by the output's name."""
        self.expected: Request | None = None
        """The only request whose deliveries may be shown."""
        self._partial_run: Request | None = None
        """The request of a run on a survey that has so far shown only a part of its window."""

    def _mask_data(self) -> Any:
        layer = self.outputs.get("mask")
        return None if layer is None else layer.data

    def read_mask_edits(self) -> None:
        """Add what has been painted on the mask's layer to `edits`."""
        if "mask" in self.made_by:
            frame = self.made_by["mask"].plane.frame
            self.edits[frame].update_from_layer(self._mask_data())

    def _detach_mask_edits(self) -> None:
        """Read the edits for the last time, before the mask's layer is overwritten or removed."""
        self.read_mask_edits()
        for edits in self.edits.values():
            edits.detach()

    def mask_is_edited(self) -> bool:
        """Tell whether the mask in the layer has been painted on."""
        self.read_mask_edits()
        request = self.made_by.get("mask")
        return request is not None and self.edits[request.plane.frame].values is not None

    def make_edits_reader(self, frame: Frame) -> Callable[[], Array | None]:
        """Return a function by which a worker reads a frame's edits while they are painted."""
        return self.edits[frame].make_reader(self._mask_data())

    def results(self, frame: Frame) -> list[Layer]:
        """Return the layers that hold a result for a frame, whether or not they are visible."""
        names = []
        if self.stack and self.stack.current:
            names.append("all frames")
        is_previewing = any(layer.visible for layer in self.outputs.layers(["preview"]))
        name = "preview" if is_previewing and "preview" in self.made_by else "result"
        if name in self.made_by and self.made_by[name].plane.frame == frame:
            names.append(name)
        return self.outputs.layers(names)

    def prepare_preview_layer(self, plane: Plane) -> None:
        """Add a hidden layer for drafts now, because adding it during a stroke stalls the brush."""
        # A small photo's drafts go into its result layer, if it has one.
        usable = ["preview"] if is_large(plane.shape) else ["preview", "result"]
        if not (plane.is_survey or self.outputs.layers(usable)):
            self.outputs.put(blank_preview(plane), plane)

    def show_delivery(self, delivery: Delivery) -> None:
        """Put a delivery's pictures into their layers. After the last, remove stale layers."""
        request = delivery.request
        for picture in delivery.pictures:
            self._show_picture(picture, delivery)
        self._partial_run = request if request.levels and not delivery.final else None
        if delivery.final:
            self._drop_stale(request)
            if not request.steps:
                self.drop(*STEPS)

    def _show_picture(self, picture: Picture, delivery: Delivery) -> None:
        request = delivery.request
        name = picture.name
        if name == "hints" and not len(picture.data):
            self.outputs.remove(name)
            return
        if name == "mask":
            self._detach_mask_edits()
            picture = replace(picture, data=self.edits[request.plane.frame].apply_to(picture.data))
        if name == "result" and not is_large(request.plane.shape):
            self.outputs.reuse_layers("preview", name)

        is_result = name in ("preview", "result")
        show = is_result or (name == "hints" and request.until == LAST_STAGE)
        if request.levels and request.gives_same_result(self.made_by.get(name)):
            # The user has only panned over a survey. If they have hidden the result to see the
            # original, it stays hidden.
            show = self.outputs.get(name) is None
        self.outputs.put(picture, request.plane, show)
        self.made_by[name] = request
        if is_result:
            self.result = delivery.result or self.result
            other_name = "result" if name == "preview" else "preview"
            for layer in self.outputs.layers([other_name]):
                set_visible(layer, False)

    def _drop_stale(self, request: Request) -> None:
        """Remove the outputs that a request would not give. The mask stays, to be painted on."""
        # Comparing marks is slow, and many outputs share a request, so each is compared once.
        requests = set(self.made_by.values())
        stale = {earlier for earlier in requests if not request.gives_same_result(earlier)}
        names = [name for name, earlier in self.made_by.items() if earlier in stale]
        self.drop(*(name for name in names if name != "mask"))

    def discard_request(self, request: Request) -> None:
        """Remove the outputs that are out of date after a request has failed or been cancelled."""
        # If all outputs lie on other frames, they are out of sight and can stay.
        if not any(earlier.plane.frame == request.plane.frame for earlier in self.made_by.values()):
            return
        self._drop_stale(request)
        if request.captured.is_empty:
            self.drop("mask")
        if self._partial_run and self.made_by.get("result") is self._partial_run:
            self.drop("result")

    def drop(self, *names: str) -> None:
        """Remove some outputs. What was painted on the mask is kept."""
        if "mask" in names:
            self._detach_mask_edits()
        if "result" in names:
            self.result = None
        for name in names:
            self.made_by.pop(name, None)
        self.outputs.remove(*names)

    def clear(self) -> None:
        """Remove all outputs, and forget the edits of the mask."""
        self.drop(*LAYER_ORDER)
        self.edits.clear()
        self.stack = None

    def show_stage(self, stage: str) -> None:
        """Show the outputs of the stage at which a run has stopped, and hide the others."""
        results = ["result", "hints"]
        if self.stack and self.stack.current:
            results.append("all frames")
        self.outputs.show_only(OUTPUTS_BY_STAGE.get(stage, results))

    def show_stack(self, stack: RelitStack, plane: Plane) -> None:
        """Show the result of Run all frames."""
        self.stack = stack
        self.outputs.put(Picture("all frames", "stack", stack.pixels), plane, show=True)
        self.set_stack_current(True)

    def set_stack_current(self, current: bool) -> None:
        """Show the relit frames, or hide them and name them "out of date".

        They are not removed, because they took long to make and Undo may make them current again.
        """
        if self.stack:
            self.stack.current = current
        for layer in self.outputs.layers(["all frames"]):
            name = layer.name.removesuffix(OUT_OF_DATE)
            layer.name = name if current else name + OUT_OF_DATE
            set_visible(layer, current)
