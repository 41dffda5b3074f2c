"""Run every frame of a time-lapse layer."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ...batch.replaying import relight_frames
from ...core.errors import DeshadowError
from ...core.types import Progress
from ..layers.sources import prepare_frame
from ..workspace.display import RelitStack
from ..workspace.marks import Snapshot
from ..workspace.survey_runs import refusal
from ..workspace.workspace import Workspace

if TYPE_CHECKING:
    from ..controller import Controller

STALE = "The relit frames are out of date, and hidden. Press Run all frames again."


def _finished_only(snapshot: Snapshot) -> Snapshot:
    return replace(snapshot, frames={at: it for at, it in snapshot.frames.items() if it.finished})


def check_stack(controller: "Controller", workspace: Workspace) -> None:
    """Hide the relit frames while they do not follow from the marks and settings."""
    if (stack := workspace.display.stack) is None:
        return
    if workspace.outputs.get("all frames") is None:
        workspace.display.stack = None
        return
    now = workspace.snapshot()
    current = now.same_settings(stack.snapshot)
    if current:  # a flat layer of marks counts for the frame that was in view then
        now = _finished_only(workspace.snapshot(plane=stack.snapshot.plane))
        current = now.frames == stack.snapshot.frames
    if current != stack.current:
        workspace.display.mark_stack(current)
        if not current:
            controller.line.report(STALE)


def run_all_frames(controller: "Controller") -> None:
    """Frames with both strokes use their own, and teach the frames nearest to them."""
    workspace = controller.require_workspace()
    if workspace.on_survey:
        raise refusal("Run all frames", "Mark and export one frame at a time.")
    snapshot = _finished_only(workspace.snapshot())
    if snapshot.plane.frame_axes != [0]:
        raise DeshadowError(
            "Run all frames needs a stack with time as its first and only extra axis."
        )
    if not snapshot.frames:
        raise DeshadowError("Draw both strokes on one frame first.")
    options = snapshot.options | {"channel_axis": snapshot.plane.channel_axis}
    prepare = partial(prepare_frame, snapshot.plane, options=options)

    def work(progress: Progress) -> Any:
        return relight_frames(snapshot.data, snapshot.markups(), snapshot.preset, prepare, progress)

    def show(outcome: Any) -> str:
        stack = RelitStack(snapshot, *outcome)
        if workspace.photo not in controller.viewer.layers:
            return "The stack was closed before all its frames were relit."
        workspace.display.show_stack(stack, snapshot.plane)
        workspace.display.withdraw(workspace.request(live=True))
        check_stack(controller, workspace)
        controller.keep_in_view()
        left = [f"Frame {frame} is unchanged: {why}" for frame, why in stack.failures.items()]
        count = len(stack.pixels)
        return " ".join([f"Relit {count - len(left)} of {count} frames.", *left[:2]])

    controller.tasks.add("Relighting all frames", work, show)
