"""Run all frames: relight every frame of a time-lapse layer."""

from functools import partial

from ...batch.replay import relight_frames
from ...core.errors import DeshadowError
from ...core.types import Array, Progress
from ..layers.sources import prepare_frame
from ..workspace.capture import capture_request, capture_snapshot
from ..workspace.display import RelitStack
from ..workspace.session import Session
from ..workspace.survey_runs import survey_error

# The report explains at most this many frames that could not be relit.
MAX_FAILURES_SHOWN = 2


def run_all_frames(session: Session) -> None:
    """Relight every frame of the chosen stack in the background, and add them as one layer.

    A marked frame uses its own marks. Each other frame gets marks by propagation from the nearest
    marked one.

    Raises
    ------
    DeshadowError
        If the layer is a survey, if time is not its only extra axis, or if no frame is marked.
    """
    workspace = session.require_workspace()
    if workspace.on_survey:
        raise survey_error("Run all frames", "Mark and export one frame at a time.")
    snapshot = capture_snapshot(workspace).finished_only()
    if snapshot.plane.frame_axes != [0]:
        raise DeshadowError(
            "Run all frames needs a stack with time as its first and only extra axis."
        )
    if not snapshot.frames:
        raise DeshadowError("Draw both strokes on one frame first.")
    options = snapshot.options | {"channel_axis": snapshot.plane.channel_axis}
    prepare = partial(prepare_frame, snapshot.plane, options=options)

    def relight_all(progress: Progress) -> tuple[Array, dict[int, str]]:
        return relight_frames(
            snapshot.data, snapshot.marks_by_frame(), snapshot.preset, prepare, progress
        )

    def show(outcome: tuple[Array, dict[int, str]]) -> str:
        pixels, failures = outcome
        if workspace.photo not in session.viewer.layers:
            return "The stack was closed before all its frames were relit."
        workspace.display.show_stack(RelitStack(snapshot, pixels, failures), snapshot.plane)
        # The marks may have changed during the run. Take away whatever no longer follows from them.
        workspace.display.discard_request(capture_request(workspace, live=True))
        session.check_stack(workspace)
        session.keep_in_view()

        summary = f"Relit {len(pixels) - len(failures)} of {len(pixels)} frames."
        details = [f"Frame {frame} is unchanged: {reason}" for frame, reason in failures.items()]
        return " ".join([summary, *details[:MAX_FAILURES_SHOWN]])

    session.tasks.add("Relighting all frames", relight_all, show)
