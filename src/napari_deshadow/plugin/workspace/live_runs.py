"""Turns changes of the marks and settings into runs."""

from functools import partial
from typing import TYPE_CHECKING

from ...core.errors import DeshadowError, describe
from ..features.time_lapse import check_stack
from ..layers.label_history import Painting
from ..layers.watcher import Watcher
from ..tasks.scheduler import QUIET_START, Scheduler
from .live_preview import LivePreview
from .runs import LAST_STEP, Delivery, Request
from .status import DONE, DRAW
from .workspace import Workspace

if TYPE_CHECKING:
    from ..controller import Controller

STEP_DONE = "Done. Run the next step, or paint on the mask to correct it."
OUTDATED = "Live is off, so the result is out of date. Press Remove shadow."
TAUGHT = "This frame is relit as the nearest marked one teaches. Draw both strokes to correct it."


class LiveRuns:
    """Looks at the chosen photo after every change, and runs it if it asks for something new."""

    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self.enabled = True
        self.runs = Scheduler(controller.post)
        self._drafts = drafts = LivePreview(controller)
        self.runs.changed.connect(drafts.catch_up)
        self.watcher = Watcher(self._on_press, drafts.brush_moved, self._on_paint, self.look_soon)
        self.due = False
        """A look is waiting for the event loop."""

    def look_soon(self) -> None:
        """Many events of one gesture come down to one look, on the event loop's next turn."""
        if not self.due:
            self.due = True
            self._controller.post(self._look)

    def run_soon(self, workspace: Workspace) -> None:
        """Run at the next look, live or not, once all of a photo's layers have been added."""
        workspace.seen, workspace.owed_a_run = None, True
        self.look_soon()

    def _on_press(self) -> None:
        """A new stroke has begun: the running work is stale, and drafts take its place."""
        if self.enabled:
            self.abandon()
        self._controller.stroke_began()

    def _on_paint(self, painting: Painting) -> None:
        if self._controller.workspace:
            self._controller.workspace.history.painted(painting)

    def abandon(self) -> None:
        """Stop the run, so that the next look asks again."""
        if self.runs.busy and (workspace := self._controller.workspace):
            workspace.expect(None)
        self.runs.cancel()

    def cancel(self) -> None:
        """Stop the run for good."""
        workspace = self._controller.workspace
        self.runs.cancel()
        if workspace and workspace.display.expected:
            workspace.display.withdraw(workspace.display.expected)
        self._controller.tell("Cancelled. Your strokes are as you left them.")
        self._controller.refresh()

    def _look(self) -> None:
        if not self.due:
            return
        controller = self._controller
        controller.follow_view()
        self.due, workspace = False, controller.workspace
        if workspace is not None and not self.watcher.dragging:
            try:
                self._consider(workspace, workspace.request(live=True, steps=controller.show_steps))
            except DeshadowError as error:
                self.runs.cancel()
                workspace.expect(None)
                workspace.display.drop("preview", "result", "hints", "error")
                controller.tell(describe(error))
        controller.viewport_tracker.look_soon()
        controller.refresh()

    def _consider(self, workspace: Workspace, request: Request) -> None:
        controller = self._controller
        if controller.autosave.notice(workspace, request):
            check_stack(controller, workspace)
        if request.asks_the_same_as(workspace.seen):
            return
        made = workspace.display.made_by.get("result")
        if self.enabled or workspace.owed_a_run or request.gives_the_same_as(made):
            self.submit(workspace, request)
        elif workspace.display.results(request.plane.frame) and not self.runs.busy:
            controller.tell(OUTDATED)

    def run(self, workspace: Workspace) -> None:
        """Run now, with the marks as they are."""
        self.look_soon()  # an edit in place fires no event, and autosave must hear of it
        self.submit(workspace, workspace.request(steps=self._controller.show_steps))

    def submit(self, workspace: Workspace, request: Request) -> None:
        """Run a request in place of any other."""
        controller = self._controller
        workspace.expect(request)
        workspace.owed_a_run = False

        def deliver(delivery: Delivery) -> None:
            self._look()  # a change that is still in the queue makes this delivery stale
            if controller.workspace is not workspace or not workspace.land(delivery):
                return
            if delivery.final:
                done = DONE if request.until == LAST_STEP else STEP_DONE
                controller.tell("\n".join(delivery.notes) or done)
                controller.ran.emit(workspace, True)
                if not self.enabled:  # the strokes may have changed meanwhile
                    self.look_soon()
            controller.refresh()

        def fail(error: Exception) -> None:
            if request is not workspace.display.expected:
                return
            workspace.display.withdraw(request)
            brush_in_hand = getattr(workspace.strokes, "mode", None) == "paint"
            if self.enabled and brush_in_hand and not request.drawn.blank:
                workspace.display.stand_by(request.plane)  # the next stroke may mend it
            stack = workspace.display.stack
            if request.live and stack and stack.current:
                (frame,) = request.plane.frame
                controller.tell(stack.failures.get(frame, TAUGHT))
            elif request.live:
                controller.tell(describe(error))
            else:
                controller.fail(error)
            controller.ran.emit(workspace, False)
            controller.refresh()

        if request.live and request.drawn.blank:
            self.runs.cancel()
            fail(DeshadowError(DRAW))
        else:
            engine = workspace.survey_engine if request.levels else workspace.engine
            job = partial(engine.run, request)
            self.runs.submit(job, deliver, fail, QUIET_START * request.live)
