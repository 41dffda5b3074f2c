"""Turns changes of the marks and settings into runs."""

from contextlib import suppress
from functools import partial

from ...core.errors import DeshadowError, describe
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from ..tasks.scheduler import QUIET_START
from .capture import capture_request, has_other_marked_frames
from .live_preview import LivePreview
from .runs import Delivery, Request
from .session import Session
from .status import WORKING
from .workspace import Workspace

STAGE_DONE = "Done. Run the next step, or paint on the mask to correct it."
OUTDATED = "Live is off, so the result is out of date. Press Remove shadow."
CANCELLED = "Cancelled. Your strokes are as you left them."
NO_NETWORK = "Find shadows is off again, because it needs the network's encoder. Draw both strokes."


class LiveRuns:
    """Checks the chosen photo after every change, and runs it if it asks for something new."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._preview = LivePreview(session)
        session.check_requested.connect(self._check)
        session.runs.changed.connect(self._on_progress)

    def _on_progress(self) -> None:
        if self._session.runs.activity:
            self._session.line.update_guidance(WORKING)

    def cancel(self) -> None:
        """Stop the run for good."""
        session = self._session
        session.runs.cancel()
        if workspace := session.workspace:
            if workspace.display.expected:
                workspace.display.withdraw(workspace.display.expected)
            if workspace.end_finding(worked=False):
                with suppress(DeshadowError):  # so that Live does not start again
                    workspace.expect(
                        capture_request(workspace, live=True, steps=session.show_steps)
                    )
                session.check_soon()
            workspace.outcome = CANCELLED
        session.line.set_guidance(CANCELLED)
        session.refresh()

    def _check(self) -> None:
        session = self._session
        if not session.check_due:
            return
        session.follow_view()
        session.check_due = False
        session.report_dropped_marks()
        workspace = session.workspace
        if workspace is not None and not session.watcher.dragging:
            try:
                self._consider(
                    workspace, capture_request(workspace, live=True, steps=session.show_steps)
                )
            except DeshadowError as error:
                session.runs.cancel()
                workspace.expect(None)
                workspace.display.drop("preview", "result", "hints", "error")
                session.line.set_guidance(describe(error))
        session.refresh()

    def _consider(self, workspace: Workspace, request: Request) -> None:
        session = self._session
        is_new = not request.gives_the_same_as(workspace.checked)
        workspace.checked = request
        session.checked.emit(workspace, request)
        session.marked = not request.drawn.is_empty or has_other_marked_frames(workspace, request)
        made = workspace.display.made_by.get("result")
        if request.gives_same_layers(workspace.last_request):
            guidance = session.guidance_for(workspace)
        elif session.live or workspace.owed_a_run or request.gives_the_same_as(made):
            self.submit(workspace, request)
            return
        elif workspace.display.results(request.plane.frame):
            guidance = OUTDATED
        else:
            guidance = session.initial_guidance(workspace)
        if not session.runs.busy:
            session.line.set_guidance(guidance) if is_new else session.line.update_guidance(
                guidance
            )

    def run(self, workspace: Workspace) -> None:
        """Run now, with the marks as they are."""
        self._session.check_soon()  # an edit in place fires no event, and autosave must hear of it
        self.submit(workspace, capture_request(workspace, steps=self._session.show_steps))

    def _end(self, workspace: Workspace, outcome: str, failed: bool) -> None:
        session = self._session
        workspace.outcome = outcome
        workspace.failed = failed
        session.line.set_guidance(session.guidance_for(workspace))
        session.ran.emit(workspace, not failed)
        if workspace.end_finding(worked=ENCODER_DOWNLOAD.failure is None):
            session.line.report(NO_NETWORK)
            session.run_soon(workspace)

    def submit(self, workspace: Workspace, request: Request) -> None:
        """Run a request in place of any other."""
        session = self._session
        workspace.expect(request)
        workspace.owed_a_run = False

        def deliver(delivery: Delivery) -> None:
            self._check()  # a change that is still in the queue makes this delivery stale
            if session.workspace is not workspace or not workspace.land(delivery):
                return
            if delivery.final:
                session.focus.restack(workspace)
                said = "\n".join(filter(None, [delivery.summary, *delivery.notes]))
                self._end(workspace, said or STAGE_DONE, failed=False)
                if not session.live:  # the strokes may have changed meanwhile
                    session.check_soon()
            session.refresh()

        def fail(error: Exception) -> None:
            if request is not workspace.display.expected:
                return
            workspace.display.withdraw(request)
            brush_in_hand = getattr(workspace.strokes, "mode", None) == "paint"
            if session.live and brush_in_hand and not request.drawn.is_empty:
                workspace.display.prepare_preview_layer(
                    request.plane
                )  # the next stroke may mend it
            self._end(workspace, describe(error), failed=True)
            if not request.live:
                session.fail(error)
            session.refresh()

        if request.live and request.drawn.is_empty:
            session.runs.cancel()
            fail(DeshadowError(session.initial_guidance(workspace)))
        else:
            engine = workspace.survey_engine if request.levels else workspace.engine
            job = partial(engine.run, request)
            session.runs.submit(job, deliver, fail, QUIET_START * request.live)
