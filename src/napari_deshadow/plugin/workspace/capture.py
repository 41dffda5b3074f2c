"""Capture a workspace's marks and settings, so that a worker or a file can use them."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Layer

from ...core.errors import DeshadowError
from ...core.settings import LAST_STAGE
from ...core.types import Frame
from ...io.project.presets import Preset
from ..layers.geometry import Plane
from ..layers.pyramids import levels_of
from ..layers.rasterising import marked_frames, read_marks
from ..layers.tags import file_of
from ..layers.viewport import view_of
from .marks import CapturedLayers, Snapshot
from .runs import ExampleFrame, Request
from .workspace import Workspace


def _mark_sources(workspace: Workspace) -> dict[str, Any]:
    """The layers and arrays that hold marks, by their names in `CapturedLayers`."""
    sources = {
        name: source
        for name, source in workspace.sources.items()
        if not (isinstance(source, Layer) and source not in workspace.viewer.layers)
    }
    if "lit" in sources and sources["lit"] is sources.get("shadow"):
        del sources["shadow"]
        both = sources.pop("lit")
        if isinstance(both, Layer) and not isinstance(both, Labels):
            raise DeshadowError("One layer with both strokes must be a Labels layer.")
        if both is not workspace.strokes:
            sources["both"] = both
    for name in ("lit", "shadow"):
        if name in sources and sources[name] is workspace.strokes:
            del sources[name]
    made = {"own": workspace.strokes, "retouch": workspace.retouch}
    sources |= {name: layer for name, layer in made.items() if layer is not None}
    if "both" in sources and workspace.on_survey:  # its labels are not told apart by the photo
        sources["own"] = sources.pop("both")
    return sources


def capture_marks(workspace: Workspace, plane: Plane) -> CapturedLayers:
    """Capture the marks on one frame."""
    workspace.display.read_mask_edits()
    rasters = {name: read_marks(source, plane) for name, source in _mark_sources(workspace).items()}
    # An empty layer of the plugin's is as good as none.
    made = ("own", "retouch")
    rasters = {name: it for name, it in rasters.items() if not (name in made and it.empty)}
    edits = workspace.display.edits.get(plane.frame)
    return CapturedLayers(rasters, edits.values if edits else None, plane.frame in workspace.auto)


def capture_request(workspace: Workspace, live: bool = False, steps: bool = False) -> Request:
    """Capture the frame in view and the settings as they are now."""
    drawn = capture_marks(workspace, plane := workspace.plane())
    request = _build_request(workspace, plane, drawn, live, steps or workspace.steps)
    if plane.is_survey:
        levels, file = tuple(levels_of(plane)), file_of(workspace.photo)
        return replace(request, until=LAST_STAGE, steps=False, file=file, levels=levels)
    return replace(request, example_frame=_find_example_frame(workspace, plane, drawn))


def capture_draft(workspace: Workspace) -> Request:
    """A request that copies and scans nothing, for while a brush is down."""
    plane, sources = workspace.plane(), _mark_sources(workspace)
    rasters = {
        name: read_marks(source, plane, while_painting=True) for name, source in sources.items()
    }
    request = _build_request(
        workspace, plane, CapturedLayers(rasters, None, plane.frame in workspace.auto), True, False
    )
    layer, result = workspace.outputs.get("result"), workspace.result
    visible_result = result.image if result and layer is not None and layer.visible else None
    has_result = bool(workspace.display.results(plane.frame)) and (result is not None)
    edits = workspace.display.wet_edits(plane.frame)
    return replace(request, wet_edits=edits, visible_result=visible_result, has_result=has_result)


def _build_request(
    workspace: Workspace, plane: Plane, drawn: CapturedLayers, live: bool, steps: bool
) -> Request:
    options = workspace.options | {"channel_axis": plane.channel_axis}
    corners = np.vstack([np.zeros(workspace.photo.ndim), np.eye(workspace.photo.ndim)])
    placement = [float(x) for corner in corners for x in workspace.photo.data_to_world(corner)]
    inputs = plane.data, plane.selector, placement, options, drawn
    settings = workspace.method, workspace.parameters, workspace.until, steps, live
    return Request(plane, *inputs, *settings, view_of(workspace.viewer, plane))


def _marked_frames(workspace: Workspace, plane: Plane) -> list[Frame]:
    frames = {plane.frame, *filter(plane.has_frame, workspace.auto)}
    return sorted(frames.union(*(marked_frames(x, plane) for x in workspace.drawn_layers())))


def has_other_marked_frames(workspace: Workspace, request: Request) -> bool:
    """Whether autosave knows of marks on a frame that is out of view. No layer is scanned."""
    return bool(workspace.record and workspace.record.kept.frames.keys() - {request.plane.frame})


def _find_example_frame(
    workspace: Workspace, plane: Plane, drawn: CapturedLayers
) -> ExampleFrame | None:
    """A frame that is only retouched loses its shadow as it does in Run all frames."""
    if plane.frame_axes != [0] or drawn.finds_shadow or "retouch" not in drawn.rasters:
        return None
    for frame in sorted(
        _marked_frames(workspace, plane), key=lambda at: abs(at[0] - plane.frame[0])
    ):
        if (marks := capture_marks(workspace, plane.at(frame))).finds_shadow:
            return plane.at(frame).selector, marks
    return None


def capture_snapshot(
    workspace: Workspace, request: Request | None = None, plane: Plane | None = None
) -> Snapshot:
    """Capture every marked frame. A request that is up to date saves copying its frame."""
    plane = plane or (request.plane if request else workspace.plane())
    known = {request.plane.frame: request.drawn} if request else {}
    drawn = {
        at: known.get(at) or capture_marks(workspace, plane.at(at))
        for at in _marked_frames(workspace, plane)
    }
    return Snapshot(
        plane,
        plane.data,
        file_of(workspace.photo),
        {name: value for name, value in workspace.options.items() if value is not None},
        Preset(workspace.method, workspace.parameters),
        {frame: marks for frame, marks in drawn.items() if not marks.is_empty},
    )


def check_stack(workspace: Workspace) -> bool:
    """Show the relit frames only while they follow from the marks. Say if they just went."""
    if (stack := workspace.display.stack) is None:
        return False
    if workspace.outputs.get("all frames") is None:
        workspace.display.stack = None
        return False
    current = capture_snapshot(workspace).same_settings(stack.snapshot)
    if current:  # a flat layer of marks counts for the frame that was in view then
        now = capture_snapshot(workspace, plane=stack.snapshot.plane).finished_only()
        current = now.frames == stack.snapshot.frames
    if current == stack.current:
        return False
    workspace.display.set_stack_current(current)
    return not current
