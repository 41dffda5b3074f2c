"""One photo's marks, settings and outputs, which the widgets and the console share."""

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
from ..layers.channels import channel_layers_of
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
from .engine import Engine
from .history import History, HistoryEntry
from .marks import Snapshot
from .mask_edits import MaskEdits
from .runs import Delivery, Request
from .survey_runs import SurveyEngine


def workspace_on(layer: Layer) -> "Workspace | None":
    """Return the workspace whose photo is this layer, or None if it has none yet."""
    workspace = getattr(layer, "deshadow_workspace", None)
    return workspace if workspace is not None and workspace.photo is layer else None


class Workspace:
    """Everything that belongs to one photo. Get it with `of`, and use it from the GUI thread.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
    photo : Image
        The photo's layer, or its first channel. It may be a stack or a survey.
    """

    instances: ClassVar[WeakSet["Workspace"]] = WeakSet()
    """The workspaces of all viewers. The plugin's writer searches them, because napari 0.9 gives
    a writer neither the viewer nor the layer."""

    def __init__(self, viewer: Any, photo: Image) -> None:
        Workspace.instances.add(self)
        self.viewer = viewer
        self.photo = photo

        # The settings.
        self.method = DEFAULT_METHOD
        self.parameters = Parameters()
        self.channel_axis: int | None = None
        """The layer's axis that holds the bands, if the layer is not RGB."""
        self.options: dict[str, Any] = {}
        """The band options, as `remove_shadow` takes them."""
        self.until = LAST_STAGE
        """The last stage to run."""
        self.steps = False
        """Whether this photo gets the step layers even if Show the steps is off."""
        self.load_whole = False
        """Whether the console has asked for the whole result, however large the photo is."""
        self.initial_settings: InitialSettings | None = photo.metadata.pop(
            INITIAL_SETTINGS_KEY, None
        )
        """The settings that the photo was opened with, if the plugin opened it."""

        # The marks.
        self.layers_by_role: dict[str, Labels] = {}
        """The layers that the plugin has made for marks. They may have been deleted since."""
        self.sources: dict[str, Any] = {}
        """The layers or arrays that the user has chosen as "lit", "shadow" and "mask"."""
        self.auto: set[Frame] = set()
        """The frames on which Find shadows is on."""
        self.truth: Image | None = None
        """The shadow-free view that the result is scored against."""
        self.history = History(self)
        self.autosave_record: Any = None
        """What autosave knows about this photo. It is None until the photo is first chosen."""
        self.deletions: object = None
        """The photo's `Deletions`, which listens only for as long as it is kept here."""
        self.before_deletion: Snapshot | None = None
        """The work as it was before layers were deleted. Autosave stores this instead."""
        self.dropped_marks_notes: list[str] = []
        """Sentences about marks that were lost, which the status line has not shown yet."""

        # The runs and their outputs.
        self.engine = Engine()
        self.survey_engine = SurveyEngine()
        self.display = Display(viewer)
        self.outputs = self.display.outputs
        self.last_request: Request | None = None
        """The request of the last run. A check that captures the same again starts no run."""
        self.checked_request: Request | None = None
        """The request that the last check captured, whether or not it was run."""
        self.outcome = ""
        """What the status line said at the end of the last run."""
        self.failed = False
        """Whether the last run failed, and no other has begun since."""
        self.run_pending = False
        """Whether the next check must start a run, even with Live off."""
        self._pending_find: tuple[Frame, HistoryEntry] | None = None
        """The frame and the history entry of a press of Find shadows whose run has not ended."""

        if self.initial_settings:
            self.channel_axis = self.initial_settings.channel_axis
            self.options = self.initial_settings.options
            if self.initial_settings.work:
                self.load_settings(self.initial_settings.work)
                self._load_frame_state(self.initial_settings.work)
        self.adopt_opened_marks()

    @classmethod
    def of(cls, viewer: Any, photo: Image) -> "Workspace":
        """Return a photo's workspace. A new one is stored on the layer, and lives as long."""
        workspace = workspace_on(photo)
        if workspace is None or workspace.viewer is not viewer:
            workspace = cls(viewer, photo)
            photo.deshadow_workspace = workspace
        return workspace

    def move_to(self, layer: Image) -> None:
        """Move the workspace to another layer of the same photo, which is one of its channels."""
        self.photo = layer
        layer.deshadow_workspace = self

    @property
    def result(self) -> Result | None:
        """The last full-size result, unless its layer has been dropped as out of date."""
        return self.display.result

    @property
    def has_result(self) -> bool:
        """Whether a run has given a result. On a survey, that is the result of one part."""
        return "result" in self.display.made_by

    @property
    def has_settings(self) -> bool:
        """Whether the method or any parameter differs from its default."""
        return (self.method, self.parameters) != (DEFAULT_METHOD, Parameters())

    @property
    def on_survey(self) -> bool:
        """Whether the photo is too large to be loaded whole."""
        return self.plane().is_survey

    @property
    def strokes(self) -> Labels | None:
        """The plugin's strokes layer for this photo, if it is in the viewer."""
        return self._open_layer("strokes")

    @property
    def retouch(self) -> Labels | None:
        """The layer of the touch-up and restore brushes, if it is in the viewer."""
        return self._open_layer("retouch")

    def _open_layer(self, role: str) -> Labels | None:
        layer = self.layers_by_role.get(role)
        return layer if layer is not None and layer in self.viewer.layers else None

    def adopt_opened_marks(self) -> bool:
        """Adopt the layers of marks that were opened with the photo. Tell whether any were new."""
        pair = self.photo.metadata.get(PAIR_KEY)
        if not pair:
            return False
        has_adopted = False
        for layer in self.viewer.layers:
            role = layer.metadata.get(ROLE_KEY)
            if role and role not in self.layers_by_role and layer.metadata.get(PAIR_KEY) == pair:
                # A duplicate of the photo has the same key, and must not adopt this layer too.
                del layer.metadata[PAIR_KEY]
                self._adopt(role, layer)
                has_adopted = True
        return has_adopted

    def _adopt(self, role: str, layer: Labels) -> None:
        self.layers_by_role[role] = layer
        set_default_brush_size(layer)
        if role == "given mask":
            self.sources = {"mask": layer}

    def _add_layer(self, role: str, layer: Labels) -> None:
        below = self.managed_layers()
        # The insertion calls listeners, which must already find the layer in its role.
        self._adopt(role, layer)
        insert_above(self.viewer, layer, below)

    def ensure_layer(self, role: str) -> Labels:
        """Return the "strokes" or the "retouch" layer. If there is none, add an empty one."""
        if self._open_layer(role) is None:
            self._add_layer(role, new_marks_layer(self.plane(), role))
        return self.layers_by_role[role]

    def managed_layers(self) -> list[Layer]:
        """Return the photo's layers, then its outputs, then the plugin's layers of its marks."""
        marks = [layer for layer in self.layers_by_role.values() if layer in self.viewer.layers]
        return [*channel_layers_of(self.photo), *self.outputs.layers(), *marks]

    def layers_with_marks(self) -> list[Layer]:
        """Return the layers with strokes, retouching or a given mask, the user's included."""
        sources = (self.strokes, self.retouch, *self.sources.values())
        distinct = dict.fromkeys(source for source in sources if isinstance(source, Layer))
        return [layer for layer in distinct if layer in self.viewer.layers]

    def input_layers(self) -> list[Layer]:
        """Return the layers whose changes call for a new run."""
        return [*channel_layers_of(self.photo), *self._paintable_layers()]

    def _paintable_layers(self) -> list[Layer]:
        return [*self.outputs.layers(["mask"]), *self.layers_with_marks()]

    def plane(self) -> Plane:
        """Return the frame that is in view."""
        return plane_in_view(self.viewer, self.photo, self.channel_axis, self.load_whole)

    def expect(self, request: Request | None) -> None:
        """From now on, show only the deliveries of this request. With None, show none."""
        self.last_request = request
        self.display.expected = request
        self.outcome = ""
        self.failed = False

    def show_delivery(self, delivery: Delivery) -> bool:
        """Show a delivery. Return False if it is not the expected one, or the photo is closed."""
        request = delivery.request
        if request is not self.display.expected or self.photo not in self.viewer.layers:
            return False
        self.display.show_delivery(delivery)
        if delivery.final and not request.live:
            self.display.show_stage(request.until)
            self._select_brush_after(request.until)
        return True

    def _select_brush_after(self, stage: str) -> None:
        """Make ready to paint after a run: on the mask after detection, and else on the strokes."""
        selection = self.viewer.layers.selection
        layer = self.outputs.get("mask") if stage == "detection" else self.strokes
        if layer is None:
            return
        has_brush = selection.active in self._paintable_layers() and selection.active.visible
        if stage == "detection" or not has_brush:
            selection.active = layer
        if layer.mode == "pan_zoom" and self.viewer.dims.ndisplay == 2:
            layer.mode = "paint"

    def load_settings(self, work: Work) -> None:
        """Use the method, the parameters and the band options of saved work."""
        self.method = work.preset.method
        self.parameters = work.preset.parameters
        # The work's channel_axis is an axis of its file, and not of the layer.
        options = {name: value for name, value in work.options.items() if name != "channel_axis"}
        self.options = self.options | options

    def _load_frame_state(self, work: Work) -> None:
        """Load what saved work has beside layers: Find shadows, mask edits, the frame in view."""
        self.auto = {frame for frame, marks in work.frames.items() if marks.auto}
        for frame, marks in work.frames.items():
            self.display.edits[frame] = MaskEdits(marks.edits)
        plane = self.plane().at(work.frame)
        if plane.band_axis is not None:
            # Saved marks are put on the middle band, so that band is shown.
            band_count = full_resolution(self.photo).shape[plane.band_axis]
            index = list(plane.index)
            index[plane.band_axis] = middle_band(band_count)
            plane = replace(plane, index=tuple(index))
        move_sliders_to(self.viewer, plane)

    def load_marks(self, work: Work) -> None:
        """Replace the photo's marks with those of saved work, and remove its outputs."""
        plane = self.plane()
        shape = full_resolution(self.photo).shape[: self.photo.ndim]
        data_by_role = marks_to_layer_data(work.frames, shape, plane.band_axis)
        self.display.clear()
        if "given mask" in data_by_role:
            mask_layer = new_marks_layer(plane, "given mask", data_by_role["given mask"])
            self._add_layer("given mask", mask_layer)
        for role in ("retouch", "strokes"):
            if role in data_by_role or self._open_layer(role) is not None:
                layer = self.ensure_layer(role)
                layer.data = data_by_role[role] if role in data_by_role else empty_marks_data(plane)
                if plane.is_survey:
                    set_transform(layer, plane.marks_transform(layer.data.shape))
        self._load_frame_state(work)

    def set_sources(self, sources: dict[str, Any]) -> None:
        """Choose which of the user's layers or arrays serve as marks. This can be undone.

        Parameters
        ----------
        sources : dict
            The new `sources`, which replace all the old ones. A value of None counts as absent.
        """
        other = {name: source for name, source in sources.items() if source is not None}
        if all(other.get(name) is self.sources.get(name) for name in {*other, *self.sources}):
            return

        def swap() -> None:
            nonlocal other
            previous = self.sources
            self.sources = other
            other = previous

        self._note_dropped_sources(other)
        self.history.apply_swap(swap)

    def _note_dropped_sources(self, new_sources: dict[str, Any]) -> None:
        """Add a note for each of the present sources that is about to stop counting."""
        for name, source in self.sources.items():
            is_kept = source is self.strokes or any(source is new for new in new_sources.values())
            is_deleted = isinstance(source, Layer) and source not in self.viewer.layers
            if is_kept or is_deleted:
                continue
            origin = repr(source.name) if isinstance(source, Layer) else "an array"
            if name == "mask":
                self.dropped_marks_notes.append(f"The mask from {origin} no longer counts.")
            else:
                self.dropped_marks_notes.append(f"The strokes from {origin} no longer count.")

    def start_finding(self) -> None:
        """Turn Find shadows on for the frame in view, with the method and detector it needs."""
        frame = self.plane().frame
        with self.history.single_entry() as entry:
            self.auto.add(frame)
            self.set_sources(self.sources | {"mask": None})
            self.method = DEFAULT_METHOD
            self.parameters = replace(self.parameters, detector="network")
        self._pending_find = frame, entry

    def end_finding(self, worked: bool) -> bool:
        """At the end of any run, take back a press of Find shadows that could not be carried out.

        Parameters
        ----------
        worked : bool
            False if the run was cancelled, or the network's encoder is not available.

        Returns
        -------
        bool
            Whether Find shadows has been turned off again.
        """
        pending = self._pending_find
        self._pending_find = None
        if pending is None or worked:
            return False
        frame, entry = pending
        if frame not in self.auto:
            return False
        self.history.retract(entry)
        self.auto.discard(frame)
        return True

    def _edits_by_frame(self) -> dict[Frame, Array | None]:
        return {frame: edits.values for frame, edits in self.display.edits.items()}

    def _drop_edits_and_held_work(self) -> None:
        """Drop the edits of the mask and `before_deletion`, in a way that can be undone."""
        other_edits: dict[Frame, Array | None] = {}
        other_work: Snapshot | None = None

        def swap() -> None:
            nonlocal other_edits, other_work
            self.expect(None)
            self.display.drop("mask")
            previous_edits = self._edits_by_frame()
            previous_work = self.before_deletion
            self.before_deletion = other_work
            self.display.edits.clear()
            for frame, values in other_edits.items():
                self.display.edits[frame] = MaskEdits(values)
            other_edits = previous_edits
            other_work = previous_work

        self.display.read_mask_edits()
        has_edits = any(values is not None for values in self._edits_by_frame().values())
        if self.before_deletion or has_edits:
            self.history.apply_swap(swap)

    def start_afresh(self) -> None:
        """Drop all marks and settings. Call it within a history entry, so that it can be undone."""
        self.method = DEFAULT_METHOD
        self.parameters = Parameters()
        self.until = LAST_STAGE
        self.auto = set()
        self.set_sources({})
        self.dropped_marks_notes.clear()
        self._drop_edits_and_held_work()
        self.expect(None)
        self.display.clear()
        # The layers are erased by a stroke, because new data would empty their undo history.
        for layer in (self.ensure_layer("strokes"), self.retouch):
            if layer is None:
                continue
            painted = np.nonzero(layer.data)
            if painted[0].size:
                set_labels(layer, painted, 0)
                layer.refresh()
