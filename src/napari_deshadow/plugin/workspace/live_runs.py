"""Start a run when the marks or the settings have changed, and show how it ends."""

from contextlib import suppress
from functools import partial

from ...core.errors import DeshadowError, describe_error
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from ..tasks.scheduler import PROGRESS_DELAY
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
    """Carries out a session's checks, and submits all its runs except drafts.

    napari's events do not say reliably what has changed. So each check captures a whole `Request`,
    and starts a run only if that differs from the last one.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._preview = LivePreview(session)
        """It works by signals alone, for as long as it is kept here."""
        session.check_requested.connect(self._check)
        session.runs.changed.connect(self._on_progress)

    def _on_progress(self) -> None:
        if self._session.runs.activity:
            self._session.status_line.update_guidance(WORKING)

    def _capture_live(self, workspace: Workspace) -> Request:
        return capture_request(workspace, live=True, steps=self._session.show_steps)

    def cancel(self) -> None:
        """Stop the run at the user's wish. No check starts it again until something changes."""
        session = self._session
        session.runs.cancel()
        workspace = session.workspace
        if workspace:
            if workspace.display.expected:
                workspace.display.discard_request(workspace.display.expected)
            if workspace.end_finding(worked=False):
                # Turning Find shadows off is itself a change, which must not start a new run.
                with suppress(DeshadowError):
                    workspace.expect(self._capture_live(workspace))
                session.check_soon()
            workspace.outcome = CANCELLED
        session.status_line.set_guidance(CANCELLED)
        session.refresh()

    def _check(self) -> None:
        """Carry out the check that is due, if one is."""
        session = self._session
        if not session.check_due:
            return
        # Choosing another photo asks for a check. The flag is cleared after that, so this check
        # serves for it too.
        session.choose_photo_in_view()
        session.check_due = False
        session.report_dropped_marks()
        workspace = session.workspace
        if workspace is not None and not session.watcher.dragging:
            try:
                self._run_if_changed(workspace, self._capture_live(workspace))
            except DeshadowError as error:
                session.runs.cancel()
                workspace.expect(None)
                workspace.display.drop("preview", "result", "hints", "error")
                session.status_line.set_guidance(describe_error(error))
        session.refresh()

    def _run_if_changed(self, workspace: Workspace, request: Request) -> None:
        """Submit a request if it is new and a run is wanted. Otherwise update the guidance."""
        session = self._session
        has_changed = not request.gives_same_result(workspace.checked_request)
        workspace.checked_request = request
        session.checked.emit(workspace, request)
        session.photo_has_marks = not request.captured.is_empty or has_other_marked_frames(
            workspace, request
        )

        result_request = workspace.display.made_by.get("result")
        if request.gives_same_layers(workspace.last_request):
            guidance = session.guidance_for(workspace)
        elif session.live or workspace.run_pending or request.gives_same_result(result_request):
            # Even with Live off, an unchanged result follows a moved layer or a new step layer.
            self.submit(workspace, request)
            return
        elif workspace.display.results(request.plane.frame):
            guidance = OUTDATED
        else:
            guidance = session.initial_guidance(workspace)

        if session.runs.busy:
            return
        if has_changed:
            session.status_line.set_guidance(guidance)
        else:
            session.status_line.update_guidance(guidance)

    def run(self, workspace: Workspace) -> None:
        """Read the photo and its marks afresh and run them, as the Remove shadow button does."""
        # An edit of an array in place emits no event. The check lets autosave notice it.
        self._session.check_soon()
        self.submit(workspace, capture_request(workspace, steps=self._session.show_steps))

    def submit(self, workspace: Workspace, request: Request) -> None:
        """Run a request of the chosen photo in the background, in place of any other run."""
        session = self._session
        workspace.expect(request)
        workspace.run_pending = False
        if request.live and request.captured.is_empty:
            session.runs.cancel()
            error = DeshadowError(session.initial_guidance(workspace))
            self._on_failure(workspace, request, error)
            return
        engine = workspace.survey_engine if request.levels else workspace.engine
        session.runs.submit(
            partial(engine.run, request),
            partial(self._on_delivery, workspace),
            partial(self._on_failure, workspace, request),
            # A live run shows no progress bar unless it takes long.
            PROGRESS_DELAY if request.live else 0,
        )

    def _on_delivery(self, workspace: Workspace, delivery: Delivery) -> None:
        session = self._session
        # A change that is still waiting for its check may make this delivery stale.
        self._check()
        if session.workspace is not workspace or not workspace.show_delivery(delivery):
            return
        if delivery.final:
            session.focus.restack(workspace)
            sentences = [text for text in (delivery.summary, *delivery.notes) if text]
            self._end_run(workspace, "\n".join(sentences) or STAGE_DONE, failed=False)
            if not session.live:
                # If the strokes changed during the run, the result is out of date already.
                session.check_soon()
        session.refresh()

    def _on_failure(self, workspace: Workspace, request: Request, error: Exception) -> None:
        session = self._session
        if request is not workspace.display.expected:
            return
        workspace.display.discard_request(request)
        has_brush = getattr(workspace.strokes, "mode", None) == "paint"
        if session.live and has_brush and not request.captured.is_empty:
            # The next stroke may give a result, and its drafts will need a layer.
            workspace.display.prepare_preview_layer(request.plane)
        self._end_run(workspace, describe_error(error), failed=True)
        if not request.live:
            session.fail(error)
        session.refresh()

    def _end_run(self, workspace: Workspace, outcome: str, failed: bool) -> None:
        session = self._session
        workspace.outcome = outcome
        workspace.failed = failed
        session.status_line.set_guidance(session.guidance_for(workspace))
        session.run_finished.emit(workspace, not failed)
        if workspace.end_finding(worked=ENCODER_DOWNLOAD.failure is None):
            session.status_line.report(NO_NETWORK)
            session.run_soon(workspace)
