"""Turns changes of the marks and settings into runs."""

from functools import partial

from ...core.errors import DeshadowError, describe
from ..tasks.scheduler import QUIET_START
from .live_preview import LivePreview
from .runs import LAST_STEP, Delivery, Request
from .session import Session
from .status import DONE, DRAW
from .workspace import Workspace

STEP_DONE = "Done. Run the next step, or paint on the mask to correct it."
OUTDATED = "Live is off, so the result is out of date. Press Remove shadow."
TAUGHT = "This frame is relit as the nearest marked one teaches. Draw both strokes to correct it."


class LiveRuns:
    """Checks the chosen photo after every change, and runs it if it asks for something new."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._preview = LivePreview(session)
        session.check_requested.connect(self._check)

    def cancel(self) -> None:
        """Stop the run for good."""
        workspace = self._session.workspace
        self._session.runs.cancel()
        if workspace and workspace.display.expected:
            workspace.display.withdraw(workspace.display.expected)
        self._session.tell("Cancelled. Your strokes are as you left them.")
        self._session.refresh()

    def _check(self) -> None:
        session = self._session
        if not session.check_due:
            return
        session.follow_view()
        session.check_due = False
        workspace = session.workspace
        if workspace is not None and not session.watcher.dragging:
            try:
                self._consider(workspace, workspace.request(live=True, steps=session.show_steps))
            except DeshadowError as error:
                self._session.runs.cancel()
                workspace.expect(None)
                workspace.display.drop("preview", "result", "hints", "error")
                session.tell(describe(error))
        session.refresh()

    def _consider(self, workspace: Workspace, request: Request) -> None:
        session = self._session
        session.checked.emit(workspace, request)
        if request.asks_the_same_as(workspace.seen):
            return
        made = workspace.display.made_by.get("result")
        if session.live or workspace.owed_a_run or request.gives_the_same_as(made):
            self.submit(workspace, request)
        elif workspace.display.results(request.plane.frame) and not self._session.runs.busy:
            session.tell(OUTDATED)

    def run(self, workspace: Workspace) -> None:
        """Run now, with the marks as they are."""
        self._session.check_soon()  # an edit in place fires no event, and autosave must hear of it
        self.submit(workspace, workspace.request(steps=self._session.show_steps))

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
                done = DONE if request.until == LAST_STEP else STEP_DONE
                session.tell("\n".join(delivery.notes) or done)
                session.ran.emit(workspace, True)
                if not session.live:  # the strokes may have changed meanwhile
                    self._session.check_soon()
            session.refresh()

        def fail(error: Exception) -> None:
            if request is not workspace.display.expected:
                return
            workspace.display.withdraw(request)
            brush_in_hand = getattr(workspace.strokes, "mode", None) == "paint"
            if session.live and brush_in_hand and not request.drawn.blank:
                workspace.display.stand_by(request.plane)  # the next stroke may mend it
            stack = workspace.display.stack
            if request.live and stack and stack.current:
                (frame,) = request.plane.frame
                session.tell(stack.failures.get(frame, TAUGHT))
            elif request.live:
                session.tell(describe(error))
            else:
                session.fail(error)
            session.ran.emit(workspace, False)
            session.refresh()

        if request.live and request.drawn.blank:
            self._session.runs.cancel()
            fail(DeshadowError(DRAW))
        else:
            engine = workspace.survey_engine if request.levels else workspace.engine
            job = partial(engine.run, request)
            self._session.runs.submit(job, deliver, fail, QUIET_START * request.live)
