"""One photo's marks, settings and outputs, shared by the widgets and the console."""

from dataclasses import replace
from typing import Any, ClassVar
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels, Layer

from ...core.model.parameters import DEFAULT_METHOD, Parameters
from ...core.result import Result
from ...core.settings import LAST_STAGE
from ...core.types import Array, Frame
from ...io.project.work import Work
from ..layers.channels import layers_of
from ..layers.geometry import Plane, full_resolution, move_sliders_to, plane_in_view, set_transform
from ..layers.layer_history import set_labels
from ..layers.photos import InitialSettings
from ..layers.strokes import (
    empty_marks_data,
    marks_to_layer_data,
    middle_band,
    new_marks_layer,
    set_default_brush_size,
)
from ..layers.tags import INITIAL_SETTINGS_KEY, PAIR_KEY, ROLE_KEY
from ..layers.visibility import insert_above
from .display import Display
from .history import History, HistoryEntry
from .marks import MaskEdits, Snapshot
from .runs import Delivery, Engine, Request
from .survey_runs import SurveyEngine


def workspace_on(layer: Layer) -> "Workspace | None":
    """The workspace of a layer that has been worked on."""
    found = getattr(layer, "deshadow_workspace", None)
    return found if found is not None and found.photo is layer else None


class Workspace:
    """Everything about one photo layer. Use it from the GUI thread only."""

    alive: ClassVar[WeakSet["Workspace"]] = WeakSet()
    """Those of every viewer. napari tells a writer neither its viewer nor its layer."""

    def __init__(self, viewer: Any, photo: Image) -> None:
        Workspace.alive.add(self)
        self.viewer, self.photo = viewer, photo
        self.method, self.parameters = DEFAULT_METHOD, Parameters()
        self.sources: dict[str, Any] = {}
        """The user's own layers or arrays, under "lit", "shadow" and "mask"."""
        self.auto: set[Frame] = set()
        """The frames whose shadows are found with no strokes needed."""
        self.channel_axis: int | None = None
        self.options: dict[str, Any] = {}
        """What `remove_shadow` is told about the bands."""
        self.until, self.steps = LAST_STAGE, False
        """How far runs go, and whether this photo's steps are layers whatever the switch says."""
        self.whole = False
        """Whether the console has asked for the whole result, however large."""
        self.display, self.engine, self.survey_engine = Display(viewer), Engine(), SurveyEngine()
        self.outputs, self.history = self.display.outputs, History(self)
        self.last_request: Request | None = None
        """The inputs that live mode has last acted on."""
        self.checked: Request | None = None
        """The inputs at the last check, whether or not they were run."""
        self.outcome = ""
        """What the status line said at the end of the run of `last_request`."""
        self.failed = False
        """Whether that run failed, and the marks have not been touched since."""
        self.truth: Image | None = None
        self.owed_a_run = False
        self.record: Any = None
        """What autosave knows of this photo."""
        self.deletions: object = None
        """Listens for the deletion of this photo's marks."""
        self.before_deletion: Snapshot | None = None
        """The work as it was before some of its layers were deleted."""
        self.dropped_marks_notes: list[str] = []
        """Sentences about marks that have gone, which the status line has yet to show."""
        self._finding: tuple[Frame, HistoryEntry] | None = None
        """A press of Find shadows whose run has not ended."""
        self.arrival: InitialSettings | None = photo.metadata.pop(INITIAL_SETTINGS_KEY, None)
        self.layers_by_role: dict[str, Labels] = {}
        """The layers that the plugin made for marks, by role."""
        if self.arrival:
            self.channel_axis, self.options = self.arrival.channel_axis, self.arrival.options
            if work := self.arrival.work:
                self.take_settings(work)
                self._take_frames(work)
        self.collect()

    @classmethod
    def of(cls, viewer: Any, photo: Image) -> "Workspace":
        """The photo's workspace. It hangs on the layer, so it lives exactly as long."""
        found = workspace_on(photo)
        if found is None or found.viewer is not viewer:
            found = photo.deshadow_workspace = cls(viewer, photo)
        return found

    def move_to(self, layer: Image) -> None:
        """Go on, with all the work, on another layer that shows the photo: one of its channels."""
        self.photo = layer
        layer.deshadow_workspace = self

    @property
    def result(self) -> Result | None:
        """The result on show."""
        return self.display.result

    @property
    def relit(self) -> bool:
        """Whether there is a result; on a survey, that of some part."""
        return "result" in self.display.made_by

    @property
    def has_settings(self) -> bool:
        """Whether the method or any parameter is not at its default."""
        return (self.method, self.parameters) != (DEFAULT_METHOD, Parameters())

    @property
    def on_survey(self) -> bool:
        """Whether the photo is too large to be loaded."""
        return self.plane().is_survey

    @property
    def strokes(self) -> Labels | None:
        """The plugin's strokes layer for this photo, if there is one."""
        return self._open_marks("strokes")

    @property
    def retouch(self) -> Labels | None:
        """The layer of the touch-up and restore brushes, if there is one."""
        return self._open_marks("retouch")

    def _open_marks(self, role: str) -> Labels | None:
        layer = self.layers_by_role.get(role)
        return layer if layer is not None and layer in self.viewer.layers else None

    def collect(self) -> bool:
        """Take on the layers of marks that were opened with the photo. Say if there were any."""
        pair, count = self.photo.metadata.get(PAIR_KEY), len(self.layers_by_role)
        for layer in self.viewer.layers if pair else ():
            role = layer.metadata.get(ROLE_KEY)
            if role and role not in self.layers_by_role and layer.metadata.get(PAIR_KEY) == pair:
                del layer.metadata[PAIR_KEY]  # a duplicate of the photo must not share them
                self._adopt(role, layer)
        return len(self.layers_by_role) > count

    def _adopt(self, role: str, layer: Labels) -> None:
        self.layers_by_role[role] = layer
        set_default_brush_size(layer)
        if role == "given mask":
            self.sources = {"mask": layer}

    def _add(self, role: str, layer: Labels) -> None:
        below = self.own_layers()
        self._adopt(role, layer)  # known before listeners hear of it
        insert_above(self.viewer, layer, below)

    def ensure_layer(self, role: str) -> Labels:
        """The "strokes" or the "retouch" layer, added now if need be."""
        if self._open_marks(role) is None:
            self._add(role, new_marks_layer(self.plane(), role))
        return self.layers_by_role[role]

    def own_layers(self) -> list[Layer]:
        """The photo, and the layers that the plugin has made for it."""
        marks = [layer for layer in self.layers_by_role.values() if layer in self.viewer.layers]
        return [*layers_of(self.photo), *self.outputs.layers(), *marks]

    def drawn_layers(self) -> list[Layer]:
        """The layers with strokes, retouching or a given mask."""
        layers = dict.fromkeys(
            x for x in (self.strokes, self.retouch, *self.sources.values()) if isinstance(x, Layer)
        )
        return [layer for layer in layers if layer in self.viewer.layers]

    def input_layers(self) -> list[Layer]:
        """The layers whose changes call for a new run."""
        return [*layers_of(self.photo), *self._painted_layers()]

    def _painted_layers(self) -> list[Layer]:
        return [*self.outputs.layers(["mask"]), *self.drawn_layers()]

    def plane(self) -> Plane:
        """The photo in view."""
        return plane_in_view(self.viewer, self.photo, self.channel_axis, self.whole)

    def expect(self, request: Request | None) -> None:
        """From now on, only this request's deliveries land."""
        self.last_request = self.display.expected = request
        self.outcome = ""
        self.failed = False

    def land(self, delivery: Delivery) -> bool:
        """Show a delivery, unless it is stale or the photo is gone."""
        request = delivery.request
        if request is not self.display.expected or self.photo not in self.viewer.layers:
            return False
        self.display.land(delivery)
        if delivery.final and not request.live:
            self._present(request.until)
        return True

    def _present(self, until: str) -> None:
        """Show what was asked for, and hand the brush back."""
        selection, mask = self.viewer.layers.selection, self.outputs.get("mask")
        self.display.present(until)
        wanted = mask if until == "detection" else self.strokes
        in_hand = selection.active in self._painted_layers() and selection.active.visible
        if wanted is not None and (until == "detection" or not in_hand):
            selection.active = wanted
        if wanted is not None and wanted.mode == "pan_zoom" and self.viewer.dims.ndisplay == 2:
            wanted.mode = "paint"

    def take_settings(self, work: Work) -> None:
        """Use the method, parameters and band options of saved work."""
        self.method, self.parameters = work.preset.method, work.preset.parameters
        self.options = self.options | {k: v for k, v in work.options.items() if k != "channel_axis"}

    def _take_frames(self, work: Work) -> None:
        self.auto = {frame for frame, frame_marks in work.frames.items() if frame_marks.auto}
        self.display.edits.update({at: MaskEdits(it.edits) for at, it in work.frames.items()})
        plane = self.plane().at(work.frame)
        if (axis := plane.band_axis) is not None:
            index = list(plane.index)
            index[axis] = middle_band(full_resolution(self.photo).shape[axis])
            plane = replace(plane, index=tuple(index))
        move_sliders_to(self.viewer, plane)

    def take_marks(self, work: Work) -> None:
        """Put the marks of saved work in place of any others."""
        shape = full_resolution(self.photo).shape[: self.photo.ndim]
        marks = marks_to_layer_data(work.frames, shape, (plane := self.plane()).band_axis)
        self.display.clear()
        if "given mask" in marks:
            self._add("given mask", new_marks_layer(plane, "given mask", marks["given mask"]))
        for role in ("retouch", "strokes"):
            if role in marks or self._open_marks(role) is not None:
                layer = self.ensure_layer(role)
                layer.data = marks[role] if role in marks else empty_marks_data(plane)
                if plane.is_survey:
                    set_transform(layer, plane.marks_transform(layer.data.shape))
        self._take_frames(work)

    def _edits(self) -> dict[Frame, Array | None]:
        return {frame: edits.values for frame, edits in self.display.edits.items()}

    def set_sources(self, sources: dict[str, Any]) -> None:
        """Take the marks from other layers or arrays of the user's, in a way that can be undone."""
        aside = {name: source for name, source in sources.items() if source is not None}
        if all(aside.get(name) is self.sources.get(name) for name in {*aside, *self.sources}):
            return

        def swap() -> None:
            nonlocal aside
            aside, self.sources = self.sources, aside

        for name, source in self.sources.items():
            unused = source is not self.strokes and not any(source is it for it in aside.values())
            if unused and not (isinstance(source, Layer) and source not in self.viewer.layers):
                origin = repr(source.name) if isinstance(source, Layer) else "an array"
                self.dropped_marks_notes.append(
                    f"The mask from {origin} no longer counts."
                    if name == "mask"
                    else f"The strokes from {origin} no longer count."
                )
        self.history.exchange(swap)

    def start_finding(self) -> None:
        """Turn Find shadows on for the frame in view, with the method that it needs."""
        frame = self.plane().frame
        with self.history.step() as step:
            self.auto.add(frame)
            self.set_sources(self.sources | {"mask": None})
            self.method = DEFAULT_METHOD
            self.parameters = replace(self.parameters, detector="network")
        self._finding = frame, step

    def end_finding(self, worked: bool) -> bool:
        """A run has ended. If it was to find shadows and could not, turn that off and say True."""
        finding, self._finding = self._finding, None
        if finding is None or worked or finding[0] not in self.auto:
            return False
        self.history.retract(finding[1])
        self.auto.discard(finding[0])
        return True

    def start_afresh(self) -> None:
        """Drop all marks and settings, in a way that can be undone."""
        edits: dict[Frame, Array | None] = {}
        before_deletion: Snapshot | None = None

        def swap() -> None:
            nonlocal edits, before_deletion
            self.expect(None)
            self.display.drop("mask")
            before_deletion, self.before_deletion = self.before_deletion, before_deletion
            returning, edits = edits, self._edits()
            self.display.edits.clear()
            self.display.edits.update({at: MaskEdits(values) for at, values in returning.items()})

        self.method = DEFAULT_METHOD
        self.parameters = Parameters()
        self.until = LAST_STAGE
        self.auto = set()
        self.set_sources({})
        self.dropped_marks_notes.clear()
        self.display.read_mask_edits()
        if self.before_deletion or any(it is not None for it in self._edits().values()):
            self.history.exchange(swap)
        self.expect(None)
        self.display.clear()
        for layer in (self.ensure_layer("strokes"), self.retouch):
            if layer is not None and (painted := np.nonzero(layer.data))[0].size:
                set_labels(layer, painted, 0)
                layer.refresh()
