"""Cache each stage's last output, so that a stage runs again only when its inputs change."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")


class StageCache:
    """Holds the last inputs and output of each function. Use one cache for one working copy."""

    def __init__(self) -> None:
        self._inputs_and_outputs: dict[Callable[..., Any], tuple[object, Any]] = {}

    def __call__(
        self,
        function: Callable[Arguments, Output],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Output:
        """Return ``function(*arguments, **keywords)``, or its last output if those are the same.

        Strokes, marks, detections and numbers are compared by value, and the outputs of other
        stages by identity. So when one stage runs again, so do all that take its output.
        """
        inputs = arguments, keywords
        if function in self._inputs_and_outputs:
            last_inputs, last_output = self._inputs_and_outputs[function]
            if last_inputs == inputs:
                return last_output
        output = function(*arguments, **keywords)
        self._inputs_and_outputs[function] = inputs, output
        return output

    def last(self, function: Callable[..., Output]) -> Output | None:
        """Return a function's last output, or None if it has not been called."""
        if function not in self._inputs_and_outputs:
            return None
        _, output = self._inputs_and_outputs[function]
        return output
