"""Capture a workspace's marks and settings, so that a worker can run or save them.

Call these functions on the GUI thread. Each raises `DeshadowError` if a layer cannot be read as
marks.
"""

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
    """Return the layers and arrays that hold marks, by their keys in `CapturedLayers.rasters`."""
    strokes = workspace.strokes
    retouch = workspace.retouch
    sources = {}
    for name, source in workspace.sources.items():
        is_deleted = isinstance(source, Layer) and source not in workspace.viewer.layers
        if not is_deleted:
            sources[name] = source

    if "lit" in sources and sources["lit"] is sources.get("shadow"):
        del sources["shadow"]
        both = sources.pop("lit")
        if isinstance(both, Layer) and not isinstance(both, Labels):
            raise DeshadowError("One layer with both strokes must be a Labels layer.")
        if both is not strokes:
            sources["both"] = both
    # The plugin's strokes layer is always read by its labels, even if it was chosen as a source.
    for name in ("lit", "shadow"):
        if name in sources and sources[name] is strokes:
            del sources[name]

    if strokes is not None:
        sources["strokes"] = strokes
    if retouch is not None:
        sources["retouch"] = retouch
    if "both" in sources and workspace.on_survey:
        # A survey cannot be loaded to see which stroke is brighter, so 1 is lit and 2 is shadow.
        sources["strokes"] = sources.pop("both")
    return sources


def capture_marks(workspace: Workspace, plane: Plane) -> CapturedLayers:
    """Capture the marks on one frame of a workspace's photo."""
    workspace.display.read_mask_edits()
    rasters = {}
    for name, source in _mark_sources(workspace).items():
        raster = read_marks(source, plane)
        # An empty layer of the plugin's counts as none, so adding one is not a change.
        if not (name in ("strokes", "retouch") and raster.empty):
            rasters[name] = raster
    edits = workspace.display.edits.get(plane.frame)
    return CapturedLayers(rasters, edits.values if edits else None, plane.frame in workspace.auto)


def capture_request(workspace: Workspace, live: bool = False, steps: bool = False) -> Request:
    """Capture the frame in view, its marks and the settings, for a run.

    Parameters
    ----------
    workspace : Workspace
    live : bool
        Whether a change starts the run, and not a button. See `Request.live`.
    steps : bool
        Whether to make the step layers, even if the workspace does not ask for them.

    Returns
    -------
    Request
        For a survey, it runs all stages and makes no step layers.
    """
    plane = workspace.plane()
    captured = capture_marks(workspace, plane)
    request = _build_request(workspace, plane, captured, live, steps or workspace.steps)
    if plane.is_survey:
        levels = tuple(levels_of(plane))
        file = file_of(workspace.photo)
        return replace(request, until=LAST_STAGE, steps=False, file=file, levels=levels)
    return replace(request, example_frame=_find_example_frame(workspace, plane, captured))


def capture_draft(workspace: Workspace) -> Request:
    """Capture a request while a brush is down. No Labels layer is copied or scanned."""
    plane = workspace.plane()
    rasters = {
        name: read_marks(source, plane, while_painting=True)
        for name, source in _mark_sources(workspace).items()
    }
    captured = CapturedLayers(rasters, auto=plane.frame in workspace.auto)
    request = _build_request(workspace, plane, captured, live=True, steps=False)
    result = workspace.result
    result_layer = workspace.outputs.get("result")
    is_visible = result_layer is not None and result_layer.visible
    return replace(
        request,
        visible_result=result.image if result and is_visible else None,
        has_result=bool(workspace.display.results(plane.frame)) and result is not None,
        read_edits=workspace.display.make_edits_reader(plane.frame),
    )


def _world_transform(layer: Layer) -> list[float]:
    """Return the world coordinates of a layer's origin and unit vectors, as one flat list."""
    points = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
    return [float(coordinate) for point in points for coordinate in layer.data_to_world(point)]


def _build_request(
    workspace: Workspace, plane: Plane, captured: CapturedLayers, live: bool, steps: bool
) -> Request:
    return Request(
        plane=plane,
        data=plane.data,
        selector=plane.selector,
        world_transform=_world_transform(workspace.photo),
        options=workspace.options | {"channel_axis": plane.channel_axis},
        captured=captured,
        method=workspace.method,
        parameters=workspace.parameters,
        until=workspace.until,
        steps=steps,
        live=live,
        view=view_of(workspace.viewer, plane),
    )


def _frames_to_capture(workspace: Workspace, plane: Plane) -> list[Frame]:
    """Return, in order, the plane's own frame and every frame that has marks."""
    frames = {plane.frame, *filter(plane.has_frame, workspace.auto)}
    for layer in workspace.layers_with_marks():
        frames |= marked_frames(layer, plane)
    return sorted(frames)


def has_other_marked_frames(workspace: Workspace, request: Request) -> bool:
    """Tell whether autosave knows of marks on another frame. No layer is scanned."""
    if not workspace.autosave_record:
        return False
    return any(
        frame != request.plane.frame for frame in workspace.autosave_record.last_saved.frames
    )


def _find_example_frame(
    workspace: Workspace, plane: Plane, captured: CapturedLayers
) -> ExampleFrame | None:
    """Return the nearest frame that finds a shadow, for a frame that has only retouching.

    Such a frame of a time-lapse then loses its shadow just as it does in Run all frames.
    """
    is_time_lapse = plane.frame_axes == [0]
    if not is_time_lapse or captured.finds_shadow or "retouch" not in captured.rasters:
        return None
    frames = _frames_to_capture(workspace, plane)
    frames.sort(key=lambda frame: abs(frame[0] - plane.frame[0]))
    for frame in frames:
        example = plane.at(frame)
        marks = capture_marks(workspace, example)
        if marks.finds_shadow:
            return example.selector, marks
    return None


def capture_snapshot(
    workspace: Workspace, request: Request | None = None, plane: Plane | None = None
) -> Snapshot:
    """Capture the settings, and the marks of every marked frame.

    Parameters
    ----------
    workspace : Workspace
    request : Request, optional
        A request that is up to date. Its marks are used, which saves copying them again.
    plane : Plane, optional
        The frame that counts as being in view. The default is the request's, or the one in view.

    Returns
    -------
    Snapshot
    """
    if plane is None:
        plane = request.plane if request else workspace.plane()
    frames = {}
    for frame in _frames_to_capture(workspace, plane):
        if request and frame == request.plane.frame:
            marks = request.captured
        else:
            marks = capture_marks(workspace, plane.at(frame))
        if not marks.is_empty:
            frames[frame] = marks
    return Snapshot(
        plane=plane,
        data=plane.data,
        file=file_of(workspace.photo),
        options={name: value for name, value in workspace.options.items() if value is not None},
        preset=Preset(workspace.method, workspace.parameters),
        frames=frames,
    )


def update_stack_visibility(workspace: Workspace) -> bool:
    """Show the result of Run all frames only while it matches the marks and settings.

    Returns
    -------
    bool
        Whether that result has just become out of date.
    """
    stack = workspace.display.stack
    if stack is None:
        return False
    if workspace.outputs.get("all frames") is None:
        # The user has deleted its layer.
        workspace.display.stack = None
        return False
    is_current = capture_snapshot(workspace).same_settings(stack.snapshot)
    if is_current:
        # A layer of marks that has no frame axis counts for the frame in view. So the marks are
        # captured with the frame that was in view when the stack was relit.
        snapshot = capture_snapshot(workspace, plane=stack.snapshot.plane).finished_only()
        is_current = snapshot.frames == stack.snapshot.frames
    if is_current == stack.current:
        return False
    workspace.display.set_stack_current(is_current)
    return not is_current
