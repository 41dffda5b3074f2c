"""Has the result follow a brush that is still down."""

from contextlib import suppress
from functools import partial
from math import inf

from ...core.errors import DeshadowError
from .capture import capture_draft
from .runs import LAST_STEP, Delivery
from .session import Session
from .workspace import Workspace


class LivePreview:
    """One draft at a time, each from the newest paint.

    A move never stops the draft under way, or a steady drag would show nothing. A draft that fails
    says nothing: the stroke is half drawn, and the run after it will tell what is still wrong.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._behind = False
        session.brush_moved.connect(self.brush_moved)
        session.runs.changed.connect(self.catch_up)

    def brush_moved(self) -> None:
        """There is paint that no draft has seen."""
        self._behind = True
        self.catch_up()

    def catch_up(self) -> None:
        """Start the next draft, if one is owed and none is under way."""
        session = self._session
        workspace = session.workspace
        if not self._behind or session.runs.busy:
            return
        self._behind = False
        if not (session.live and session.watcher.dragging and workspace):
            return
        with suppress(DeshadowError):
            if workspace.until == LAST_STEP and not workspace.on_survey:  # which takes seconds
                request = capture_draft(workspace)
                workspace.expect(request)
                job, land = partial(workspace.engine.draft, request), partial(self._land, workspace)
                session.runs.submit(job, land, lambda _: None, quiet_for=inf)

    def _land(self, workspace: Workspace, delivery: Delivery) -> None:
        if self._session.workspace is workspace and workspace.land(delivery):
            self._session.restyle_requested.emit()
