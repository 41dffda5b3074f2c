"""What one photo's output layers show, and the rule that none of it outlives its strokes."""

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
from .marks import MaskEdits, Snapshot
from .runs import Delivery, Request

OUT_OF_DATE = " (out of date)"
OUTPUTS_BY_STAGE = {
    "detection": ("mask",),
    "fusion": ("fusion",),
    "lines": ("sampling lines",),
    "aligned_strip": ("sampling lines", "strip", "aligned strip"),
    "sparse": ("sparse scale",),
    "dense": ("dense scale",),
    "relit": ("relit",),
}


@dataclass(eq=False)
class RelitStack:
    """The outcome of Run all frames."""

    snapshot: Snapshot
    """What it was made from; only the finished frames."""
    pixels: Array
    failures: dict[int, str]
    current: bool = True


class Display:
    """Lands runs in layers, and takes away what no longer follows from the strokes."""

    def __init__(self, viewer: Any) -> None:
        self.outputs = Outputs(viewer)
        self.edits: defaultdict[Frame, MaskEdits] = defaultdict(MaskEdits)
        self.result: Result | None = None
        self.stack: RelitStack | None = None
        self.made_by: dict[str, Request] = {}
        """The request behind each layer."""
        self.expected: Request | None = None
        """Only this request's deliveries land."""
        self._partly: Request | None = None
        """The run on a survey that has shown some of its window, and not yet all."""

    def read_mask_edits(self) -> None:
        """Take note of what has been painted on the mask."""
        if "mask" in self.made_by:
            layer = self.outputs.get("mask")
            edits = self.edits[self.made_by["mask"].plane.frame]
            edits.update_from_layer(None if layer is None else layer.data)

    def mask_is_edited(self) -> bool:
        """Whether the mask on show has been painted on."""
        self.read_mask_edits()
        made = self.made_by.get("mask")
        return made is not None and self.edits[made.plane.frame].values is not None

    def wet_edits(self, frame: Frame) -> Callable[[], Array | None]:
        """What a worker calls for a frame's edits, those that are being painted included."""
        layer = self.outputs.get("mask")
        return self.edits[frame].make_reader(None if layer is None else layer.data)

    def results(self, frame: Frame) -> list[Layer]:
        """The layers that hold a result for a frame."""
        previewing = any(layer.visible for layer in self.outputs.layers(["preview"]))
        name = "preview" if previewing and "preview" in self.made_by else "result"
        made = self.made_by.get(name)
        names = ["all frames"] if self.stack and self.stack.current else []
        return self.outputs.layers(names + [name] * bool(made and made.plane.frame == frame))

    def prepare_preview_layer(self, plane: Plane) -> None:
        """Have a hidden layer ready for drafts: to add one would stall the brush."""
        serving = ["preview"] if is_large(plane.shape) else ["preview", "result"]
        if not (plane.is_survey or self.outputs.layers(serving)):
            self.outputs.put(blank_preview(plane), plane)

    def land(self, delivery: Delivery) -> None:
        """Put a delivery in its layers."""
        request, outputs = delivery.request, self.outputs
        for picture in delivery.pictures:
            name = picture.name
            if name == "hints" and not len(picture.data):
                outputs.remove(name)
                continue
            if name == "mask":
                picture = self._with_edits(picture, request.plane.frame)
            if name == "result" and not is_large(request.plane.shape):
                outputs.reuse_layers("preview", name)
            show = name in ("preview", "result") or (name, request.until) == ("hints", LAST_STAGE)
            if request.levels and request.gives_the_same_as(self.made_by.get(name)):
                show = outputs.get(name) is None  # a pan does not end a look at the original
            outputs.put(picture, request.plane, show)
            self.made_by[name] = request
            if name in ("preview", "result"):
                self.result = delivery.result or self.result
                for other in outputs.layers({"preview", "result"} - {name}):
                    set_visible(other, False)
        self._partly = request if request.levels and not delivery.final else None
        if delivery.final:
            self.drop_stale(request)
            self.drop(*() if request.steps else STEPS)

    def _with_edits(self, mask: Picture, frame: Frame) -> Picture:
        self.read_mask_edits()
        for edits in self.edits.values():
            edits.detach()
        return replace(mask, data=self.edits[frame].apply_to(mask.data))

    def drop_stale(self, request: Request) -> None:
        """Remove the layers that a request would not give. The mask stays, to be painted on."""
        makers = {id(made): made for made in self.made_by.values()}
        stale = {key for key, made in makers.items() if not request.gives_the_same_as(made)}
        self.drop(*(n for n, made in self.made_by.items() if id(made) in stale and n != "mask"))

    def withdraw(self, request: Request) -> None:
        """A request has come to nothing. Layers on other frames than its own are out of sight."""
        if any(made.plane.frame == request.plane.frame for made in self.made_by.values()):
            self.drop_stale(request)
            if request.drawn.is_empty:
                self.drop("mask")
            if self._partly and self.made_by.get("result") is self._partly:
                self.drop("result")

    def drop(self, *names: str) -> None:
        """Remove layers. What was painted on the mask is kept."""
        if "mask" in names:
            self.read_mask_edits()
            for edits in self.edits.values():
                edits.detach()
        if "result" in names:
            self.result = None
        for name in names:
            self.made_by.pop(name, None)
        self.outputs.remove(*names)

    def clear(self) -> None:
        """Remove every layer, and forget the mask's edits."""
        self.drop(*LAYER_ORDER)
        self.edits.clear()
        self.stack = None

    def present(self, until: str) -> None:
        """Show what a run up to some step was for, and hide the other outputs."""
        results = ["result", "hints", *["all frames"] * bool(self.stack and self.stack.current)]
        self.outputs.show_only(OUTPUTS_BY_STAGE.get(until, results))

    def show_stack(self, stack: RelitStack, plane: Plane) -> None:
        """Show all the frames, relit."""
        self.stack = stack
        self.outputs.put(Picture("all frames", "stack", stack.pixels), plane, show=True)
        self.set_stack_current(current=True)

    def set_stack_current(self, current: bool) -> None:
        """The relit frames took too long to be thrown away, so stale ones are hidden and named."""
        if self.stack:
            self.stack.current = current
        for layer in self.outputs.layers(["all frames"]):
            layer.name = layer.name.removesuffix(OUT_OF_DATE) + OUT_OF_DATE * (not current)
            set_visible(layer, current)
