"""Has the result follow a brush that is still down."""

from contextlib import suppress
from functools import partial
from math import inf
from typing import TYPE_CHECKING

from ...core.errors import DeshadowError
from .runs import LAST_STEP, Delivery
from .workspace import Workspace

if TYPE_CHECKING:
    from ..controller import Controller


class LivePreview:
    """One draft at a time, each from the newest paint.

    A move never stops the draft under way, or a steady drag would show nothing. A draft that fails
    says nothing: the stroke is half drawn, and the run after it will tell what is still wrong.
    """

    def __init__(self, controller: "Controller") -> None:
        self._controller, self._behind = controller, False

    def brush_moved(self) -> None:
        """There is paint that no draft has seen."""
        self._behind = True
        self.catch_up()

    def catch_up(self) -> None:
        """Start the next draft, if one is owed and none is under way."""
        live, workspace = self._controller.live, self._controller.workspace
        if not self._behind or live.runs.busy:
            return
        self._behind = False
        if not (live.enabled and live.watcher.dragging and workspace):
            return
        with suppress(DeshadowError):
            if workspace.until == LAST_STEP and not workspace.on_survey:  # which takes seconds
                request = workspace.draft()
                workspace.expect(request)
                job, land = partial(workspace.engine.draft, request), partial(self._land, workspace)
                live.runs.submit(job, land, lambda _: None, quiet_for=inf)

    def _land(self, workspace: Workspace, delivery: Delivery) -> None:
        if self._controller.workspace is workspace and workspace.land(delivery):
            self._controller.comparison.apply()
