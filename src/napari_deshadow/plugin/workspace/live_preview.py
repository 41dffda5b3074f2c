"""Has the result follow a brush that is still down."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from math import inf
from queue import Empty, SimpleQueue

from ...core.errors import DeshadowError
from ...core.settings import LAST_STAGE
from ...core.types import Progress
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from ..tasks.scheduler import Job
from .capture import capture_draft
from .runs import Delivery, Engine, Request
from .session import Session
from .workspace import Workspace

REST_SECONDS = 0.2  # A brush that has rested for this many seconds gets an exact draft.
POLL_SECONDS = 0.002  # seconds
# The window waits this long for a quick draft. One redraw then shows both the paint and its effect,
# and the two do not compete for the processor.
QUICK_DRAFT_WAIT_SECONDS = 0.035


def _quick_draft(
    engine: Engine, request: Request, ready: SimpleQueue[list[Delivery]], progress: Progress
) -> list[Delivery]:
    """Draft quickly, and also hand the outcome to a window that may be waiting for it."""
    deliveries = list(engine.quick_draft(request, progress))
    ready.put(deliveries)
    return deliveries


def _exact_draft_after_rest(
    engine: Engine, request: Request, progress: Progress
) -> Iterator[Delivery]:
    """Wait, and then draft exactly. The next move cancels this."""
    end = time.monotonic() + REST_SECONDS
    while time.monotonic() < end:
        progress("Waiting", 0.0)
        time.sleep(POLL_SECONDS)
    yield from engine.draft(request, progress)


def _can_draft_quickly(workspace: Workspace, request: Request) -> bool:
    """Tell whether the network is being given the plugin's own strokes, and nothing else."""
    is_in_hand = workspace.viewer.layers.selection.active is workspace.strokes
    has_network = request.preset.uses_network and ENCODER_DOWNLOAD.failure is None
    return is_in_hand and has_network and request.drawn.rasters.keys() - {"retouch"} == {"own"}


class LivePreview:
    """One draft at a time, each from the newest paint.

    A moving stroke gets quick drafts, and an exact one when it rests. Other brushes get only exact
    ones. A move never stops a draft that it needs, or a steady drag would show nothing. A draft
    that fails says nothing: the stroke is half drawn, and the run after it will tell what is wrong.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._behind = False
        """Whether there is paint that no draft has seen."""
        self._owes_exact = False
        """Whether the last draft was a quick one."""
        self._exact: Request | None = None
        """The draft that follows a rest."""
        session.brush_moved.connect(self.brush_moved)
        session.runs.changed.connect(self.catch_up)

    def brush_moved(self) -> None:
        """Take note of new paint."""
        session = self._session
        self._behind = True
        if self._exact and session.workspace and session.workspace.display.expected is self._exact:
            session.runs.cancel()
        self.catch_up()

    def catch_up(self) -> None:
        """Start the next draft, if one is owed and none is under way."""
        session = self._session
        workspace = session.workspace
        if not (self._behind or self._owes_exact) or session.runs.busy:
            return
        has_moved = self._behind
        self._behind = self._owes_exact = False
        self._exact = None
        if not (session.live and session.watcher.dragging and workspace):
            return
        with suppress(DeshadowError):
            if workspace.until != LAST_STAGE or workspace.on_survey:  # which takes seconds
                return
            request = capture_draft(workspace)
            workspace.expect(request)
            ready = SimpleQueue[list[Delivery]]()
            job: Job
            if not has_moved:
                self._exact = request
                job = partial(_exact_draft_after_rest, workspace.engine, request)
            elif _can_draft_quickly(workspace, request):
                self._owes_exact = True
                job = partial(_quick_draft, workspace.engine, request, ready)
            else:
                job = partial(workspace.engine.draft, request)
            session.runs.submit(job, partial(self._land, workspace), lambda _: None, quiet_for=inf)
            if self._owes_exact:
                with suppress(Empty):  # A late draft lands as any other run does.
                    for delivery in ready.get(timeout=QUICK_DRAFT_WAIT_SECONDS):
                        self._land(workspace, delivery)
                    session.runs.cancel()

    def _land(self, workspace: Workspace, delivery: Delivery) -> None:
        if self._session.workspace is workspace and workspace.land(delivery):
            self._session.restyle_requested.emit()
