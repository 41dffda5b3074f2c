"""Run the stages of a method one by one: report progress, use the cache, and keep the outputs."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from .model.stages import EdgeStages
from .outputs import Stages
from .settings import LAST_STAGE, ORDER, STAGES, progress_before
from .stage_cache import Arguments, Output, StageCache
from .types import Progress, no_progress

_EDGE_OUTPUTS = {item.name for item in fields(EdgeStages)}
_OTHER_OUTPUTS = {item.name for item in fields(Stages)}


class LastStageDone(Exception):
    """Leaves a method once it has run the last stage that was asked for."""


class StageRunner:
    """Does the bookkeeping of one run, so that a method is only a list of calls.

    Parameters
    ----------
    cache : StageCache
        The outputs of earlier runs on this working copy.
    outputs : Stages
        The outputs so far. The attribute of the same name is replaced as the stages run.
    until : str
        The name of the last stage to run.
    progress : callable
        Called before each stage, with its label and the fraction done.
    """

    def __init__(
        self,
        cache: StageCache,
        outputs: Stages,
        until: str = LAST_STAGE,
        progress: Progress = no_progress,
    ) -> None:
        self.cache = cache
        self.outputs = outputs
        self._until = until
        self._progress = progress

    def stage(
        self,
        name: str,
        function: Callable[Arguments, Output],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Output:
        """Run ``function(*arguments, **keywords)`` as the stage ``name``, and return its output.

        If the function's last call had equal arguments, that output is used again.

        Raises
        ------
        LastStageDone
            If this stage comes after the last one to run.
        """
        self.begin(name)
        output = self.cache(function, *arguments, **keywords)
        self.keep(name, output)
        return output

    def begin(self, name: str) -> None:
        """Report that a stage is about to run, or raise `LastStageDone` if it is not to."""
        position = ORDER[name]
        if position > ORDER[self._until]:
            raise LastStageDone
        self._progress(STAGES[position].label, progress_before(position))

    def keep(self, name: str, output: Any) -> None:
        """Store a stage's output in `outputs`, if that has a field of the stage's name."""
        if name in _EDGE_OUTPUTS:
            self.outputs = self.outputs.with_edge(**{name: output})
        elif name in _OTHER_OUTPUTS:
            self.outputs = replace(self.outputs, **{name: output})
