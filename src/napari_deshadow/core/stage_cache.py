"""Remember each stage's last output, so that a stage runs again only when its inputs change."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")


class StageCache:
    """Holds one output for each function. Use one cache for one working copy."""

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[object, Any]] = {}

    def __call__(
        self,
        function: Callable[Arguments, Output],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Output:
        """Call a function, unless its last call had equal arguments.

        Strokes, detections and parameters compare by value, and other stage outputs by identity.
        """
        inputs = arguments, keywords
        if function not in self._last or self._last[function][0] != inputs:
            self._last[function] = inputs, function(*arguments, **keywords)
        return self._last[function][1]

    def last(self, function: Callable[..., Output]) -> Output | None:
        """Return a function's last output, if it has been called."""
        return self._last[function][1] if function in self._last else None
