"""Update the result while a brush is still down.

Such a run is called a draft. An *exact* draft runs the whole pipeline. A *quick* draft only
estimates the gain (see `quick_preview`), and is fast enough to follow a moving brush.
"""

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
from .engine import Engine
from .runs import Delivery, Request
from .session import Session
from .workspace import Workspace

REST_SECONDS = 0.2  # A brush that has rested for this long gets an exact draft.
POLL_SECONDS = 0.002  # How often the waiting worker looks whether the brush has moved again.
# The GUI thread waits this long for a quick draft. One redraw then shows both the paint and its
# effect, and the redraw and the draft do not compete for the processor.
QUICK_DRAFT_WAIT_SECONDS = 0.035


def _quick_draft(
    engine: Engine, request: Request, ready: SimpleQueue[list[Delivery]], progress: Progress
) -> list[Delivery]:
    """Return a quick draft, and also put it into the queue on which the GUI thread may wait."""
    deliveries = list(engine.quick_draft(request, progress))
    ready.put(deliveries)
    return deliveries


def _exact_draft_after_rest(
    engine: Engine, request: Request, progress: Progress
) -> Iterator[Delivery]:
    """Wait for `REST_SECONDS`, and then yield an exact draft."""
    deadline = time.monotonic() + REST_SECONDS
    while time.monotonic() < deadline:
        # This raises as soon as a move of the brush has cancelled the run.
        progress("Waiting", 0.0)
        time.sleep(POLL_SECONDS)
    yield from engine.draft(request, progress)


def _can_draft_quickly(workspace: Workspace, request: Request) -> bool:
    """Tell whether the brush is on the strokes layer, and the network detects from that alone."""
    is_on_strokes = workspace.viewer.layers.selection.active is workspace.strokes
    has_network = request.preset.uses_network and ENCODER_DOWNLOAD.failure is None
    has_only_strokes = request.captured.rasters.keys() - {"retouch"} == {"strokes"}
    return is_on_strokes and has_network and has_only_strokes


class LivePreview:
    """Runs one draft at a time, each from the newest paint.

    A Lit or Shadow brush gets quick drafts while it moves, and an exact one when it rests. Other
    brushes get only exact drafts. A move cancels only the draft that follows a rest. If it
    cancelled the others too, a steady drag would show nothing.

    A draft that fails shows no message, because the stroke is only half drawn. The run after the
    stroke will say what is wrong.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._has_new_paint = False
        """Whether the brush has moved since the last draft began."""
        self._needs_exact_draft = False
        """Whether the last draft was a quick one."""
        self._rest_request: Request | None = None
        """The request of the exact draft that follows a rest, while that is the last draft."""
        session.brush_moved.connect(self._on_brush_moved)
        session.runs.changed.connect(self._start_next_draft)

    def _on_brush_moved(self) -> None:
        session = self._session
        workspace = session.workspace
        self._has_new_paint = True
        if self._rest_request and workspace and workspace.display.expected is self._rest_request:
            session.runs.cancel()
        self._start_next_draft()

    def _start_next_draft(self) -> None:
        """Start a draft, if one is needed and no run is under way."""
        session = self._session
        workspace = session.workspace
        if not (self._has_new_paint or self._needs_exact_draft) or session.runs.busy:
            return
        has_moved = self._has_new_paint
        self._has_new_paint = False
        self._needs_exact_draft = False
        self._rest_request = None
        if not (session.live and session.watcher.dragging and workspace):
            return
        with suppress(DeshadowError):
            # A run that stops early has no result to draft, and a run on a survey takes seconds.
            if workspace.until != LAST_STAGE or workspace.on_survey:
                return
            request = capture_draft(workspace)
            workspace.expect(request)
            if not has_moved:
                self._rest_request = request
                self._submit(workspace, partial(_exact_draft_after_rest, workspace.engine, request))
            elif _can_draft_quickly(workspace, request):
                self._run_quick_draft(workspace, request)
            else:
                self._submit(workspace, partial(workspace.engine.draft, request))

    def _submit(self, workspace: Workspace, job: Job) -> None:
        """Run a draft, with no progress bar and no message if it fails."""
        on_delivery = partial(self._on_delivery, workspace)
        self._session.runs.submit(job, on_delivery, lambda _: None, progress_delay=inf)

    def _run_quick_draft(self, workspace: Workspace, request: Request) -> None:
        """Submit a quick draft, and show it before the next redraw if it is ready in time."""
        self._needs_exact_draft = True
        ready = SimpleQueue[list[Delivery]]()
        self._submit(workspace, partial(_quick_draft, workspace.engine, request, ready))
        try:
            deliveries = ready.get(timeout=QUICK_DRAFT_WAIT_SECONDS)
        except Empty:
            return  # The scheduler delivers it later, as it does any other run.
        for delivery in deliveries:
            self._on_delivery(workspace, delivery)
        # Otherwise the scheduler would deliver the same draft again.
        self._session.runs.cancel()

    def _on_delivery(self, workspace: Workspace, delivery: Delivery) -> None:
        if self._session.workspace is workspace and workspace.show_delivery(delivery):
            self._session.restyle_requested.emit()
