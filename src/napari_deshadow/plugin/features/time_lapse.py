"""Run every frame of a time-lapse layer."""

from functools import partial
from typing import Any

from ...batch.replay import relight_frames
from ...core.errors import DeshadowError
from ...core.types import Progress
from ..layers.sources import prepare_frame
from ..workspace.capture import capture_request, capture_snapshot
from ..workspace.display import RelitStack
from ..workspace.session import Session
from ..workspace.survey_runs import refusal


def run_all_frames(session: Session) -> None:
    """Frames with both strokes use their own, and teach the frames nearest to them."""
    workspace = session.require_workspace()
    if workspace.on_survey:
        raise refusal("Run all frames", "Mark and export one frame at a time.")
    snapshot = capture_snapshot(workspace).finished_only()
    if snapshot.plane.frame_axes != [0]:
        raise DeshadowError(
            "Run all frames needs a stack with time as its first and only extra axis."
        )
    if not snapshot.frames:
        raise DeshadowError("Draw both strokes on one frame first.")
    options = snapshot.options | {"channel_axis": snapshot.plane.channel_axis}
    prepare = partial(prepare_frame, snapshot.plane, options=options)

    def work(progress: Progress) -> Any:
        return relight_frames(
            snapshot.data, snapshot.marks_by_frame(), snapshot.preset, prepare, progress
        )

    def show(outcome: Any) -> str:
        stack = RelitStack(snapshot, *outcome)
        if workspace.photo not in session.viewer.layers:
            return "The stack was closed before all its frames were relit."
        workspace.display.show_stack(stack, snapshot.plane)
        workspace.display.withdraw(capture_request(workspace, live=True))
        session.check_stack(workspace)
        session.keep_in_view()
        left = [f"Frame {frame} is unchanged: {why}" for frame, why in stack.failures.items()]
        count = len(stack.pixels)
        return " ".join([f"Relit {count - len(left)} of {count} frames.", *left[:2]])

    session.tasks.add("Relighting all frames", work, show)
